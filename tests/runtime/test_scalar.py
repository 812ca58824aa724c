"""The scalar field: single steps, exact orders, rings against their transfer matrix, and files."""

import math

import numpy as np
import pytest
import sympy
from nsptgen.runtime.cli import main

import nsptgen
from nsptgen import MonteCarlo, Simulation, phi
from tests import reference_scalar as plain
from tests.helpers import assert_refused, call, flags, slow, stored

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
ORDER, EPS = 6, 0.05
X, Y = (0,), (1,)
LOPSIDED = [*plain.standard(1, 1.5, 0.8), (0.2, [X, X, X]), (-0.1, [X, X, Y]), (0.05, [X, Y, Y, Y])]
"""A ring's action that is neither even in φ nor symmetric under reflection."""
SEXTIC = [
    *plain.standard(2, 0.5, -0.4),
    (0.1, [(0, 0), (2, -1)]),
    (0.3, [(0, 0), (1, 0), (0, 1)]),
    (0.2, [(-1, 0), (-1, 0), (1, 1), (1, 1)]),
    (0.5, [(0, 0)] * 6),
]
DENSITIES = {"phi": [(1, [X])], "square": [(1, [X, X])], "mixed": [(2, [X, Y, Y]), (-1, [X] * 4)]}


def expression(terms):
    return sum(weight * math.prod(phi(*at) for at in offsets) for weight, offsets in terms)


def options(L, terms=None, densities=()):
    chosen = {name: expression(DENSITIES[name]) for name in densities}
    action = "standard" if terms is None else expression(terms)
    return dict(N=1, model="scalar", L=L, dim=len(L), action=action, observables=chosen)  # noqa: C408


def assert_within(values, errors, expected, precision):
    """Require agreement within the errors, and errors so small that this means something."""
    assert np.all(abs(values - expected) < 3.5 * errors), (values - expected) / errors
    assert np.all(errors < precision * abs(expected)), errors / expected


def at_zero_step(steps, order, step_sizes, **run):
    runs = [Simulation(order=order, eps=eps, integrator="lm", **run) for eps in step_sizes]
    for each in runs:
        each.run(steps * step_sizes[0], measure_every=50, progress=False)
    (lattice,) = nsptgen.extrapolate(nsptgen.load(runs))
    return lattice


def test_the_references_agree_with_each_other():
    """The diagrams, the transfer matrix as a series, and that matrix at a weak coupling."""
    action = plain.standard(1, 0.7, 1.3)
    series = plain.ring_series(action, action, 5, 6)
    assert series[2::2] == pytest.approx(plain.three_orders((5,), 0.7, 1.3), rel=1e-10)
    for density in (LOPSIDED, *DENSITIES.values()):
        summed = np.polyval(plain.ring_series(LOPSIDED, density, 4, 12)[::-1], 200**-0.5)
        assert summed == pytest.approx(plain.ring_mean(LOPSIDED, density, 4, 200), rel=1e-9)


@pytest.mark.parametrize("engine", ["series", "contour"])
@pytest.mark.parametrize(
    ("L", "terms"),
    [((5,), None), slow((3, 4), SEXTIC), slow((5,), LOPSIDED), slow((2, 3, 2, 3), None)],
    ids=["standard", "sextic", "lopsided", "4D"],
)
@pytest.mark.parametrize("integrator", [slow("euler"), slow("rk2"), "lm"])
def test_steps_are_plain_numpys(integrator, L, terms, engine):
    method = {"integrator": integrator, "engine": engine, "threads": 2}
    found = Simulation(order=ORDER, eps=EPS, **options(L, terms), **method)
    terms, field = terms or plain.standard(len(L)), np.zeros((ORDER + 1, *L))
    for eta in 2**0.5 * np.random.default_rng(0).normal(size=(8, *L)):
        found.step(noise=eta)
        field = plain.step(field, terms, EPS, integrator, eta)
        assert np.all(
            abs(found.energy() - plain.mean(field, terms)) <= 1e-14 + found.numerical_error()
        )
    assert found.numerical_error().max() < 1e-7
    assert found.field() == pytest.approx(field, abs=1e-14 if engine == "series" else 1e-7)


