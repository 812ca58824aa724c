"""Cut the random numbers of a step into tiles, so that a process draws only those nearby."""

import math
from collections.abc import Sequence

import numpy as np
from nsptgen.runtime.parallel.split import Share, Split
from nsptgen.runtime.parameters import Parameters
from numpy.typing import NDArray

_NUMBERS = 2**16
"""The most in a tile, unless it is one site. Changing it changes every run that has several."""


class Tiles:
    """The tiles that meet a process's box. Their sites follow each other in what it draws.

    A tile is a box with a generator of its own. The tiles depend on the lattice alone.
    """

    def __init__(self, p: Parameters, share: Share) -> None:
        self.numbers = math.prod(p.noise_shape[p.dim :])
        """Those of one site."""
        split = Split(p.L, [1] * p.dim)
        # To take the lattice mean off the noise, every process needs all of it anyway.
        if not any(row.centred for row in p.declaration.noise.rows):
            while split.largest_volume > max(_NUMBERS // self.numbers, 1):
                longest = np.arange(p.dim) == np.argmax(split.largest_sides)
                split = Split(p.L, (split.counts + longest).tolist())
        self.count = math.prod(split.counts)
        self.places: dict[int, slice] = {}
        """Where the sites of each tile lie among those that are drawn."""
        self.led: list[int] = []
        """The tiles whose first site this process holds."""
        self.sites, self._sides, self._overlaps = 0, share.sides, []
        for tile in np.unique(split.locate(share.sites)[0]).tolist():
            box = split.box(tile)
            sides = [side.stop - side.start for side in box]
            place = self.places[tile] = slice(self.sites, self.sites + math.prod(sides))
            self.sites = place.stop
            self._overlaps.append((place, sides, _part(box, share.box), _part(share.box, box)))
            if all(own.start <= side.start for own, side in zip(share.box, box, strict=True)):
                self.led.append(tile)

    def copy_own(self, drawn: NDArray[np.floating], out: NDArray[np.floating]) -> None:
        """(steps, drawn sites, numbers) → (steps, own sites, numbers)"""
        by_axis = out.reshape(len(out), *self._sides, self.numbers)
        for place, sides, in_tile, in_share in self._overlaps:
            tile = drawn[:, place].reshape(len(out), *sides, self.numbers)
            by_axis[:, *in_share] = tile[:, *in_tile]


def _part(box: Sequence[slice], other: Sequence[slice]) -> list[slice]:
    """Return the part of a box that lies in another, counted from the first box's corner."""
    pairs = zip(box, other, strict=True)
    return [slice(max(b.start - a.start, 0), min(a.stop, b.stop) - a.start) for a, b in pairs]
