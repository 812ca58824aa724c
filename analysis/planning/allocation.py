"""Choose the step size, and share the time between lattices by what each buys for the goal.

The expected ansatz error comes from the natural size of the missing terms, and is good to a factor
of about four. With three existing lattices it is scaled to theirs. Rare excursions are not
foreseen, so long runs may end with larger errors at high order than the plan expects.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import repeat
from typing import NamedTuple

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.fitting.ansatz_error import expected_errors
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.fitting.volume import fit_lattices, highest_order
from nsptgen.analysis.planning.expectation import Array, Expectation
from nsptgen.analysis.planning.interval import thinning
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.analysis.statistics.thermalisation import relaxation_time

STEPS = (0.06, 0.05, 0.04, 0.03, 0.02, 0.014, 0.01)
"""The finer steps that a pair may have. Above 0.06 the noise grows as fast as the cost falls."""
MAX_CORE_HOURS = 1e7
TOO_PRECISE = f"this target would take over {MAX_CORE_HOURS:g} core-hours: ask for a larger error"
_LEAST_SLOW_TIMES = 40
"""After its cut a new run lasts this many relaxation times at least, so that its errors hold."""
_LEAST_SHARE = 0.15
"""The part of the time that is shared equally, so that every lattice tests the ansatz."""
_ROUNDS = 5
_NUDGE = 1.2
WITHIN_REACH = 0.87
"""Up to this share of a target, an ansatz error leaves the other error at least half of it."""


@dataclass(frozen=True)
class Pair:
    """The runs with ε and 2ε on one lattice."""

    fine: Ensemble
    seconds: float
    """The time for one unit of τ of both runs."""
    done: float = 0.0
    """The τ that the runs have already."""
    added: float = 0.0
    """The τ that the plan adds after the cut."""
    every: int = 0
    """The steps between two measurements."""
    is_optional: bool = False
    """Whether runs that cannot go on already give the fit this lattice."""

    @property
    def thermalisation(self) -> float:
        return max(relaxation_time(self.fine) - self.done, 0)

    @property
    def least(self) -> float:
        return 0 if self.done else _LEAST_SLOW_TIMES * self.fine.slowest_time

    @property
    def tau(self) -> float:
        return self.done + self.thermalisation + self.added

    @property
    def cost(self) -> float:
        return self.seconds * (self.tau - self.done)

    @property
    def least_cost(self) -> float:
        return self.seconds * (self.thermalisation + self.least)


@dataclass(frozen=True)
class Goal:
    """A budget in core-seconds, or else a relative error. Both concern the total of order n."""

    n: int
    budget: float | None
    target: float | None
    fit: FitOptions | None = field(default_factory=FitOptions)
    """The fit that is to reach the goal. Without one, every lattice is to reach it at ε = 0."""


class Error(NamedTuple):
    absolute: float
    relative: float
    ansatz: float
    """The ansatz error, relative to the value."""

    @property
    def total(self) -> float:
        return math.hypot(self.relative, self.ansatz)


def _with_shares(
    errors: Iterable[float], expectation: Expectation, ansatz: Iterable[float] = repeat(0.0)
) -> dict[int, Error]:
    rows = enumerate(zip(errors, ansatz, abs(expectation.values), strict=False), expectation.lowest)
    return {n: Error(error, error / size, missed / size) for n, (error, missed, size) in rows}


class Allocator:
    def __init__(self, expectation: Expectation, existing: Sequence[Lattice], goal: Goal) -> None:
        self._expectation, self._existing, self._goal = expectation, existing, goal

    def best(self, pairs_at: Callable[[float], list[Pair]]) -> list[Pair]:
        """Return the most precise, or the cheapest, of the allocations for each step size."""
        found: list[tuple[float, list[Pair]]] = []
        for step in STEPS:
            if (pairs := self._worthwhile(pairs_at(step))) is None:
                continue
            found.append((self._price(pairs), pairs))
            if len(found) > 1 and found[-1][0] >= found[-2][0]:
                break
        return min(found, key=lambda each: each[0])[1] if found else []

    def _price(self, pairs: Sequence[Pair]) -> float:
        """Return the cost of reaching the target, or the variance that the budget leaves."""
        return sum(pair.cost for pair in pairs) if self._goal.target else self._variance(pairs)

    def _worthwhile(self, pairs: list[Pair]) -> list[Pair] | None:
        """Allocate, and leave out the optional pairs whose least length is not worth its time."""
        found = self._allocated(pairs)
        short = [x for x in found or pairs if x.is_optional and (not found or x.added == x.least)]
        if not short or len(pairs) == 1:
            return found
        dearest = max(short, key=lambda pair: pair.least_cost)
        fewer = self._worthwhile([pair for pair in pairs if pair.fine != dearest.fine])
        return min(filter(None, (found, fewer)), key=self._price, default=None)

    def _expected_lattices(self, pairs: Sequence[Pair]) -> list[Lattice]:
        """Return what exists, pooled with what these pairs are expected to add."""
        new = []
        for pair in (pair for pair in pairs if pair.added):
            own, fine = self._expectation.on(pair.fine.L), pair.fine
            worth = pair.added / thinning(pair.every * fine.eps, own.memory(fine))
            new.append(own.lattice(fine, worth))
        return self._expectation.merged([*self._existing, *new], pairs[0].fine.family)

    def expected_fit(self, pairs: Sequence[Pair]) -> Fit:
        """Return the goal's fit to what exists and what these pairs are expected to add."""
        return self._fit_of_the_guess(self._expected_lattices(pairs))

    def _fit_of_the_guess(self, lattices: Sequence[Lattice]) -> Fit:
        assert self._goal.fit, "the goal has no fit"
        guess = self._expectation.values
        # Only the errors count. A constant fit must not take the guessed values for a disagreement.
        same = [replace(x, values=0 * x.values + np.resize(guess, len(x.values))) for x in lattices]
        return fit_lattices(same, self._goal.fit, ansatz_error=False)

    @cached_property
    def _ansatz_factors(self) -> Array:
        """The ansatz errors of the existing lattices, over those that would be expected of them."""
        factors, existing = np.ones(len(self._expectation.values)), self._existing
        merged = existing and self._expectation.merged(existing, existing[0].family)
        if self._goal.fit and len(merged) > 2 + self._goal.fit.l4 and highest_order(merged):
            real = fit_lattices(merged, self._goal.fit)
            expected = expected_errors(self._fit_of_the_guess(merged)._minimum).errors
            for i, (c, size) in enumerate(
                zip(real.coefficients, expected[: len(factors)], strict=False)
            ):
                factors[i] = c.ansatz_error / size if real.valid and size > 0 else 1
        return np.nan_to_num(factors, nan=1)

    def errors(self, pairs: Sequence[Pair], with_ansatz: bool = True) -> list[dict[int, Error]]:
        """Return the expected errors by order: those of the fit, or else those of each lattice.

        Every error that a plan aims at or shows comes from here.
        """
        if self._goal.fit:
            fit = self.expected_fit(pairs)
            errors = [c.error * (not c.prior) for c in fit.coefficients]
            if not with_ansatz:
                return [_with_shares(errors, self._expectation)]
            expected = np.nan_to_num(expected_errors(fit._minimum).errors)
            missed = map(operator.mul, expected, self._ansatz_factors)
            return [_with_shares(errors, self._expectation, missed)]
        by_size = {x.L: x for x in self._expected_lattices(pairs)}
        lattices = (by_size[pair.fine.L] for pair in pairs)
        return [
            _with_shares(np.hypot(x.errors, x.shift), self._expectation.on(x.L)) for x in lattices
        ]

    def variances(self, pairs: Sequence[Pair]) -> Array:
        """Return the relative variance of the goal's order, for each result of `errors`.

        The ansatz error is left out here. Shares of time that minimise the total lower it by under
        a fifth, far less than its own uncertainty, and raise the other error by up to half.
        """
        return np.array([x[self._goal.n].relative ** 2 for x in self.errors(pairs, False)])

    def _variance(self, pairs: Sequence[Pair]) -> float:
        return float(self.variances(pairs).max())

    def _excess(self, pairs: Sequence[Pair], target: float) -> float:
        """Return the variance that statistics can lower, over what the target leaves for it.

        If the ansatz error alone takes up the target, the other error is to meet it by itself.
        """
        worst = max((each[self._goal.n] for each in self.errors(pairs)), key=lambda x: x.total)
        taken = worst.ansatz if worst.ansatz <= WITHIN_REACH * target else 0
        return worst.relative**2 / (target**2 - taken**2)

    def _allocated(self, pairs: list[Pair]) -> list[Pair] | None:
        """Share the time among the pairs, or return None if the goal is out of their reach."""
        budget, target = self._goal.budget, self._goal.target
        least = sum(pair.least_cost for pair in pairs)
        if budget is not None and budget < least:
            return None
        all_exist = all(pair.is_optional or not pair.least_cost for pair in pairs)
        if target is not None and all_exist and self._excess(pairs, target) <= 1:
            return pairs
        if not self._goal.fit:
            return self._levelled(pairs)
        spend = budget or max(3 * least, 60)
        shares = np.full(len(pairs), 1 / len(pairs))
        for _ in range(_ROUNDS):
            shares = self._better_shares(_spread(pairs, shares, spend))
            if target is not None:
                spend = self._budget_for(target, partial(_spread, pairs, shares), spend)
                if spend > 3600 * MAX_CORE_HOURS:
                    return None
        return _spread(pairs, shares, spend)

    def _levelled(self, pairs: list[Pair]) -> list[Pair] | None:
        """Give all lattices one error, by Newton's method. Precision is nearly linear in τ."""
        goal, least = self._goal, np.array([pair.least for pair in pairs])
        seconds = np.array([pair.seconds for pair in pairs])
        spare = (goal.budget or 0) - seconds @ [pair.thermalisation for pair in pairs]
        added = least
        for _ in range(_ROUNDS):
            at = np.maximum(added, [pair.fine.slowest_time for pair in pairs])
            now, later = (1 / self.variances(_adding(pairs, k * at)) for k in (1, _NUDGE))
            gain = np.maximum(later - now, 1e-15 * now) / ((_NUDGE - 1) * at)
            needed = partial(_needed, now - gain * at, gain, least)
            level = goal.target**-2 if goal.target else affordable(needed, seconds, spare)
            if seconds @ (added := needed(level)) > 1.01 * 3600 * MAX_CORE_HOURS:
                return None
        found = _adding(pairs, added)
        # The bias of this step size may be over the target, however long the runs are.
        return None if goal.target and self._variance(found) > 1.1 * goal.target**2 else found

    def _better_shares(self, pairs: list[Pair]) -> Array:
        """Return better shares. With a variance Σ a/τ and a cost Σ cτ, the best go as √(ac).

        Runs that exist already lower what a lattice gains from more, and so its share.
        """
        base, gains = self._variance(pairs), []
        for i, pair in enumerate(pairs):
            longer = [*pairs[:i], replace(pair, added=_NUDGE * pair.added), *pairs[i + 1 :]]
            gains.append(max(base - self._variance(longer), 0) * pair.added * pair.seconds)
        wanted = np.sqrt(gains) if any(gains) else np.ones(len(pairs))
        floor = np.array([not pair.is_optional for pair in pairs]) * _LEAST_SHARE / len(pairs)
        return (1 - floor.sum()) * wanted / wanted.sum() + floor

    def _budget_for(
        self, target: float, spread: Callable[[float], list[Pair]], start: float
    ) -> float:
        """Return the budget for the target. No round overshoots, as no variance beats 1/τ."""
        for _ in range(_ROUNDS):
            factor = self._excess(spread(start), target)
            start = max(start * factor, 1e-3)
            if abs(factor - 1) < 0.01 or start > 3600 * MAX_CORE_HOURS:
                break
        return start


