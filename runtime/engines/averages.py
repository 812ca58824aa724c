"""Means over sites with the same bits on any number of processes: see templates/averages.pyx.j2."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from nsptgen.codegen.build.kernel import Kernel
from nsptgen.runtime.engines.buffers import address, aligned_zeros
from nsptgen.runtime.engines.geometry import Geometry
from nsptgen.runtime.engines.halo import Halo
from nsptgen.runtime.parallel.split import Sites
from numpy.typing import NDArray

Array = NDArray[np.floating]


class Averages:
    """Connects a kernel's sweeper to its halo and to its tables of bins, and takes means with it.

    `sites` is (items, lanes) with the site in each lane or -1, or (sites, 1) if the lanes of a site
    hold its points.
    """

    def __init__(
        self,
        kernel: Kernel,
        sweeper: Any,
        geometry: Geometry,
        halo: Halo,
        sites: Sites,
        threads: int,
    ) -> None:
        self._sweeper, self._geometry, self._halo, self._sites = sweeper, geometry, halo, sites
        self._lanes, self._width = kernel.lanes, kernel.lanes // sites.shape[1]
        self._buffers: dict[int, tuple[Array, Array]] = {}
        self._subspaces: dict[tuple[int, ...], Sites] = {}
        counts = {"uniform": 1, "sliced": geometry.L[kernel.axis]}
        targets = [field for field in kernel.fields.values() if field.role in counts]
        rooms = (self._room(x.parts * x.entries * kernel.stride, counts[x.role]) for x in targets)
        self._scratch = aligned_zeros((threads, room := max(rooms, default=0), kernel.lanes))
        self._whole, self._slices = self._table(np.zeros(geometry.volume, np.int64), 1), None
        if any(field.role == "sliced" for field in targets):
            slices = np.unravel_index(geometry.sites, geometry.L)[kernel.axis]
            self._slices = self._table(slices, counts["sliced"])
        tables = map(address, (self._whole, self._slices, self._scratch))
        sweeper.connect(halo if geometry.is_split else None, halo.addresses, *tables, room)

    def mean(self, values: Array, axes: Sequence[int] | None = None) -> Array:
        """Average (items, …, lanes) over the lattice, or along these axes through its first site.

        The array must be aligned. The result is flat, and keeps the lanes if those hold points.
        """
        size = values.size // (len(values) * self._lanes)
        if size not in self._buffers:
            scratch = aligned_zeros((self._room(size, 1), self._lanes))
            self._buffers[size] = scratch, np.empty(size * self._width)
        (scratch, mean), table = self._buffers[size], self._subspace(axes)
        self._sweeper.average(address(values), size, *map(address, (table, scratch, mean)))
        self._halo.check()
        return mean.copy()

    def _subspace(self, axes: Sequence[int] | None) -> Sites:
        if axes is None:
            return self._whole
        if (key := tuple(axes)) not in self._subspaces:
            L = self._geometry.L
            across = np.delete(np.unravel_index(self._geometry.sites, L), key, axis=0)
            bins = np.where(across.any(axis=0), -1, 0)
            self._subspaces[key] = self._table(bins, 1, math.prod(L[axis] for axis in key))
        return self._subspaces[key]

    def _room(self, size: int, bins: int) -> int:
        return 4 * size + -(-2 * bins * size * self._width // self._lanes)

    def _table(self, bins: Sites, count: int, sites_of_a_bin: int = 0) -> Sites:
        """Group the items whose lanes go to the same bins. -1 stands for no bin."""
        by_lane = np.where(self._sites < 0, -1, bins[self._sites])
        members = np.lexsort(by_lane.T)
        changes = np.diff(by_lane[members], axis=0, prepend=-2).any(axis=1)
        starts = np.flatnonzero(changes)
        groups = np.broadcast_to(by_lane[members[starts]], (len(starts), self._lanes))
        head = count, sites_of_a_bin or math.prod(self._geometry.L) // count, len(starts)
        return np.concatenate([head, starts, [len(members)], groups.ravel(), members])
