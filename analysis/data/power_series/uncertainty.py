"""How some numbers depend, to first order, on the data and on the other unknowns behind them."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, Protocol

import numpy as np
from nsptgen.analysis.data.history import Array
from nsptgen.analysis.data.provenance import Provenance


class Kind(Enum):
    """The kinds of independent unknowns, each of which is 0 ± 1."""

    STATISTICAL = "statistical"
    STEP = "the next power of ε"
    UNKNOWN_STEP = "the whole bias in ε, which has no estimate"
    ANSATZ = "what the ansatz for the volume leaves out"


class Data(Protocol):
    """Means that are not made of others."""

    @property
    def statistical(self) -> Array: ...

    @property
    def identity(self) -> Hashable:
        """Equal identities mark the same data, however often they were loaded."""

    @property
    def setting(self) -> Hashable:
        """Only data with the same setting can be correlated."""

    @property
    def provenance(self) -> Provenance: ...

    def covariance_with(self, other: Any) -> Array | None: ...


@dataclass(frozen=True)
class Uncertainty:
    """Each matrix holds the derivatives of the numbers, with a row for each number."""

    size: int
    data: Mapping[Hashable, tuple[Data, Array]] = field(default_factory=dict)
    unknowns: Mapping[tuple[Kind, Hashable], Array] = field(default_factory=dict)
    with_step: bool = False
    """Whether the error includes the systematic error in ε, as that of a volume fit does."""

    @staticmethod
    def of_data(data: Data) -> "Uncertainty":
        size = len(data.statistical)
        return Uncertainty(size, {data.identity: (data, np.eye(size))})

    @staticmethod
    def of_unknowns(kind: Kind, name: Hashable, shifts: Array) -> "Uncertainty":
        """Return the uncertainty from one shift, or from each column of a matrix of shifts."""
        return Uncertainty(len(shifts), {}, {(kind, name): shifts.reshape(len(shifts), -1)})

    def through(self, slopes: Array) -> "Uncertainty":
        """Return the uncertainty of other numbers, whose derivatives by these are the `slopes`."""
        return Uncertainty(
            len(slopes),
            {key: (data, slopes @ own) for key, (data, own) in self.data.items()},
            {key: slopes @ own for key, own in self.unknowns.items()},
            self.with_step,
        )

    def __add__(self, other: "Uncertainty") -> "Uncertainty":
        """Return the uncertainty of the sums of both sets of numbers."""
        data, unknowns = dict(self.data), dict(self.unknowns)
        for key, (source, slopes) in other.data.items():
            data[key] = source, slopes + data[key][1] if key in data else slopes
        for name, slopes in other.unknowns.items():
            unknowns[name] = slopes + unknowns[name] if name in unknowns else slopes
        return Uncertainty(self.size, data, unknowns, self.with_step or other.with_step)

    def without(self, *kinds: Kind) -> "Uncertainty":
        return replace(self, unknowns={k: x for k, x in self.unknowns.items() if k[0] not in kinds})

    def shifts(self, *kinds: Kind) -> Array:
        """Return the change of the numbers by each unknown of these kinds, as columns."""
        own = (slopes for (kind, _), slopes in self.unknowns.items() if kind in kinds)
        return np.hstack([np.zeros((self.size, 0)), *own])

    def size_of(self, kind: Kind) -> Array:
        return np.linalg.norm(self.shifts(kind), axis=1)

    @property
    def covariance(self) -> Array:
        shifts = self.shifts(Kind.STATISTICAL, *[Kind.STEP] * self.with_step)
        found = shifts @ shifts.T
        for group in self.groups():
            slopes = np.hstack([self.data[data.identity][1] for data in group])
            used = np.flatnonzero(slopes.any(axis=1))
            found[np.ix_(used, used)] += slopes[used] @ _joint(group) @ slopes[used].T
        return (found + found.T) / 2

    @property
    def errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal().clip(0))

    def groups(self) -> list[list[Data]]:
        """Return the data in groups, between which there is no correlation."""
        groups = defaultdict(list)
        for data, _ in self.data.values():
            groups[data.setting].append(data)
        return list(groups.values())

    def pairs(self) -> Iterator[tuple[Any, Any]]:
        """Yield each pair of different data that may be correlated."""
        for group in self.groups():
            yield from itertools.combinations(group, 2)


def _joint(group: Sequence[Data]) -> Array:
    """Return the covariance of all the values of these data, one after the other."""
    edges = np.cumsum([0, *(len(data.statistical) for data in group)])
    found, places = np.zeros((edges[-1],) * 2), list(map(slice, edges, edges[1:]))
    for i, j in itertools.combinations_with_replacement(range(len(group)), 2):
        block = group[i].statistical if i == j else group[i].covariance_with(group[j])
        if block is not None:
            found[places[i], places[j]], found[places[j], places[i]] = block, block.T
    return found


def total(size: int, parts: Iterable[Uncertainty]) -> Uncertainty:
    return sum(parts, Uncertainty(size))


def stacked(parts: Sequence[Uncertainty]) -> Uncertainty:
    """Return the uncertainty of all the numbers of the parts, one part after the other."""
    edges = np.cumsum([0, *(part.size for part in parts)])
    data: dict[Hashable, tuple[Data, Array]] = {}
    unknowns: dict[tuple[Kind, Hashable], Array] = {}
    for part, first, last in zip(parts, edges, edges[1:], strict=False):
        for key, (source, slopes) in part.data.items():
            if key not in data:
                data[key] = source, np.zeros((edges[-1], slopes.shape[1]))
            data[key][1][first:last] = slopes
        for name, slopes in part.unknowns.items():
            unknowns.setdefault(name, np.zeros((edges[-1], slopes.shape[1])))[first:last] = slopes
    return Uncertainty(int(edges[-1]), data, unknowns, any(part.with_step for part in parts))
