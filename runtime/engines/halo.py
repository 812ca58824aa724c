"""The sites that a kernel reads and other processes hold, and the exchanges that fetch them."""

import ctypes
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
from nsptgen.codegen.build.kernel import Kernel
from nsptgen.runtime.engines.buffers import address, aligned_zeros
from nsptgen.runtime.engines.geometry import Geometry
from nsptgen.runtime.parallel.processes import Places
from nsptgen.runtime.parallel.split import Sites
from numpy.typing import NDArray

Offsets = Iterable[Sequence[int]]


class Halo:
    """The kernel calls `exchange` and `combine` from within its procedures.

    Parameters
    ----------
    fields
        Each is (copies, items, …). An item holds `lanes` sites, and site n of I items is lane
        n div I of item n mod I. The halo of a field is laid out alike, and serves all its copies.
    shared
        The arrays that several kernels use. They take turns with the memory for a halo.
    """

    def __init__(
        self,
        kernel: Kernel,
        geometry: Geometry,
        fields: Mapping[str, NDArray],
        lanes: int,
        shared: dict[str, NDArray],
    ) -> None:
        self._geometry, self._fields, self._lanes = geometry, fields, lanes
        self._exchanges = [each for steps in kernel.exchanges.values() for each in steps]
        self._transfers: dict[tuple[int, int], Callable[[], None]] = {}
        self._error: BaseException | None = None
        offsets = {tuple(offset) for stencil in kernel.stencils for offset, _ in stencil}
        self._sites = geometry.reached(offsets)
        self.items = -(-len(self._sites) // lanes)
        self._arrays: dict[str, NDArray] = {}
        for name in {name for each in self._exchanges for name in each} if self.items else ():
            size, key = self.items * fields[name][0, 0].size, f"halo of {name}"
            if len(shared.get(key, ())) < size:
                shared[key] = aligned_zeros((max(size, 2 * len(shared.get(key, ()))),))
            self._arrays[name] = shared[key][:size].reshape(self.items, -1)
        self.addresses = [address(self._arrays.get(name)) for name in kernel.fields]

    def hop(self, sites: Sites, offset: Sequence[int]) -> tuple[Sites, NDArray[np.bool_], Sites]:
        """Return the number of each own site's neighbour, whether that is one of the halo, and
        the number of its twist.
        """
        reached, twists = self._geometry.hop(sites, offset)
        ranks, own = self._geometry.split.locate(reached)
        foreign = ranks != self._geometry.processes.rank
        own[foreign] = np.searchsorted(self._sites, reached[foreign])
        return own, foreign, twists

    def exchange(self, number: int, copy: int) -> None:
        if (number, copy) not in self._transfers:
            self._guarded(self._prepare, number, copy)
        self._guarded(lambda: self._transfers[number, copy]())

    def combine(self, first: int, count: int, largest: bool) -> None:
        values = np.ctypeslib.as_array((ctypes.c_double * count).from_address(first))
        self._guarded(self._geometry.processes.combine, values, largest)

    def _guarded(self, task: Callable[..., None], *arguments: object) -> None:
        """An error cannot pass through the kernel, so it waits for `check`."""
        try:
            if not self._error:
                task(*arguments)
        except BaseException as error:
            self._error = error

    def check(self) -> None:
        if self._error:
            raise self._error

    def _prepare(self, number: int, copy: int) -> None:
        """Both ends of a message list its sites in their order in the lattice, without asking."""
        geometry = self._geometry
        sent, received = defaultdict[int, list[Places]](list), defaultdict[int, list[Places]](list)
        for name, offsets in self._exchanges[number].items():
            field = self._fields[name][copy % len(self._fields[name])]
            for rank, sites in geometry.read_by_others(offsets).items():
                sent[rank].append(self._places(field, sites))
            ranks = geometry.split.locate(wanted := geometry.reached(offsets))[0]
            for rank in np.unique(ranks).tolist():
                sites = np.searchsorted(self._sites, wanted[ranks == rank])
                received[rank].append(self._places(self._arrays[name], sites))
        self._transfers[number, copy] = geometry.processes.transfer(sent, received)

    def _places(self, array: NDArray, sites: Sites) -> Places:
        lanes, items = np.divmod(sites, len(array))
        size = math.prod(array.shape[1:])
        return Places(address(array) + 8 * (items * size + lanes), size // self._lanes, self._lanes)