@pytest.mark.parametrize("engine", ["series", slow("contour")])
@pytest.mark.slow
def test_observables_are_plain_numpys(engine):
    run = options((5,), densities=DENSITIES)
    run["observables"] = [run["observables"], "two-point"]
    found = Simulation(order=ORDER, eps=EPS, engine=engine, **run)
    found.step(50)
    expected = DENSITIES | {f"G({r})": [(1, [X, (r,)])] for r in (1, 2)}
    assert found.observables().keys() == expected.keys()
    for name, values in found.observables().items():
        assert values == pytest.approx(plain.mean(found.field().real, expected[name]), abs=1e-8)


@pytest.mark.parametrize("L", [(5,), (3, 4), slow((2, 3, 2)), slow((2, 3, 2, 3))], ids=str)
@pytest.mark.slow
def test_three_orders_are_exact(L):
    step_sizes = np.array([0.1, 0.2]) / (1 + len(L))
    lattice = at_zero_step(200_000, ORDER, step_sizes, engine="series", **options(L))
    assert_within(lattice.values, lattice.errors, plain.three_orders(L), [0.01, 0.03, 0.06])


# The lopsided E_4 lies near a change of sign, so it needs a longer run for the same precision.
@pytest.mark.parametrize(
    ("terms", "steps"), [(None, 1_000_000), slow(LOPSIDED, 2_000_000)], ids=["standard", "lopsided"]
)
@pytest.mark.slow
def test_a_ring_has_the_series_of_its_transfer_matrix(terms, steps):
    lattice = at_zero_step(steps, 10, (0.04, 0.08), **options((6,), terms, ["square"]))
    action = terms or plain.standard(1)
    for found, density in ((lattice, action), (lattice.observables["square"], DENSITIES["square"])):
        exact = plain.ring_series(action, density, 6, 10)[2::2]
        assert_within(found.values, found.errors, exact, [0.01, 0.02, 0.05, 0.1, 0.3])


@pytest.mark.parametrize(
    ("terms", "beta"), [(None, 0.5), (LOPSIDED, 2.0)], ids=["standard", "lopsided"]
)
@pytest.mark.slow
def test_monte_carlo_on_a_ring_has_the_means_of_its_transfer_matrix(terms, beta):
    run = MonteCarlo(beta=beta, **options((6,), terms, DENSITIES))
    run.step(6000)
    (means,) = nsptgen.load(run)
    action, estimates = terms or plain.standard(1), {"E": means.energy, **means.observables}
    for name, density in {"E": action, **DENSITIES}.items():
        found, exact = estimates[name], plain.ring_mean(action, density, 6, beta)
        assert abs(found.value - exact) < 3.5 * found.error, name
    assert means.energy.error < 0.02 * means.energy.value
    assert abs(means.exp_minus_delta_H.value - 1) < 3.5 * means.exp_minus_delta_H.error


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        (Simulation, {"order": ORDER, "eps": EPS, "engine": "series", "integrator": "lm"}),
        (Simulation, {"order": ORDER, "eps": EPS, "engine": "contour"}),
        (MonteCarlo, {"beta": 0.5}),
    ],
    ids=["series", "contour", "Monte Carlo"],
)
def test_a_run_that_is_resumed_has_the_same_bits(kind, method, tmp_path):
    whole, broken = (kind(**options((37,)), **method) for _ in range(2))
    whole.step(250)
    for count, threads in ((7, 2), (133, 3), (110, 1)):
        broken.step(count)
        broken.save(tmp_path / "run.h5")
        broken = kind.load(tmp_path / "run.h5", threads=threads)
    assert whole.field().any()
    assert np.array_equal(broken.field(), whole.field())


