"""Histories whose error rests on one rare excursion.

Such excursions are part of NSPT (Alfieri et al., hep-lat/0002018). A run that has met few of them
has too low a mean and too small an error, and so too much weight in a fit.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_SHARE = 0.5
_LEAST_ROWS = 100
"""From here on no row of Gaussian noise holds such a share: it would lie seven σ out."""


def first_dominated(histories: Sequence[NDArray[np.floating]]) -> int | None:
    """The lowest n for which one row holds over half of the variance. Columns are E_1, E_2, ..."""
    rows = np.concatenate(histories)
    squares = (rows - rows.mean(axis=0)) ** 2
    found = np.flatnonzero(squares.max(axis=0) > _SHARE * squares.sum(axis=0))
    return int(found[0]) + 1 if found.size and len(rows) >= _LEAST_ROWS else None
