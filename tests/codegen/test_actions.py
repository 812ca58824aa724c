"""Users' actions and twisted boundaries, against a numerical Lie derivative."""

import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.fitting.theory import exact
from nsptgen.codegen import ReTr, U, Udagger
from nsptgen.codegen.builtin_actions import standard
from nsptgen.codegen.physics.action import from_text, resolve
from nsptgen.runtime import Simulation
from nsptgen.runtime.chains import job

from nsptgen import analysis
from tests import reference
from tests.helpers import assert_follows, beside_reference, slow

BOUNDARIES = ("periodic", "twist-t", "twist-ts")
HOPS = [(1, ((0, 0), (1, 0))), (1, ((0, 0), (0, 1)))]
SYMANZIK = [(4 / 3, word) for _, word in HOPS] + [(-1 / 12, ((0, 0), d)) for d in ((2, 0), (0, 2))]
SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))


def term(*offsets):
    return ReTr(sympy.Mul(*((U, Udagger)[i % 2](*at) for i, at in enumerate(offsets))))


def assert_kernels_follow(terms, action, N, L, boundary):
    physics, eps = reference.General(terms, boundary), 0.004
    series, contour = (
        Simulation(N, 4, L, eps, engine=engine, action=action, boundary=boundary, threads=2)
        for engine in ("series", "contour")
    )
    for each in (series, contour):
        each.step(39)
    assert contour.field() == pytest.approx(series.field(), abs=1e-9)
    assert np.all(abs(contour.energy() - series.energy()) <= contour.numerical_error())
    # This step ends with the removal of the zero mode, which must not change the energy.
    assert_follows(*beside_reference(series, eps, steps=1, physics=physics)[:2])


offsets = st.tuples(st.integers(-1, 1), st.integers(-1, 1))
words = st.lists(st.tuples(offsets, offsets), min_size=1, max_size=2).map(
    lambda pairs: sum(pairs, ())
)
# These weights keep the dispersion positive, as the hops below outweigh them.
extra_terms = st.lists(st.tuples(st.sampled_from([0.3, 0.7, -0.01]), words), min_size=2, max_size=3)


@pytest.mark.slow
@settings(max_examples=2)
@given(extra_terms, st.sampled_from([0.5, 1.25]))
def test_the_generated_force_is_the_lie_derivative(extra, anisotropy):
    terms = [(anisotropy, HOPS[0][1]), HOPS[1], (0.2, SQUARE), (0.1, ((1, -1), (0, 0))), *extra]
    action = sum(weight * term(*word) for weight, word in terms)
    for boundary in BOUNDARIES:
        assert_kernels_follow(terms, action, 3, (3, 4), boundary)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("action", "terms", "N", "L"),
    [
        slow("standard", HOPS, 2, (2, 9)),
        slow("standard", HOPS, 3, (8, 2)),
        ("symanzik", SYMANZIK, 2, (11, 3)),
    ],
)
@pytest.mark.slow
def test_the_built_in_actions(action, terms, N, L, boundary):
    assert_kernels_follow(terms, action, N, L, boundary)


@pytest.mark.slow
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("action", ["standard", "symanzik"])
def test_the_first_coefficient(tmp_path, action, boundary):
    options = {"N": 2, "order": 4, "L": 3, "tau": 2500, "action": action, "boundary": boundary}
    for eps in (0.01, 0.02):
        job.run(job.Job.checked(**options, eps=eps, measure_every=25), tmp_path / f"{eps}.h5")
    (lattice,) = analysis.extrapolate(analysis.load(tmp_path))
    known, error = (
        exact.finite_volume(lattice.runs[0].ensemble)[1],
        lattice.statistical[0, 0] ** 0.5,
    )
    assert abs(lattice.values[0] - known.value) < 3.5 * error
    # That tells the boundaries apart: the nearest two differ by 3.7%.
    assert 3.5 * error < 0.025 * known.value


def test_every_spelling_of_an_action_is_the_same_action():
    moved = term((3, 1), (4, 1)) + ReTr(Udagger(0, 0) * U(0, 1)) / 2 + 0.5 * term((0, -1), (0, 0))
    padded = (
        term((0, 0), (1, 0), (2, 2), (2, 2))
        + term((5, 5), (0, 1), (0, 0), (5, 5))
        + term((1, 1), (1, 1))
    )
    together = ReTr(U(0, 0) * (Udagger(1, 0) + Udagger(0, 1)))
    assert {resolve(action).name for action in (moved, padded, together)} == {"standard"}
    own = resolve(standard + sympy.sqrt(2) * term(*SQUARE))
    assert from_text(own.name).terms == own.terms


