"""O(64) and CP(63): the largest vectors, on both engines and in Monte Carlo."""

import numpy as np
import pytest
from nsptgen.codegen import driver
from nsptgen.codegen.physics.known import known
from nsptgen.codegen.spec import KernelSpec
from scipy.special import ive

import nsptgen
from nsptgen import MonteCarlo, Simulation

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
N = 64


@pytest.mark.parametrize(("model", "limit"), [("on", N), ("cpn", N), ("pcm", 16), ("gauge", 16)])
def test_each_model_has_its_own_limit(model, limit):
    assert limit == KernelSpec.checked(limit, 4, "series", model=model).N
    with pytest.raises(ValueError, match=f"from 2 to {limit}, not {limit + 1}"):
        MonteCarlo(limit + 1, 4, 1.0, model=model)


def test_their_kernel_holds_nothing_of_the_size_of_a_matrix():
    spec = KernelSpec.checked(N, 4, "contour", model="on", integrator="lm")
    assert driver.lower(driver.derive(spec), spec).facts()["workspace"] < N**2


@pytest.mark.slow
@pytest.mark.parametrize("model", ["on", "cpn"])
def test_both_exact_orders_and_the_precision_of_the_contour(model):
    options = {"model": model, "integrator": "lm"}
    runs = [Simulation(N, 8, 4, eps, engine="contour", **options) for eps in (0.04, 0.08)]
    for run in runs:
        run.run(600, measure_every=20, progress=False)
    (found,), lattice = nsptgen.extrapolate(nsptgen.load(runs)), runs[0]._chain.parameters
    for n, exact in known(lattice).on_lattice(lattice, 2).items():
        assert (
            abs(found.values[n - 1] - exact.value)
            < 3.5 * found.errors[n - 1]
            < 0.1 * abs(exact.value)
        )
    series = Simulation(N, 8, 4, 0.08, engine="series", **options)
    series.run(50, measure_every=20, progress=False)
    exact, history = series._chain.history["energy"], runs[1]._chain.history
    difference = abs(history["energy"][: len(exact)] - exact)[:, 2::2]
    assert np.all(difference <= history["numerical_error"][: len(exact), 2::2])
    assert np.all(difference < 1e-4 * exact[:, 2::2].std(axis=0))


@pytest.mark.slow
def test_monte_carlo_has_the_energy_of_a_long_ring():
    run = MonteCarlo(N, 24, 30.0, model="on", dim=1)
    run.step(1000)
    energy, exact = nsptgen.load(run)[0].energy, 1 - ive(N / 2, 30) / ive(N / 2 - 1, 30)
    assert abs(energy.value - exact) < 3.5 * energy.error < 0.02 * exact