def affordable(needed: Callable[[float], Array], seconds: Array, budget: float) -> float:
    """Return the highest precision, 1/(relative error)², whose `needed` lengths fit the budget."""
    low, high = 1e-12, 1e40
    while high > 1.0001 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if seconds @ needed(middle) <= budget else (low, middle)
    return low


def _needed(have: Array, gain: Array, least: Array, precision: float) -> Array:
    return np.maximum((precision - have) / gain, least)


def _adding(pairs: list[Pair], added: Array) -> list[Pair]:
    return [replace(pair, added=float(tau)) for pair, tau in zip(pairs, added, strict=True)]


def _spread(pairs: list[Pair], shares: Array, budget: float) -> list[Pair]:
    """Spend the budget in these shares, after thermalisation, with no pair below its least τ."""
    seconds, least = np.array([(pair.seconds, pair.least) for pair in pairs]).T
    spare = budget - sum(pair.seconds * pair.thermalisation for pair in pairs)
    short = np.zeros(len(pairs), bool)
    for _ in pairs:
        rest = spare - (seconds * least)[short].sum()
        added = np.where(short, least, shares * rest / (shares[~short].sum() or 1) / seconds)
        short |= added < least
    return [replace(p, added=max(float(tau), p.least)) for p, tau in zip(pairs, added, strict=True)]
