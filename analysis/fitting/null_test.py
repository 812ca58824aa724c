"""Test whether the data select β0. Otherwise r_n → β0/D only returns what the fit was given."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.special
from nsptgen.analysis.data.display import Shown
from nsptgen.analysis.data.notation import NOT_BOUNDED, interval_text
from nsptgen.analysis.fitting.ansatz import why_no_running
from nsptgen.analysis.fitting.constraints import Constraints
from nsptgen.analysis.fitting.goodness import POOR_P_VALUE
from nsptgen.analysis.fitting.grid import Gaps, Interval, allowed_range, excluded_gaps, lowest_point
from nsptgen.analysis.fitting.least_squares import LeastSquares
from nsptgen.analysis.fitting.levels import LEVEL_68, LEVEL_95
from nsptgen.analysis.fitting.migrad import Solution, follow_valley, minimise_quickly
from nsptgen.analysis.fitting.minimum import Minimum
from nsptgen.analysis.fitting.remarks import warnings_of
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.fitting.theory.model import Array

SCALES = np.r_[0.05, 0.125, np.arange(0.25, 2, 0.125), np.arange(2, 4.1, 0.25)]
"""The multiples of the true β0 that are tried. They hold ½, 1 and 2."""
DECISIVE = (0.5, 1.0, 2.0)
"""The multiples of the true β0 on which the verdict turns."""
_NEARLY_ZERO = 1e-3
"""The β0 that stands for zero in the upper half. The f_k below that half can grow as β0 falls, and
drop out at zero itself, so that χ² jumps there. The profile needs the limit of χ²."""
_UNDETERMINED = 1e4
"""An error of β0 above this is round-off: χ² does not depend on β0."""
_GAIN = 1e-3
"""A χ² that is lower by this share belongs to another minimum."""


@dataclass(frozen=True)
class Beta0Scan:
    """One profile over β0. All β0 are in units of the fit's, and Δχ² is calibrated."""

    orders: tuple[int, int]
    best: float
    interval_68: Interval
    interval_95: Interval
    p_value: float
    """The p-value of the fit at the best β0."""
    scales: Array
    delta_chi2: Array
    gaps_68: Gaps = ()
    gaps_95: Gaps = ()
    """The excluded ranges inside each interval, which runs to the farthest allowed values."""

    def allows(self, scale: float) -> bool:
        """Return whether this β0 lies in the 95% interval, and in none of its gaps."""
        return not np.interp(scale, self.scales, self.delta_chi2) > LEVEL_95


@dataclass(frozen=True, repr=False)
class NullTest(Shown):
    """The result of `scan_beta0`."""

    all_orders: Beta0Scan
    upper_half: Beta0Scan
    verdict: str
    """The verdict is "confirm", "contradict" or "cannot tell"."""
    sentence: str
    name: str = ""
    valid: bool = True
    warnings: tuple[str, ...] = ()
    beta0_name: str = "true β0"
    """The last four attributes are those of the fit."""


