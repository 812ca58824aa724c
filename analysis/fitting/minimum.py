"""The minimum of a volume fit, with the covariance of its parameters."""

from collections.abc import Sequence

import numpy as np
from nsptgen.analysis.data.power_series.uncertainty import Uncertainty
from nsptgen.analysis.fitting.constraints import Constraints
from nsptgen.analysis.fitting.coordinates import free_frame
from nsptgen.analysis.fitting.goodness import goodness
from nsptgen.analysis.fitting.least_squares import LeastSquares
from nsptgen.analysis.fitting.migrad import Solution
from nsptgen.analysis.fitting.theory.model import Array

_AT_LIMIT = 0.01
"""A parameter within so many errors of its limit is at that limit."""


class Minimum:
    """The fit is linear in the data near its minimum, which carries their covariance along.

    Limits do not enter the covariance.
    """

    def __init__(self, problem: LeastSquares, constraints: Constraints, solution: Solution) -> None:
        self.problem, self.constraints, self.solution = problem, constraints, solution
        p, fixed, model = solution.p, constraints.fixed, problem.model
        self.residuals = problem.residuals(p)
        self.values = dict(zip(model.names, problem.named(p).tolist(), strict=True)) | dict(fixed)
        for name, ends in constraints.limits.items():  # Round-off must not cross a limit.
            self.values[name] = float(np.clip(self.values[name], *ends))
        self.free = [name for name in model.names if name not in {*fixed, *model.derived}]

        frame, count = free_frame(problem, p, fixed)
        gradients = problem.gradients(p, model.names, with_beta0="beta0" not in fixed)
        self.directions = frame.directions
        """The changes of the residuals that the free parameters absorb."""
        self.undetermined = count - frame.axes.shape[1]
        gradients[[problem.index[name] for name in fixed]] = 0
        self._gradients, self._axes = gradients, frame.axes
        self._scatter = self.directions.T @ problem.noise @ self.directions

    def covariance(self, names: Sequence[str], combinations: Array | None = None) -> Array:
        """Return the covariance of these parameters, or of each row's combination of them."""
        rows = self._gradients[[self.problem.index[name] for name in names]]
        along = (rows if combinations is None else combinations @ rows) @ self._axes
        return along @ self._scatter @ along.T

    def response(self, names: Sequence[str], changes: Array) -> Array:
        """Return how far these parameters follow each column of changes of the weighted data."""
        rows = self._gradients[[self.problem.index[name] for name in names]]
        return rows @ self._axes @ (self.directions.T @ changes)

    def uncertainty(self, names: Sequence[str]) -> Uncertainty:
        """Return how these parameters depend on the runs, which `covariance` does not say."""
        return self.problem.uncertainty().through(self.response(names, np.eye(len(self.residuals))))

    def errors(self, names: Sequence[str]) -> Array:
        return np.sqrt(self.covariance(names).diagonal().clip(0))

    def goodness(self) -> tuple[float, float]:
        """Return the expected χ² and the p-value."""
        return goodness(self.residuals, self.directions, self.problem.noise, self.problem.biases)

    def at_limit(self) -> list[str]:
        limits = self.constraints.limits
        return [
            name
            for name, error in zip(limits, self.errors(list(limits)), strict=True)
            if min(abs(self.values[name] - end) for end in limits[name])
            < _AT_LIMIT * min(error, limits[name][1] - limits[name][0])
        ]

    def ellipse(self, names: Sequence[str]) -> tuple[Array, Array]:
        """Return two matrices that map unit vectors to changes of these free parameters.

        The first raises χ² by one, and the second moves the parameters by one true error. The two
        differ where the weights are not the inverse covariance. Neither is formed from a
        covariance, whose entries cancel to more digits than doubles have at n = 50.
        """
        rows = self._gradients[[self.problem.index[name] for name in names]]
        rotation, triangle = np.linalg.qr((rows @ self._axes).T)
        variances, turn = np.linalg.eigh(rotation.T @ self._scatter @ rotation)
        return triangle.T, triangle.T @ turn * np.sqrt(variances.clip(1e-12))
