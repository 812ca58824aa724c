"""Recognise the same data by their numbers, where they name no seed or no run.

Results of nsptpp and typed tables are such data. All others are identified by their origins alone.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.analysis.data import origins
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.means import Means
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

_FIRST_ROWS = 8
_THREE_DIGITS = 6e-3
"""A spreadsheet may save a number as it shows it, such as 9.56E-02."""
_ROUNDING = 0.06
"""Printing an error with two digits moves the value by up to a twentieth of it."""


@dataclass(frozen=True, eq=False)
class Source:
    """Means, and the file that they come from."""

    name: str
    means: Means
    exported: bool = False
    """Whether nsptgen wrote the file."""
    untraced: bool = False
    """Whether the file is an exported table that does not name its runs."""
    rounded: bool = False
    """Whether an older file lists the means apart for the round-off in a parameter."""

    @cached_property
    def orders(self) -> frozenset[int]:
        """The indices of the orders that have a value."""
        return frozenset(np.flatnonzero(np.isfinite(self.means.values)).tolist())

    @cached_property
    def names_its_runs(self) -> bool:
        return not any(each.origin.startswith(origins.UNNAMED) for each in self.means.stretches)

    @cached_property
    def is_seeded(self) -> bool:
        return all(origins.seed_and_replica(each.origin) for each in self.means.stretches)

    def entangled_with(self, other: str) -> ValueError:
        return ValueError(
            f"{self.name} and {other} share some measurements of {self.means.ensemble}, and each "
            "has others too. Means cannot be taken apart: give one of them, or the runs themselves"
        )


def stored(path: Path, means: Means, given: Mapping[str, Any], **kind: bool) -> Source:
    """Return the source for means in a file that states the parameters as `given`."""
    plain = origins.of_seed(0, 0)
    texts = {plain, *(text for each in means.quantities for text in each.origins)}
    today = {text: origins.as_stored(text, means.ensemble, given) for text in texts}

    def named(each: Means) -> Means:
        return replace(each, origins=tuple(today[x] for x in each.origins), names=(str(path),))

    observables = {label: named(each) for label, each in means.observables.items()}
    whole = replace(named(means), observables=observables)
    return Source(str(path), whole, **kind, rounded=today[plain] != plain)


def on_the_same_noise(histories: Sequence[History]) -> list[list[History]]:
    """Group histories of one order by their origins or, without those, by their rows."""
    groups: dict[object, list[History]] = defaultdict(list)
    for history in histories:
        if history.seeded:
            groups[history.seeded].append(history)
    if unseeded := [history for history in histories if not history.seeded]:
        pairs = np.array([(0, 0), *_sharing_rows(unseeded), *_starting_alike(unseeded)]).T
        graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (len(unseeded),) * 2)
        for label, history in zip(connected_components(graph)[1], unseeded, strict=True):
            groups[label].append(history)
    return list(groups.values())


def _sharing_rows(histories: Sequence[History]) -> Iterator[tuple[int, int]]:
    """Yield the pairs with two successive rows in common, at whatever steps."""
    first_with: dict[bytes, int] = {}
    for i, history in enumerate(histories):
        rows = history.energy[np.isfinite(history.energy).all(axis=1), 2:8]
        # Seven digits of E_1 alone would coincide by chance, so a row of few orders needs more.
        count = min(len(rows), 2 if rows.shape[1] > 2 else 4)
        keys = (rows[j : j + count].tobytes() for j in range(len(rows) - count + 1) if count)
        yield from {(first_with.setdefault(key, i), i) for key in keys}


def _starting_alike(histories: Sequence[History]) -> Iterator[tuple[int, int]]:
    """Yield the pairs whose first rows agree to three digits, and better than successive rows."""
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


def looks_like(source: Source, rival: Source) -> bool:
    """Return whether the numbers show two sources to be the same data, where the origins do not."""
    if source.is_seeded and rival.is_seeded:
        return False
    a, b, common = source.means, rival.means, np.array(sorted(source.orders & rival.orders))
    if source.untraced and rival.names_its_runs:
        return True
    if _traces_meet(a, b):
        ours, theirs = a.stretches[0], b.stretches[0]
        if len(a.stretches) > 1 or not theirs.covers(ours._replace(origin=theirs.origin)):
            raise source.entangled_with(rival.name)
        return True
    x, y = a.values[common], b.values[common]
    distance, errors = abs(x - y), np.maximum(a.errors[common], b.errors[common])
    equal = distance <= _ROUNDING * errors
    if source.names_its_runs and rival.names_its_runs:
        return bool((distance == 0).all())
    if len(common) < 3:
        # So few values can be that close by chance, and then their errors or digits differ.
        same_errors = abs(a.errors[common] - b.errors[common]) <= _ROUNDING * errors
        return bool((equal & (same_errors | (distance == 0))).all())
    equal |= [_rounds_to(*pair) or _rounds_to(*pair[::-1]) for pair in zip(x, y, strict=True)]
    if 2 * equal.sum() <= len(common) or (equal.sum() < 4 and not equal.all()):
        return False
    if not (equal.all() or source.exported or rival.exported or b.measurements):
        raise ValueError(
            f"{source.name} and {rival.name} are two versions of one table, and differ in "
            f"{a.quantity.at(a.ensemble.orders[common[~equal][0]])} of {a.ensemble}: "
            "give one of them"
        )
    return True


def _traces_meet(a: Means, b: Means) -> bool:
    """Return whether the first histories of two means share rows, as pieces of one file do."""
    if not (a.trace and b.trace and a.windows and b.windows and a.ensemble == b.ensemble):
        return False
    first, last = max(a.windows[0][0], b.windows[0][0]), min(a.windows[0][1], b.windows[0][1])
    ours, theirs = (
        {f"{t:.5g} {x:.5g}" for t, x in zip(m.tau, m.highest, strict=True) if x}
        for m in (a.trace, b.trace)
    )
    return first <= last and len(ours & theirs) >= 5


def _rounds_to(full: float, short: float) -> bool:
    digits = len(np.format_float_scientific(short).partition("e")[0].lstrip("-")) - 2
    return float(f"{full:.{max(digits, 0)}e}") == short
