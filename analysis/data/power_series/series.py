"""`PowerSeries`: a truncated series in a coupling, whose arithmetic keeps every correlation."""

import math
import numbers
import operator
import uuid
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.linalg
import scipy.special
from nsptgen.analysis.data.display import Results, Shown
from nsptgen.analysis.data.history import Array
from nsptgen.analysis.data.notation import with_error
from nsptgen.analysis.data.power_series import algebra, approximants
from nsptgen.analysis.data.power_series.approximants import Pade, Pole
from nsptgen.analysis.data.power_series.doubts import warn_of_unknown_correlations
from nsptgen.analysis.data.power_series.uncertainty import Kind, Uncertainty
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.data.provenance import Provenance, merged
from nsptgen.codegen.checks import whole_number

INVERSE_BETA = "1/β"
MAX_POWER = 1000
RESOLVED = 3
"""A coefficient is resolved if it lies so many errors from zero."""
ROUND_OFF = 1e-9
"""The contour engine may leave this share of an exact zero."""
_LONGEST_NAME = 60


class PowerSeries(Shown):
    """A series in 1/β or in another coupling, as ``result["name"]`` gives it.

    It takes ``+ - * / **`` with numbers and with other series, also of other lattices. Errors are
    propagated to first order, with every correlation. A result ends where its orders are no longer
    known. ``series[n]`` is the coefficient of the n-th power. That has a `value`, an `error`, a
    `step_error` and an `ansatz_error`, and takes the same arithmetic.

    Parameters
    ----------
    values : sequence of float
        The coefficients of a series of your own.
    errors : sequence of float, optional
        Their independent errors.
    start : int
        The power of 1/β to which the first coefficient belongs.
    name : str
        For tables and plots.

    Attributes
    ----------
    orders : range
        The powers to which the entries of the following arrays belong.
    values, errors, covariance : ndarray
        The errors are statistical. Once a volume fit has entered, they include `step_errors`.
    step_errors : ndarray
        The systematic error of the fit in ε, or NaN where a single step size leaves it unknown.
    ansatz_errors : ndarray
        The error from the ansatz of a volume fit.

    Examples
    --------
    >>> (lattice,) = nsptgen.extrapolate(nsptgen.load("example:n3", min_L=48))
    >>> E = lattice["E"]
    >>> r_10 = E[10] / (10 * E[9])
    >>> print(f"{(1 - E).log()[2].value:.4f}", r_10.error < 0.1 * r_10.value)
    -0.0089 True
    """

    def __init__(
        self,
        values: Iterable[float],
        errors: Iterable[float] | None = None,
        *,
        start: int = 1,
        name: str = "series",
    ) -> None:
        given = _finite("coefficients", values)
        spread = 0 * given if errors is None else _finite("errors", errors)
        if spread.shape != given.shape or (spread < 0).any():
            raise ValueError("a series needs one error for each coefficient, and no negative one")
        own = Uncertainty.of_unknowns(Kind.STATISTICAL, uuid.uuid4(), np.diag(spread))
        first = whole_number("start", start, -MAX_POWER, MAX_POWER)
        vars(self).update(vars(series_of(given, first, own, str(name))))

    values: Array
    orders: range
    name: str
    variable: str
    """The name of the coupling. It is empty for a single number."""
    subject: str
    """The lattice or the fit from which the series comes, if there is only one."""
    _uncertainty: Uncertainty

    @cached_property
    def covariance(self) -> Array:
        return self._uncertainty.covariance

    @property
    def errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal().clip(0))

    @property
    def step_errors(self) -> Array:
        unknown = self._uncertainty.size_of(Kind.UNKNOWN_STEP) > 0
        return np.where(unknown, np.nan, self._uncertainty.size_of(Kind.STEP))

    @property
    def ansatz_errors(self) -> Array:
        return self._uncertainty.size_of(Kind.ANSATZ)

    @property
    def provenance(self) -> Provenance:
        """The version, the commands and the cuts that made the means behind the series."""
        return merged(data.provenance for data, _ in self._uncertainty.data.values())

    def named(self, name: str) -> Self:
        """Return the same series under another name, for its tables and plots."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), name=str(name))
        return copy

    def __getitem__(self, n: int) -> "Number":
        if isinstance(n, bool) or not isinstance(n, numbers.Integral):
            raise TypeError(f"a series takes the power of its coupling as the index, not {n!r}")
        if n >= self.orders.stop:
            raise IndexError(f"{self.name} is known up to order {self.orders[-1]}, and not to {n}")
        values, uncertainty = part(self, n, n + 1)
        name = f"{_enclosed(self.name)}[{n}]" if self.variable else self.name
        return number_of(values[0], uncertainty, name, self.subject)

    def __iter__(self) -> Iterator["Number"]:
        return map(self.__getitem__, self.orders)

    def _result(
        self, values: Array, start: int, uncertainty: Uncertainty, name: str, *others: "PowerSeries"
    ) -> Any:
        operands = (self, *others)
        if not np.isfinite(values).all() or abs(start) > MAX_POWER:
            raise ValueError(f"{name} overflows")
        warn_of_unknown_correlations([x._uncertainty for x in operands], uncertainty, self.name)
        subjects = {x.subject for x in operands if x._uncertainty.data}
        subject = subjects.pop() if len(subjects) == 1 else ""
        name = name if len(name) <= _LONGEST_NAME else "series"
        variable = next((x.variable for x in operands if x.variable), "")
        return series_of(values, start, uncertainty, name, subject, variable)

    def _with(self, other: object) -> "PowerSeries | None":
        """Return the other operand as a series, or None if it is none."""
        if isinstance(other, numbers.Real):
            return number_of(_finite("numbers", [other])[0], Uncertainty(1), f"{float(other):.6g}")
        if not isinstance(other, PowerSeries):
            return None
        if self.variable and other.variable and self.variable != other.variable:
            raise ValueError(
                f"{self.name} is a series in {self.variable}, and {other.name} one in "
                f"{other.variable}: expand both in one coupling, with in_terms_of"
            )
        return other

    def _plus(self, other: "PowerSeries", sign: int) -> Any:
        start = min(x.orders.start for x in (self, other))
        stop = min((x.orders.stop for x in (self, other) if x.variable), default=1)
        (a, of_a), (b, of_b) = part(self, start, stop), part(other, start, stop)
        values, uncertainty = a + sign * b, of_a + of_b.through(sign * np.eye(len(b)))
        # A cancellation such as 1 - G(1) must leave an exact zero, or a division would go wrong.
        if (gone := abs(values) <= (noise := ROUND_OFF * abs(a)))[0]:
            kept = ~np.logical_and.accumulate(gone & (uncertainty.errors <= 100 * noise))
            values, uncertainty = values * kept, uncertainty.through(np.diag(kept))
        name = (
            f"{self.name} + {other.name}" if sign > 0 else f"{self.name} - {_enclosed(other.name)}"
        )
        return self._result(values, start, uncertainty, name, other)

    def _times(self, other: "PowerSeries", name: str) -> Any:
        length = min((len(x.values) for x in (self, other) if x.variable), default=1)
        (a, of_a), (b, of_b) = (part(x, x.orders[0], x.orders[0] + length) for x in (self, other))
        with np.errstate(all="ignore"):
            uncertainty = of_a.through(algebra.times(b)) + of_b.through(algebra.times(a))
            values = algebra.times(a) @ b
        return self._result(values, self.orders[0] + other.orders[0], uncertainty, name, other)

    def _binary(self, other: object, apply: Callable[[Any, Any], Any], swap: bool = False) -> Any:
        if (series := self._with(other)) is None:
            return NotImplemented
        return apply(series, self) if swap else apply(self, series)

    def __add__(self, other: Any) -> "PowerSeries":
        return self._binary(other, lambda a, b: a._plus(b, 1))

    def __radd__(self, other: Any) -> "PowerSeries":
        # The built-in `sum` starts from 0, which should not enter the name.
        return self if other == 0 else self._binary(other, lambda a, b: a._plus(b, 1), swap=True)

    def __sub__(self, other: Any) -> "PowerSeries":
        return self._binary(other, lambda a, b: a._plus(b, -1))

    def __rsub__(self, other: Any) -> "PowerSeries":
        return self._binary(other, operator.sub, swap=True)

    def __mul__(self, other: Any) -> "PowerSeries":
        return self._binary(other, lambda a, b: a._times(b, _joined(a, "*", b)))

    def __rmul__(self, other: Any) -> "PowerSeries":
        return self._binary(other, operator.mul, swap=True)

    def __truediv__(self, other: Any) -> "PowerSeries":
        return self._binary(other, lambda a, b: a._times(b._power(-1.0), _joined(a, "/", b)))

    def __rtruediv__(self, other: Any) -> "PowerSeries":
        return self._binary(other, operator.truediv, swap=True)

    def __pow__(self, other: Any) -> "PowerSeries":
        def raised(a: PowerSeries, b: PowerSeries) -> PowerSeries:
            is_plain = isinstance(b, Number) and not (b.error or b.ansatz_error)
            found = a._power(float(b.values[0])) if is_plain else (b * a.log()).exp()
            return found.named(_joined(a, "**", b)[: 4 * _LONGEST_NAME])

        return self._binary(other, raised)

    def __rpow__(self, other: Any) -> "PowerSeries":
        return self._binary(other, operator.pow, swap=True)

    def __neg__(self) -> "PowerSeries":
        return (-1 * self).named(f"-{_enclosed(self.name)}")

    def __pos__(self) -> "PowerSeries":
        return self

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **options: Any) -> Any:
        """Let NumPy's numbers, arrays and functions such as `log` take a series."""
        if method != "__call__" or options:
            return NotImplemented
        return ufunc(*(_as_object(x) if isinstance(x, PowerSeries) else x for x in given))

    def _leading(self, action: str) -> float:
        """Return the first coefficient, by which the action divides."""
        value, error = self.values[0], math.hypot(self.errors[0], self.ansatz_errors[0])
        what = f"its leading coefficient, of order {self.orders[0]}," if self.variable else "it"
        if not value:
            raise ValueError(f"cannot {action} {self.name}, as {what} is zero")
        if abs(value) < RESOLVED * error:
            warn(
                f"{self.title}: {what} is {with_error(value, error)}, which is not resolved from "
                "zero, so the result and its errors mean little: run longer"
            )
        return float(value)

    def _function(self, values: Array, start: int, slope: Array, name: str) -> Any:
        """Return a function of the series, whose derivative is the series `slope`."""
        uncertainty = self._uncertainty.through(algebra.times(np.nan_to_num(slope)))
        return self._result(values, start, uncertainty, name)

    @np.errstate(all="ignore")
    def _power(self, exponent: float) -> Any:
        name, start = f"{_enclosed(self.name)}**{exponent:g}", self.orders[0] * exponent
        if exponent.is_integer() and 0 <= exponent <= MAX_POWER:
            # Products need no division by the leading coefficient, which may be close to zero.
            product = algebra.times(self.values)
            lower = np.linalg.matrix_power(product, max(int(exponent) - 1, 0))[:, 0]
            values = product @ lower if exponent else lower
            return self._function(values, int(start), exponent * lower, name)
        if not math.isclose(start, round(start), abs_tol=1e-9):
            raise ValueError(
                f"{name} is no power series: {self.name} starts at order {self.orders[0]}, so this "
                f"would start at order {start:g}. Divide by that power of the coupling first"
            )
        action = "divide by" if exponent < 0 else "take a root of"
        if self._leading(action) < 0 and not exponent.is_integer():
            raise ValueError(f"{name} is not real, as {self.name} starts with a negative number")
        values, lower = (algebra.power(self.values, exponent - k) for k in (0, 1))
        return self._function(values, round(start), exponent * lower, name)

    def sqrt(self) -> "PowerSeries":
        """Return the square root of a series that starts at an even order, and is positive."""
        return self._power(0.5).named(f"sqrt({self.name})")

    @np.errstate(all="ignore")
    def log(self) -> "PowerSeries":
        """Return the logarithm of a series that starts with a positive constant."""
        name = f"log({self.name})"
        if self.orders[0] and self.values.any():
            how = "has no constant term, so it starts at zero" if self.orders[0] > 0 else "diverges"
            raise ValueError(
                f"{name} is no power series: {self.name} {how}, and its logarithm holds that of "
                "the coupling. Divide by the leading power of the coupling first"
            )
        if self._leading("take the logarithm of") < 0:
            raise ValueError(f"{name} is not real, as {self.name} starts with a negative number")
        return self._function(algebra.log(self.values), 0, algebra.power(self.values, -1), name)

    @np.errstate(all="ignore")
    def exp(self) -> "PowerSeries":
        """Return the exponential of a series without negative powers."""
        name = f"exp({self.name})"
        if self.orders[0] < 0:
            raise ValueError(
                f"{name} is no power series, as {self.name} starts at order {self.orders[0]}"
            )
        values, uncertainty = part(self, 0, self.orders.stop)
        values = algebra.exp(values)
        return self._result(values, 0, uncertainty.through(algebra.times(values)), name)

    @np.errstate(all="ignore")
    def in_terms_of(self, coupling: "PowerSeries | Iterable[float]") -> "PowerSeries":
        """Expand the series in another coupling.

        Parameters
        ----------
        coupling : PowerSeries or sequence of float
            A series that starts at first order. Numbers [a, b, …] define the scheme
            a/β + b/β² + … exactly, so they do not shorten the result. If your scheme is known only
            to the orders that you give, pass ``PowerSeries([a, b, …])``.

        Returns
        -------
        PowerSeries

        Examples
        --------
        >>> (fit,) = nsptgen.fit(nsptgen.load("example:n3", min_L=12))
        >>> E = fit["E"]
        >>> alpha = nsptgen.PowerSeries([1] + 19 * [0], name="alpha")
        >>> print(f"{alpha.in_terms_of(E / E[1])[2].value:.5f}")  # 1/β in the energy scheme
        -0.02431
        """
        u = self._coupling(coupling)
        first, stop = self.orders.start, self.orders.stop
        # The orders of the coupling that are not known enter through the derivative of the series.
        slope = np.array(self.orders) * self.values
        varies = int(np.argmax(np.append(slope != 0, True)))
        stop = min(stop, first + varies + len(u.values))
        (values, own), length = part(self, first, stop), stop - first
        powers = algebra.powers_of(u.values, first, length)
        if not (np.isfinite(powers).all() and powers.diagonal().all()):
            raise ValueError(f"{self.name} in terms of {u.name} overflows")
        inverse = scipy.linalg.solve_triangular(powers, np.eye(length), lower=True)
        of_u, theirs = part(u, 1, 1 + length)
        by_u = algebra.times(algebra.power(np.arange(1, length + 1) * of_u, -1)) @ slope[:length]
        uncertainty = (own + theirs.through(-algebra.times(by_u))).through(inverse)
        found = self._result(inverse @ values, first, uncertainty, self.name, u)
        found.variable = u.name
        return found

    def _coupling(self, given: Any) -> "PowerSeries":
        if not isinstance(given, PowerSeries):
            terms = _finite("coefficients of a scheme", given)
            # A leading zero can only be the constant term, which no coupling has.
            terms = np.pad(terms[int(terms[0] == 0) :], (0, len(self.values) + 1))
            given = series_of(terms, 1, Uncertainty(len(terms)), "scheme", "", self.variable)
        self._with(given)
        if not (self.variable and given.variable):
            raise ValueError("in_terms_of needs two series, and a single number has no coupling")
        if given.orders[0] != 1 and given.values.any():
            raise ValueError(
                f"{given.name} is no coupling, as it starts at order {given.orders[0]} and not at "
                "order 1: subtract its constant term, or take a power of it"
            )
        given._leading("expand in")
        return given

    def pade(self, m: int, n: int) -> Pade:
        """Return the Padé approximant with a numerator of degree m and a denominator of degree n.

        It takes the orders 0 to m + n. A negative leading power is taken out first.

        Returns
        -------
        Pade
            Call it with a value of the coupling. It has `numerator`, `denominator` and `poles`.

        Examples
        --------
        >>> (fit,) = nsptgen.fit(nsptgen.load("example:n3", min_L=12))
        >>> print(f"{fit['E'].pade(2, 2)(1 / 0.5).value:.3f}")  # At β = 0.5
        0.237
        """
        m, n = (whole_number("the degree", degree, 0, MAX_POWER) for degree in (m, n))
        first, name = min(self.orders[0], 0), f"[{m}/{n}] of {self.title}"
        if not self.variable or first + m + n >= self.orders.stop:
            raise ValueError(
                f"the Padé approximant [{m}/{n}] needs order {first + m + n} of {self.name}, which "
                f"ends at order {self.orders[-1]}: lower the degrees"
            )
        values, uncertainty = part(self, first, first + m + n + 1)
        above, below, slopes = approximants.solve(values, m, n)
        found = [
            number_of(value, uncertainty.through(row[None]), "coefficient", self.subject)
            for value, row in zip((*above, *below), slopes, strict=True)
        ]
        poles = approximants.poles(above, below, uncertainty.through(slopes[len(above) :]), name)
        return Pade(name, tuple(found[: len(above)]), tuple(found[len(above) :]), poles, first)

    def borel_poles(self, m: int, n: int) -> Results[Pole]:
        """Return the poles of the Padé approximant [m/n] to the Borel transform Σ c_k t^k/k!.

        A renormalon of dimension D lies at t = D/β0.

        Returns
        -------
        list of Pole
            By rising distance from zero, each with `value`, `error` and `residue`.

        Examples
        --------
        >>> factorials = nsptgen.PowerSeries([1, 2, 8, 48], start=0)  # k! 2^k
        >>> [round(pole.value, 9) for pole in factorials.borel_poles(1, 1)]
        [0.5]
        """
        values, uncertainty = part(self, 0, max(self.orders.stop, 1))
        weights = scipy.special.rgamma(np.arange(len(values)) + 1)
        name, uncertainty = (
            f"the Borel transform of {self.name}",
            uncertainty.through(np.diag(weights)),
        )
        transform = series_of(weights * values, 0, uncertainty, name, self.subject, self.variable)
        return transform.pade(m, n).poles

    def to_latex(self) -> str:
        """Return the series as a LaTeX `tabular`, which needs no package."""
        view = self._view()
        assert view and view.latex
        return view.latex(self)

    @property
    def title(self) -> str:
        return f"{self.subject}: {self.name}" if self.subject else self.name


