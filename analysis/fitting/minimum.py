"""Minuit at the minimum of a volume fit: its verdict, MINOS intervals, profiles and contours."""

import numpy as np
from iminuit import Minuit
from nsptgen.analysis.fitting.least_squares import LeastSquares, whitened
from nsptgen.analysis.fitting.valley import Valley
from nsptgen.analysis.theory.model import Array

_MOST_CALLS = 5000


class Minimum:
    """Minuit sees parameters in which χ² is a unit paraboloid near the minimum.

    The E_n span many decades and are almost degenerate with the f_k, which defeats it otherwise.
    """

    def __init__(self, problem: LeastSquares) -> None:
        self.problem = problem
        self._move_to(problem.solution())
        minuit = self._minuit(self._axes).migrad(_MOST_CALLS)
        self.converged = bool(minuit.valid)
        self._move_to(self.x + self._axes @ np.array(minuit.values))

    def _move_to(self, x: Array) -> None:
        self.x = x
        self.residuals, self._jacobian = self.problem.residuals(x), self.problem.jacobian(x)
        self._axes, self.directions = whitened(self._jacobian)
        self.undetermined = len(x) - self._axes.shape[1]
        # The fit is linear in the data near its minimum, which carries their covariance along.
        self._scatter = self.directions.T @ self.problem.noise @ self.directions

    def value(self, weights: Array) -> Array:
        """Linear combinations of the model's parameters, one for each row of weights."""
        return weights @ self.problem.vector(self.x)

    def covariance(self, weights: Array) -> Array:
        along = weights[:, self.problem.free] @ self._axes
        return along @ self._scatter @ along.T

    def minos(self, weights: Array) -> tuple[float, float] | None:
        """The 68% interval around the value, or None where MINOS fails."""
        axes, scale, levels = self._aimed(weights[np.newaxis])
        minuit, ends = self._minuit(axes), []
        minuit.errordef = level = levels[0, 0]
        if minuit.migrad(_MOST_CALLS).valid:
            error = minuit.minos(0, ncall=_MOST_CALLS).merrors[0]
            ends = [minuit.values[0] + e for e in (error.lower, error.upper) if error.is_valid]
        # With the c_i the valley bends, and MIGRAD can lose it.
        ends = ends or [Valley(self.problem, self.x, axes).crossing(level, s) for s in (-1, 1)]
        lower, upper = sorted(float(scale[0, 0] * end) for end in ends)
        return (lower, upper) if np.isfinite(ends).all() else None

    def profile(self, weights: Array, offsets: Array) -> Array:
        """The calibrated Δχ² at these distances from the value. NaN where the minimiser fails."""
        axes, scale, levels = self._aimed(weights[np.newaxis])
        return self._profiled(axes, offsets[:, None] / scale[0, 0]) / levels[0, 0]

    def surface(self, weights: Array, offsets: Array) -> Array:
        """As `profile`, for two combinations at once and offsets of the shape (points, 2)."""
        axes, scale, levels = self._aimed(weights)
        points = np.linalg.solve(scale, offsets.T).T
        # In two dimensions the calibration depends on the direction.
        calibrated = np.einsum("pi,ij,pj->p", points, np.linalg.pinv(levels), points)
        return self._profiled(axes, points) * calibrated / np.maximum((points**2).sum(1), 1e-300)

    def _profiled(self, axes: Array, points: Array) -> Array:
        if self.problem.options.wilson:
            valley, inside_first = (
                Valley(self.problem, self.x, axes),
                np.argsort((points**2).sum(1)),
            )
            return np.array([valley.rise(point) for point in points[inside_first]])[
                np.argsort(inside_first)
            ]
        minuit, held, rise = self._minuit(axes), points.shape[1], np.full(len(points), np.nan)
        for i, point in enumerate(points):
            minuit.reset()
            minuit.values[:held], minuit.fixed[:held] = point, True
            if not minuit.nfit:
                rise[i] = minuit.fcn(minuit.values)
            elif minuit.migrad(_MOST_CALLS).valid:
                rise[i] = minuit.fval
        return rise - self.residuals @ self.residuals

    def _aimed(self, weights: Array) -> tuple[Array, Array, Array]:
        """Axes whose first coordinates z alone move the combinations, by scale @ z.

        The third result is the true covariance of z. For one parameter it is the Δχ² of the 68%
        interval, which differs from one when the weights ignore correlations.
        """
        count = len(weights)
        rotation, triangle = np.linalg.qr(
            (weights[:, self.problem.free] @ self._axes).T, "complete"
        )
        first = rotation[:, :count]
        return (
            self._axes @ rotation,
            triangle[:count].T,
            first.T @ self._scatter @ first,
        )

    def _minuit(self, axes: Array) -> Minuit:
        origin, problem, start = self.x, self.problem, self.residuals
        linear, slopes = not problem.options.wilson, self._jacobian @ axes

        def chi2(z: Array) -> float:
            residuals = start + slopes @ z if linear else problem.residuals(origin + axes @ z)
            return float(residuals @ residuals)

        def gradient(z: Array) -> Array:
            if linear:
                return 2 * (start + slopes @ z) @ slopes
            return problem.gradient(origin + axes @ z) @ axes

        minuit = Minuit(chi2, np.zeros(axes.shape[1]), grad=gradient)
        minuit.errordef, minuit.errors, minuit.strategy, minuit.tol = 1.0, 1.0, 0, 1e-3
        return minuit