def test_the_command_goes_on_with_a_run_that_has_grown(tmp_path, capsys):
    run = {"model": "scalar", "N": 1, "dim": 1, "L": 5, "order": ORDER, "eps": EPS}
    for name, tau in (("whole", 100), ("grown", 30), ("grown", 100)):
        done = call(main, capsys, "run", *flags(**run, tau=tau, out=tmp_path / f"{name}.h5"))
        assert done.returncode == 0, done.stderr
    whole, grown = (stored(tmp_path / f"{name}.h5") for name in ("whole", "grown"))
    assert (len(grown), grown.tolist()) == (20, whole.tolist())


FREE = (phi(1) - phi(0)) ** 2 / 2 + phi(0) ** 2 / 2


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ((phi(1) - phi(0)) ** 2 + phi(0) ** 4, r"p = \(0π\).*no restoring force"),
        ((phi(1) + phi(0)) ** 2 + phi(0) ** 4, r"p = \(1π\).*no restoring force"),
        (FREE - phi(0) ** 2 + phi(0) ** 4, "no restoring force"),
        (phi(0) ** 4, "no restoring force"),
        (FREE + phi(0), "linear in phi"),
        (FREE + phi(0) * phi(0, 1), "1 dimension lacks"),
        (FREE + sympy.cos(phi(0)), "cos"),
        (FREE + 1 / phi(0), "1/"),
        (FREE + sympy.I * phi(0) ** 3, "real"),
        (nsptgen.ReTr(nsptgen.U(0) * nsptgen.Udagger(1)), "written in phi"),
        ("symanzik", "action must be standard"),
    ],
    ids=str,
)
def test_an_action_without_a_series_is_refused(action, cause):
    with pytest.raises(ValueError, match=cause):
        Simulation(order=ORDER, eps=EPS, **options((5,)) | {"action": action})


@pytest.mark.parametrize(
    "interaction", [phi(0) ** 3, -(phi(0) ** 4), phi(0) ** 4 + 2 * phi(0) ** 3 * phi(1)], ids=str
)
def test_an_action_without_a_lowest_state_is_refused_for_monte_carlo(interaction):
    with pytest.raises(ValueError, match="lowest state"):
        MonteCarlo(beta=10, **options((6,)) | {"action": FREE + interaction})


@pytest.mark.slow
def test_the_series_of_cubic_theory_exists_and_comes_with_a_doubt():
    terms = [*plain.standard(1, coupling=0), (0.25, [X, X, X])]
    with pytest.warns(UserWarning, match="no lowest state"):
        lattice = at_zero_step(200_000, 4, (0.04, 0.08), engine="series", **options((6,), terms))
    exact = plain.ring_series(terms, terms, 6, 4)[2::2]
    assert_within(lattice.values, lattice.errors, exact, [0.01, 0.1])
    assert any("no lowest state" in text for run in lattice.runs for text in run.warnings)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"N": 2}, "N"),
        ({"boundary": "twist-t"}, "has no boundary twist-t"),
        ({"dim": 5}, "dim must be a whole number from 1 to 4"),
        ({"eps": 0.41}, "under 0.4"),
        ({"gauge_fixing": 0.1}, "this model has no gauge"),
        ({"observable": "polyakov"}, "belongs to the model gauge"),
    ],
    ids=str,
)
def test_what_has_no_meaning_is_refused(changes, cause, capsys, tmp_path):
    run = {"model": "scalar", "N": 1, "dim": 1, "order": 4, "L": 4, "eps": 0.01, "tau": 1}
    assert_refused(call(main, capsys, "run", *flags(**run | changes, out=tmp_path / "a.h5")), cause)


@pytest.mark.parametrize("noise", [np.ones(5) * 1j, np.ones(4), np.full(5, np.nan)], ids=str)
def test_noise_that_is_not_a_real_number_at_each_site_is_refused(noise):
    found = Simulation(order=ORDER, eps=EPS, engine="series", **options((5,)))
    with pytest.raises(ValueError, match="noise"):
        found.step(noise=noise)
    assert found.steps == 0
