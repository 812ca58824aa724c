"""Minimise the χ² of a volume fit with Minuit, under its constraints."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import scipy.optimize
from iminuit import Minuit
from iminuit.util import FMin
from nsptgen.analysis.fitting.constraints import Constraints
from nsptgen.analysis.fitting.coordinates import (
    Coordinates,
    Projected,
    coordinates,
    free_frame,
    linear_solution,
)
from nsptgen.analysis.fitting.least_squares import LeastSquares
from nsptgen.analysis.fitting.theory.model import Array

_ROUNDS, _CALLS_IN_A_ROUND = 40, 150
_SETTLED = 1e-4
"""A round that lowers χ² by less than this has started at the minimum."""
_INSIDE = 0.01
"""Minuit cannot leave a limit on which it starts, so it starts this many errors inside."""


class Solution(NamedTuple):
    p: Array
    """The model's vector."""
    chi2: float
    converged: bool
    calls: int
    fmin: FMin | None = None
    """What Minuit says of its last round, if it ran."""


def minimise(
    problem: LeastSquares, constraints: Constraints, start: Array | None = None
) -> Solution:
    """Run MIGRAD from `start`, or else from the linear solution with the free c_i at zero."""
    start = _first_guess(problem, constraints) if start is None else start
    # A limit takes a coordinate of its own, which spoils the paraboloid. So it is handed to
    # Minuit only once it has been crossed.
    crossed: dict[str, tuple[float, float]] = {}
    calls = 0
    while True:
        found = _descend(problem, start, constraints.fixed, crossed)
        start, calls = found.p, calls + found.calls
        outside = [name for name in _outside(problem, constraints, start) if name not in crossed]
        if not outside:
            return found._replace(calls=calls)
        crossed[outside[0]] = constraints.limits[outside[0]]


def minimise_quickly(
    problem: LeastSquares, constraints: Constraints, start: Array | None = None
) -> Solution:
    """Find the same minimum as `minimise`, fast enough for the hundreds of points of a scan.

    Levenberg-Marquardt steps use that χ² is a sum of squares, and so are several times faster.
    Minuit steps in at a limit, with a free β0, and where they fail.
    """
    fixed = constraints.fixed
    if "beta0" not in fixed:
        return minimise(problem, constraints, start)
    origin = (
        _first_guess(problem, constraints)
        if start is None
        else linear_solution(problem, start, fixed)
    )
    p, converged = origin, True
    if not problem.model.nonlinear.keys() <= fixed.keys():
        axes = free_frame(problem, origin, fixed)[0].axes
        u, converged = _levenberg_marquardt(
            lambda u: problem.residuals(origin + axes @ u),
            lambda u: problem.jacobian(origin + axes @ u) @ axes,
            axes.shape[1],
        )
        p = origin + axes @ u
    if not converged:
        p, _, converged, *_ = follow_valley(problem, fixed, p)
    if not converged or _outside(problem, constraints, p):
        return minimise(problem, constraints, p)
    return Solution(p, float(np.sum(problem.residuals(p) ** 2)), True, 0)


def follow_valley(problem: LeastSquares, fixed: Mapping[str, float], start: Array) -> Solution:
    """Take Levenberg-Marquardt steps in the free c_i alone, which ignore limits.

    The E_n and f_k follow exactly, so this takes tens of steps where steps in all parameters crawl.
    """
    frame = Projected(problem, start, fixed, {})
    u, converged = _levenberg_marquardt(frame.residuals, frame.slopes, frame.size)
    return Solution(frame.vector(u), frame.chi2(u), converged, 0)


def _levenberg_marquardt(residuals: Callable, slopes: Callable, size: int) -> tuple[Array, bool]:
    if not size:
        return np.zeros(0), True
    result = scipy.optimize.least_squares(
        residuals, np.zeros(size), slopes, method="lm", x_scale="jac", ftol=1e-7, max_nfev=500
    )
    return result.x, result.success


def _first_guess(problem: LeastSquares, constraints: Constraints) -> Array:
    p = np.zeros(problem.model.size)
    p[-1] = problem.options.beta0_scale
    return linear_solution(problem, p, constraints.fixed)


def _outside(problem: LeastSquares, constraints: Constraints, p: Array) -> list[str]:
    return [
        name
        for name, (low, high) in constraints.limits.items()
        if not low <= problem.named(p)[problem.index[name]] <= high
    ]


def new_minuit(frame: Coordinates) -> Minuit:
    minuit = Minuit(frame.chi2, np.zeros(frame.size), grad=frame.gradient)
    minuit.errordef, minuit.errors, minuit.strategy, minuit.tol = 1.0, 1.0, 0, 1e-3
    return minuit


def _descend(
    problem: LeastSquares,
    p: Array,
    fixed: Mapping[str, float],
    limits: Mapping[str, tuple[float, float]],
) -> Solution:
    """Repeat MIGRAD in coordinates that are made anew around each result, until it stays there."""
    calls = 0
    for _ in range(_ROUNDS):
        values = problem.named(p)
        own = {name: float(np.clip(values[problem.index[name]], *limits[name])) for name in limits}
        frame = coordinates(problem, p, fixed, own)
        before = frame.chi2(origin := np.zeros(frame.size))
        if not frame.size:
            return Solution(frame.vector(origin), before, True, calls + 1)
        minuit = new_minuit(frame)
        for i, name in enumerate(own):
            low, high = minuit.limits[i] = (np.array(limits[name]) - own[name]) / frame.units[i]
            margin = min(_INSIDE, (high - low) / 4)
            minuit.values[i] = np.clip(0, low + margin, high - margin)
        minuit.migrad(_CALLS_IN_A_ROUND + 10 * frame.size, iterate=1)
        p, calls = frame.vector(np.array(minuit.values)), calls + minuit.nfcn
        chi2 = float(np.sum(problem.residuals(p) ** 2))
        if converged := minuit.valid and before - chi2 < _SETTLED * (1 + chi2 / 1e4):
            break
    return Solution(p, chi2, converged, calls, minuit.fmin)
