"""The volume fit as a least-squares problem: data, weights, and what is free."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.optimize
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.step_size import Lattice
from nsptgen.analysis.theory import exact
from nsptgen.analysis.theory.model import Array, VolumeModel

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
        known = exact.infinite_volume(lattices[0].series) if options.exact else {}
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
        # A known value with an error enters as one more datum.
        priors = [k for k in known.values() if k.error > 0]
        self._priors = np.eye(model.size)[[n - 1 for n, k in known.items() if k.error > 0]]

        self.orders = [
            np.flatnonzero(np.isfinite(lattice.values[lowest - 1 : highest])) + lowest - 1
            for lattice in lattices
        ]
        self.shrinkage: list[float] = []
        weights, noise = zip(*map(self._weigh, lattices, self.orders), strict=True)
        self._weights = scipy.linalg.block_diag(*weights, np.diag([1 / k.error for k in priors]))
        self._rows = np.concatenate([i * highest + n for i, n in enumerate(self.orders)])
        measured = (x.values[n] for x, n in zip(lattices, self.orders, strict=True))
        self._data = np.concatenate([*measured, [k.value for k in priors]])
        self._basis = model.basis([(lattice.series, lattice.size) for lattice in lattices])
        self.noise: Array = scipy.linalg.block_diag(*noise, np.eye(len(priors)))
        """The true covariance of the residuals."""
        if options.systematics:
            # The bias comes from the hard modes, so it moves all lattices together.
            shifts = (x.shift[n] for x, n in zip(lattices, self.orders, strict=True))
            shift = self._weights @ np.concatenate([*shifts, np.zeros(len(priors))])
            self.noise += np.outer(shift, shift)

    def _weigh(self, lattice: Lattice, orders: np.ndarray) -> tuple[Array, Array]:
        covariance = lattice.statistical[np.ix_(orders, orders)]
        errors, unit = np.sqrt(np.diag(covariance)), np.eye(len(orders))
        correlation = covariance / np.outer(errors, errors)
        if self.options.covariance != "full":
            return unit / errors, correlation if self.options.covariance == "propagate" else unit
        # As if the samples had been joined by one uncorrelated sample for each order.
        samples = sum(np.nan_to_num(run.samples) for run in lattice.runs)
        self.shrinkage.append(share := len(orders) / max(len(orders) + samples, 1))
        root = np.linalg.cholesky((1 - share) * correlation + share * unit)
        return scipy.linalg.solve_triangular(root, unit, lower=True) / errors, unit

    def vector(self, x: Array) -> Array:
        p = self._given.copy()
        p[self.free] = x
        return p

    def residuals(self, x: Array) -> Array:
        p = self.vector(x)
        predicted = self.model.predict(p, self._basis).ravel()[self._rows]
        return self._weights @ (np.concatenate([predicted, self._priors @ p]) - self._data)

    def jacobian(self, x: Array) -> Array:
        return self._weights @ self._unweighted_jacobian(x)[:, self.free]

    def gradient(self, x: Array) -> Array:
        """Of χ²."""
        return (2 * self.residuals(x) @ self._weights @ self._unweighted_jacobian(x))[self.free]

    def _unweighted_jacobian(self, x: Array) -> Array:
        rows = self.model.jacobian(self.vector(x), self._basis).reshape(-1, self.model.size)
        return np.concatenate([rows[self._rows], self._priors])

    def linear_solution(self) -> Array:
        """The exact minimum with the c_i at zero."""
        x = np.zeros(self.free.sum())
        linear = np.ones(self.model.size, bool)
        linear[self.model.wilson] = False
        columns = linear[self.free]
        axes, directions = whitened(self.jacobian(x)[:, columns])
        # The second pass removes the round-off of the first, whose residuals are huge.
        for _ in range(2):
            x[columns] -= axes @ (directions.T @ self.residuals(x))
        return x

    def solution(self) -> Array:
        """The minimum. With the c_i it lies in a curved valley, which suits Gauss-Newton."""
        start = self.linear_solution()
        if not self.free[self.model.wilson].any():
            return start
        axes, _ = whitened(self.jacobian(start))
        result = scipy.optimize.least_squares(
            lambda z: self.residuals(start + axes @ z),
            np.zeros(axes.shape[1]),
            lambda z: self.jacobian(start + axes @ z) @ axes,
            method="lm",
            x_scale="jac",
            max_nfev=500,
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
