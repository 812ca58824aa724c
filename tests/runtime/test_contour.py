"""The contour engine against the series engine, on the same noise."""

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nsptgen.codegen.build import toolchain
from nsptgen.codegen.physics import declarations
from nsptgen.runtime import Simulation
from nsptgen.runtime.chains import langevin
from nsptgen.runtime.chains.job import checked_parameters
from nsptgen.runtime.engines import precision

from tests import reference
from tests.helpers import DATA, beside_reference, slow, stored

# A radius at which this run leaves the circle and returns several times.
STORMY = {"N": 3, "order": 40, "L": 4, "eps": 0.03, "radius": 1.5}


def side_by_side(steps, every=7, radius=None, **options):
    series = Simulation(**options, engine="series")
    contour, rows = Simulation(**options, engine="contour", radius=radius), []
    while series.steps < steps:
        for each in (series, contour):
            each.step(every)
        rows.append((series.energy(), contour.energy(), contour.numerical_error()))
    exact, found, error = np.swapaxes(rows, 0, 1)[..., 2:]
    return contour, abs(found - exact), error, exact[len(exact) // 4 :].std(axis=0)


def counts(simulation, path):
    simulation.save(path)
    with h5py.File(path) as file:
        return file.attrs["recoveries"], file.attrs["series_steps"]


@pytest.mark.parametrize(
    ("N", "order", "L", "integrator", "steps"),
    [
        (2, 6, 8, "rk2", 6000),
        slow(2, 119, 4, "rk2", 1500),
        slow(3, 40, (4, 6), "rk2", 1500),
        (3, 12, 4, "euler", 3000),
        slow(4, 8, 4, "rk2", 1500),
        slow(7, 21, 4, "rk2", 400),
        slow(16, 3, 4, "rk2", 400),
    ],
)
def test_it_agrees_with_the_series_and_knows_how_well(N, order, L, integrator, steps):
    options = {"N": N, "order": order, "L": L, "eps": 0.08 / N, "integrator": integrator}
    _, difference, error, scatter = side_by_side(steps, **options)
    assert np.all(difference <= error)
    assert np.all(error < 0.01 * scatter)


@given(st.integers(2, 9), st.integers(2, 9), st.sampled_from(["euler", "rk2"]), st.integers(1, 4))
def test_any_lattice_shape_on_given_noise(Lt, Ls, integrator, threads):
    options = {"integrator": integrator, "threads": threads, "radius": 0.5, "points": 48}
    simulation = Simulation(3, 6, (Lt, Ls), 0.02, engine="contour", **options)
    found, expected, U = beside_reference(simulation, 0.02, integrator, steps=3)
    assert np.all(abs(np.subtract(found, expected)) < simulation.numerical_error())
    assert simulation.field() == pytest.approx(U, abs=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(("simd", "N"), [("avx2", 7), ("portable", 3)])
def test_narrower_vectors(monkeypatch, simd, N):
    if toolchain.SIMD[simd].lanes > toolchain.find_toolchain().simd.lanes:
        pytest.skip(f"this CPU has no {simd}")
    monkeypatch.setenv("NSPTGEN_SIMD", simd)
    simulation = Simulation(N, 5, 4, 0.01, engine="contour")
    found, expected, _ = beside_reference(simulation, 0.01, steps=21)
    assert np.all(abs(found[-1] - expected[-1]) < simulation.numerical_error())
    assert simulation.unitarity().max() < 1e-12


def test_a_recovery_repeats_the_stretch_on_the_same_noise(tmp_path):
    contour, difference, error, scatter = side_by_side(6000, **STORMY)
    recoveries, series_steps = counts(contour, tmp_path / "run.h5")
    assert recoveries >= 3
    assert 0 < series_steps < 5000
    assert np.all(difference <= error)
    assert np.all(difference < 0.01 * scatter)


def test_a_recovery_repeats_given_noise_too():
    series, contour = (
        Simulation(**STORMY | change) for change in ({"radius": None, "engine": "series"}, {})
    )
    rng = np.random.default_rng(0)
    for step in range(45):
        eta = reference.random_noise(rng, 3, (4, 4)) * (12 if step == 25 else 1)
        for each in (series, contour):
            each.step(noise=eta)
        assert np.all(abs(contour.energy() - series.energy()) <= contour.numerical_error())
    assert contour.energy()[2:] == pytest.approx(series.energy()[2:], rel=1e-5)


def test_a_far_too_large_radius_is_slow_but_right():
    with pytest.warns(UserWarning, match="radius 5 is too large"):
        _, difference, error, scatter = side_by_side(2100, every=100, **STORMY | {"radius": 5})
    assert np.all(difference <= error)
    assert np.all(difference < 1e-9 * scatter)


@given(st.lists(st.integers(0, 400), min_size=1, max_size=4), st.integers(1, 3))
@pytest.mark.slow
def test_threads_batches_and_files_change_no_bit(tmp_path_factory, batches, threads):
    path = tmp_path_factory.mktemp("resumed") / "run.h5"
    whole, pieces = Simulation(**STORMY), Simulation(**STORMY)
    whole.step(sum(batches))
    for count in batches:
        pieces.step(count)
        pieces.measure()
        pieces.save(path)
        pieces = Simulation.load(path, threads=threads)
    for name in ("energy", "numerical_error", "unitarity", "field"):
        assert (getattr(pieces, name)() == getattr(whole, name)()).all()


def test_the_staged_start_runs_as_series(monkeypatch):
    monkeypatch.setattr(langevin, "SWEEPS_PER_ORDER", 30)
    _, difference, error, _ = side_by_side(100, **STORMY | {"radius": None, "init": "staged"})
    assert np.all(difference <= error)
    assert difference.any()


def test_the_monitor_sees_a_defect_at_its_order():
    simulation = Simulation(3, 12, 4, 0.01, engine="contour", radius=0.5)
    circle = simulation._chain.engine._circle
    g = 0.5 * np.exp(1j * np.pi * np.arange(1, 16, 2) / 16)
    defect = np.array([[0, 1 + 2j, 0], [1 - 2j, 0, 0], [0, 0, 3]])
    values = circle.kept_values("U", slice(None))
    values[:, 1] += 1e-6 * defect[..., None] * g**5
    circle.restore("U", slice(None), values)
    expected = 1e-6 * np.linalg.norm(defect) / 3 * np.eye(13)[5]
    assert simulation.unitarity() == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"radius": 0.05}, "too small"),
        ({"radius": 11}, "too large"),
        ({"radius": -1}, "radius must"),
        ({"points": 12}, "points must"),
        ({"engine": "series"}, "belong to the contour engine"),
    ],
    ids=str,
)
def test_an_impossible_circle_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        Simulation(**STORMY | change)