class Number(PowerSeries):
    """One coefficient of a series, or one mean at a finite β. It is a series with no coupling."""

    value = property(lambda self: float(self.values[0]))
    error = property(lambda self: float(self.errors[0]))
    step_error = property(lambda self: float(self.step_errors[0]))
    ansatz_error = property(lambda self: float(self.ansatz_errors[0]))


def series_of(
    values: Array,
    start: int,
    uncertainty: Uncertainty,
    name: str,
    subject: str = "",
    variable: str = INVERSE_BETA,
) -> PowerSeries:
    """Return the series from its first coefficient on that is not an exact zero."""
    if not values[0] and len(values) > 1:
        skipped = int(np.argmax((values != 0) | (uncertainty.errors > 0)))
        values, start = values[skipped:], start + skipped
        uncertainty = uncertainty.through(np.eye(uncertainty.size)[skipped:])
    series = object.__new__(PowerSeries if variable else Number)
    series.values, series.orders = values + 0.0, range(start, start + len(values))
    series.name, series.subject, series.variable = name, subject, variable
    series._uncertainty = uncertainty
    series.values.flags.writeable = False
    return series


def part(series: PowerSeries, start: int, stop: int) -> tuple[Array, Uncertainty]:
    """Return the orders from start up to stop, with zeros for those that the series lacks."""
    chosen = np.eye(stop - start, len(series.values), start - series.orders.start)
    return chosen @ series.values, series._uncertainty.through(chosen)


def number_of(value: float, uncertainty: Uncertainty, name: str, subject: str = "") -> Any:
    return series_of(np.array([value], float), 0, uncertainty, name, subject, "")


def _finite(what: str, given: Any) -> Array:
    try:
        found = np.array(list(given), float)
    except (TypeError, ValueError, OverflowError):
        found = np.zeros(0)
    if found.ndim != 1 or not 0 < len(found) <= MAX_POWER or not np.isfinite(found).all():
        raise ValueError(f"the {what} must be 1 to {MAX_POWER} finite numbers, not {given!r:.80}")
    return found


def _enclosed(name: str) -> str:
    return f"({name})" if set(name) & set(" */") or name.startswith("-") else name


def _joined(a: PowerSeries, sign: str, b: PowerSeries) -> str:
    return _enclosed(a.name) + sign + _enclosed(b.name)


def _as_object(series: PowerSeries) -> Any:
    """Return the series in an array without axes, on which NumPy calls its own operators."""
    array = np.empty((), object)
    array[()] = series
    return array