def scan_beta0(fit: Fit) -> NullTest:
    """Test whether the data select β0: profile χ² over it, from 0.05 to 4 times the true one.

    Parameters
    ----------
    fit : Fit
        Its data and options are used, but not the value that it gives beta0. With
        `FitOptions.running` the profile is in units of that β0, and starts at zero.

    Returns
    -------
    NullTest
        The profiles on `all_orders` and on the `upper_half` alone, and the `verdict` of the latter.

    Raises
    ------
    ValueError
        If the coupling does not run in this fit, so that its `beta0` is zero.

    Examples
    --------
    >>> (fit,) = nsptgen.fit(nsptgen.load("example:n3", min_L=12))
    >>> nsptgen.scan_beta0(fit).upper_half.orders
    (11, 20)
    """
    if not fit.beta0:
        raise ValueError(f"{fit.name} has no null test: {why_no_running(fit.families[0])}")
    highest, assumed = len(fit.coefficients), bool(fit.options.running)
    running = "the assumed running" if assumed else "the running"
    whole, upper = _scan(fit, 1), _scan(fit, highest // 2 + 1)
    if not upper.allows(1):
        verdict, claim = "contradict", f"contradict {running}"
    elif upper.allows(0.5) or upper.allows(2) or (assumed and upper.allows(0)):
        verdict, claim = "cannot tell", f"cannot tell whether {running} holds"
    else:
        verdict, claim = "confirm", f"confirm {running}"
    sentence = "The high orders (n = {}..{}) {}: {}.".format(
        *upper.orders, claim, _allowed(upper, fit.beta0_name)
    )
    if any(low < 1 < high for low, high in upper.gaps_95):
        rise = np.interp(1, upper.scales, upper.delta_chi2)
        sentence += (
            f" The {fit.beta0_name} lies in a gap between the allowed ranges, with "
            f"Δχ² = {rise:.2f} where {LEVEL_95:.2f} is allowed."
        )
    if assumed:
        sentence += (
            f" They {'allow' if upper.allows(0) else 'exclude'} β0 = 0, which is no running."
        )
    if upper.p_value < POOR_P_VALUE:
        sentence += (
            f" No β0 fits them well (p = {upper.p_value:.1g}), so the interval may be too narrow."
        )
    if fit.options.wilson:
        sentence += " With free c_i, χ² has many minima, so a lower one may widen the interval."
    remarks = tuple(warnings_of(fit))
    return NullTest(whole, upper, verdict, sentence, fit.name, fit.valid, remarks, fit.beta0_name)


def joint_p_values(tests: Sequence[NullTest]) -> dict[float, float]:
    """Return the p-values of ½, 1 and 2 times the true β0. The Δχ² of independent runs add."""
    scales, scans = DECISIVE, [test.upper_half for test in tests]
    total = np.sum([np.interp(scales, s.scales, s.delta_chi2) for s in scans], axis=0)
    return dict(zip(scales, scipy.special.chdtrc(len(scans), total.clip(0)).tolist(), strict=True))


def beta0_text(interval: Interval, gaps: Gaps = (), form: str = ".3g") -> str:
    """Return an interval on β0 in words. No end is rounded to a value that decides the verdict."""
    return interval_text(interval, gaps, form, DECISIVE)


def _allowed(scan: Beta0Scan, unit: str) -> str:
    """Return the clause that says which β0 a scan allows."""
    if (words := beta0_text(scan.interval_95, scan.gaps_95)) == NOT_BOUNDED:
        return (
            f"at 95%, β0 is {words} by the scan from {scan.scales[0]:g} to {scan.scales[-1]:g} "
            f"times the {unit}"
        )
    return f"at 95%, β0 is {words} times the {unit}"


class _Solutions:
    """The lowest minimum that is found at each β0.

    With free c_i, χ² has several minima, and a cold start does not find the same one at each β0.
    So every minimum is also followed to the neighbouring β0, and the lower one is kept.
    """

    def __init__(
        self, problem: LeastSquares, constraints: Constraints, grid: Array, least: float
    ) -> None:
        """Any β0 below `least` is raised to `least`."""
        self._problem, self._constraints = problem, constraints
        self._grid, self._least = grid, least
        self._found = {scale: self._from_cold(scale) for scale in self._grid}
        self._with_c_i = bool(problem.model.nonlinear.keys() - {"beta0", *constraints.fixed})
        if self._with_c_i:
            self._follow_to_neighbours()

    def __call__(self, scale: float) -> Solution:
        if scale not in self._found and self._with_c_i:
            above = int(np.clip(np.searchsorted(self._grid, scale), 1, len(self._grid) - 1))
            nearest = min(self._found, key=lambda x: abs(x - scale))
            starts = {*self._grid[above - 1 : above + 1], nearest}
            self._found[scale] = min((self._from_neighbour(scale, x) for x in starts), key=_height)
        elif scale not in self._found:
            self._found[scale] = self._from_cold(scale)
        return self._found[scale]

    def _follow_to_neighbours(self) -> None:
        """Pass each lower minimum on to its neighbours. The loop ends, as χ² is never negative."""
        waiting = set(range(len(self._grid)))
        while waiting:
            waiting.remove(i := min(waiting, key=lambda i: self._found[self._grid[i]].chi2))
            for j in {max(i - 1, 0), min(i + 1, len(self._grid) - 1)} - {i}:
                scale = self._grid[j]
                old, new = self._found[scale], self._from_neighbour(scale, self._grid[i])
                self._found[scale] = min(old, new, key=_height)
                if new.chi2 < old.chi2 - _GAIN * (1 + old.chi2):
                    waiting.add(j)

    def _held(self, scale: float) -> Constraints:
        return self._constraints.fixing({"beta0": max(scale, self._least)})

    def _from_cold(self, scale: float) -> Solution:
        return minimise_quickly(self._problem, self._held(scale))

    def _from_neighbour(self, scale: float, neighbour: float) -> Solution:
        held, start = self._held(scale), self._found[neighbour].p
        if held.limits:
            return minimise_quickly(self._problem, held, start)
        return follow_valley(self._problem, held.fixed, start)


def _height(solution: Solution) -> float:
    return solution.chi2


def _scan(fit: Fit, lowest: int) -> Beta0Scan:
    highest = len(fit.coefficients)
    problem = LeastSquares(fit.lattices, highest, fit.options, lowest)
    constraints = problem.constraints.without(["beta0"])
    grid = np.r_[0, SCALES] if fit.options.running else SCALES
    solution = _Solutions(problem, constraints, grid, _NEARLY_ZERO * (lowest > 1))

    def chi2(scale: float) -> float:
        return solution(scale).chi2

    best = lowest_point(chi2, grid)

    # Freeing β0 lets the fit absorb one more direction of the residuals. Their true variance
    # along it is the Δχ² of the 68% interval.
    held = constraints.fixing({"beta0": solution(best).p[-1]})
    fixed, free = (Minimum(problem, c, solution(best)) for c in (held, constraints))
    level, at_best = math.inf, fixed
    if free.undetermined == fixed.undetermined:
        raw, true = (matrix[0, 0] for matrix in free.ellipse(["beta0"]))
        if abs(raw) < _UNDETERMINED:
            level, at_best = float(true / raw) ** 2, free
    scales = np.unique([*grid, best])

    def rise(scale: float) -> float:
        return (chi2(scale) - chi2(best)) / level

    def interval(height: float) -> Interval:
        low, high = allowed_range(rise, scales, height, xtol=1e-5)
        return 0.0 if low is None and not grid[0] else low, high

    narrow, wide = interval(LEVEL_68), interval(LEVEL_95)
    gaps = [excluded_gaps(rise, scales, height, xtol=1e-5) for height in (LEVEL_68, LEVEL_95)]
    if wide[0] is not None and wide[1]:  # A narrow valley needs more points to be drawn.
        fine = best + np.linspace(-0.8, 0.8, 11) * (wide[1] - wide[0])
        scales = np.unique([*scales, *fine[(fine > grid[0]) & (fine < grid[-1])]])
    p_value = at_best.goodness()[1]
    rises = np.array([rise(scale) for scale in scales])
    orders = fit.coefficients[lowest - 1].n, fit.coefficients[-1].n
    return Beta0Scan(orders, best, narrow, wide, p_value, scales, rises, *gaps)
