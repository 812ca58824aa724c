"""The rows that are averaged: step averages less their control variates, where a run has those.

Let h = √(|M|²), with M the lattice mean of the field. In equilibrium both its change and the part
of that change which the fresh noise makes have the mean zero. Their difference is the drift of h,
which for a free field is a multiple of E - <E>. So it takes much of the noise out of every order,
and also what is left of the start.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from nsptgen.analysis.data.history import Array, History
from nsptgen.analysis.data.observables import ENERGY, Definition
from nsptgen.analysis.data.origins import noise_of
from numpy.typing import NDArray

_FOLDS = 8
"""Each eighth of the rows gets weights from the other seven."""
_SLOW_TIMES = 4
"""The weights suit the mean of a long run if they are fitted to sums over so many of these."""
_BINS_PER_WEIGHT = 10
"""A short run takes shorter sums, so that it has this many for each weight."""


class Rows(NamedTuple):
    """Estimates of the orders of one quantity from one history, each from one stretch of τ."""

    noise: str
    step: NDArray[np.int64]
    """Where each stretch ends."""
    edges: Array
    """The τ between the stretches, one more than there are rows."""
    values: Array


def estimates(
    runs: Sequence[History], control: bool = True, quantity: Definition = ENERGY
) -> list[Rows]:
    """Return the rows of a quantity, for independent runs of one ensemble from their cuts on."""
    ensemble = runs[0].ensemble
    if all(has_averages(run) and quantity in run.step_averages for run in runs):
        # A row's average reaches back to the row before, so the first holds steps before the cut.
        values = [ensemble.coefficients(run.step_averages[quantity][1:]) for run in runs]
        edges = [run.tau for run in runs]
        if control:
            ends = np.cumsum([len(each) for each in values])[:-1]
            variates = np.concatenate([_variates(run) for run in runs])
            slow_rows = ensemble.slowest_time / runs[0].apart
            values = np.split(_subtracted(np.concatenate(values), variates, slow_rows), ends)
    else:
        values = [ensemble.coefficients(run.quantities[quantity]).copy() for run in runs]
        edges = [np.append(run.tau[0] - run.apart, run.tau) for run in runs]
    return [
        Rows(noise_of(run.origin, ensemble), run.step[-len(own) :], between, own)
        for run, between, own in zip(runs, edges, values, strict=True)
    ]


def has_averages(history: History) -> bool:
    return bool(history.step_averages) and len(history.measured.step) > 2


def _variates(run: History) -> Array:
    """Return, for each stretch, tr η² less its mean and then the even orders of the drift of h."""
    variates = [np.zeros(len(run.step) - 1) if run.noise_square is None else run.noise_square[1:]]
    if run.magnetisation is not None and run.control is not None:
        change = np.diff(_square_root(run.magnetisation), axis=0)
        variates.append((change / np.diff(run.step)[:, None] - run.control[1:])[:, 2::2])
    return np.column_stack(variates)


def _square_root(series: Array) -> Array:
    """Return the square root of each row, which is a power series that starts with 1."""
    root = np.ones_like(series)
    for k in range(1, series.shape[1]):
        root[:, k] = (
            series[:, k] - np.einsum("rk,rk->r", root[:, 1:k], root[:, k - 1 : 0 : -1])
        ) / 2
    return root


def _subtracted(values: Array, variates: Array, slow_rows: float) -> Array:
    """Return each order less its regression on the variates up to its own order.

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
