"""A lattice in any number of dimensions: where a hop leads, and which twist it crosses."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from nsptgen.codegen.physics.boundaries import twist_maps
from nsptgen.codegen.physics.theory import LatticeTheory
from nsptgen.runtime.parallel.processes import ALONE, Processes
from nsptgen.runtime.parallel.split import Share, Sites
from numpy.typing import NDArray

TwistMap = NDArray[np.complex128]
_TWISTED = np.dtype([("source", np.int64), ("re", np.float64), ("im", np.float64)])
_TOLERANCE = 1e-9
_LONGEST_CYCLE = 1000


class Geometry(Share):
    """The own sites are numbered in C order, so those of one t form a row.

    Parameters
    ----------
    L
        The size along each axis.
    twists
        For each twisted axis, the linear map that one lap makes of a matrix's entries. It must
        permute them with phases, and the maps of different axes must commute.
    """

    def __init__(
        self,
        L: Sequence[int],
        twists: Mapping[int, TwistMap] | None = None,
        processes: Processes = ALONE,
    ) -> None:
        super().__init__(L, processes)
        self.rows, self.columns = self.sides[0], self.volume // self.sides[0]
        self._twists = dict(twists or {})
        self._laps = [(0,) * len(self._twists)]
        """The combinations of laps along the twisted axes that hops have met so far."""

    @staticmethod
    def of(lattice: LatticeTheory, processes: Processes = ALONE) -> "Geometry":
        return Geometry(lattice.L, twist_maps(lattice.boundary, lattice.N), processes)

    def hop(self, sites: Sites, offset: Sequence[int]) -> tuple[Sites, Sites]:
        """Return the sites of the lattice at this offset from some own ones, and for each the
        number of its twist, or 0 for none.
        """
        places = np.stack(np.unravel_index(self.sites[sites], self.L), axis=-1) + offset
        laps, places = np.divmod(places, self.L)
        laps, numbers = laps[..., list(self._twists)], np.zeros(sites.shape, np.int64)
        for each in sorted(set(map(tuple, laps[laps.any(axis=-1)].tolist()))):
            self._laps += [each] * (each not in self._laps)
            numbers[(laps == each).all(axis=-1)] = self._laps.index(each)
        return np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), self.L), numbers

    def reached(self, offsets: Iterable[Sequence[int]]) -> Sites:
        """Return the sites of other processes at these offsets from the own ones, in order."""
        found = [self._crossings(offset)[1] for offset in offsets] if self.is_split else []
        return np.unique(np.concatenate([np.empty(0, np.int64), *found]))

    def read_by_others(self, offsets: Iterable[Sequence[int]]) -> dict[int, Sites]:
        """Return, for each other process, the own sites that it finds at these offsets."""
        found = [self._crossings(np.negative(offset).tolist()) for offset in offsets]
        own, readers = np.concatenate(found, axis=1)
        ranks = self.split.locate(readers)[0]
        return {rank: np.unique(own[ranks == rank]) for rank in np.unique(ranks).tolist()}

    def _crossings(self, offset: Sequence[int]) -> tuple[Sites, Sites]:
        """Return the own sites whose neighbour lies outside the box, and those neighbours."""
        axes = zip(np.ogrid[self.box], offset, self.L, strict=True)
        places = [(x + hops) % size for x, hops, size in axes]
        outside = np.zeros(self.sides, bool)
        for x, side in zip(places, self.box, strict=True):
            outside |= (x < side.start) | (x >= side.stop)
        neighbours = tuple(np.broadcast_to(x, self.sides)[outside] for x in places)
        return np.flatnonzero(outside), np.ravel_multi_index(neighbours, self.L)

    def twist_tables(self) -> NDArray:
        """Return every entry's source and phase, for each twist that `hop` has numbered."""
        tables = []
        for laps in self._laps if self._twists else ():
            powers = map(np.linalg.matrix_power, self._twists.values(), laps)
            twist = np.linalg.multi_dot([np.eye(len(first := next(powers))), first, *powers])
            sources = abs(twist).argmax(axis=1)
            phases = twist[np.arange(len(twist)), sources]
            tables.append(list(zip(sources, phases.real, phases.imag, strict=True)))
        return np.array(tables, _TWISTED)

    def invariant_part(self) -> NDArray[np.float64] | None:
        """Return the projector on what all twists leave unchanged, or None without twists."""
        projector = None
        for twist in self._twists.values():
            total, power = np.zeros_like(twist), twist
            for count in range(1, _LONGEST_CYCLE):  # noqa: B007
                total, power = total + power, power @ twist
                if abs(power - twist).max() < _TOLERANCE:
                    break
            projector = total / count if projector is None else projector @ total / count
        return (
            None if projector is None else np.where(abs(projector) > _TOLERANCE, projector.real, 0)
        )
