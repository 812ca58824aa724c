"""The covariance between means on one noise: between quantities, and between step sizes."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
from nsptgen.analysis.data.history import Array
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.observables import Definition
from nsptgen.analysis.data.shared_noise import SharedNoise
from nsptgen.analysis.statistics.calibration import calibrated
from nsptgen.analysis.statistics.control_variates import Rows

_MOST_POINTS = 20_000
"""The limit on the grid in τ on which the runs are compared."""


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
        if group[1:] or group[0].means.observables:
            every = [x.means for x in group] + [o for x in group for o in x.means.quantities[1:]]
            done |= zip(map(id, every), _jointly(every, group), strict=True)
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


def _jointly(every: Sequence[Means], group: Sequence[Batch]) -> list[Means]:
    """Return every quantity of the batches, with its correlations from one common estimate.

    The energies come first, and their results do not depend on what else was measured.
    """
    batches = {id(means): batch for batch in group for means in batch.means.quantities}
    rows = [batches[id(means)].rows[means.quantity] for means in every]
    scatter, count = _scatter(every, rows, group[0].span), len(group)
    errors = np.array([means.errors for means in every])
    norms = np.linalg.norm(scatter[:count], axis=2, keepdims=True)
    energies = scatter[:count] / np.where(norms > 0, norms, 1)
    if count == 1:  # Without a partner, the energy keeps the covariance between its own orders.
        whitened = _power(energies[0] @ energies[0].T, -0.5) @ energies[0]
        energies[0] = _power(_normalised(every[0].covariance), 0.5) @ whitened
    energies *= errors[:count, :, None]
    for n in range(errors.shape[1] * (len(every) > count)):
        scatter[:, n] = calibrated(scatter[:, n], errors[:, n], energies[:, n])
    scatter[:count] = energies
    factors = {means.key: own for means, own in reversed([*zip(every, scatter, strict=True)])}
    return [
        replace(
            means,
            covariance=own @ own.T if i or count > 1 else means.covariance,
            shared=SharedNoise(means.key, factors),
        )
        for i, (means, own) in enumerate(zip(every, scatter, strict=True))
    ]


def _scatter(group: Sequence[Means], rows: Sequence[Sequence[Rows]], slow: float) -> Array:
    """Return a vector for each order of each mean. Their products estimate the covariances."""
    users = defaultdict(list)
    for i, own in enumerate(rows):
        for each in own:
            users[each.noise].append((i, each))
    longest = max(each.edges[-1] - each.edges[0] for own in rows for each in own)
    apart = max(float(np.median(np.diff(own[0].edges))) for own in rows)
    span, M = max(min(slow, longest / 4), 2 * apart), len(group[0].values)
    counts = np.repeat([sum(len(each.values) for each in own) for own in rows], M)
    found: Array = np.zeros((0, len(group) * M))
    for same in users.values():
        first, last = min(r.edges[0] for _, r in same), max(r.edges[-1] for _, r in same)
        spacing = max(span / 8, (last - first) / _MOST_POINTS)
        starts = np.arange(first - span, last, spacing)
        sums = np.zeros((len(starts), len(group), M))
        for i, each in same:
            sums[:, i] = _summed(each, group[i].values, starts, span)
        found = np.vstack(
            [found, sums.reshape(len(starts), -1) * math.sqrt(spacing / span) / counts]
        )
        if len(found) > found.shape[1]:  # The triangle has the same products in fewer numbers.
            found = scipy.linalg.qr(found, mode="r")[0][: found.shape[1]]
    return found.T.reshape(len(group), M, -1).copy()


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
