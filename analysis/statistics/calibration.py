"""Give quantities on one noise their own errors, without spoiling what cancels between them.

A row here is one quantity's scatter, as a vector. Products of rows give all covariances from one
window, but each quantity's error comes from a window of its own. Stretching each row to its error
would leave x + y - z with a tenth of the error of x, even if that sum were exactly zero. So all
rows of an order go through one linear map, which brings them close to their errors, and only the
last per cent is left to the stretching.
"""

import numpy as np
from nsptgen.analysis.data.history import Array
from nsptgen.analysis.statistics.svd import svd

_ROUNDS, _CLOSE = 6, 0.05
"""The map is refined until no variance is off by this share, which is far below its own noise."""
_RIDGE = 0.03
"""Almost parallel rows share the difference of their errors. Meeting both would distort others."""
_STRONG = 0.04
"""A cancellation is strong if it leaves less than this share of the scatter of its terms."""
_LONGEST_STEP = 4
"""One round changes the variance along any direction by this factor at most."""


def calibrated(rows: Array, errors: Array, fixed: Array) -> Array:
    """Return the rows with these errors as their lengths. The first ones become those `fixed`."""
    count, used = len(fixed), (errors > 0) & rows.any(axis=1)
    if not used.any():
        return 0 * rows
    units = np.where(used, errors, np.inf)[:, None]
    rows, fixed = rows / units, fixed / units[:count]
    rows /= np.median(np.linalg.norm(rows[used], axis=1))
    for i in range(_ROUNDS + 1):
        rows = rows + rows @ np.linalg.pinv(rows[:count], 1e-8) @ (fixed - rows[:count])
        norms = np.linalg.norm(rows[used], axis=1)
        lacking = norms**-2 - 1
        if i == _ROUNDS or abs(lacking).max(initial=0) < (_CLOSE if i else 1e-12):
            break
        rows = _stretched(rows, rows[used] / norms[:, None], lacking)
    scales = np.ones(len(rows))
    scales[used] = 1 / norms
    rest = (scales[count:, None] - 1) * rows[count:]
    harmless = _without_cancellations(rows, rest)
    rows[count:] += harmless if np.linalg.norm(rest - harmless, axis=1).max() < _CLOSE else rest
    return rows * errors[:, None]


def _without_cancellations(rows: Array, change: Array) -> Array:
    """Return a change of the last rows, less its part that would enter a strong cancellation.

    So the quantities of such a cancellation may keep an error that is a few per cent off.
    """
    sizes, axes = np.linalg.eigh(rows @ rows.T)
    combinations = axes[-len(change) :, sizes < _STRONG**2]
    spanned, shares, _ = svd(combinations)
    spanned = spanned[:, shares > _STRONG]
    return change - spanned @ (spanned.T @ change)


def _stretched(rows: Array, directions: Array, lacking: Array) -> Array:
    """Return the rows under the least map that adds these shares to the variances."""
    basis, triangle = np.linalg.qr(directions.T)
    overlaps = (triangle.T @ triangle) ** 2
    weights = np.linalg.solve((1 - _RIDGE) * overlaps + _RIDGE * np.eye(len(lacking)), lacking)
    changes, axes = np.linalg.eigh(triangle * weights @ triangle.T)
    gains = np.sqrt(np.clip(1 + changes, 1 / _LONGEST_STEP, _LONGEST_STEP))
    return rows + rows @ basis @ (axes * (gains - 1)) @ axes.T @ basis.T
