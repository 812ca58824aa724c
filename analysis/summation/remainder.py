"""The full theory less the series, and its fit to A Λ^d."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.special
from nsptgen.analysis.fitting.grid import Interval, allowed_range, lowest_point
from nsptgen.analysis.fitting.levels import LEVEL_68, LEVEL_95
from nsptgen.analysis.summation.borel import Array
from nsptgen.analysis.summation.sums import Sum
from numpy.typing import NDArray

POWERS = np.linspace(0, 16, 161)
"""The range of d."""
RESOLVED = 3
"""Errors from zero."""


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
    best = lowest_point(chi2, grid)
    points, least = np.unique([*grid, best]), chi2(best)
    narrow, wide = (
        allowed_range(lambda x: chi2(x) - least, points, level, xtol=1e-4)
        for level in (LEVEL_68, LEVEL_95)
    )
    return best, narrow, wide
