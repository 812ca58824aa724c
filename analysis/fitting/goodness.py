"""The goodness of a fit whose weights need not be the inverse covariance."""

import math

import numpy as np
import scipy.optimize
import scipy.stats
from nsptgen.analysis.fitting.theory.model import Array
from nsptgen.analysis.statistics.svd import svd

POOR_P_VALUE = 0.003


def goodness(
    residuals: Array, directions: Array, noise: Array, biases: Array
) -> tuple[float, float]:
    """Return the expected χ² and the p-value.

    χ² is distributed as Σ λ_i z_i², with λ_i the eigenvalues of the residuals' covariance outside
    the directions that the fit absorbs: Bruno and Sommer, arXiv:2209.14188.

    The columns of `biases` are systematic shifts of the residuals. A large one would outweigh any
    other misfit, so the p-value is that of the χ² which is left when each is fitted, as 0 ± 1.
    """
    chi2 = float(residuals @ residuals)
    dof = len(directions) - directions.shape[1]
    if dof == 0:
        return 0.0, math.nan
    if np.allclose(noise, np.eye(len(noise))):
        return float(dof), float(scipy.stats.chi2.sf(chi2, dof))
    outside = np.eye(len(directions)) - directions @ directions.T
    axes, sizes, _ = svd(outside @ biases)
    absorbed = axes * (1 - 1 / np.hypot(1, sizes)) @ axes.T
    left, kept = residuals - absorbed @ residuals, outside - absorbed
    weights = np.linalg.eigvalsh(kept @ noise @ kept)[-dof:].clip(0)
    return float(np.sum(outside * noise)), _tail(weights, float(left @ left))


def _tail(weights: Array, chi2: float) -> float:
    """Return P(Σ λ_i z_i² > χ²), by the saddle-point formula of Lugannani and Rice."""
    if chi2 <= 1e-12 * weights.sum():
        return 1.0
    if chi2 >= 1e6 * weights.sum():
        return 0.0
    weights, chi2 = weights / weights.max(), chi2 / weights.max()
    if abs(chi2 / weights.sum() - 1) < 1e-3:  # The formula is 0/0 at the mean.
        chi2 = 1.001 * weights.sum()
    t = scipy.optimize.brentq(
        lambda t: np.sum(weights / (1 - 2 * t * weights)) - chi2,
        -len(weights) / chi2,
        0.5 - 0.25 / chi2,
    )
    w = math.copysign(math.sqrt(2 * t * chi2 + np.log1p(-2 * t * weights).sum()), t)
    u = t * math.sqrt(2 * np.sum((weights / (1 - 2 * t * weights)) ** 2))
    return float(scipy.stats.norm.sf(w + math.log(u / w) / w))
