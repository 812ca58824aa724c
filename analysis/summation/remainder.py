"""The full theory less the series, and its fit to A Λ^d."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.special
from nsptgen.analysis.fitting.grid import Gaps, Interval, allowed_range, excluded_gaps, lowest_point
from nsptgen.analysis.fitting.levels import LEVEL_68, LEVEL_95
from nsptgen.analysis.summation.borel import Array, Renormalon
from nsptgen.analysis.summation.sums import Sum

POWERS = np.linspace(0, 16, 161)
"""The range of d."""
RESOLVED = 3
"""An amplitude is resolved if it lies so many errors from zero."""


@dataclass(frozen=True)
class PowerFit:
    """A fit of A Λ^d to the remainder."""

    d: float
    amplitude: float
    amplitude_error: float
    """The error of A with d held."""
    chi2: float
    dof: int
    p_value: float
    d_interval_68: Interval | None = None
    d_interval_95: Interval | None = None
    """Both intervals are None if d was given."""
    d_gaps_68: Gaps = ()
    d_gaps_95: Gaps = ()
    """The excluded ranges inside each interval."""


@dataclass(frozen=True)
class Remainder:
    """The Monte Carlo mean less one kind of sum."""

    values: Array
    covariance: Array
    """The covariance holds the errors of the Monte Carlo, of the E_n and of the truncation."""
    p_value_of_zero: float
    """The p-value of no remainder. Like the fits, it takes the β from `min_beta` on."""
    fixed_power: PowerFit | None
    """The fit with the renormalon's own d."""
    free_power: PowerFit | None
    """The fit with a free d, which needs three β."""
    with_ansatz: "Remainder | None" = None
    """The same remainder and fits, with the ansatz error of the series in the covariance."""

    @property
    def errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    @property
    def resolved(self) -> bool:
        fit = self.fixed_power
        return fit is not None and abs(fit.amplitude) > RESOLVED * fit.amplitude_error


def difference(series: Sum, at: list[int], means: Array, errors: Array) -> tuple[Array, Array]:
    """Return the remainder at these places among the β of a sum, with its covariance."""
    shift = series.truncation[at]
    covariance = series.covariance[np.ix_(at, at)] + np.outer(shift, shift) + np.diag(errors**2)
    return means - series.values[at], covariance


def fitted(
    values: Array, covariance: Array, betas: Array, least: float, renormalon: Renormalon | None
) -> Remainder:
    """Fit the remainder from the least β on. Without a renormalon there is no Λ, and so no fit."""
    window = betas >= least
    y, own = values[window], covariance[np.ix_(window, window)]
    p_zero = p_value(chi2_of_zero(y, own), len(y))
    if renormalon is None or not len(y):
        return Remainder(values, covariance, p_zero, None, None)

    def at(d: float) -> PowerFit:
        return power_fit(y, own, renormalon.log_lambda(betas[window]), d)

    if len(y) < 3:
        return Remainder(values, covariance, p_zero, at(renormalon.dimension), None)
    d, intervals, gaps = profiled(lambda d: at(d).chi2, POWERS)
    best, dof = at(d), len(y) - 2
    amplitude = best.amplitude, best.amplitude_error
    free = PowerFit(d, *amplitude, best.chi2, dof, p_value(best.chi2, dof), *intervals, *gaps)
    return Remainder(values, covariance, p_zero, at(renormalon.dimension), free)


def _whitened(covariance: Array, columns: Array) -> Array:
    """Whiten the columns. Errors at a small β dwarf the rest, so the scale is taken out first."""
    scale = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(scale, scale) + 1e-12 * np.eye(len(scale))
    factor = np.linalg.cholesky(correlation)
    return scipy.linalg.solve_triangular(factor, columns / scale[:, None], lower=True)


def chi2_of_zero(values: Array, covariance: Array) -> float:
    return float((_whitened(covariance, values[:, None]) ** 2).sum()) if len(values) else 0.0


def power_fit(values: Array, covariance: Array, log_lambda: Array, d: float) -> PowerFit:
    """Fit A Λ^d by least squares. Λ^d may underflow, so it is taken relative to its largest."""
    shape = np.exp(d * (log_lambda - log_lambda.max()))
    y, x = _whitened(covariance, np.c_[values, shape]).T
    amplitude, unit = x @ y / (x @ x), math.exp(min(-d * log_lambda.max(), 600))
    chi2, dof = float(((y - amplitude * x) ** 2).sum()), len(y) - 1
    error = unit / math.sqrt(x @ x)
    return PowerFit(d, float(amplitude * unit), error, chi2, dof, p_value(chi2, dof))


def p_value(chi2: float, dof: int) -> float:
    return float(scipy.special.chdtrc(dof, chi2)) if dof > 0 else math.nan


def profiled(
    chi2: Callable[[float], float], grid: Array
) -> tuple[float, tuple[Interval, Interval], tuple[Gaps, Gaps]]:
    """Return the best value, the 68% and 95% intervals, and the excluded gaps inside each."""
    chi2 = functools.cache(chi2)
    best = lowest_point(chi2, grid)
    points, least = np.unique([*grid, best]), chi2(best)

    def rise(x: float) -> float:
        return chi2(x) - least

    levels = LEVEL_68, LEVEL_95
    narrow, wide = (allowed_range(rise, points, level, xtol=1e-4) for level in levels)
    in_narrow, in_wide = (excluded_gaps(rise, points, level, xtol=1e-4) for level in levels)
    return best, (narrow, wide), (in_narrow, in_wide)
