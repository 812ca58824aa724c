"""Give quantities on one noise their own errors, without spoiling what cancels between them.

A row here is one quantity's scatter, as a vector. Products of rows give all covariances from one
window, but each quantity's error comes from a window of its own. Stretching each row to its error
would leave x + y - z with a tenth of the error of x, even if that sum were exactly zero. So all
rows of an order go through one linear map, which brings them close to their errors.
"""

import numpy as np
from nsptgen.analysis.data.history import Array

_ROUNDS, _CLOSE = 6, 0.05
"""The map is refined until no variance is off by this share, which is far below its own noise."""
_RIDGE = 0.03
"""Almost parallel rows share the difference of their errors. Meeting both would distort others."""
_LONGEST_STEP = 4
"""One round changes the variance along any direction by this factor at most."""


def calibrated(rows: Array, errors: Array, fixed: Array) -> Array:
    """Return the rows with about these errors as their lengths. The first become those `fixed`."""
    count, used = len(fixed), (errors > 0) & rows.any(axis=1)
    units = np.where(used, errors, np.inf)[:, None]
    rows, fixed = rows / units, fixed / units[:count]
    for i in range(_ROUNDS + 1):
        rows = rows + rows @ np.linalg.pinv(rows[:count], 1e-8) @ (fixed - rows[:count])
        norms = np.linalg.norm(rows[used], axis=1)
        lacking = norms**-2 - 1
        if i == _ROUNDS or abs(lacking).max(initial=0) < (_CLOSE if i else 1e-12):
            break
        rows = _stretched(rows, rows[used] / norms[:, None], lacking)
    return rows * errors[:, None]


def _stretched(rows: Array, directions: Array, lacking: Array) -> Array:
    """Return the rows under the least map that adds these shares to the variances."""
    basis, triangle = np.linalg.qr(directions.T)
    overlaps = (triangle.T @ triangle) ** 2
    weights = np.linalg.solve((1 - _RIDGE) * overlaps + _RIDGE * np.eye(len(lacking)), lacking)
    changes, axes = np.linalg.eigh(triangle * weights @ triangle.T)
    gains = np.sqrt(np.clip(1 + changes, 1 / _LONGEST_STEP, _LONGEST_STEP))
    return rows + rows @ basis @ (axes * (gains - 1)) @ axes.T @ basis.T
