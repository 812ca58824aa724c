"""Profiles of a fit with the c_i, whose χ² has a long, curved valley."""

import math

import numpy as np
import scipy.optimize
from nsptgen.analysis.fitting.least_squares import LeastSquares
from nsptgen.analysis.theory.model import Array

_FARTHEST = 30
"""In parabolic errors."""


class Valley:
    """Follows it by Levenberg-Marquardt steps, each time from the nearest point found so far."""

    def __init__(self, problem: LeastSquares, minimum: Array, axes: Array) -> None:
        self._problem, self._minimum, self._axes = problem, minimum, axes
        self._least = float(np.sum(problem.residuals(minimum) ** 2))
        self._found = [np.zeros(axes.shape[1])]

    def rise(self, held: Array) -> float:
        """Δχ² with the first coordinates held here and the others free. NaN if that fails."""
        count, problem = len(held), self._problem
        start = min(self._found, key=lambda z: float(np.linalg.norm(z[:count] - held)))[count:]
        origin, free = self._minimum + self._axes[:, :count] @ held, self._axes[:, count:]
        if not len(start):
            return float(np.sum(problem.residuals(origin) ** 2)) - self._least
        result = scipy.optimize.least_squares(
            lambda z: problem.residuals(origin + free @ z),
            start,
            lambda z: problem.jacobian(origin + free @ z) @ free,
            method="lm",
            x_scale="jac",
            ftol=1e-7,
            max_nfev=500,
        )
        self._found.append(np.concatenate([held, result.x]))
        return 2 * result.cost - self._least if result.success else math.nan

    def crossing(self, level: float, side: int) -> float:
        """The first coordinate at which Δχ² reaches the level, as MINOS defines it, or NaN."""

        def excess(z: float) -> float:
            return self.rise(np.array([z])) - level

        step = side * math.sqrt(level) / 2
        outside = next((i for i in range(1, 2 * _FARTHEST) if excess(i * step) > 0), 0)
        try:
            bracket = (outside - 1) * step, outside * step
            return scipy.optimize.brentq(excess, *bracket, xtol=1e-3 * abs(step))
        except ValueError:  # The level is never reached, or a minimisation has failed.
            return math.nan
