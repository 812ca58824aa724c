"""The volume fit as a least-squares problem: data, weights, and what is free."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.optimize

from analysis import exact
from analysis.model import Array, VolumeModel
from analysis.options import FitOptions
from analysis.step_size import Lattice

_SINGULAR = 1e-11
"""Below this share of the largest singular value, round-off decides a direction."""


class LeastSquares:
    """χ² = |residuals(x)|², where x holds the free entries of the model's vector."""

    def __init__(
        self, lattices: Sequence[Lattice], highest: int, options: FitOptions, lowest: int = 1
    ) -> None:
        """`lowest` leaves out the data of the orders below it."""
        self.lattices, self.options = lattices, options
        self.model = model = VolumeModel(lattices, highest, options)
        known = exact.infinite_volume(lattices[0].series.N) if options.exact else {}
        known = {n: value for n, value in known.items() if lowest <= n <= highest}
        self._given, self.free = np.zeros(model.size), np.ones(model.size, bool)
        # c_(M-1) acts as f_M does, and c_M never appears.
        self.free[model.wilson] = options.wilson & (np.arange(1, highest + 1) <= highest - 2)
        self.free[: lowest - 1] = False
        for (series, _), amplitudes in model.amplitudes.items():
            # An f_k far below the lowest order adds only powers of ln L that no data resolve.
            sizes = sum(lattice.series == series for lattice in lattices)
            self.free[amplitudes][: max(lowest - sizes, 0)] = False
        for n, (value, error) in known.items():
            self._given[n - 1], self.free[n - 1] = value, error > 0
        self._priors = [(n - 1, k) for n, k in known.items() if k.error > 0]

        self.orders = [
            np.flatnonzero(np.isfinite(lattice.values[lowest - 1 : highest])) + lowest - 1
            for lattice in lattices
        ]
        self.shrinkage: list[float] = []
        self._weights, noise = zip(*map(self._weigh, lattices, self.orders), strict=True)
        self.noise: Array = scipy.linalg.block_diag(*noise, np.eye(len(self._priors)))
        """The covariance of the residuals. It is the unit matrix unless it is propagated."""

    def _weigh(self, lattice: Lattice, orders: Array) -> tuple[Array, Array]:
        covariance = lattice.covariance(self.options.systematics)[np.ix_(orders, orders)]
        errors, unit = np.sqrt(np.diag(covariance)), np.eye(len(orders))
        correlation = covariance / np.outer(errors, errors)
        if self.options.covariance != "full":
            return unit / errors, correlation if self.options.covariance == "propagate" else unit
        # As if the samples had been joined by one uncorrelated sample for each order.
        samples = sum(np.nan_to_num(run.samples) for run in lattice.runs)
        self.shrinkage.append(share := len(orders) / (len(orders) + samples))
        root = np.linalg.cholesky((1 - share) * correlation + share * unit)
        return scipy.linalg.solve_triangular(root, unit, lower=True) / errors, unit

    def vector(self, x: Array) -> Array:
        p = self._given.copy()
        p[self.free] = x
        return p

    def residuals_with_jacobian(self, x: Array) -> tuple[Array, Array]:
        p, residuals, rows = self.vector(x), [], []
        for lattice, orders, weights in zip(self.lattices, self.orders, self._weights, strict=True):
            values, jacobian = self.model.predict_with_jacobian(p, lattice)
            residuals.append(weights @ (values[orders] - lattice.values[orders]))
            rows.append(weights @ jacobian[orders])
        for index, (value, error) in self._priors:
            residuals.append([(p[index] - value) / error])
            rows.append(np.eye(1, len(p), index) / error)
        return np.concatenate(residuals), np.concatenate(rows)[:, self.free]

    def linear_solution(self) -> Array:
        """The exact minimum with the c_i at zero."""
        x = np.zeros(self.free.sum())
        linear = np.ones(self.model.size, bool)
        linear[self.model.wilson] = False
        columns = linear[self.free]
        # The second pass removes the round-off of the first, whose residuals are huge.
        for _ in range(2):
            residuals, jacobian = self.residuals_with_jacobian(x)
            axes, directions = whitened(jacobian[:, columns])
            x[columns] -= axes @ (directions.T @ residuals)
        return x

    def solution(self) -> Array:
        """The minimum. With the c_i it lies in a curved valley, which suits Gauss-Newton."""
        start = self.linear_solution()
        if not self.free[self.model.wilson].any():
            return start
        axes, _ = whitened(self.residuals_with_jacobian(start)[1])
        result = scipy.optimize.least_squares(
            lambda z: self.residuals_with_jacobian(start + axes @ z)[0],
            np.zeros(axes.shape[1]),
            lambda z: self.residuals_with_jacobian(start + axes @ z)[1] @ axes,
            method="lm",
            x_scale="jac",
            max_nfev=2000,
        )
        return start + axes @ result.x


def whitened(jacobian: Array) -> tuple[Array, Array]:
    """Steps in x that each raise χ² by one, and the orthonormal changes of the residuals.

    Directions that the data do not determine are left out.
    """
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1
    left, singular, right = np.linalg.svd(jacobian / norms, full_matrices=False)
    kept = singular > _SINGULAR * singular[0]
    return right[kept].T / singular[kept] / norms[:, None], left[:, kept]
