"""Store arrays over the sites of a lattice piece by piece, so that no process holds one whole."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import h5py
import numpy as np
from nsptgen.runtime.io import hdf5
from nsptgen.runtime.parallel.split import Share, Sites
from numpy.typing import NDArray

_PIECE_BYTES = 2**20


class SiteArray(NamedTuple):
    """A dataset of the shape (*before, *L, *after)."""

    before: tuple[int, ...]
    after: tuple[int, ...]
    dtype: type
    take: Callable[[Sites], NDArray]
    """It returns the values at some of the process's own sites, as (*before, sites, *after)."""
    put: Callable[[Sites, NDArray], None]
    flat: bool = False
    """Whether one axis stands for all those of the lattice."""

    def lattice(self, share: Share) -> tuple[int, ...]:
        return (math.prod(share.L),) if self.flat else share.L

    def piece(self, share: Share, least_sites: int = 1) -> tuple[int, ...]:
        """Return the sides of a box of successive sites that is quick to write and to read."""
        site = np.dtype(self.dtype).itemsize * math.prod(self.before + self.after)
        return hdf5.chunks(self.lattice(share), site, max(_PIECE_BYTES, least_sites * site))

    def pieces(self, share: Share, sides: tuple[int, ...]) -> Iterator[tuple[tuple, Sites, Sites]]:
        """Yield each piece's place in the dataset, and the rank and own number of its sites."""
        L, first = self.lattice(share), 0
        for place in np.ndindex(*(-(-size // side) for size, side in zip(L, sides, strict=True))):
            axes = zip(place, sides, L, strict=True)
            box = [slice(i * side, min((i + 1) * side, size)) for i, side, size in axes]
            sites = np.arange(first, first := first + math.prod(x.stop - x.start for x in box))
            yield (*[slice(None)] * len(self.before), *box), *share.split.locate(sites)


def write(group: h5py.Group, arrays: Mapping[str, SiteArray], share: Share) -> None:
    """Call this on the first process, while the others serve (name, sites) with `take`."""
    for name, array in arrays.items():
        before, after, sides = array.before, array.after, array.piece(share)
        shape, chunks = ((*before, *each, *after) for each in (array.lattice(share), sides))
        stored = group.create_dataset(name, shape, array.dtype, chunks=chunks, fletcher32=True)
        for place, ranks, sites in array.pieces(share, sides):
            values: NDArray = np.empty((*before, len(sites), *after), array.dtype)
            for rank in np.unique(ranks).tolist():
                held = sites[ranks == rank]
                part = share.processes.ask(rank, name, held) if rank else array.take(held)
                values[(*place[: len(before)], ranks == rank)] = part
            box = (x.stop - x.start for x in place[len(before) :])
            stored[place] = values.reshape(*before, *box, *after)


def read(group: h5py.Group, arrays: Mapping[str, SiteArray], share: Share) -> None:
    """Let each process read the pieces that hold its own sites."""
    for name, array in arrays.items():
        before, L = array.before, array.lattice(share)
        stored = hdf5.dataset(group, name, (*before, *L, *array.after))
        # A chunk that held several pieces would be read once for each.
        in_a_chunk = math.prod((stored.chunks or ())[len(before) : len(before) + len(L)])
        for place, ranks, sites in array.pieces(share, array.piece(share, in_a_chunk)):
            if (own := ranks == share.processes.rank).any():
                values: NDArray = np.asarray(stored[place], array.dtype).reshape(
                    *before, -1, *array.after
                )
                array.put(sites[own], values.compress(own, axis=len(before)))
