"""The search for a state below the cold field, against states that are known exactly."""

import itertools
import re
import subprocess
import sys
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nsptgen.codegen.physics import ground_state
from nsptgen.codegen.physics.fields.cells import Cells
from nsptgen.codegen.physics.fields.descent import Polynomial
from nsptgen.codegen.physics.theory import Theory


def hop(axis, dim, length=1):
    return ",".join(str(length * (i == axis)) for i in range(dim))


def links(dim, weights):
    """Return the text of Σ weights[k] Re tr (U U'†)^k, over all links."""
    return " ".join(
        f"{weight} ReTr({f'U(0) Udagger({hop(axis, dim)}) ' * k})"
        for axis in range(dim)
        for k, weight in weights.items()
    )


def plaquettes(dim, weights):
    """Return the text of Σ weights[k] Re tr U_P^k, over all plaquettes."""
    return " ".join(
        f"{weight} ReTr(Loop({(a + b + (a + b).upper()) * k}))"
        for a, b in itertools.combinations("tsrq"[:dim], 2)
        for k, weight in weights.items()
    )


def monomial(weight, *sites):
    return " ".join([weight, *(f"phi({site})" for site in sites)])


def scalar(dim, *more, stiffness=1):
    """Return the text of ½ stiffness (∇φ)² + ½ φ² and these further terms."""
    hops = (monomial(f"{-stiffness:+}", 0, hop(axis, dim)) for axis in range(dim))
    return " ".join([monomial(f"+{2 * dim * stiffness + 1}/2", 0, 0), *hops, *more])


def power(weight, degree):
    return monomial(weight, *[0] * degree)


def gradient_to_the(degree, sign=1):
    """Return the text of sign × (φ(x + t) - φ(x))^degree."""
    weights = np.poly([1] * degree).astype(int) * sign
    return " ".join(
        monomial(f"{w:+}", *[0] * k, *[1] * (degree - k)) for k, w in enumerate(weights)
    )


def theory(model, N, dim, action):
    return Theory(model=model, N=N, dim=dim, action=action)


def search(model, N, dim, action):
    terms = theory(model, N, dim, action).terms.terms
    return ground_state.lowest_found(ground_state.states_of(model, N), terms, dim)


def least(*coefficients):
    """Return the lowest stationary value of the polynomial with these rising coefficients."""
    polynomial = np.polynomial.Polynomial(coefficients)
    roots = polynomial.deriv().roots()
    return min(polynomial(x.real) for x in roots if not x.imag)


SQUARED, CUBED = {1: "-1/4", 2: "+1"}, {1: "-1/4", 3: "+1"}
FALSE_VACUA = {
    "opposed vectors": ("on", 3, 1, links(1, SQUARED), -1 / 2),
    "opposed vectors in 4D": ("on", 9, 4, links(4, SQUARED), -1 / 2),
    # With c = s·s', E = (1 - c)(c² - c/2 + 1/20) is lowest at no simple angle.
    "spiral": (
        *("on", 2, 2, links(2, {1: "+11/20", 2: "-3/2", 3: "+1"})),
        least(0.05, -0.55, 1.5, -1),
    ),
    "orthogonal projectors": ("cpn", 3, 2, links(2, {1: "-3/2", 2: "+1"}), -1 / 2),
    "centre of SU(2)": ("pcm", 2, 3, links(3, SQUARED), -1 / 2),
    "centre of SU(3)": ("pcm", 3, 2, links(2, CUBED), -3 / 8),
    "centre of SU(1000)": ("pcm", 1000, 2, links(2, SQUARED), -1 / 2),
    "barely lower": ("pcm", 2, 2, links(2, {1: "-1/1000000", 2: "+1"}), -2e-6),
    "flux of SU(2)": ("gauge", 2, 4, plaquettes(4, SQUARED), -1 / 2),
    "twist eater of SU(3)": ("gauge", 3, 2, plaquettes(2, CUBED), -3 / 8),
    "cubic": (
        *("scalar", 1, 3, scalar(3, power("-1", 3), power("+1/4", 4))),
        least(0, 0, 0.5, -1, 0.25),
    ),
    "far away": (
        *("scalar", 1, 2, scalar(2, power("-1/100", 4), power("+1/100000000", 6))),
        least(0, 0, 0.5, 0, -1e-2, 0, 1e-8),
    ),
    # φ = ±a by turns has E = 5a²/2 - 16a⁴ + a⁶, and a constant has E > 0.
    "staggered": (
        *("scalar", 1, 1, scalar(1, gradient_to_the(4, -1), power("+1", 6))),
        least(0, 0, 2.5, 0, -16, 0, 1),
    ),
}


