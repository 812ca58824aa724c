"""Cut the random numbers of a step into tiles, so that a process draws only those nearby."""

import math
from collections.abc import Iterator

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
        tiles, inside = split.locate(share.sites)
        drawn, which = np.unique(tiles, return_inverse=True)
        sizes = [math.prod(side.stop - side.start for side in split.box(x)) for x in drawn]
        starts = np.cumsum([0, *sizes])
        self.places = {int(x): slice(*starts[i : i + 2].tolist()) for i, x in enumerate(drawn)}
        self.sites = int(starts[-1])
        self._own = starts[which] + inside if self.count > 1 or share.is_split else None
        self._led = tiles[inside == 0].tolist()

    def own(self, drawn: NDArray[np.floating]) -> NDArray[np.floating]:
        """(…, drawn sites, numbers) → (…, own sites, numbers)"""
        return drawn if self._own is None else drawn.take(self._own, axis=-2)

    def led(self) -> Iterator[tuple[int, slice]]:
        """Yield the tiles whose first site this process holds, with their places."""
        return ((tile, self.places[tile]) for tile in self._led)
