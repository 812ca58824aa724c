"""Which site sits in which vector lane, and where its neighbours are.

Site n is in block n mod B and lane n div B, with B = ⌈V / lanes⌉ blocks. The neighbours
of a block's sites then lie in one other block, or in a few, for any lattice. A lane without a
site repeats lane 0 and is left out of every sum.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from nsptgen.runtime.engines.buffers import aligned_copy
from nsptgen.runtime.engines.halo import Halo
from numpy.typing import NDArray

_PIECES_PER_PASS = 4


class NeighbourTables(NamedTuple):
    """A neighbour sum for one block is a sum of pieces: weights × a source block's lanes."""

    piece_starts: NDArray[np.int64]
    """Where the pieces of each (stencil, block) start: the plain ones, then the twisted."""
    pieces: NDArray[np.int32]
    """Rows of (source block, pattern, number of its twist). -1 marks a block to take as it is."""
    lane_maps: NDArray[np.int64]
    """For each pattern and lane, the source's lane."""
    lane_weights: NDArray[np.floating]
    """For each pattern and lane. Zero where the neighbour is in another piece."""


class Layout:
    def __init__(self, volume: int, lanes: int) -> None:
        self.lanes, self.volume = lanes, volume
        self.blocks = -(-self.volume // lanes)
        slots = np.arange(self.blocks * lanes).reshape(lanes, self.blocks).T
        self.sites = np.ascontiguousarray(np.where(slots < self.volume, slots, slots[:, :1]))
        self.distinct_sites = np.where(slots < self.volume, slots, -1)
        self.spare = np.nonzero(slots >= self.volume)
        """The blocks and lanes that hold no site."""

    def to_sites(self, blocked: NDArray) -> NDArray:
        """(blocks, …, lanes) → (volume, …)"""
        return np.moveaxis(blocked, -1, 0).reshape(-1, *blocked.shape[1:-1])[: self.volume]

    def to_blocks(self, by_site: NDArray) -> NDArray:
        """(volume, …) → (blocks, …, lanes)"""
        return np.moveaxis(by_site[self.sites], 1, -1)

    def neighbour_tables(
        self, stencils: Sequence[Sequence[tuple[Sequence[int], float]]], halo: Halo
    ) -> NeighbourTables:
        # Pattern 0 has no weight. It fills each block's plain pieces up to one, or to a whole pass.
        maps: list[NDArray] = [np.zeros((1, self.lanes), np.int64)]
        weights: list[NDArray] = [np.zeros((1, self.lanes))]
        rows = [np.empty((4, 0), np.int64)]
        for number, stencil in enumerate(stencils):
            for offset, weight in stencil:
                for blocks, sources, twists, lanes in self._pieces(offset, halo):
                    patterns, which = self._distinct(lanes)
                    owners = 2 * (number * self.blocks + blocks) + (twists > 0)
                    if len(stencil) == weight == 1:
                        whole = (lanes == np.arange(self.lanes)).all(axis=1) & (twists == 0)
                        twists = np.where(whole, -1, twists)
                    rows.append(np.stack([owners, sources, sum(map(len, maps)) + which, twists]))
                    # A lane without weight must not read what an earlier exchange has left.
                    maps.append(np.where(patterns < 0, patterns.max(axis=1)[:, None], patterns))
                    weights.append(weight * (patterns >= 0))
        lists = 2 * len(stencils) * self.blocks
        plain = np.bincount(np.concatenate([row[0] for row in rows]), minlength=lists)[::2]
        missing = np.where(plain > 1, -plain % _PIECES_PER_PASS, 1 - plain)
        fillers = np.repeat(np.arange(len(plain)), missing)
        rows.append(np.stack([2 * fillers, fillers % self.blocks, 0 * fillers, 0 * fillers]))
        table = np.concatenate(rows, axis=1)
        table = table[:, np.argsort(table[0], kind="stable")]
        return NeighbourTables(
            np.searchsorted(table[0], np.arange(lists + 1)),
            np.ascontiguousarray(table[1:].T, np.int32),
            aligned_copy(np.concatenate(maps)),
            aligned_copy(np.concatenate(weights)),
        )

    def _pieces(self, offset: Sequence[int], halo: Halo) -> Iterator[tuple[NDArray, ...]]:
        """Yield some blocks at a time, each with a source block, its twist and its lanes or -1."""
        sites, foreign, twists = halo.hop(self.sites, offset)
        lanes, sources = np.divmod(sites, np.where(foreign, halo.items, self.blocks))
        sources += foreign * self.blocks
        origins = np.stack([sources, twists])
        waiting = np.ones(sources.shape, bool)
        while (blocks := np.flatnonzero(waiting.any(axis=1))).size:
            origin = origins[:, blocks, waiting[blocks].argmax(axis=1)]
            served = (origins[:, blocks] == origin[..., None]).all(axis=0)
            waiting[blocks] &= ~served
            yield blocks, origin[0], origin[1], np.where(served, lanes[blocks], -1)

    def _distinct(self, lanes: NDArray) -> tuple[NDArray, NDArray]:
        codes = (lanes + 1) @ (self.lanes + 1) ** np.arange(self.lanes)
        _, examples, which = np.unique(codes, return_index=True, return_inverse=True)
        return lanes[examples], which
