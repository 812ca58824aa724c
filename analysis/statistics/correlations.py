"""The covariance between means on one noise: between quantities, and between step sizes."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
from nsptgen.analysis.data.history import Array
from nsptgen.analysis.data.means import Means, by_quantity
from nsptgen.analysis.data.observables import Definition
from nsptgen.analysis.statistics.control_variates import Rows

_MOST_POINTS = 20_000
"""The limit on the grid in τ on which the runs are compared."""
MOST_VALUES, MOST_MEANS = 2000, 200
"""Beyond these numbers on one noise, only each quantity's own correlations are kept."""


class Batch(NamedTuple):
    """The means of runs that were averaged together, and what their correlations come from."""

    means: Means
    rows: Mapping[Definition, Sequence[Rows]]
    span: float
    """The τ of the running sums that hold the slowest mode."""


def correlated(batches: Sequence[Batch]) -> list[Means]:
    """Return the means of the batches, each with its covariance with the others on its noise."""
    done: dict[int, Means] = {}
    for group in _on_one_noise(batches):
        rows = {id(x): batch.rows[x.quantity] for batch in group for x in batch.means.quantities}
        sets = list(by_quantity(batch.means for batch in group).values())
        every = [means for same in sets for means in same]
        if len(every) <= MOST_MEANS and sum(len(x.values) for x in every) <= MOST_VALUES:
            sets = [every]
        for same in (same for same in sets if len(same) > 1):
            found = _jointly(same, [rows[id(x)] for x in same], group[0].span)
            done |= zip(map(id, same), found, strict=True)
    return [
        replace(
            done.get(id(means), means),
            observables={label: done.get(id(x), x) for label, x in means.observables.items()},
        )
        for means, *_ in batches
    ]


def _on_one_noise(batches: Sequence[Batch]) -> list[list[Batch]]:
    """Return the groups of batches that a shared noise links, directly or through others."""
    groups: list[tuple[set[object], list[int]]] = []
    for i, (means, rows, _) in enumerate(batches):
        lattice = replace(means.ensemble, eps=0)
        noises: set[object] = {(lattice, each.noise) for each in rows[means.quantity]}
        linked = [group for group in groups if group[0] & noises]
        groups = [group for group in groups if not group[0] & noises]
        members = sorted([i, *(j for _, others in linked for j in others)])
        groups.append((noises.union(*(theirs for theirs, _ in linked)), members))
    return [[batches[i] for i in members] for _, members in groups]


def _jointly(group: Sequence[Means], rows: Sequence[Sequence[Rows]], slow: float) -> list[Means]:
    """Take all correlations from one estimate, so that their matrix is never indefinite."""
    users = defaultdict(list)
    for i, own in enumerate(rows):
        for each in own:
            users[each.noise].append((i, each))
    longest = max(each.edges[-1] - each.edges[0] for own in rows for each in own)
    apart = max(float(np.median(np.diff(own[0].edges))) for own in rows)
    span, M = max(min(slow, longest / 4), 2 * apart), len(group[0].values)
    total: Array = np.zeros((len(group) * M,) * 2)
    for same in users.values():
        first, last = min(r.edges[0] for _, r in same), max(r.edges[-1] for _, r in same)
        spacing = max(span / 8, (last - first) / _MOST_POINTS)
        starts = np.arange(first - span, last, spacing)
        sums = np.zeros((len(starts), len(group), M))
        for i, each in same:
            sums[:, i] = _summed(each, group[i].values, starts, span)
        total += spacing * (flat := sums.reshape(len(starts), -1)).T @ flat
    pairs = {
        (i, j) for same in users.values() for (i, _), (j, _) in itertools.permutations(same, 2)
    }
    alike = {(i, j) for i, j in pairs if group[i].quantity == group[j].quantity}
    paired = {i for i, _ in alike}
    # Means without a partner at another step size keep the covariance between their own orders.
    total, blocks = _normalised(total), np.arange(len(total)).reshape(len(group), M)
    maps = [
        np.diag(x.errors)
        if i in paired
        else _power(total[np.ix_(at, at)], -0.5) @ _power(_normalised(x.covariance), 0.5) * x.errors
        for i, (x, at) in enumerate(zip(group, blocks, strict=True))
    ]

    def block(i: int, j: int) -> Array:
        return maps[i].T @ total[np.ix_(blocks[i], blocks[j])] @ maps[j]

    shared: list[dict[str, Array]] = [{} for _ in group]
    for i, j in sorted(pair for pair in pairs if pair in alike or pair[1] < pair[0]):
        shared[i][group[j].key] = block(i, j)
    return [
        replace(x, covariance=block(i, i) if i in paired else x.covariance, shared=shared[i])
        for i, x in enumerate(group)
    ]


def _normalised(covariance: Array) -> Array:
    norm = np.sqrt(covariance.diagonal())
    return covariance / np.outer(*[np.where(norm > 0, norm, 1)] * 2)


def _power(correlation: Array, exponent: float) -> Array:
    """Return a power of a correlation matrix, without the directions that round-off hides."""
    sizes, directions = scipy.linalg.eigh(correlation)
    directions = directions[:, kept := sizes > 1e-12]
    return directions * sizes[kept] ** exponent @ directions.T


def _summed(rows: Rows, mean: Array, starts: Array, span: float) -> Array:
    """Return the deviations from the mean, summed from each start over the span."""
    total = np.cumsum(np.pad(rows.values - mean, ((1, 0), (0, 0))), axis=0)
    return np.transpose(
        [
            np.interp(starts + span, rows.edges, x) - np.interp(starts, rows.edges, x)
            for x in total.T
        ]
    )
