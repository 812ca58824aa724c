"""A profile over one parameter that may have several minima, so that a grid must find them."""

import itertools
from collections.abc import Callable

import numpy as np
import scipy.optimize
from numpy.typing import NDArray

Interval = tuple[float | None, float | None]
"""An end that lies outside the range of the scan is None."""
Gaps = tuple[tuple[float, float], ...]
"""The excluded ranges inside an interval. They lie between the minima of a profile."""
Curve = Callable[[float], float]


def lowest_point(chi2: Curve, grid: NDArray[np.floating]) -> float:
    """Return the grid's best point, refined between its neighbours."""
    least = int(np.argmin([chi2(x) for x in grid]))
    around = grid[max(least - 1, 0)], grid[min(least + 1, len(grid) - 1)]
    refined = scipy.optimize.minimize_scalar(chi2, bounds=around, options={"xatol": 1e-4}).x
    return float(min(refined, grid[least], key=chi2))


def allowed_range(
    rise: Curve, points: NDArray[np.floating], height: float, xtol: float
) -> Interval:
    """Return the lowest and the highest value at which the profile is under this height."""
    inside = np.flatnonzero([rise(x) <= height for x in points])
    low, high = (
        float(scipy.optimize.brentq(lambda x: rise(x) - height, points[i], points[j], xtol=xtol))
        if 0 <= j < len(points)
        else None
        for i, j in ((inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1))
    )
    return low, high


def excluded_gaps(rise: Curve, points: NDArray[np.floating], height: float, xtol: float) -> Gaps:
    """Return the ranges inside `allowed_range` in which the profile is over this height."""

    def crossing(i: int) -> float:
        return float(
            scipy.optimize.brentq(lambda x: rise(x) - height, *points[i : i + 2], xtol=xtol)
        )

    inside = [i for i, x in enumerate(points) if rise(x) <= height]
    return tuple((crossing(i), crossing(j - 1)) for i, j in itertools.pairwise(inside) if j > i + 1)