@pytest.mark.parametrize("name", FALSE_VACUA)
def test_a_false_vacuum_is_named_with_the_energy_of_the_true_one(name):
    *given_theory, exact = FALSE_VACUA[name]
    assert search(*given_theory)[0] == pytest.approx(exact, rel=1e-4, abs=0)
    (doubt,) = theory(*given_theory).doubts
    assert "not its ground state" in doubt
    assert float(re.search(r"E = (\S+),", doubt)[1]) == pytest.approx(exact, rel=5e-3, abs=0)
    theory(*given_theory).require_lowest_state()


DIAGONAL = links(2, {1: "+1"}) + " +1/4 ReTr(U(0) Udagger(1,1)) +1/4 ReTr(U(0) Udagger(1,-1))"
HEALTHY = [
    *((model, 3, dim, "symanzik") for model in ("pcm", "on", "cpn") for dim in (1, 3)),
    *(("gauge", N, dim, x) for N, dim in ((2, 3), (3, 4)) for x in ("symanzik", "iwasaki")),
    *((model, 4, 2, DIAGONAL) for model in ("pcm", "on", "cpn")),
    # 1 - cos 2θ ≤ 4 (1 - cos θ) for each eigenvalue.
    *((model, 3, 2, links(2, {1: "+1", 2: "-1/5"})) for model in ("pcm", "on", "cpn")),
    ("gauge", 3, 3, plaquettes(3, {1: "+1", 2: "-1/5"})),
    ("scalar", 1, 4, "standard"),
    ("scalar", 1, 2, scalar(2, gradient_to_the(8))),
    ("scalar", 1, 1, scalar(1, gradient_to_the(6), power("+1/1000", 4), power("-1/100", 3))),
    # The other well of ½ φ² (1 - φ)² is the mirror image of the first.
    ("scalar", 1, 2, scalar(2, power("-1", 3), power("+1/2", 4))),
]


@pytest.mark.parametrize("healthy", HEALTHY, ids=lambda x: f"{x[0]}-{x[1]}-{x[2]}-{x[3][:9]}")
def test_a_healthy_action_is_not_doubted_even_if_it_is_searched(healthy):
    assert theory(*healthy).doubts == ()
    assert search(*healthy) == (0, "the cold field")
    theory(*healthy).require_lowest_state()


@given(
    a=st.integers(-40, 40), b=st.integers(-40, 40), c=st.integers(-40, 40), dim=st.integers(1, 4)
)
def test_a_scalar_potential_is_doubted_if_and_only_if_it_is_negative_somewhere(a, b, c, dim):
    more = (power(f"{n:+}/20", degree) for degree, n in enumerate((a, b, c, 10), start=3))
    action, exact = scalar(dim, *more), least(0, 0, 0.5, a / 20, b / 20, c / 20, 0.5)
    assert search("scalar", 1, dim, action)[0] == pytest.approx(exact, rel=1e-4, abs=1e-9)
    assert bool(theory("scalar", 1, dim, action).doubts) == (exact < -1e-9)


UNBOUNDED = {
    "highest power of phi, 3, is odd": scalar(2, power("+1/6", 3)),
    "highest power of phi, 5, is odd": scalar(2, power("+1", 4), gradient_to_the(5)),
    "degree 4 are negative for a constant field": scalar(2, power("-1/1000000", 4)),
    # A constant has 1 + 1.001, and a field that alternates along s has 1 - 1.001.
    "degree 4 are negative for a field with a unit cell of 2 sites": scalar(
        2, power("+1", 4), monomial("+1001/1000", 0, 0, 0, "0,1")
    ),
    "degree 4 are negative for a constant field, and no higher": scalar(
        2, gradient_to_the(6), power("-1", 4)
    ),
    "degree 3 are negative for a field with a unit cell of 2 sites, and no higher": scalar(
        2, monomial("+1", 0, 0, 1, 1), power("+1/10", 3)
    ),
}


