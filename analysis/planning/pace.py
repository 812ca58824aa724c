"""How often the runs of a pair measure, and how long their steps then take.

The interval depends on the length of a run, and a run that measures more often gets shorter. So a
first plan only serves to find the intervals.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.planning.allocation import Pair
from nsptgen.analysis.planning.expectation import Expectation
from nsptgen.analysis.planning.interval import SELDOM, best_interval

Sizes = tuple[int, ...]
_ROWS = 1500
"""The number of a run's measurements. Fewer leave the control variates little to learn from."""
_INTERVALS = (20, 200)
"""The fewest and most steps between measurements, each of which costs three to twenty steps."""
_FIRST_SLOW_TIMES = 1000
"""The length that a run is taken to have, until a first plan says better."""


def _averaging_interval(steps: float) -> int:
    return int(np.clip(20 * round(steps / _ROWS / 20), *_INTERVALS))


class Pace:
    """The pace for the energy, which is averaged over every step."""

    def __init__(self, pair_seconds: Callable[[Sizes, int], float]) -> None:
        self._pair_seconds, self._planned = pair_seconds, dict[Sizes, Pair]()

    def interval(self, fine: Ensemble) -> int:
        pair = self._planned.get(fine.L)
        return _averaging_interval(pair.tau / pair.fine.eps) if pair else _INTERVALS[1]

    def seconds(self, L: Sizes, every: int) -> float:
        """Return the time for one step of the finer run and half a step of the other."""
        return self._pair_seconds(L, every)

    def adjusted(self, pairs: Sequence[Pair]) -> list[Pair]:
        """Note the lengths of a plan, and return its pairs as they are to run."""
        self._planned = {pair.fine.L: pair for pair in pairs}
        return [x if x.done else replace(x, every=self.interval(x.fine)) for x in pairs]


class PaceOfAQuantity(Pace):
    """The pace for a quantity whose rows may be costly, and may be all that is seen of it."""

    def __init__(
        self,
        pair_seconds: Callable[[Sizes, int], float],
        row_seconds: Callable[[Sizes], float],
        expectation: Expectation,
    ) -> None:
        super().__init__(pair_seconds)
        self._row_seconds, self._expectation = row_seconds, expectation

    def row_cost(self, L: Sizes) -> float:
        """Return the number of steps that take as long as one row."""
        return 1.5 * self._row_seconds(L) / self._pair_seconds(L, SELDOM)

    def interval(self, fine: Ensemble, tau: float = 0) -> int:
        pair = self._planned.get(fine.L)
        steps = (tau or (pair.tau if pair else _FIRST_SLOW_TIMES * fine.slowest_time)) / fine.eps
        cost, memory = self.row_cost(fine.L), self._expectation.on(fine.L).memory(fine)
        best = best_interval(cost, memory / fine.eps, steps)
        # Step averages lose nothing between rows, so their rows take half of the time at most.
        averaging = max(_averaging_interval(steps), min(round(cost), best))
        return best if math.isfinite(memory) else averaging

    def seconds(self, L: Sizes, every: int) -> float:
        return self._pair_seconds(L, SELDOM) * (1 + self.row_cost(L) / every)

    def adjusted(self, pairs: Sequence[Pair]) -> list[Pair]:
        super().adjusted(pairs)
        return list(pairs)  # Their errors and costs hold only for the intervals that they have.