@pytest.mark.parametrize(
    ("action", "kappa", "highest"),
    [
        ("standard", 1, 8),
        ("symanzik", 1, 32 / 3),
        (4 * term(*HOPS[0][1]) + term(*HOPS[1][1]), 2, 20),
        (standard + (term((0, 0), (1, 1)) + term((0, 0), (1, -1))) / 4, 1.5, 8),
        (standard + term(*SQUARE), 1, 24),
        (standard + term((0, 0), (2, 0)), 5**0.5, 10.25),
    ],
    ids=str,
)
def test_stiffness_and_the_limit_on_eps(action, kappa, highest):
    series = Ensemble(3, (8, 8), 0.01, 4, action=resolve(action).name).family
    assert series.dispersion.highest == pytest.approx(highest, rel=1e-10)
    expected = (1 / (8 * math.pi * kappa), 1 / (128 * math.pi**2 * kappa**2))
    assert exact.beta_function(series)[:2] == pytest.approx(expected)
    assert len(exact.beta_function(series)) == len(exact.infinite_volume(series)) + (
        action != "standard"
    )
    with pytest.raises(ValueError, match="unstable"):
        Simulation(2, 4, 8, 1.001 / highest, action=action)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (term((0, 0), (1, 1)) + term((0, 0), (1, -1)), "dispersion is not positive"),
        (term((0, 0), (1, 0)), "dispersion is not positive"),
        (-standard, "dispersion is not positive"),
        (standard - 0.6 * term(*SQUARE), "dispersion is not positive"),
        (standard + ReTr(U(0, 0) * U(1, 0)), "must alternate"),
        (standard + ReTr(U(0, 0) * Udagger(1, 0) * U(1, 1)), "must alternate"),
        (standard + term((0, 0), (0, 4)), "all the way round"),
        (standard + term((0, 0), (9, 0)), "8 sites"),
        (standard + ReTr(U(0, 0) * Udagger(0.5, 0)), "whole numbers"),
        (sympy.I * standard, "real numbers"),
        (sympy.Symbol("w") * standard, "real numbers"),
        (standard**2, "a number times ReTr"),
        (U(0, 0) * Udagger(1, 0), "a number times ReTr"),
        ("__import__('os')", "action must be"),
        (7, "action must be"),
        (standard / 1e13, "from 1e-12 to 1e12"),
        (ReTr(U(0, 0) ** 2 * Udagger(1, 0) ** 2), "must alternate"),
    ],
    ids=str,
)
def test_an_action_that_cannot_be_treated_says_why(action, cause):
    with pytest.raises(ValueError, match=cause):
        Simulation(2, 4, 4, 0.001, action=action)


HOP, FAR_HOP = U(0, 0) * Udagger(1, 0), U(0, 0) * Udagger(2, 0)


def nested(depth, join):
    action = HOP
    for _ in range(depth):
        action = join(action)
    return action


@pytest.mark.parametrize(
    "make",
    [
        lambda: ReTr((HOP + FAR_HOP) ** 40),
        lambda: ReTr(sympy.Pow(HOP, 10**18)),
        lambda: (standard + 1) ** 10**9,
        lambda: (1 + sympy.sqrt(2)) ** 10**9 * standard,
        lambda: ReTr(sympy.Mul(*(U(0, i) * Udagger(1, 0) + HOP for i in range(1, 30)))),
        lambda: ReTr(nested(15, lambda inner: inner * (inner + HOP))),
        lambda: ReTr(nested(60, lambda inner: 2 * HOP + sympy.pi * inner)),
        lambda: "+1 ReTr(U(0,0) Udagger(1,0))" * 10**6,
    ],
)
def test_an_action_that_would_expand_without_end_is_refused(make):
    with pytest.raises(ValueError, match=r"at most|action must be"):
        resolve(make())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x = 1\naction = y", "line 2: NameError"),
        ("S = 1", "must set `action`"),
        ("(", "SyntaxError"),
    ],
)
def test_a_faulty_action_file(tmp_path, content, cause):
    (tmp_path / "mine.py").write_text(content)
    with pytest.raises(ValueError, match=cause):
        resolve(tmp_path / "mine.py")


def test_an_action_file_may_import_its_neighbours(tmp_path):
    (tmp_path / "my_hops.py").write_text("from codegen.builtin_actions import symanzik")
    (tmp_path / "mine.py").write_text("from my_hops import symanzik as action")
    assert resolve(tmp_path / "mine.py").name == "symanzik"
