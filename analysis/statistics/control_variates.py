"""The rows that are averaged: step averages less their control variates, where a run has those.

Let h = √(|M|²), with M the lattice mean of the field. In equilibrium both its change and the part
of that change which the fresh noise makes have the mean zero. Their difference is the drift of h,
which for a free field is a multiple of E - <E>. So it takes much of the noise out of every order,
and also what is left of the start.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from nsptgen.analysis.data.history import History
from numpy.typing import NDArray

Array = NDArray[np.floating]

_FOLDS = 8
"""Each eighth of the rows gets weights from the other seven."""
_SLOW_TIMES = 4
"""The weights suit the mean of a long run if they are fitted to sums over so many of these."""
_BINS_PER_WEIGHT = 10
"""A short run takes shorter sums, so that it has this many for each weight."""


class Rows(NamedTuple):
    """Estimates of the E_n from one history, each from one stretch of τ."""

    stream: tuple[int, int, float] | None
    """The seed, replica and step size that key its noise."""
    step: NDArray[np.int64]
    """Where each stretch ends."""
    edges: Array
    """The τ between the stretches, one more than there are rows."""
    values: Array


def estimates(pool: Sequence[History], control: bool = True) -> list[Rows]:
    """From the measurements of independent runs of one ensemble, at one spacing."""
    ensemble, apart = pool[0].ensemble, pool[0].spacing * pool[0].ensemble.eps
    if not all(map(has_averages, pool)):
        return [as_measured(history, history.energy, apart) for history in pool]
    # A row's average reaches back to the row before, so the first may hold steps before the cut.
    values = [h.averages("energy_average")[1:, 2::2] for h in pool]
    if control:
        ends = np.cumsum([len(each) for each in values])[:-1]
        variates = np.concatenate([_variates(history) for history in pool])
        slow_rows = ensemble.slowest_time / apart
        values = np.split(_subtracted(np.concatenate(values), variates, slow_rows), ends)
    return [Rows(h.stream, h.step[1:], h.tau, v) for h, v in zip(pool, values, strict=True)]


def as_measured(history: History, column: Array, apart: float) -> Rows:
    """The even orders of a column, each row standing for the τ `apart` before it."""
    edges = np.append(history.tau[0] - apart, history.tau)
    return Rows(history.stream, history.step, edges, column[:, 2::2])


def has_averages(history: History) -> bool:
    return history.energy_average is not None and len(history.measured.step) > 2


def _variates(history: History) -> Array:
    """For each stretch, tr η² less its mean and then the even orders of the drift of h."""
    change = np.diff(_square_root(history.averages("magnetisation")), axis=0)
    drift = change / np.diff(history.step)[:, None] - history.averages("control")[1:]
    return np.column_stack([history.averages("noise_square")[1:], drift[:, 2::2]])


def _square_root(series: Array) -> Array:
    """Of each row, a power series that starts with 1."""
    root = np.ones_like(series)
    for k in range(1, series.shape[1]):
        root[:, k] = (
            series[:, k] - np.einsum("rk,rk->r", root[:, 1:k], root[:, k - 1 : 0 : -1])
        ) / 2
    return root


def _subtracted(values: Array, variates: Array, slow_rows: float) -> Array:
    """Each E_n less its regression on the variates up to its own order.

    Weights from the rows that they are applied to would shrink the error and not the scatter.
    """
    scale = variates.std(axis=0)
    variates = np.nan_to_num(variates / np.where(scale > 0, scale, np.inf), posinf=0, neginf=0)
    folds = np.array_split(np.arange(len(values)), _FOLDS)
    centred, result = values - values.mean(axis=0), values.copy()
    for n in range(1, values.shape[1] + 1):
        longest = len(values) // (_BINS_PER_WEIGHT * (n + 1))
        if not longest:
            break
        span = min(max(round(_SLOW_TIMES * slow_rows), 1), longest)
        # The column of ones takes up the mean of the other folds.
        table = np.column_stack([variates[:, : n + 1], np.ones(len(values)), centred[:, n - 1]])
        squares = [(sums := _running_sums(table[fold], span)).T @ sums for fold in folds]
        for i, fold in enumerate(folds):
            others = sum(squares[:i] + squares[i + 1 :], np.zeros_like(squares[0]))
            weights = np.linalg.lstsq(others[:-1, :-1], others[:-1, -1], rcond=1e-10)[0]
            result[fold, n - 1] -= variates[fold, : n + 1] @ weights[:-1]
    return result


def _running_sums(rows: Array, span: int) -> Array:
    total = np.cumsum(np.pad(rows, ((1, 0), (0, 0))), axis=0)
    return total[span:] - total[:-span]
