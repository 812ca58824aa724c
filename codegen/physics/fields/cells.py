"""Many small periodic cells, whose sites lie one after the other along an array's last axis."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from nsptgen.codegen.physics.terms import Offset
from numpy.typing import NDArray

Array = NDArray[Any]
_PERIODS = (
    *((1,), (2,), (3,), (4,), (2, 2), (5,), (6,), (7,), (8,), (2, 4), (2, 2, 2), (3, 3)),
    *((12,), (4, 4), (2, 2, 2, 2), (17,)),
)


class Cells:
    """Cells of several shapes. In each, the field depends only on K x modulo the periods."""

    def __init__(self, kinds: Sequence[tuple[tuple[int, ...], Array]], dim: int) -> None:
        """Each kind is the periods, with the matrices K of its cells along the first axis."""
        self._kinds, self.dim = kinds, dim
        self.sizes = np.concatenate([[math.prod(periods)] * len(K) for periods, K in kinds])
        self._firsts = self.sizes.cumsum() - self.sizes
        self.count = int(self.sizes.sum())

    @staticmethod
    def varied(sites: int, dim: int, random: np.random.Generator) -> "Cells":
        """Return cells of up to so many sites in all, with an equal share for each shape."""
        shapes = [periods for periods in _PERIODS if len(periods) <= dim]
        left, kinds = sites, []
        for i, periods in enumerate(shapes):
            # The small cells come first, and get the sites if not every shape can have a cell.
            size = math.prod(periods)
            if count := max(left // (len(shapes) - i) // size, int(left >= size)):
                K = random.integers(np.array(periods)[:, None], size=(count, len(periods), dim))
                K[0] = np.eye(len(periods), dim) if len(periods) > 1 else 1
                kinds.append((periods, K))
                left -= count * size
        return Cells(kinds, dim)

    def neighbours(self, offset: Offset) -> Array:
        """Return, for each site, the number of the site at this offset from it."""
        within = []
        for periods, K in self._kinds:
            places = np.indices(periods).reshape(len(periods), 1, -1) + (K @ offset).T[..., None]
            within.append(np.ravel_multi_index(tuple(places), periods, mode="wrap").ravel())
        return np.concatenate(within) + self.spread(self._firsts)

    def mean(self, values: Array) -> Array:
        """Return the mean over the sites of each cell, of the sum over all other axes."""
        return np.add.reduceat(values.reshape(-1, self.count).sum(0), self._firsts) / self.sizes

    def spread(self, of_cells: Array) -> Array:
        """Return each cell's value at each of its sites."""
        return np.repeat(of_cells, self.sizes)

    def rms(self, field: Array) -> Array:
        """Return, at each site, the root mean square of the field in that site's cell."""
        return self.spread(self.mean(abs(field) ** 2) ** 0.5)


def cell_text(size: int) -> str:
    return f"a field with a unit cell of {size} sites" if size > 1 else "a constant field"
