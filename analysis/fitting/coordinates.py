"""Coordinates in which χ² is a unit paraboloid near a point.

The E_n span many decades and are almost degenerate with the f_k, so Minuit fails on them as they
are. Here a parameter that is fixed, limited or scanned keeps a coordinate of its own, and all
others are mixed.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg
from nsptgen.analysis.fitting.least_squares import LeastSquares
from nsptgen.analysis.fitting.options import MAX_BETA0_SCALE
from nsptgen.analysis.fitting.theory.model import Array
from nsptgen.analysis.statistics.svd import svd

_SINGULAR = 1e-11
"""Below this share of the largest singular value, round-off decides a direction."""


class Frame(NamedTuple):
    """Steps in the parameters of a linear problem, as columns."""

    moves: Array
    """Each move changes one held combination by one, at the least cost in χ²."""
    axes: Array
    """Each axis raises χ² by one and changes no held combination. Undetermined axes are absent."""
    directions: Array
    """The orthonormal changes of the residuals along the axes."""


def whiten(jacobian: Array, held: Array, columns: np.ndarray) -> Frame:
    """Return the frame that varies `columns`. Each row of `held` combines some of those columns."""
    slopes, count = jacobian[:, columns], len(held)
    norms = np.linalg.norm(slopes, axis=0)
    norms[norms == 0] = 1
    rows = held[:, columns] / norms
    sizes = np.linalg.norm(rows, axis=1)
    rows /= sizes[:, None]
    # With the held rows among the data, holding a parameter can determine the others.
    left, singular, right = svd(np.vstack([slopes / norms, rows]))
    kept = singular > _SINGULAR * singular.max(initial=0)
    left, steps = left[:, kept], np.zeros((len(columns), kept.sum()))
    steps[columns] = right[kept].T / singular[kept] / norms[:, None]
    rotation, triangle = np.linalg.qr(left[len(slopes) :].T, "complete")
    own, others = rotation[:, :count], rotation[:, count:]
    moves = steps @ own @ scipy.linalg.inv(triangle[:count].T) / sizes if count else steps[:, :0]
    return Frame(moves, steps @ others, left[: len(slopes)] @ others)


def linear_frame(problem: LeastSquares, p: Array, held: Sequence[str]) -> Frame:
    """Return the frame of the E_n and f_k, at the c_i and β0 of p."""
    return _linear_frame(problem, tuple(np.where(problem.linear, 0, p)), tuple(held))


@lru_cache(maxsize=8)
def _linear_frame(problem: LeastSquares, at: tuple[float, ...], held: tuple[str, ...]) -> Frame:
    p = np.array(at)
    return whiten(problem.jacobian(p), problem.gradients(p, held), problem.linear)


def free_frame(problem: LeastSquares, p: Array, fixed: Collection[str]) -> tuple[Frame, int]:
    """Return the frame at p of all parameters that are not fixed, and their number."""
    nonlinear, columns = problem.model.nonlinear, problem.linear.copy()
    held = [name for name in fixed if name not in nonlinear]
    columns[[i for name, i in nonlinear.items() if name not in fixed]] = True
    count, with_beta0 = int(columns.sum()) - len(held), "beta0" not in fixed
    if (columns == problem.linear).all():
        return linear_frame(problem, p, held), count
    jacobian, rows = problem.jacobian(p, with_beta0), problem.gradients(p, held, with_beta0)
    return whiten(jacobian, rows, columns), count


def moved(problem: LeastSquares, p: Array, values: Mapping[str, float]) -> Array:
    """Return p with these named parameters set. The other E_n and f_k follow at the least cost."""
    p, nonlinear = p.copy(), problem.model.nonlinear
    for name in values.keys() & nonlinear.keys():
        p[nonlinear[name]] = values[name]
    held = {name: value for name, value in values.items() if name not in nonlinear}
    distances = np.array(list(held.values())) - problem.gradients(p, list(held)) @ p
    return p + linear_frame(problem, p, list(held)).moves @ distances


def linear_solution(problem: LeastSquares, p: Array, values: Mapping[str, float]) -> Array:
    """Return the exact minimum over the E_n and f_k, with these named parameters set."""
    held = [name for name in values if name not in problem.model.nonlinear]
    # The second pass removes the round-off of the first, whose residuals can be huge.
    for _ in range(2):
        p = moved(problem, p, values)
        frame = linear_frame(problem, p, held)
        p -= frame.axes @ (frame.directions.T @ problem.residuals(p))
    return p


class Coordinates(Protocol):
    """Minuit's parameters u. The first ones are (value - at the origin) / unit of the own names."""

    units: Array
    size: int

    def vector(self, u: Array) -> Array: ...

    def chi2(self, u: Array) -> float: ...

    def gradient(self, u: Array) -> Array: ...


