"""Whole runs against exact values."""

import numpy as np
import pytest
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.series.step_size import extrapolate
from nsptgen.runtime import Simulation
from nsptgen.runtime.chains import job

from nsptgen import analysis

SIGMAS = 3.5


def at_zero_step_size(folder, N, order, L, tau, **options):
    for eps in (0.02 / N, 0.03 / N, 0.045 / N):
        task = job.Job.checked(N=N, order=order, L=L, eps=eps, tau=tau, measure_every=10, **options)
        job.run(task, folder / f"{eps}.h5")
    (lattice,) = extrapolate(analysis.load(folder))
    return lattice.values, np.sqrt(np.diag(lattice.statistical))


@pytest.mark.slow
@pytest.mark.parametrize(("N", "order", "tau"), [(2, 6, 4000), (3, 4, 2000), (4, 4, 1000)])
def test_the_first_two_coefficients(tmp_path, N, order, tau):
    values, errors = at_zero_step_size(tmp_path, N, order, 4, tau, engine="series")
    for n, (known, *_) in exact.finite_volume(Ensemble(N, (4, 4), 0, 4)).items():
        assert abs(values[n - 1] - known) < SIGMAS * errors[n - 1]
    # A k5 term without its g² moves E_2 by about 10%.
    assert SIGMAS * errors[1] < 0.06 * values[1]


@pytest.mark.slow
def test_su2_on_two_by_two(tmp_path):
    values, errors = at_zero_step_size(tmp_path, 2, 6, 2, 10_000, engine="series")
    known = np.array([9 / 128, -3 / 32768, -27 / 2097152])
    assert np.all(abs(values - known) < SIGMAS * errors)
    assert np.all(SIGMAS * errors < abs(known))


def test_the_exact_formulas():
    assert exact.finite_volume(Ensemble(2, (4, 4), 0, 4))[1].value == 3 / 32 * 15 / 16
    assert exact.finite_volume(Ensemble(3, (4, 4), 0, 4))[2].value == pytest.approx(
        1.908e-3, abs=5e-7
    )


@pytest.mark.slow
def test_unitarity_stays_at_round_off_in_a_long_run():
    simulation = Simulation(3, 40, 8, 0.02, engine="series")
    simulation.step(25_000)
    size = np.linalg.norm(simulation.field(), axis=(3, 4)).max(axis=(1, 2))
    # Order k of U U† is a sum of terms of the size |U_l| |U_(k-l)|.
    assert np.all(simulation.unitarity() < 10 * np.finfo(float).eps * np.convolve(size, size)[:41])
