"""Which site sits in which vector lane, and where its neighbours are.

Site n = t Ls + s is in block n mod B and lane n div B, with B = ⌈V / lanes⌉ blocks. The neighbours
of a block's sites then lie in one other block, or in a few, for any Lt and Ls. A lane without a
site repeats lane 0 and is left out of every sum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

_PIECES_PER_PASS = 4


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray:
    """Zeros that start on a cache line, as vector loads require."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class NeighbourTables(NamedTuple):
    """A neighbour sum for one block is a sum of pieces: weights × a source block's lanes."""

    piece_starts: NDArray[np.int64]
    """Where the pieces of each (stencil, block) start."""
    pieces: NDArray[np.int32]
    """Rows of (source block, pattern)."""
    lane_maps: NDArray[np.int64]
    """For each pattern and lane, the source's lane."""
    lane_weights: NDArray[np.float64]
    """For each pattern and lane. Zero where the neighbour is in another piece."""


class Layout:
    def __init__(self, L: tuple[int, int], lanes: int) -> None:
        self.L, self.lanes = L, lanes
        self.volume = L[0] * L[1]
        self.blocks = -(-self.volume // lanes)
        slots = np.arange(self.blocks * lanes).reshape(lanes, self.blocks).T
        self.sites = np.ascontiguousarray(np.where(slots < self.volume, slots, slots[:, :1]))

    def to_sites(self, blocked: NDArray) -> NDArray:
        """(blocks, …, lanes) → (volume, …)"""
        return np.moveaxis(blocked, -1, 0).reshape(-1, *blocked.shape[1:-1])[: self.volume]

    def to_blocks(self, by_site: NDArray) -> NDArray:
        """(volume, …) → (blocks, …, lanes)"""
        return np.moveaxis(by_site[self.sites], 1, -1)

    def neighbour_tables(
        self, stencils: Sequence[Sequence[tuple[int, int, float]]]
    ) -> NeighbourTables:
        # Pattern 0 has no weight. It fills each block's pieces up to a whole pass.
        maps, weights = [np.zeros((1, self.lanes), np.int64)], [np.zeros((1, self.lanes))]
        rows = []
        for number, stencil in enumerate(stencils):
            for t, s, weight in stencil:
                for blocks, sources, lanes in self._pieces(t, s):
                    patterns, which = self._distinct(lanes)
                    first = sum(map(len, maps))
                    rows.append(np.stack([number * self.blocks + blocks, sources, first + which]))
                    maps.append(np.maximum(patterns, 0))
                    weights.append(weight * (patterns >= 0))
        owners = np.arange(len(stencils) * self.blocks)
        counts = np.bincount(np.concatenate([row[0] for row in rows]))
        fillers = np.repeat(owners, -counts % _PIECES_PER_PASS)
        rows.append(np.stack([fillers, fillers % self.blocks, np.zeros_like(fillers)]))
        table = np.concatenate(rows, axis=1)
        table = table[:, np.argsort(table[0], kind="stable")]
        return NeighbourTables(
            np.searchsorted(table[0], np.arange(len(owners) + 1)),
            np.ascontiguousarray(table[1:].T, np.int32),
            _aligned(np.concatenate(maps)),
            _aligned(np.concatenate(weights)),
        )

    def _pieces(self, t: int, s: int) -> list[tuple[NDArray, NDArray, NDArray]]:
        """Each time: some blocks, a source block for each, and its lanes (-1 for none)."""
        Lt, Ls = self.L
        neighbours = (self.sites // Ls + t) % Lt * Ls + (self.sites + s) % Ls
        lanes, sources = np.divmod(neighbours, self.blocks)
        waiting = np.ones(sources.shape, bool)
        pieces = []
        while (blocks := np.flatnonzero(waiting.any(axis=1))).size:
            source = sources[blocks, waiting[blocks].argmax(axis=1)]
            served = sources[blocks] == source[:, None]
            waiting[blocks] &= ~served
            pieces.append((blocks, source, np.where(served, lanes[blocks], -1)))
        return pieces

    def _distinct(self, lanes: NDArray) -> tuple[NDArray, NDArray]:
        codes = (lanes + 1) @ (self.lanes + 1) ** np.arange(self.lanes)
        _, examples, which = np.unique(codes, return_index=True, return_inverse=True)
        return lanes[examples], which


def _aligned(values: NDArray) -> NDArray:
    copy = aligned_zeros(values.shape, values.dtype)
    copy[...] = values
    return copy