def coordinates(
    problem: LeastSquares, p: Array, fixed: Mapping[str, float], own: Mapping[str, float]
) -> Coordinates:
    """Return coordinates around p, whose origin has the values in `fixed` and `own`."""
    linear = problem.model.nonlinear.keys() <= fixed.keys()
    return (_Linear if linear else Projected)(problem, p, fixed, own)


def _unit_steps(frame: Frame, jacobian: Array, count: int) -> tuple[Array, Array]:
    """Return the units of the last `count` held combinations, and the step for each coordinate."""
    moves = frame.moves[:, frame.moves.shape[1] - count :]
    costs = np.linalg.norm(jacobian @ moves, axis=0)
    units = 1 / np.where(costs > 0, costs, 1)
    return units, np.hstack([moves * units, frame.axes])


class _Linear:
    """With the c_i and β0 fixed, Minuit varies every free parameter."""

    def __init__(
        self, problem: LeastSquares, p: Array, fixed: Mapping[str, float], own: Mapping[str, float]
    ) -> None:
        self._origin = p = moved(problem, p, values := {**fixed, **own})
        held = [name for name in values if name not in problem.model.nonlinear]
        jacobian = problem.jacobian(p)
        self.units, self._steps = _unit_steps(linear_frame(problem, p, held), jacobian, len(own))
        self._start, self._slopes = problem.residuals(p), jacobian @ self._steps
        self.size = self._steps.shape[1]

    def vector(self, u: Array) -> Array:
        return self._origin + self._steps @ u

    def chi2(self, u: Array) -> float:
        residuals = self._start + self._slopes @ u
        return float(residuals @ residuals)

    def gradient(self, u: Array) -> Array:
        return 2 * (self._start + self._slopes @ u) @ self._slopes


class Projected:
    """Minuit varies the c_i, β0 and the own names, and the other parameters follow exactly.

    This variable projection (Golub and Pereyra, SIAM J. Numer. Anal. 10 (1973) 413) removes the
    curved valley that products such as c_i f_k give to χ².
    """

    def __init__(
        self, problem: LeastSquares, p: Array, fixed: Mapping[str, float], own: Mapping[str, float]
    ) -> None:
        nonlinear = problem.model.nonlinear
        mixed = {name: p[i] for name, i in nonlinear.items() if name not in {**fixed, **own}}
        self._problem, self._fixed, self._names = problem, fixed, [*own, *mixed]
        self._origin = np.array([*own.values(), *mixed.values()])
        self._solve = lru_cache(2)(self._solution)
        self._start = p
        jacobian, count = self._jacobian(self._solve(tuple(self._origin))[0]), len(self._names)
        frame = whiten(jacobian, np.eye(len(own), count), np.ones(count, bool))
        self.units, self._steps = _unit_steps(frame, jacobian, len(own))
        self.size = self._steps.shape[1]

    def _solution(self, values: tuple[float, ...]) -> tuple[Array, Array]:
        held = {**self._fixed, **dict(zip(self._names, values, strict=True))}
        # A wild trial step must not overflow.
        held["beta0"] = min(max(held["beta0"], -MAX_BETA0_SCALE), MAX_BETA0_SCALE)
        p = linear_solution(self._problem, self._start, held)
        return p, self._problem.residuals(p)

    def _jacobian(self, p: Array) -> Array:
        """Return the derivative of the residuals by the varied names, as all others follow."""
        problem, nonlinear = self._problem, self._problem.model.nonlinear
        held = [name for name in (*self._fixed, *self._names) if name not in nonlinear]
        frame, with_beta0 = linear_frame(problem, p, held), "beta0" in self._names
        jacobian = problem.jacobian(p, with_beta0)
        by_held = jacobian @ frame.moves
        by_entry = jacobian - by_held @ problem.gradients(p, held, with_beta0)
        columns = np.column_stack(
            [
                by_entry[:, nonlinear[name]] if name in nonlinear else by_held[:, held.index(name)]
                for name in self._names
            ]
        )
        return columns - frame.directions @ (frame.directions.T @ columns)

    def _at(self, u: Array) -> tuple[Array, Array]:
        return self._solve(tuple(self._origin + self._steps @ np.nan_to_num(u)))

    def vector(self, u: Array) -> Array:
        return self._at(u)[0]

    def residuals(self, u: Array) -> Array:
        return self._at(u)[1]

    def slopes(self, u: Array) -> Array:
        """Return the derivative of the residuals."""
        return self._jacobian(self.vector(u)) @ self._steps

    def chi2(self, u: Array) -> float:
        residuals = self.residuals(u)
        return float(residuals @ residuals)

    def gradient(self, u: Array) -> Array:
        return 2 * self.residuals(u) @ self.slopes(u)
