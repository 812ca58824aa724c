"""The rows that are averaged: step averages less their control variates, where a run has those.

Let h = √(|M|²), with M the lattice mean of the field. In equilibrium both its change and the part
of that change which the fresh noise makes have the mean zero. Their difference is the drift of h,
which for a free field is a multiple of E - <E>. So it takes much of the noise out of every order,
and also what is left of the start. The other variate is tr η² less its expected value. An order
with too few rows for its weights is left as it is.

An observable is averaged over some of the steps only. The energy over those same steps, less the
energy over all steps, has the mean zero too, and tells what the samples have missed.
"""

from collections.abc import Iterable, Sequence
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
    if all(map(has_averages, runs)) and any(quantity in run.step_averages for run in runs):
        ends = np.cumsum([len(run.step) - 1 for run in runs])[:-1]
        values, edges = np.split(_averages(runs, control, quantity), ends), [x.tau for x in runs]
    else:
        values = [ensemble.coefficients(run.quantities[quantity]).copy() for run in runs]
        edges = [np.append(run.tau[0] - run.apart, run.tau) for run in runs]
    return [
        Rows(noise_of(run.origin, ensemble), run.step[-len(own) :], between, own)
        for run, between, own in zip(runs, edges, values, strict=True)
    ]


def has_averages(history: History) -> bool:
    return history.energy_average is not None and bool(history.after_cut.sum() > 2)


def _averages(runs: Sequence[History], control: bool, quantity: Definition) -> Array:
    """Return the step averages of all runs, one after the other, less their control variates."""
    ensemble = runs[0].ensemble

    def joined(columns: Iterable[Array]) -> Array:
        # A row's average reaches back to the row before, so the first holds steps before the cut.
        return np.concatenate([ensemble.coefficients(column[1:]) for column in columns])

    energy = joined(run.averages("energy_average") for run in runs)
    values = sampled = energy
    if quantity != ENERGY:
        values, sampled = map(joined, zip(*(_samples(run, quantity) for run in runs), strict=True))
    if not control:
        return values
    variates = np.concatenate([_variates(run) for run in runs])
    slow_rows = ensemble.slowest_time / runs[0].apart
    controlled = _subtracted(energy, variates, slow_rows)
    if quantity == ENERGY:
        return controlled
    # The share that follows the energy takes the energy's own estimate. Every step here is linear
    # in the values, so identities such as G(1) = 1 - E and chi = Σ C(r) hold in each row.
    spread = sampled - sampled.mean(axis=0)
    squares = (spread**2).sum(axis=0)
    share = (spread * (values - values.mean(axis=0))).sum(axis=0) / np.where(squares, squares, 1)
    rest = _subtracted(values - share * sampled, variates, slow_rows, sampled - energy)
    return share * controlled + rest


def _samples(run: History, quantity: Definition) -> tuple[Array, Array]:
    """Return an observable and the energy on its samples. A run without any has its rows."""
    if quantity in run.sampled:
        found = run.sampled[quantity], run.sampled_energy[quantity]
        if all(np.isfinite(column).all() for column in found):
            return found
    return run.observed[quantity], run.energy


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


def _subtracted(
    values: Array, variates: Array, slow_rows: float, missed: Array | None = None
) -> Array:
    """Return each order less its regression on the variates up to its own order.

    `missed` has one more variate for each order. Weights from the rows that they are applied to
    would shrink the error and not the scatter.
    """
    variates, own = _scaled(variates), None if missed is None else _scaled(missed)
    folds = np.array_split(np.arange(len(values)), _FOLDS)
    centred, result = values - values.mean(axis=0), values.copy()
    for n in range(1, values.shape[1] + 1):
        used = variates[:, : n + 1]
        used = used if own is None else np.column_stack([used, own[:, n - 1]])
        longest = len(values) // (_BINS_PER_WEIGHT * (n + 1 + (own is not None)))
        if not longest:
            break
        span = min(max(round(_SLOW_TIMES * slow_rows), 1), longest)
        # The column of ones takes up the mean of the other folds.
        table = np.column_stack([used, np.ones(len(values)), centred[:, n - 1]])
        squares = [(sums := _running_sums(table[fold], span)).T @ sums for fold in folds]
        for i, fold in enumerate(folds):
            others = sum(squares[:i] + squares[i + 1 :], np.zeros_like(squares[0]))
            weights = np.linalg.lstsq(others[:-1, :-1], others[:-1, -1], rcond=1e-10)[0]
            result[fold, n - 1] -= used[fold] @ weights[:-1]
    return result


def _scaled(variates: Array) -> Array:
    scale = variates.std(axis=0)
    return np.nan_to_num(variates / np.where(scale > 0, scale, np.inf), posinf=0, neginf=0)


def _running_sums(rows: Array, span: int) -> Array:
    total = np.cumsum(np.pad(rows, ((1, 0), (0, 0))), axis=0)
    return total[span:] - total[:-span]
