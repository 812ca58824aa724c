"""Find the histories that repeat others, so that each measurement counts once."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.problems import listed, warn
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

_FIRST_ROWS = 8
_THREE_DIGITS = 6e-3
"""A spreadsheet may save a number as it shows it, such as 9.56E-02."""


def independent(histories: Iterable[History]) -> list[History]:
    """One history for each stream of noise. The others are named in a warning."""
    by_ensemble: dict[Ensemble, list[History]] = defaultdict(list)
    for history in histories:
        by_ensemble[history.ensemble].append(history)
    kept = [_best(same) for group in by_ensemble.values() for same in on_the_same_noise(group)]
    return sorted(kept, key=lambda history: -len(history.step))


def on_the_same_noise(histories: Sequence[History]) -> list[list[History]]:
    """Group histories of one order by their seeds or, without those, by their rows."""
    groups: dict[object, list[History]] = defaultdict(list)
    for history in histories:
        if history.noise:
            groups[history.noise, history.noise_eps].append(history)
    if unseeded := [history for history in histories if not history.noise]:
        pairs = np.array([(0, 0), *_sharing_rows(unseeded), *_starting_alike(unseeded)]).T
        graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (len(unseeded),) * 2)
        for label, history in zip(connected_components(graph)[1], unseeded, strict=True):
            groups[label].append(history)
    return list(groups.values())


def _sharing_rows(histories: Sequence[History]) -> Iterator[tuple[int, int]]:
    """Pairs with two successive rows in common, at whatever steps."""
    first_with: dict[bytes, int] = {}
    for i, history in enumerate(histories):
        rows = history.energy[np.isfinite(history.energy).all(axis=1), 2:8]
        # Seven digits of E_1 alone would coincide by chance, so a row of few orders needs more.
        count = min(len(rows), 2 if rows.shape[1] > 2 else 4)
        keys = (rows[j : j + count].tobytes() for j in range(len(rows) - count + 1) if count)
        yield from {(first_with.setdefault(key, i), i) for key in keys}


def _starting_alike(histories: Sequence[History]) -> Iterator[tuple[int, int]]:
    """Pairs whose first rows agree to three digits, and far better than successive rows do."""
    starts = np.full((len(histories), _FIRST_ROWS, histories[0].ensemble.order - 1), np.nan)
    for start, history in zip(starts, histories, strict=True):
        start[: len(history.step)] = history.energy[:_FIRST_ROWS, 2:]
    for i, start in enumerate(starts):
        near = abs(starts[:i, 0, 0] - start[0, 0]) <= _THREE_DIGITS * abs(start[0, 0])
        for j in np.flatnonzero(near).tolist():
            count = min(len(histories[i].step), len(histories[j].step))
            a, b = start[:count, :5], starts[j, :count, :5]
            # Odd orders can be pure round-off, which a fixed number of decimals turns into 0.
            if count > 1 and (abs(a - b) <= _THREE_DIGITS * abs(a) + 5e-7).all():
                moves = abs(np.diff(a, axis=0)).mean(axis=0)
                if np.median(abs(a - b).mean(axis=0) - 0.1 * moves) <= 0:
                    yield j, i


def _span(history: History) -> float:
    tau = history.measured.tau
    return float(tau[-1] - tau[0]) if len(tau) else -1.0


def _best(same: list[History]) -> History:
    """Of histories on one noise, the one that says most, with what the others add at its ends."""
    if len(same) == 1:
        return same[0]
    longest, slowest = max(map(_span, same)), same[0].ensemble.slowest_time

    def merit(history: History) -> tuple[float, ...]:
        # Measuring more often adds nothing below the correlation time, and never makes up for
        # half of the τ.
        averaged = history.energy_average is not None
        span = _span(history)
        apart = max(0 if averaged else history.spacing * history.ensemble.eps, 2 * slowest)
        error = 0 if history.numerical_error is None else float(history.numerical_error.sum())
        digits = len(np.unique(history.energy[:, 2]))
        rows, observables = len(history.step), len(history.observed)
        return 2 * span > longest, span / apart, averaged, rows, observables, digits, -error

    best, *others = sorted(same, key=merit, reverse=True)
    for other in sorted(others, key=lambda history: history.step[:1].tolist()):
        if (longer := _extended(best, other)) is best:
            warn(
                f"{other.name}: left out, as it has the same noise as {best.name}: "
                "an independent run needs another seed or replica"
            )
        else:
            warn(
                f"{other.name}: it overlaps {best.name}, so they are joined, and each row counts "
                "once: check that they are pieces of one run"
            )
        best = longer
    for other in others:
        best = _with_observables_of(best, other)
    return best


def _with_observables_of(history: History, other: History) -> History:
    """Asking for an observable leaves the trajectory as it is, so a repeat may add its own."""
    if not (new := [each for each in other.observed if each not in history.observed]):
        return history
    same = other.rows(np.isin(other.step, history.step))
    if np.array_equal(same.step, history.step) and np.array_equal(same.energy, history.energy):
        return replace(history, observed={**same.observed, **history.observed})
    warn(
        f"{other.name}: its {listed((each.name for each in new), 3)} are left out with it, as it "
        f"does not hold every measurement of {history.name}: load it alone for them"
    )
    return history


def _extended(history: History, other: History) -> History:
    """With the other's rows before and after its own, if both are pieces of one record."""
    common, ours, theirs = np.intersect1d(history.step, other.step, return_indices=True)
    aligned = len(common) and np.array_equal(history.energy[ours], other.energy[theirs])
    alike = (history.energy_average is None) == (other.energy_average is None)
    alike &= history.observed.keys() <= other.observed.keys()
    if not (aligned and alike) or history.spacing != other.spacing:
        return history
    before, after = other.step < history.step[0], other.step > history.step[-1]
    if not (before.any() or after.any()):
        return history
    pieces = other.rows(before), history, other.rows(after)
    arrays = {
        name: np.concatenate([getattr(piece, name) for piece in pieces])
        for name, value in vars(history).items()
        if isinstance(value, np.ndarray)
    }
    observed = {
        x: np.concatenate([piece.observed[x] for piece in pieces]) for x in history.observed
    }
    cut = min(history.cut, other.cut) if before.any() else history.cut
    return replace(history, **arrays, observed=observed, cut=cut)  # type: ignore[arg-type]