def test_it_says_so_when_no_radius_can_hold_the_precision():
    typical = declarations.precision(checked_parameters(**STORMY))._replace(amplitude=1e-6, rho=1.5)
    with pytest.raises(ValueError, match="no radius can hold"):
        precision.choose_circle(120, typical, None, None)


@given(st.integers(2, 16), st.integers(2, 120), st.integers(4, 100))
def test_it_finds_a_circle_for_any_parameters(N, order, L):
    given = {"N": N, "order": order, "L": L, "eps": 0.001, "engine": "contour"}
    p = checked_parameters(**given | {"L": min(L, 400 // N)})
    assert order + 2 <= p.points < order + 18
    assert (
        precision.typical_size(declarations.precision(p), order) * p.radius**order
        > 1000 * precision.ROUND_OFF
    )


@pytest.mark.parametrize(
    ("order", "L", "engine"),
    [(40, 8, "contour"), (4, 8, "series"), (40, 2, "series"), (40, (4, 64), "series")],
)
def test_auto(order, L, engine):
    assert checked_parameters(N=3, order=order, L=L, eps=0.01).engine == engine


def test_format_version_1_opens_whole():
    old = DATA / "format-1-contour.h5"
    simulation, exact = Simulation.load(old), Simulation(3, 12, 4, 0.03, engine="series")
    assert (simulation.engine, simulation.steps, len(stored(old))) == ("contour", 205, 2)
    simulation.step(45)
    exact.step(250)
    assert np.all(abs(simulation.energy() - exact.energy()) <= simulation.numerical_error())
