"""How often to measure a quantity that is seen only at the rows of a history."""

import math

SELDOM = 10**6
"""At this interval the rows take no time beside the steps."""
_INTERVALS = [digit * 10**power for power in range(12) for digit in (1, 2, 3, 5, 7)]
_LEAST_ROWS = 400
"""The coarser run of a pair has half as many. Its error is then known to a tenth."""
_LEAST_TAU_INT = 0.55
"""Rows with a smaller tau_int cannot be told from independent ones."""


def memory(tau_int: float, apart: float) -> float:
    """Return the T of a correlation exp(-t/T) that gives rows so far `apart` this tau_int."""
    return apart / (2 * math.atanh(0.5 / max(tau_int, _LEAST_TAU_INT)))


def thinning(apart: float, memory: float) -> float:
    """Return the factor by which rows so far `apart` are noisier than the whole history."""
    x = apart / (2 * memory)
    return x / math.tanh(x) if x else 1.0


def best_interval(row_cost: float, memory: float, steps: float) -> int:
    """Return the interval with the least variance for its time. All arguments count steps."""
    allowed = (every for every in _INTERVALS if every <= max(steps / _LEAST_ROWS, 1))
    return min(allowed, key=lambda every: (1 + row_cost / every) * thinning(every, memory))
