"""A lattice in any number of dimensions: where a hop leads, and which twist it crosses."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

TwistMap = NDArray[np.complex128]
_TWISTED = np.dtype([("source", np.int64), ("re", np.float64), ("im", np.float64)])
_TOLERANCE = 1e-9
_LONGEST_CYCLE = 1000


class Geometry:
    """Sites are numbered in C order, so the sites of one t form a row.

    Parameters
    ----------
    L
        The size along each axis.
    twists
        For each axis None, or the linear map that one lap makes of a field's entries. It must
        permute them with phases, and the maps of different axes must commute.
    """

    def __init__(self, L: Sequence[int], twists: Sequence[TwistMap | None] = ()) -> None:
        self.L, self.volume = tuple(L), math.prod(L)
        self.rows, self.columns = L[0], self.volume // L[0]
        self._twists = {axis: twist for axis, twist in enumerate(twists) if twist is not None}
        self._laps = [(0,) * len(self._twists)]
        """The combinations of laps along the twisted axes that hops have met so far."""

    def hop(self, sites: NDArray[np.int64], offset: Sequence[int]) -> tuple[NDArray, NDArray]:
        """The sites at this offset, and for each the number of its twist, or 0 for none."""
        places = np.stack(np.unravel_index(sites, self.L), axis=-1) + offset
        laps, places = np.divmod(places, self.L)
        laps, numbers = laps[..., list(self._twists)], np.zeros(sites.shape, np.int64)
        for each in map(tuple, np.unique(laps[laps.any(axis=-1)], axis=0)) if self._twists else ():
            self._laps += [each] * (each not in self._laps)
            numbers[(laps == each).all(axis=-1)] = self._laps.index(each)
        return np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), self.L), numbers

    def twist_tables(self, adjoint_of: Sequence[int] | None = None) -> NDArray:
        """For each twist that `hop` has numbered, every entry's source and phase.

        With `adjoint_of`, the field's shape, the entries of its adjoint follow.
        """
        tables = []
        for laps in self._laps if self._twists else ():
            powers = map(np.linalg.matrix_power, self._twists.values(), laps)
            twist = np.linalg.multi_dot([np.eye(len(first := next(powers))), first, *powers])
            sources = abs(twist).argmax(axis=1)
            phases = twist[np.arange(len(twist)), sources]
            if adjoint_of is not None:
                transposed = np.arange(len(twist)).reshape(adjoint_of).T.ravel()
                sources = np.r_[sources, len(twist) + transposed[sources[transposed]]]
                phases = np.r_[phases, phases[transposed].conj()]
            tables.append(list(zip(sources, phases.real, phases.imag, strict=True)))
        return np.array(tables, _TWISTED)

    def invariant_part(self) -> NDArray[np.float64] | None:
        """The projector on what all twists leave unchanged, or None without twists."""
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
