"""How far the terms that its ansatz leaves out may have moved a volume fit (see docs/fits.md)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from nsptgen.analysis.fitting.minimum import Minimum
from nsptgen.analysis.fitting.missing_terms import missing_terms
from nsptgen.analysis.fitting.theory.model import Array
from nsptgen.analysis.statistics.svd import svd

SCALES = np.exp(np.arange(17) / 2)
"""The factors λ by which the missing terms may exceed their natural size.

None is below one, since a perfect χ² can hide a large bias.
"""
_ODDS = SCALES**-3.0
"""Before the data, λ exceeds x with the chance 1/x³."""
_SHRINKAGE = 0.2
"""The share of the noise that counts as independent. Its correlation is too rough to invert."""
_USUAL_SHARE = 1 / 3
"""The real bias over that of the natural sizes. In the controls it lies between 0.1 and 1.5."""


class Expected(NamedTuple):
    """The ansatz errors that a study may expect, by order."""

    errors: Array
    lasting: Array
    """The part that is the fit's bias, which only other lattices or a richer ansatz can lower."""


def ansatz_shifts(minimum: Minimum, names: Sequence[str]) -> Array:
    """Return S, such that S Sᵀ is the mean square of the parameters' biases, given the data.

    The names are those of all E_n, and may end with "beta0".
    """
    changes, biases = effects(minimum, names)
    if not (np.isfinite(changes).all() and np.isfinite(minimum.residuals).all()):
        return np.full((len(names), 1), np.nan)
    return _compressed(np.hstack(seen_and_unseen(minimum, changes, biases)))


def expected_errors(minimum: Minimum) -> Expected:
    """Predict the ansatz errors from a fit to lattices that all hold one guess at the E_n."""
    model = minimum.problem.model
    changes, biases = effects(minimum, model.names[: model.highest], guessed=True)
    lasting = _USUAL_SHARE * np.hypot.reduce(biases, axis=1)
    unseen = np.hypot.reduce(seen_and_unseen(minimum, changes, biases)[1], axis=1)
    return Expected(np.hypot(lasting, unseen), lasting)


def effects(minimum: Minimum, names: Sequence[str], guessed: bool = False) -> tuple[Array, Array]:
    """Return how each missing term changes the weighted data, and how it biases the parameters."""
    missing = missing_terms(minimum, guessed)
    changes = minimum.problem.weighted(missing.on_lattices)
    biases = minimum.response(names, changes)
    biases[: len(missing.limits)] -= missing.limits
    return changes, biases


def seen_and_unseen(minimum: Minimum, changes: Array, biases: Array) -> tuple[Array, Array]:
    """Return the biases that the residuals show, and those that the residuals leave open.

    The first are the shifts to a richer fit, in which each missing term has the prior 0 ± λ, and
    the second are that fit's errors from those terms. Each λ counts by its posterior probability.
    Along a singular vector with the value s, the residual z gives a term the mean λ²sz/v and the
    variance λ²/v, where v = 1 + λ²s² is the variance of z.
    """
    left = _beyond_the_fit(minimum, np.column_stack([changes, -minimum.residuals]))
    u, s, axes = svd(left[:, :-1])
    z, along, squares = left[:, -1] @ u, biases @ axes.T, SCALES[:, None] ** 2
    v = 1 + squares * s**2
    log_odds = np.log(_ODDS) - (z**2 / v + np.log(v)).sum(axis=1) / 2
    odds = np.exp(log_odds - log_odds.max())
    odds /= odds.sum()
    seen = along @ (squares * s * z / v).T * np.sqrt(odds)
    untested = (biases - along @ axes) * np.sqrt(odds @ squares)
    return seen, np.hstack([along * np.sqrt(odds @ (squares / v)), untested])


def _beyond_the_fit(minimum: Minimum, changes: Array) -> Array:
    """Return changes of the weighted data in units of the noise, less what the fit absorbs."""
    problem = minimum.problem
    # As in the p-value, each order's systematic error in ε may explain a misfit of its own.
    variances, axes = np.linalg.eigh(problem.noise + problem.biases @ problem.biases.T)
    whiten = (axes / np.sqrt((1 - _SHRINKAGE) * variances.clip(0) + _SHRINKAGE)).T
    absorbed, changes = np.linalg.qr(whiten @ minimum.directions)[0], whiten @ changes
    return changes - absorbed @ (absorbed.T @ changes)


def _compressed(shifts: Array) -> Array:
    """Return shifts with the same S Sᵀ and no more columns than rows, without squaring them."""
    return np.asarray(np.linalg.qr(shifts.T, "r")).T
