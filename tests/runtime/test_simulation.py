"""Reproducibility, the noise, and the checks on the way in."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nsptgen.runtime import DivergenceError, Simulation
from nsptgen.runtime.chains.job import checked_parameters
from nsptgen.runtime.chains.noise import NoiseStream

from tests import reference

BASE = {"N": 2, "order": 6, "L": (5, 6), "eps": 0.02, "engine": "series"}


def stream(phase="run", **changes):
    return NoiseStream(checked_parameters(**BASE | changes), phase)


@given(st.lists(st.integers(0, 150), min_size=1, max_size=5), st.integers(1, 4))
def test_the_bits_do_not_depend_on_threads_batches_or_measurements(batches, threads):
    whole, pieces = Simulation(**BASE), Simulation(**BASE, threads=threads)
    whole.step(sum(batches))
    for count in batches:
        pieces.step(count)
        pieces.measure()
    assert pieces.steps == sum(batches)
    assert (pieces.field() == whole.field()).all()
    assert (pieces.energy() == whole.energy()).all()


def test_the_noise_stream_is_pinned():
    """If NumPy changes its Gaussian transform, old runs no longer resume bit for bit."""
    assert stream().take(0, 1).ravel()[:2].tolist() == [0.2742866034245381, 0.002693704857878907]
    assert stream().take(10**9, 1).ravel()[-1] == 0.20675299284160173


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"replica": 1},
        {"N": 3},
        {"order": 7},
        {"L": (6, 5)},
        {"eps": 0.0200001},
        {"integrator": "euler"},
        {"phase": "start"},
    ],
    ids=str,
)
def test_other_runs_get_independent_noise(change):
    a, b = (s.take(0, 100).ravel()[:10_000] for s in (stream(), stream(**change)))
    assert abs(np.corrcoef(a, b)[0, 1]) < 4 / np.sqrt(len(a))


@pytest.mark.slow
def test_the_noise_has_the_papers_covariance():
    """One Euler step from the unit matrix gives U_1 = -i √ε η."""
    simulation = Simulation(3, 4, 100, 0.01, integrator="euler", engine="series")
    simulation.step()
    eta = (1j * simulation.field()[1] / 0.1).reshape(-1, 3, 3)
    delta = np.eye(3)
    fierz = np.einsum("il,jk->ijkl", delta, delta) - np.einsum("ij,kl->ijkl", delta, delta) / 3
    found = np.einsum("xij,xkl->ijkl", eta, eta) / len(eta)
    assert abs(found - fierz).max() < 4 / np.sqrt(len(eta))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"N": 1}, "N must"),
        ({"N": 17}, "N must"),
        ({"N": 2.5}, "N must"),
        ({"order": 1}, "order must"),
        ({"order": 121}, "order must"),
        ({"L": 1}, "L must"),
        ({"L": (4, 1)}, "L must"),
        ({"L": (4, 4, 4, 4, 4)}, "L must"),
        ({"L": None}, "L must"),
        ({"eps": 0}, "eps must"),
        ({"eps": -0.1}, "eps must"),
        ({"eps": float("nan")}, "eps must"),
        ({"eps": float("inf")}, "eps must"),
        ({"eps": "0.1"}, "eps must"),
        ({"eps": 0.125}, "unstable"),
        ({"L": 500_000}, "memory"),
        ({"seed": -1}, "seed must"),
        ({"threads": 0}, "threads must"),
        ({"integrator": "rk4"}, "integrator must"),
        ({"boundary": "open"}, "boundary must"),
        ({"engine": "fast"}, "engine must"),
        ({"action": "wilson"}, "action must"),
    ],
    ids=str,
)
def test_bad_parameters(change, cause):
    with pytest.raises(ValueError, match=cause):
        Simulation(**BASE | change)


def test_bad_noise_is_refused_and_changes_nothing():
    simulation = Simulation(**BASE)
    eta = reference.random_noise(np.random.default_rng(0), 2, (5, 6))
    for noise, cause in (
        (eta[1:], "shape"),
        (1j * eta, "Hermitian"),
        (eta + 1e-6 * np.eye(2), "traceless"),
        (eta * np.nan, "finite"),
        ("noise", "complex numbers"),
    ):
        with pytest.raises(ValueError, match=cause):
            simulation.step(noise=noise)
    with pytest.raises(ValueError, match="one step"):
        simulation.step(2, noise=eta)
    with pytest.raises(ValueError, match="number of steps"):
        simulation.step(-1)
    assert simulation.steps == 0
    assert not simulation.energy().any()


def test_an_overflow_is_an_error_and_never_a_number():
    simulation = Simulation(**BASE)
    simulation.step(noise=1e100 * reference.random_noise(np.random.default_rng(0), 2, (5, 6)))
    for action in (simulation.energy, simulation.field, lambda: simulation.step(100)):
        with pytest.raises(DivergenceError, match="stopped being finite"):
            action()
