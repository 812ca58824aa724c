"""Cut a lattice into boxes, and tell which box holds a site."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from operator import floordiv

import numpy as np
from nsptgen.codegen.physics.lattice import lattice_text
from nsptgen.runtime.parallel.processes import ALONE, Processes
from numpy.typing import NDArray

Sites = NDArray[np.int64]
_COST_OF_A_HALO_SITE = 1.0
"""In steps of a site. benchmarks/mpi.py estimates it for gauge theory on a cluster."""


def edges(size: int, parts: int) -> Sites:
    """Return where each of nearly equal parts begins, and where the last ends."""
    return np.arange(parts + 1) * size // parts


class Split:
    """A grid of boxes, with `counts` of them along the axes. Boxes and sites are in C order."""

    def __init__(self, L: Sequence[int], counts: Sequence[int]) -> None:
        self.L, self.counts = tuple(L), tuple(counts)
        self._edges = list(map(edges, L, counts))

    @staticmethod
    def fastest(L: Sequence[int], processes: int) -> "Split":
        """Return the split whose slowest process has the least to compute and to fetch.

        Of equally fast ones it takes that which cuts the first axes, whose faces lie together.
        """
        usable = [Split(L, counts) for counts in _usable_grids(L, processes)]
        if not usable:
            most = min(processes, math.prod(L) // 2)
            fewer = next(n for n in range(most, 0, -1) if _usable_grids(L, n))
            raise ValueError(
                f"{processes} processes cannot share the lattice {lattice_text(L)}, since they "
                f"must form a grid of boxes with two sites or more: take {fewer}, or raise L"
            )
        return min(usable, key=lambda x: x.largest_volume + _COST_OF_A_HALO_SITE * x.halo_volume())

    @property
    def largest_sides(self) -> list[int]:
        return [-(-size // count) for size, count in zip(self.L, self.counts, strict=True)]

    @property
    def largest_volume(self) -> int:
        return math.prod(self.largest_sides)

    def halo_volume(self, depth: int = 1) -> int:
        """Return the sites of other boxes that lie within so many hops along each axis."""
        sides = zip(self.largest_sides, self.L, strict=True)
        return math.prod(min(side + 2 * depth, size) for side, size in sides) - self.largest_volume

    def box(self, number: int) -> tuple[slice, ...]:
        places = zip(self._edges, np.unravel_index(number, self.counts), strict=True)
        return tuple(slice(int(ends[i]), int(ends[i + 1])) for ends, i in places)

    def locate(self, sites: Sites) -> tuple[Sites, Sites]:
        """Return the box of each site of the lattice, and the site's number in that box."""
        boxes, inside = np.zeros_like(sites), np.zeros_like(sites)
        if math.prod(self.counts) == 1:
            return boxes, sites
        for x, ends in zip(np.unravel_index(sites, self.L), self._edges, strict=True):
            i = np.searchsorted(ends, x, side="right") - 1
            boxes = boxes * (len(ends) - 1) + i
            inside = inside * np.diff(ends)[i] + x - ends[i]
        return boxes, inside


def _grids(L: Sequence[int], processes: int) -> Iterator[tuple[int, ...]]:
    if not L:
        yield from [()] * (processes == 1)
        return
    for count in range(min(L[0], processes), 0, -1):
        if processes % count == 0:
            yield from ((count, *rest) for rest in _grids(L[1:], processes // count))


def _usable_grids(L: Sequence[int], processes: int) -> list[tuple[int, ...]]:
    """NumPy would sum over the points of a lone site in another order, so a box has two."""
    return [counts for counts in _grids(L, processes) if math.prod(map(floordiv, L, counts)) > 1]


class Share:
    """The box of a lattice that this process holds. It numbers its own sites from zero."""

    def __init__(self, L: Sequence[int], processes: Processes = ALONE) -> None:
        self.L, self.processes, self.is_split = tuple(L), processes, processes.count > 1
        self.split = Split.fastest(L, processes.count)
        self.box = self.split.box(processes.rank)
        self.sides = tuple(each.stop - each.start for each in self.box)
        self.volume = math.prod(self.sides)

    @cached_property
    def sites(self) -> Sites:
        """The number in the whole lattice of each own site."""
        return np.ravel_multi_index(tuple(np.ogrid[self.box]), self.L).ravel()

    def line(self, axis: int) -> list[int]:
        """Return the processes whose boxes follow each other along an axis, with this one."""
        counts = self.split.counts
        place: list[int | slice] = list(map(int, np.unravel_index(self.processes.rank, counts)))
        place[axis] = slice(None)
        return np.arange(self.processes.count).reshape(counts)[tuple(place)].tolist()
