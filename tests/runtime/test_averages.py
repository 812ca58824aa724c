"""Averages over steps, control variates, shared noise and the one-stage integrator."""

import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nsptgen.runtime.chains.job import checked_parameters
from nsptgen.runtime.chains.noise import NoiseStream

from nsptgen import Simulation
from tests import reference
from tests.helpers import DATA, assert_follows

BASE = {"N": 2, "order": 6, "L": (4, 5), "eps": 0.03, "integrator": "lm"}
# This run leaves the circle and returns several times.
STORMY = {"N": 3, "order": 40, "L": 4, "eps": 0.03, "radius": 1.5, "integrator": "lm"}


def stream(**changes):
    return NoiseStream(checked_parameters(**BASE | changes), "run")


def eta(R):
    return reference.traceless((1 + 1j) * R + (1 - 1j) * R.swapaxes(-1, -2)) / 2


def columns(simulation):
    names = ("energy_average", "control", "noise_square", "magnetisation")
    return {name: simulation._chain.history[name] for name in names}


@pytest.mark.parametrize("engine", ["series", "contour"])
@pytest.mark.parametrize("integrator", ["lm", "rk2"])
def test_steps_averages_and_control_variates_are_plain_numpys(engine, integrator):
    N, eps, lag = BASE["N"], BASE["eps"], integrator == "lm"
    simulation = Simulation(**BASE | {"integrator": integrator}, engine=engine)
    draws = eta(stream(integrator=integrator).take(0, 48).reshape(48, 4, 5, 2, 2))
    for first, last in ((0, 7), (7, 40), (40, 47)):
        rows = []
        for step in range(first, last):
            U, fresh = simulation.field(), draws[step + lag]
            change = reference.trace(-1j * eps**0.5 * (fresh - fresh.mean((0, 1))) @ U).real / N
            square = reference.trace(fresh @ fresh).real.mean() - (N * N - 1)
            rows.append((reference.energy(U), np.r_[0, change.mean((1, 2))[:-1]], square))
            simulation.step()
            expected = reference.step(U, (draws[step] + fresh) / 2, eps, integrator)
            assert simulation.energy() == pytest.approx(reference.energy(expected), abs=1e-11)
        simulation.measure()
        M = simulation.field().mean(axis=(1, 2))
        magnetisation = reference.trace(reference.times(M, reference.dagger(M))).real / N
        expected = [*(np.mean(each, axis=0) for each in zip(*rows, strict=True)), magnetisation]
        for found, wanted in zip(columns(simulation).values(), expected, strict=True):
            assert found[-1] == pytest.approx(wanted, abs=1e-11)


@pytest.mark.parametrize("boundary", ["periodic", "twist-ts"])
def test_the_average_is_the_energy_of_any_action(boundary):
    simulation = Simulation(2, 4, 5, 0.01, engine="series", action="symanzik", boundary=boundary)
    energies = []
    for _ in range(25):
        energies.append(simulation.energy())
        simulation.step()
    simulation.measure()
    assert_follows(columns(simulation)["energy_average"], [np.mean(energies, axis=0)])


@pytest.mark.slow
def test_the_averages_hold_through_recoveries():
    contour, series = Simulation(**STORMY), Simulation(**STORMY | {"radius": None}, engine="series")
    for _ in range(100):
        for each in (contour, series):
            each.step(27)
            each.measure()
    assert contour._chain.engine.recoveries >= 2
    for name, exact in columns(series).items():
        difference, scatter = (
            np.atleast_2d(x.T)[-39:] for x in (columns(contour)[name] - exact, exact)
        )
        assert np.all(abs(difference).max(axis=1) <= 1e-3 * scatter.std(axis=1))


@settings(max_examples=8)
@given(st.lists(st.integers(1, 150), min_size=1, max_size=4), st.sampled_from([BASE, STORMY]))
def test_batches_threads_and_files_change_no_bit(tmp_path_factory, batches, options):
    path, options = tmp_path_factory.mktemp("resumed") / "run.h5", options | {"noise_eps": 0.01}
    whole, pieces = Simulation(**options), Simulation(**options)
    for count in batches:
        whole.step(2 * count + 1)
        pieces.step(count)
        pieces.save(path)
        pieces = Simulation.load(path, threads=2)
        pieces.step(count)
        pieces.step()
        for each in (whole, pieces):
            each.measure()
    for name, column in columns(whole).items():
        assert column.tobytes() == columns(pieces)[name].tobytes()


@pytest.mark.parametrize("engine", ["series", "contour"])
def test_a_run_without_averages_goes_on_without_them(tmp_path, engine):
    path = shutil.copy(DATA / f"released-{engine}-stopped.h5", tmp_path)
    for _ in range(2):
        simulation = Simulation.load(path)
        simulation.step(33)
        simulation.measure()
        simulation.save(path)
    with h5py.File(path) as file:
        assert set(file) == {"step", "energy", "unitarity", "numerical_error", "state"}
        assert file.attrs["format_version"] == 1


@pytest.mark.parametrize("ratio", [2, 3])
def test_a_larger_step_gets_the_sum_of_the_smaller_ones_noise(ratio):
    fine = stream(eps=0.01).take(5 * ratio, 700 * ratio)
    coarse = stream(eps=0.01 * ratio, noise_eps=0.01).take(5, 700)
    assert coarse == pytest.approx(sum(fine[i::ratio] for i in range(ratio)) / ratio**0.5)
    assert (stream(eps=0.01, noise_eps=0.01).take(5 * ratio, 3) == fine[:3]).all()


@pytest.mark.parametrize("noise_eps", [0.02, 0.04, 0.001, -1, "a"])
def test_eps_must_be_a_multiple_of_the_noises(noise_eps):
    with pytest.raises(ValueError, match="noise_eps"):
        Simulation(**BASE, noise_eps=noise_eps)
