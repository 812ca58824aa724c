"""The arithmetic of series, against SymPy for the values and differences for the errors."""

import copy
import math
import pickle

import mpmath
import numpy as np
import pytest
import scipy.interpolate
import sympy
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

from nsptgen import AnalysisWarning, PowerSeries
from tests.analysis.printable import assert_printable

A, B = [1.5, -0.7, 2.2, 0.4, -3.0, 8.0], [0.8, 0.3, -1.1, 2.5, 0.6, -4.0]
SPREAD = [0.01, 0.02, 0.03, 0.05, 0.08, 0.13]
COEFFICIENTS = st.tuples(st.floats(0.5, 2), *[st.floats(-2, 2)] * 5)


def series(values, start=0, name="a"):
    return PowerSeries(values, SPREAD, start=start, name=name)


def numerical_errors(function, *inputs):
    """The errors of a function of independent coefficients, from central differences."""
    flat, columns = np.concatenate(inputs), []
    for i, error in enumerate(SPREAD * len(inputs)):
        step = 1e-6 * np.eye(len(flat))[i]
        above, below = (np.array(function(*np.split(flat + s, len(inputs)))) for s in (step, -step))
        columns.append((above - below) / 2e-6 * error)
    return np.transpose(columns) @ np.array(columns)


FORMULAS = {
    "sum": (lambda a, b, f: 2 - a + 3 * b, 0, 1),
    "product": (lambda a, b, f: a * b * a, 1, -1),
    "quotient": (lambda a, b, f: b / (a - b), 0, 1),
    "pole": (lambda a, b, f: 1 / a + b, 2, 0),
    "root": (lambda a, b, f: f.sqrt(a) * b**-2, 2, 1),
    "power": (lambda a, b, f: a**1.5 + b**3, 0, 1),
    "log": (lambda a, b, f: f.log(a / b), 1, 1),
    "exp": (lambda a, b, f: f.exp(a) - 2**b, 0, 1),
    "tower": (lambda a, b, f: a**b, 0, 1),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_values_are_those_of_sympy_and_errors_those_of_differences(name):
    formula, first, second = FORMULAS[name]
    found = formula(series(A, first), series(B, second), np)
    # Further orders in the inputs must not change any order that the result claims to know.
    x = sympy.Symbol("x", positive=True)
    a, b = (
        sum(sympy.Rational(str(c)) * x**n for n, c in enumerate([*own, 7], start))
        for own, start in ((A, first), (B, second))
    )
    shifted = sympy.lambdify(
        x, sympy.powdenest(formula(a, b, sympy) / x ** found.orders[0]), "mpmath"
    )
    with mpmath.workdps(40):
        points = [mpmath.mpf(k) / 10**4 for k in range(1, 10)]
        table = mpmath.matrix([[p**n for n in range(9)] for p in points])
        expected = list(map(float, mpmath.lu_solve(table, [shifted(p) for p in points])))
    assert found.values == pytest.approx(expected[: len(found.values)], rel=1e-6)
    assert len(found.values) >= 6

    def values(a, b):
        return formula(PowerSeries(a, start=first), PowerSeries(b, start=second), np).values

    np.testing.assert_allclose(found.covariance, numerical_errors(values, A, B), 1e-6, 1e-10)


@given(COEFFICIENTS, COEFFICIENTS, st.integers(-2, 2))
def test_identities_hold_with_no_error_left(a, b, start):
    a, b, u = series(a), series(b, start), series(b, 1, "u")
    for found in (a.log().exp(), (a * b) / b, a.sqrt() ** 2, 1 / (1 / a), (a + u) - u):
        assert found.orders == a.orders
        assert abs((found - a).values).max() < 1e-7 and (found - a).errors.max() < 1e-7
    assert u.in_terms_of(u).values == pytest.approx([1, 0, 0, 0, 0, 0], abs=1e-8)
    assert u.in_terms_of(u).errors.max() < 1e-8


@pytest.mark.parametrize("start", [-1, 0, 1, 2])
def test_a_change_of_coupling_is_undone_by_putting_the_coupling_in(start):
    f, u = series(A, start), series(B, 1, "u")
    found = f.in_terms_of(u)
    assert (found.variable, found.orders) == ("u", f.orders)
    rest = sum(found[n] * u**n for n in found.orders if n) + found[0] - f
    assert abs(rest.values).max() < 1e-10 and rest.errors.max() < 1e-10

    def values(a, b):
        return PowerSeries(a, start=start).in_terms_of(PowerSeries(b)).values

    np.testing.assert_allclose(found.covariance, numerical_errors(values, A, B), 1e-6, 1e-10)


def test_a_scheme_of_numbers_is_exact_and_a_short_series_is_not():
    f = series(A, 1)
    assert f.in_terms_of([2]).values == pytest.approx(A / 2.0 ** np.arange(1, 7))
    assert f.in_terms_of([0, 1, 0.5]).values[:2] == pytest.approx([1.5, -0.7 - 0.75])
    assert f.in_terms_of(PowerSeries([1, 0.5])).orders == range(1, 3)
    assert (1 + f).in_terms_of(PowerSeries([1, 0.5])).orders == range(3)


def test_a_coefficient_keeps_its_correlations():
    u = series(A, 1)
    assert (u[2].value, u[2].error, u[0].value, u[-3].error) == (-0.7, 0.02, 0, 0)
    assert (u / u[1])[1].error < 1e-15 and (u[2] - u[2]).error == 0
    assert (u[3] / u[1]).error == pytest.approx(2.2 / 1.5 * math.hypot(0.03 / 2.2, 0.01 / 1.5))
    assert [c.value for c in u] == A
    with pytest.raises(IndexError, match="known up to order 6"):
        u[7]


def test_numpy_numbers_and_arrays_mix_in():
    a, b = series(A), series(B)
    assert (np.float64(2) * a).values == pytest.approx(2 * np.array(A))
    total = (np.array([2.0, -1.0]) * a).sum() + np.array([1, 1]) @ np.array([b, b], object)
    assert total.values == pytest.approx(np.add(A, np.multiply(2, B)))
    with pytest.raises(TypeError):
        a + "1"


def test_round_off_in_a_cancellation_does_not_lead_the_series():
    G = PowerSeries([1 - 2e-16, -0.5, 0.1], [0, 0.01, 0.01], start=0)
    assert (1 / (1 - G)).orders[0] == -1 and (1 / (1 - G))[-1].value == pytest.approx(2)


@pytest.mark.parametrize(
    ("operation", "cause"),
    [
        (lambda: series(A, 1).log(), "starts at zero"),
        (lambda: series(A, -1).log(), "diverges"),
        (lambda: (-series(A)).log(), "negative"),
        (lambda: (-series(A)).sqrt(), "negative"),
        (lambda: series(A, 1).sqrt(), "would start at order 0.5"),
        (lambda: series(A, -1).exp(), "starts at order -1"),
        (lambda: series(A) / 0, "is zero"),
        (lambda: 1 / ((a := series(A)) - a), "is zero"),
        (lambda: series(A) * math.nan, "finite"),
        (lambda: (1000 * series(A)).exp(), "overflows"),
        (lambda: series(A) ** 1e300, "overflows"),
        (lambda: series(A).in_terms_of(series(B)), "no coupling"),
        (lambda: series(A).in_terms_of([]), "finite numbers"),
        (lambda: series(A).in_terms_of(series(B, 1, "u")) + series(A), "one coupling"),
        (lambda: series(A).pade(3, 3), "needs order 6"),
        (lambda: series(A).pade(-1, 1), "degree"),
        (lambda: PowerSeries([1, 0, 1], start=0).pade(1, 1), "does not exist"),
        (lambda: PowerSeries([1, 2], [0.1]), "one error for each"),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_reason(operation, cause):
    with pytest.raises(ValueError, match=cause):
        operation()


@pytest.mark.parametrize(
    "operation", [lambda x: 1 / x, lambda x: x**-2, np.log, np.sqrt, lambda x: series(A) / x[0]]
)
def test_a_leading_coefficient_that_is_not_resolved_gets_a_warning(operation):
    faint = series([0.02, *A[1:]])
    with pytest.warns(AnalysisWarning, match=r"0\.020\(10\), which is not resolved"):
        operation(faint)
    assert (faint**2 * faint)[0].value == pytest.approx(8e-6)  # Products need no warning.


def test_pade_is_that_of_scipy_with_the_errors_of_differences():
    found = series(A).pade(2, 3)
    above, below = scipy.interpolate.pade(A, 3, 2)
    assert [c.value for c in found.numerator] == pytest.approx(above.coeffs[::-1])
    assert [c.value for c in found.denominator] == pytest.approx(below.coeffs[::-1])
    assert found(0.2).value == pytest.approx(above(0.2) / below(0.2))
    assert [abs(pole.value) for pole in found.poles] == pytest.approx(sorted(abs(below.roots)))

    def results(a):
        own = PowerSeries(a, start=0).pade(2, 3)
        return [own(0.2).value, own.poles[0].value.real, own.poles[0].value.imag]

    value, real, imaginary = numerical_errors(results, A).diagonal()
    assert found(0.2).error == pytest.approx(value**0.5, rel=1e-5)
    assert found.poles[0].error == pytest.approx((real + imaginary) ** 0.5, rel=1e-5)
    assert series(A, -1).pade(2, 3)(0.2).value == pytest.approx(found(0.2).value / 0.2)


@pytest.mark.parametrize("degrees", [(1, 1), (3, 3), (9, 10)])
def test_the_borel_pole_of_a_pure_renormalon_is_its_only_one(degrees):
    terms = [math.factorial(n) / (16 * math.pi) ** n for n in range(1, 21)]
    (pole,) = PowerSeries(terms, 0.01 * np.array(terms)).borel_poles(*degrees)
    assert pole.value == pytest.approx(16 * math.pi)
    assert pole.error == pytest.approx(16 * math.pi * 0.01 * 2**0.5)


def test_a_series_shows_plots_and_exports_under_its_own_name():
    u = (series(A, 1, "chi_p") / (series(B, 0, "chi") - 0.5)).in_terms_of([2])
    assert u.name == "chi_p/(chi - 0.5)" and "in powers of scheme" in str(u)
    named = u.named("<u> & 5%")
    assert "&lt;u&gt; &amp; 5%" in named._repr_html_() and r"\& 5\%" in named.to_latex()
    assert named.to_latex().count(r" \\") == 8 and "2.500(" in repr(u[1])
    for kind in ("coefficients", "ratios"):
        figure = u.named("coupling").plot(kind)
        assert_printable(figure)
        assert figure.axes[0].get_legend().texts[0].get_text() == "coupling"
    pyplot.close("all")
    assert "denominator" in str(u.pade(2, 2)) and "pole" in u.borel_poles(2, 2)._repr_html_()


def test_copies_stay_correlated_with_the_original():
    a = series(A)
    for twin in (copy.deepcopy(a), pickle.loads(pickle.dumps(a))):
        assert not (a - twin).errors.any()
    assert (a - series(A)).errors == pytest.approx(2**0.5 * np.array(SPREAD))
