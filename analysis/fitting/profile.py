"""The calibrated χ² profile of one or two named parameters, and where it crosses a level."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy.optimize
from nsptgen.analysis.fitting.coordinates import coordinates
from nsptgen.analysis.fitting.migrad import minimise, minimise_quickly, new_minuit
from nsptgen.analysis.fitting.minimum import Minimum
from nsptgen.analysis.fitting.theory.model import Array

_FARTHEST = 30
"""A crossing is sought within so many parabolic errors."""
_PRECISION = 1e-3
"""The precision of a crossing, relative to its distance."""
_STRIDE = 0.51
"""The longest step along a curved valley, in errors."""
_MINOS_CALLS = 500


class Profile:
    """Δχ² with these parameters held away from the minimum, and all others fitted again.

    Δχ² is calibrated: rescaled by the true variance along each direction, so that Δχ² = 1 is one
    error whatever the weights of the fit.
    """

    def __init__(self, minimum: Minimum, names: Sequence[str]) -> None:
        self._minimum, self._names = minimum, names
        self.best = np.array([minimum.values[name] for name in names])
        self._raw, self.ellipse = minimum.ellipse(names)
        self._found = [(np.zeros(len(names)), minimum.solution.p)]
        self._with_c_i = bool({*minimum.problem.model.nonlinear} & {*minimum.free} - {"beta0"})
        self._minimise = minimise_quickly if self._with_c_i else minimise
        limits = minimum.constraints.limits
        self.limits = np.array([limits.get(name, (-math.inf, math.inf)) for name in names])

    def rises(self, offsets: Array) -> Array:
        """Return Δχ² at each row of distances from the best values, or NaN where a fit fails."""
        outwards = np.argsort([self._distance(offset) for offset in offsets])
        return np.array([self._rise(offset) for offset in offsets[outwards]])[np.argsort(outwards)]

    def _distance(self, offset: Array) -> float:
        """Return the length of an offset in errors."""
        return float(np.linalg.norm(np.linalg.solve(self.ellipse, offset)))

    def _rise(self, offset: Array) -> float:
        minimum, raw = self._minimum, np.linalg.solve(self._raw, offset)
        if not raw.any():
            return 0.0
        # A curved valley is followed in short steps from the nearest point that is known.
        nearest, start = min(self._found, key=lambda found: self._distance(found[0] - offset))
        steps = math.ceil(self._distance(nearest - offset) / _STRIDE) if self._with_c_i else 1
        for point in np.linspace(nearest, offset, max(steps, 1) + 1)[1:]:
            held = dict(zip(self._names, self.best + point, strict=True))
            solution = self._minimise(minimum.problem, minimum.constraints.fixing(held), start)
            if not solution.converged:
                return math.nan
            self._found.append((point, start := solution.p))
        calibration = self._distance(offset) ** 2 / float(raw @ raw)
        return (solution.chi2 - minimum.solution.chi2) * calibration

    def crossing(self, direction: Array, level: float) -> Array:
        """Return the distances at which Δχ² reaches the level or a limit, or NaN on failure.

        `direction` is a unit vector, which `ellipse` maps to the parameters.
        """
        step = self.ellipse @ direction * math.sqrt(level)
        ends = np.where(step > 0, self.limits[:, 1], self.limits[:, 0]) - self.best
        room = min(ends[step != 0] / step[step != 0])

        @cache
        def excess(t: float) -> float:
            return float(np.sqrt(np.maximum(self._rise(t * step), 0) / level)) - 1

        inside = 0.0
        for t in np.minimum(np.geomspace(1, _FARTHEST, 12), room).tolist():
            if abs(excess(t)) < _PRECISION / 10 or (excess(t) < 0 and t == room):
                return t * step
            if excess(t) > 0:
                try:
                    return scipy.optimize.brentq(excess, inside, t, rtol=_PRECISION) * step
                except ValueError:  # A minimisation on the way has failed.
                    break
            inside = t if excess(t) < 0 else inside
        return math.nan * step

    def interval(self, level: float = 1.0) -> tuple[float, float] | None:
        """Return one parameter's MINOS interval as distances from its value, or None on failure."""
        ends = self._minos(level) or [self.crossing(np.array([s]), level)[0] for s in (-1, 1)]
        return (float(min(ends)), float(max(ends))) if np.isfinite(ends).all() else None

    def _minos(self, level: float) -> list[float] | None:
        """Run Minuit's own search, whose one set of coordinates suits neither limits nor c_i."""
        minimum, (name,) = self._minimum, self._names
        if minimum.constraints.limits or self._with_c_i:
            return None
        own = {name: minimum.values[name]}
        frame = coordinates(minimum.problem, minimum.solution.p, minimum.constraints.fixed, own)
        minuit = new_minuit(frame)
        minuit.errordef = level * (self.ellipse[0, 0] / self._raw[0, 0]) ** 2
        if not minuit.migrad().valid:
            return None
        found = minuit.minos(0, ncall=_MINOS_CALLS).merrors[0]
        ends = [(minuit.values[0] + end) * frame.units[0] for end in (found.lower, found.upper)]
        return ends if found.is_valid else None
