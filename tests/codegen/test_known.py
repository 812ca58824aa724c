"""What is known of gauge theory and of a scalar field, against independent calculations."""

import itertools

import numpy as np
import pytest
from nsptgen.codegen.physics.action import resolve
from nsptgen.codegen.physics.known import known
from nsptgen.codegen.physics.known.one_plaquette import twisted_series
from nsptgen.codegen.physics.theory import LatticeTheory, Theory

import nsptgen


def test_two_dimensions_have_the_published_fractions():
    assert twisted_series(2, 5) == pytest.approx([3 / 2, 1 / 8, 1 / 8, 25 / 128, 13 / 32], 1e-13)
    assert twisted_series(3, 5) == pytest.approx([4, 2, 37 / 6, 53 / 2, 139.069444], 1e-8)


@pytest.mark.parametrize(("N", "beta"), [(2, 40), (3, 150), (4, 400)])
def test_the_series_of_two_dimensions_sums_to_its_integral_over_angles(N, beta):
    grid = np.linspace(-9, 9, 61) * (N / beta) ** 0.5
    free = np.meshgrid(*[grid] * (N - 1))
    angles = np.array([*free, -sum(free)])
    energy = 1 - np.cos(angles).mean(axis=0)
    pairs = (a - b for a, b in itertools.combinations(angles, 2))
    weight = np.exp(-beta * energy) * np.prod([x * np.sin(x / 2) for x in pairs], axis=0)
    total = np.polynomial.polynomial.polyval(1 / beta, [0, *twisted_series(N, 16)])
    assert total == pytest.approx(np.average(energy, weights=weight), rel=1e-11)


def gauge(N, dim=4, action="standard"):
    return known(Theory.checked(model="gauge", N=N, dim=dim, action=action))


def test_the_plaquette_has_its_published_coefficients():
    published = [2, 1.2208, 2.9605]  # As recalled from the literature.
    assert [E.value for E in gauge(3).reliable.values()] == pytest.approx(published, abs=1e-4)
    assert list(gauge(3, action="iwasaki").reliable) == list(gauge(3, dim=3).reliable) == [1]


@pytest.mark.parametrize("N", [2, 3, 5])
@pytest.mark.parametrize("action", ["standard", "iwasaki"])
def test_the_gauge_coupling_runs_as_in_the_textbooks(N, action):
    """dg²/d ln L = 2 b0 g⁴ + 2 b1 g⁶, with g² = 2Nα."""
    b0, b1 = 11 / 3 * N / (16 * np.pi**2), 34 / 3 * (N / (16 * np.pi**2)) ** 2
    terms = [term.value for term in gauge(N, action=action).beta_function]
    assert terms[:2] == pytest.approx([2 * b0 * 2 * N, 2 * b1 * (2 * N) ** 2], rel=1e-12)
    assert len(terms) == 2 + ((N, action) == (3, "standard"))


def scalar(L, action="standard"):
    lattice = LatticeTheory.checked(model="scalar", N=1, L=L, dim=len(L), action=action)
    return [E.value for E in known(lattice).on_lattice(lattice, 3).values()]


@pytest.mark.parametrize("L", [(2,), (7,), (4, 6), (3, 2, 4), (2, 3, 2, 3)])
def test_a_scalar_has_the_three_orders_of_its_diagrams(L):
    p = 2 * np.pi * np.indices(L).T / L
    G = np.fft.ifftn(1 / (1 + np.sum(4 * np.sin(p / 2) ** 2, axis=-1))).real
    G0 = G.flat[0]
    third = np.sum(4.5 * G0**2 * G**2 + 1.5 * G**4)
    assert scalar(L) == pytest.approx([0.5, -0.75 * G0**2, third], rel=1e-12)


@pytest.mark.parametrize(
    ("extra", "orders"),
    [
        (lambda a, b: a**4 / 4, 3),
        (lambda a, b: a**6 / 6 + (a - b) ** 4 / 8 + a**2 * b**2 / 2, 3),
        (lambda a, b: a**3 / 2 + a * b**2 / 4 + a**4, 2),
    ],
)
def test_any_ring_agrees_with_its_transfer_matrix(extra, orders):
    def density(a, b):
        return (a - b) ** 2 / 2 + a**2 / 2 + extra(a, b)

    def energy(alpha, L=5):
        phi = np.linspace(-9, 9, 121) * alpha**0.5
        s = density(phi[:, None], phi)
        T = np.exp(-s / alpha)
        rest = np.linalg.matrix_power(T, L - 1)
        return np.trace(rest @ (s * T)) / np.trace(rest @ T)

    alphas = np.linspace(0.0002, 0.002, 10)
    series = np.polynomial.polynomial.polyfit(alphas, [energy(x) / x for x in alphas], 5)
    action = resolve(density(nsptgen.phi(0), nsptgen.phi(1)), "scalar", 1).name
    assert scalar((5,), action) == pytest.approx(list(series[:orders]), rel=1e-6)


def test_the_oscillator_has_its_limit():
    limit = known(Theory.checked(model="scalar", N=1, dim=1)).reliable
    assert limit[2] == pytest.approx((-0.75 / 5, 0, ""))
    assert limit[3].value == pytest.approx(scalar((200,))[2], rel=1e-9)


def test_the_orders_that_vanish_are_those_without_a_diagram():
    def vanishing(*powers):
        action = sum(nsptgen.phi(0) ** k for k in (2, *powers))
        theory = Theory(N=1, model="scalar", dim=1, action=resolve(action, "scalar", 1).name)
        return list(filter(known(theory).vanishes, range(1, 8)))

    assert vanishing(3) == vanishing(4) == []
    assert (vanishing(6), vanishing(5), vanishing(6, 8)) == ([2, 4, 6], [2, 3, 5, 6], [2])


def test_sympy_does_not_take_the_field_for_the_golden_ratio():
    field = nsptgen.phi(1, 0, 0)
    assert (field.evalf(), field.is_positive) == (field, None)
