"""Choose the step size, and share the time between lattices by what each buys in the volume fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.pooling import by_size
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.fitting.volume import fit_lattices
from nsptgen.analysis.planning.expectation import Array, Expectation
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.analysis.statistics.thermalisation import relaxation_time

STEPS = (0.06, 0.05, 0.04, 0.03, 0.02, 0.014, 0.01)
"""The finer steps that a pair may have. Above 0.06 the noise grows as fast as the cost falls."""
MAX_CORE_HOURS = 1e7
_LEAST_SLOW_TIMES = 40
"""After its cut a new run lasts this many relaxation times at least, so that its errors hold."""
_LEAST_SHARE = 0.15
"""The part of the time that is shared equally, so that every lattice tests the ansatz."""
_ROUNDS = 5
_NUDGE = 1.2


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
    """A budget in core-seconds, or else a relative error. Both concern the error of E_n."""

    n: int
    budget: float | None
    target: float | None
    fit: FitOptions = field(default_factory=FitOptions)
    """The fit that is to reach the goal."""


class Allocator:
    def __init__(self, expectation: Expectation, existing: Sequence[Lattice], goal: Goal) -> None:
        self._expectation, self._existing, self._goal = expectation, existing, goal

    def best(self, pairs_at: Callable[[float], list[Pair]]) -> list[Pair]:
        """Return the most precise, or the cheapest, of the allocations for each step size."""
        found: list[tuple[float, list[Pair]]] = []
        for step in STEPS:
            if (pairs := self._allocated(pairs_at(step))) is None:
                continue
            cost = sum(pair.cost for pair in pairs)
            found.append((cost if self._goal.target else self._variance(pairs), pairs))
            if len(found) > 1 and found[-1][0] >= found[-2][0]:
                break
        return min(found, key=lambda each: each[0])[1] if found else []

    def expected_fit(self, pairs: Sequence[Pair]) -> Fit:
        """Return the goal's fit to what exists and what these pairs are expected to add."""
        new = [self._expectation.lattice(pair.fine, pair.added) for pair in pairs if pair.added]
        lattices = by_size([*self._existing, *new], pairs[0].fine.family)
        # Only the errors count. A constant fit must not take the guessed values for a disagreement.
        guess = self._expectation.energies
        same = [replace(x, values=0 * x.values + np.resize(guess, len(x.values))) for x in lattices]
        return fit_lattices(same, self._goal.fit, ansatz_error=False)

    def _variance(self, pairs: Sequence[Pair]) -> float:
        """Return the expected variance of the goal's E_n, relative to E_n²."""
        n = self._goal.n
        error = self.expected_fit(pairs).coefficients[n - 1].error
        return float(error / self._expectation.energies[n - 1]) ** 2

    def _allocated(self, pairs: list[Pair]) -> list[Pair] | None:
        """Share the time among the pairs, or return None if the goal is out of their reach."""
        budget, target = self._goal.budget, self._goal.target
        least = sum(pair.least_cost for pair in pairs)
        if budget is not None and budget < least:
            return None
        if target is not None and not least and self._variance(pairs) <= target**2:
            return pairs
        spend = budget or max(3 * least, 60)
        shares = np.full(len(pairs), 1 / len(pairs))
        for _ in range(_ROUNDS):
            shares = self._better_shares(_spread(pairs, shares, spend))
            if target is not None:
                spend = self._budget_for(target, partial(_spread, pairs, shares), spend)
                if spend > 3600 * MAX_CORE_HOURS:
                    return None
        return _spread(pairs, shares, spend)

    def _better_shares(self, pairs: list[Pair]) -> Array:
        """Return better shares. With a variance Σ a/τ and a cost Σ cτ, the best go as √(ac).

        Runs that exist already lower what a lattice gains from more, and so its share.
        """
        base, gains = self._variance(pairs), []
        for i, pair in enumerate(pairs):
            longer = [*pairs[:i], replace(pair, added=_NUDGE * pair.added), *pairs[i + 1 :]]
            gains.append(max(base - self._variance(longer), 0) * pair.added * pair.seconds)
        wanted = np.sqrt(gains) if any(gains) else np.ones(len(pairs))
        return (1 - _LEAST_SHARE) * wanted / wanted.sum() + _LEAST_SHARE / len(pairs)

    def _budget_for(
        self, target: float, spread: Callable[[float], list[Pair]], start: float
    ) -> float:
        """Return the budget for the target. No round overshoots, as no variance beats 1/τ."""
        for _ in range(_ROUNDS):
            factor = self._variance(spread(start)) / target**2
            start = max(start * factor, 1e-3)
            if abs(factor - 1) < 0.01 or start > 3600 * MAX_CORE_HOURS:
                break
        return start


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
