"""The covariance between the means of runs that share their noise and differ in step size."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from nsptgen.analysis.statistics.control_variates import Array, Rows
from nsptgen.analysis.statistics.means import SLOW_TIMES, Means

_MOST_POINTS = 20_000
"""Of the grid in τ on which the runs are compared."""


def correlated(lattice: Sequence[Means]) -> list[Means]:
    """The means of one lattice, each with its covariance with the others and without its rows."""
    groups = defaultdict(list)
    for means in lattice:
        groups[replace(means.ensemble, eps=0)].append(means)
    return [means for group in groups.values() for means in _with_observables(group)]


def _with_observables(group: list[Means]) -> list[Means]:
    done = [dict(means.observables) for means in group]
    places = defaultdict(list)
    for i, means in enumerate(group):
        for label, each in means.observables.items():
            places[each.definition].append((i, label))
    for same in places.values():
        for (i, label), each in zip(same, _jointly([done[i][k] for i, k in same]), strict=True):
            done[i][label] = replace(each, rows=())
    pairs = zip(_jointly(group), done, strict=True)
    return [replace(means, rows=(), observables=observables) for means, observables in pairs]


def joint_covariance(lattice: Sequence[Means]) -> Array:
    """Of all the values of these means, one after the other."""

    def block(a: Means, b: Means) -> Array:
        unrelated = np.zeros((len(a.values), len(b.values)))
        return a.covariance if a is b else a.shared.get(b.key, unrelated)

    return np.block([[block(a, b) for b in lattice] for a in lattice])


def _jointly(group: list[Means]) -> list[Means]:
    """One estimate gives all correlations, so that their matrix is never indefinite."""
    streams = defaultdict(list)
    for i, means in enumerate(group):
        for rows in means.rows:
            streams[rows.stream or (i, id(rows))].append((i, rows))
    partners = [
        {j for users in streams.values() for j, _ in users if any(k == i for k, _ in users)} - {i}
        for i in range(len(group))
    ]
    if not any(partners):
        return group
    longest = max(rows.edges[-1] - rows.edges[0] for means in group for rows in means.rows)
    slow = 2 * SLOW_TIMES * group[0].ensemble.slowest_time
    apart = max(float(np.median(np.diff(means.rows[0].edges))) for means in group)
    span, M = max(min(slow, longest / 4), 2 * apart), len(group[0].values)
    total = np.zeros((len(group) * M,) * 2)
    for users in streams.values():
        first, last = min(r.edges[0] for _, r in users), max(r.edges[-1] for _, r in users)
        spacing = max(span / 8, (last - first) / _MOST_POINTS)
        starts = np.arange(first - span, last, spacing)
        sums = np.zeros((len(starts), len(group), M))
        for i, rows in users:
            sums[:, i] = _summed(rows, group[i].values, starts, span)
        total += spacing * (flat := sums.reshape(len(starts), -1)).T @ flat
    norm = np.sqrt(np.diag(total))
    scale = np.concatenate([means.errors for means in group]) / np.where(norm > 0, norm, 1)
    blocks = (total * np.outer(scale, scale)).reshape(len(group), M, len(group), M)
    return [
        replace(
            means,
            covariance=blocks[i, :, i],
            shared={group[j].key: blocks[i, :, j] for j in others},
        )
        if others
        else means
        for i, (means, others) in enumerate(zip(group, partners, strict=True))
    ]


def _summed(rows: Rows, mean: Array, starts: Array, span: float) -> Array:
    """The deviations from the mean, summed from each start over the span. Outside the run: zero."""
    total = np.cumsum(np.pad(rows.values - mean, ((1, 0), (0, 0))), axis=0)
    return np.transpose(
        [
            np.interp(starts + span, rows.edges, x) - np.interp(starts, rows.edges, x)
            for x in total.T
        ]
    )