@pytest.mark.parametrize("reason", UNBOUNDED)
def test_an_action_without_a_lowest_state_is_refused_and_its_series_doubted(reason):
    unbounded = theory("scalar", 1, 2, UNBOUNDED[reason])
    with pytest.raises(ValueError, match=f"lowest state.*{reason}"):
        unbounded.require_lowest_state()
    (doubt,) = unbounded.doubts
    assert re.search(f"no lowest state.*{reason}", doubt)


def plain_energy(model, word, field):
    """Return Σ_x Re tr P(x)/V for a field with the axes (t, s, field of a site, row, column)."""

    def at(site, which=0):
        return np.roll(field, np.negative(site), (0, 1))[:, :, which]

    def dagger(matrix):
        return matrix.conj().swapaxes(-1, -2)

    if model == "gauge":
        steps = [(a, np.subtract(b, a)) for a, b in zip(word, word[1:] + word[:1], strict=True)]
        factors = [
            at(a, step.argmax()) if step.sum() > 0 else dagger(at(a + step, step.argmin()))
            for a, step in steps
        ]
    elif model == "cpn":
        factors = [at(site) @ dagger(at(site)) for site in word]
    else:
        factors = [dagger(at(site)) if i % 2 else at(site) for i, site in enumerate(word)]
    return np.trace(reduce(np.matmul, factors), axis1=-2, axis2=-1).real.mean()


SQUARE = links(2, {1: "+1"}) + " -1/5 ReTr(U(0) Udagger(1) U(1,1) Udagger(0,1))"


@pytest.mark.parametrize(
    ("model", "N", "action", "norm", "per_site"),
    [
        ("pcm", 3, SQUARE, 3, 2),
        ("pcm", 2, SQUARE, 2, 2),
        ("on", 3, SQUARE, 1, 2),
        ("cpn", 3, SQUARE, 1, 2),
        ("gauge", 3, "iwasaki", 3, 1),
    ],
)
def test_the_energy_of_a_cell_and_its_slope_are_those_of_plain_numpy(
    model, N, action, norm, per_site
):
    terms, states = theory(model, N, 2, action).terms.terms, ground_state.states_of(model, N)
    cells, random = Cells([((3, 4), np.eye(2, dtype=int)[None])], 2), np.random.default_rng(1)

    def plain(field):
        on_lattice = field.transpose(3, 2, 0, 1).reshape(3, 4, -1, *states.shape)
        traces = {word: plain_energy(model, word, on_lattice) for word in terms}
        return sum(float(w) * (1 - traces[word] / norm) for word, w in terms.items()) / per_site

    field = states.start(terms, cells, random)
    matrices = field.transpose(3, 2, 0, 1)
    assert abs(matrices.conj().swapaxes(2, 3) @ matrices - np.eye(states.shape[1])).max() < 1e-12
    assert norm == 1 or abs(np.linalg.det(matrices) - 1).max() < 1e-12
    (energy,), gradient = Polynomial(states, terms, cells)(field)
    assert energy == pytest.approx(plain(field), rel=1e-12)
    move = 1e-5 * states.tangent(field, states.start(terms, cells, random), cells)
    ahead, behind = (plain(states.constrained(field + x, cells)) for x in (move, -move))
    slope = np.vdot(states.tangent(field, gradient, cells), move).real / cells.count
    assert (ahead - behind) / 2 == pytest.approx(slope, rel=1e-6, abs=0)


def test_a_kind_of_field_without_states_is_not_searched(monkeypatch):
    monkeypatch.setattr(type(theory("on", 5, 1, "standard").physics.target), "package", "json")
    assert ground_state.doubts.__wrapped__("on", 5, 1, links(1, SQUARED)) == ()


def test_the_search_needs_neither_sympy_nor_scipy():
    script = f"""
import sys
from nsptgen.codegen.physics.theory import Theory
assert Theory(N=3, dim=1, action={links(1, SQUARED)!r}).doubts
assert not {{"sympy", "scipy"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
