"""The full theory less the series, and its fit to A Λ^d."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.special
from nsptgen.analysis.fitting.levels import LEVEL_68, LEVEL_95
from nsptgen.analysis.summation.sums import Sum
from nsptgen.analysis.theory.borel import Array
from numpy.typing import NDArray

POWERS = np.linspace(0, 16, 161)
"""The range of d."""
RESOLVED = 3
"""Errors from zero."""

Interval = tuple[float | None, float | None]
"""An end that lies outside the range that was tried is None."""


@dataclass(frozen=True)
class PowerFit:
    """A Λ^d"""

    d: float
    amplitude: float
    amplitude_error: float
    """At this d."""
    chi2: float
    dof: int
    p_value: float
    d_interval_68: Interval | None = None
    d_interval_95: Interval | None = None
    """None if d was given."""


@dataclass(frozen=True)
class Remainder:
    """The Monte Carlo energy less one kind of sum."""

    values: Array
    covariance: Array
    """With the errors of the Monte Carlo, of the E_n and of the truncation."""
    p_value_of_zero: float
    """This and the fits take the β of the window alone."""
    fixed_power: PowerFit | None
    """With d = 2."""
    free_power: PowerFit | None
    """It needs three β."""

    @property
    def errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    @property
    def resolved(self) -> bool:
        fit = self.fixed_power
        return fit is not None and abs(fit.amplitude) > RESOLVED * fit.amplitude_error


def difference(series: Sum, at: list[int], energies: Array, errors: Array) -> tuple[Array, Array]:
    """The remainder at these places among the β of a sum, with its covariance."""
    shift = series.truncation[at]
    covariance = series.covariance[np.ix_(at, at)] + np.outer(shift, shift) + np.diag(errors**2)
    return energies - series.values[at], covariance


def fitted(
    values: Array, covariance: Array, log_lambda: Array | None, window: NDArray[np.bool_]
) -> Remainder:
    """Without a running coupling there is no Λ, and so no fit."""
    y, own = values[window], covariance[np.ix_(window, window)]
    p_zero = p_value(chi2_of_zero(y, own), len(y))
    if log_lambda is None or not len(y):
        return Remainder(values, covariance, p_zero, None, None)

    def at(d: float) -> PowerFit:
        return power_fit(y, own, log_lambda[window], d)

    if len(y) < 3:
        return Remainder(values, covariance, p_zero, at(2), None)
    d, narrow, wide = profiled(lambda d: at(d).chi2, POWERS)
    best, dof = at(d), len(y) - 2
    amplitude = best.amplitude, best.amplitude_error
    free = PowerFit(d, *amplitude, best.chi2, dof, p_value(best.chi2, dof), narrow, wide)
    return Remainder(values, covariance, p_zero, at(2), free)


def _whitened(covariance: Array, columns: Array) -> Array:
    """Far from where the series holds its errors dwarf the rest, so the scale is taken out."""
    scale = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(scale, scale) + 1e-12 * np.eye(len(scale))
    factor = np.linalg.cholesky(correlation)
    return scipy.linalg.solve_triangular(factor, columns / scale[:, None], lower=True)


def chi2_of_zero(values: Array, covariance: Array) -> float:
    return float((_whitened(covariance, values[:, None]) ** 2).sum()) if len(values) else 0.0


def power_fit(values: Array, covariance: Array, log_lambda: Array, d: float) -> PowerFit:
    """Generalised least squares. Λ^d is taken relative to its largest, which may underflow."""
    shape = np.exp(d * (log_lambda - log_lambda.max()))
    y, x = _whitened(covariance, np.c_[values, shape]).T
    amplitude, unit = x @ y / (x @ x), math.exp(min(-d * log_lambda.max(), 600))
    chi2, dof = float(((y - amplitude * x) ** 2).sum()), len(y) - 1
    error = unit / math.sqrt(x @ x)
    return PowerFit(d, float(amplitude * unit), error, chi2, dof, p_value(chi2, dof))


def p_value(chi2: float, dof: int) -> float:
    return float(scipy.special.chdtrc(dof, chi2)) if dof > 0 else math.nan


def profiled(chi2: Callable[[float], float], grid: Array) -> tuple[float, Interval, Interval]:
    """The best value, and the 68% and 95% intervals from the lowest to the highest allowed."""
    least = int(np.argmin([chi2(x) for x in grid]))
    around = grid[max(least - 1, 0)], grid[min(least + 1, len(grid) - 1)]
    refined = scipy.optimize.minimize_scalar(chi2, bounds=around, options={"xatol": 1e-4}).x
    best = float(min(refined, grid[least], key=chi2))
    points = np.unique([*grid, best])

    def interval(level: float) -> Interval:
        def excess(x: float) -> float:
            return chi2(x) - chi2(best) - level

        inside = np.flatnonzero([excess(x) <= 0 for x in points])
        low, high = (
            float(scipy.optimize.brentq(excess, points[i], points[j], xtol=1e-4))
            if 0 <= j < len(points)
            else None
            for i, j in ((inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1))
        )
        return low, high

    return best, interval(LEVEL_68), interval(LEVEL_95)
