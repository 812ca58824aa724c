"""The fields of a contour kernel, which has one value of g in each vector lane."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from nsptgen.codegen.build.kernel import Kernel
from nsptgen.runtime.engines.averages import Averages
from nsptgen.runtime.engines.buffers import (
    address,
    aligned_copy,
    aligned_zeros,
    checked_noise,
    unit,
)
from nsptgen.runtime.engines.geometry import Geometry
from nsptgen.runtime.engines.halo import Halo
from nsptgen.runtime.engines.threads import startable
from nsptgen.runtime.parallel import split
from numpy.typing import NDArray

Array = NDArray[np.floating]
Complex = NDArray[np.complex128]


class PointLanes:
    """Each kept field starts as its value at g = 0, and is (blocks, t, s, parts, *shape, 2, lanes).

    The kernel gets bare addresses, so every array that it uses lives here.
    """

    def __init__(
        self,
        kernel: Kernel,
        geometry: Geometry,
        eps: float,
        threads: int,
        points: Complex,
        shared: dict[str, Array] | None = None,
    ) -> None:
        """`shared` holds the arrays that several kernels use. It gains those that it lacks."""
        self.kernel, self.geometry = kernel, geometry
        self.blocks = blocks = len(points) // kernel.lanes
        self._strips = strips = min(threads, geometry.rows)
        self.arrays, fields = dict[str, Array](), []
        shared = {} if shared is None else shared
        sites = (geometry.rows, geometry.columns)
        # A thread needs temporary fields of its own only if it takes whole blocks. Pages that a
        # ring never touches take no memory.
        copies = {
            "kept": (blocks, *sites),
            "temporary": (strips if strips <= blocks and not geometry.is_split else 1, *sites),
        }
        self.slices = geometry.L[kernel.axis]
        self.slice_sites = math.prod(geometry.L) // self.slices
        copies |= {
            "uniform": (blocks, 1, 1),
            "sliced": (blocks, self.slices, 1),
            "noise": (0, 0, 0),
        }
        for name, field in kernel.fields.items():
            shape = (*copies[field.role], field.parts, *field.shape, 2, kernel.lanes)
            if name not in shared:
                # Fields that start at the same place in a page would evict each other.
                shared[name] = aligned_zeros(shape, shift=1216 * len(shared))
                if field.role == "kept" and field.leading:
                    shared[name][..., 0, :] = field.leading * unit(field.shape)[..., None]
            array = self.arrays[name] = shared[name]
            steps = (0, array.strides[0]) if field.role == "temporary" else (array.strides[0], 0)
            fields.append((address(array), *steps))
        by_site = {name: self.by_site(name) for name, x in self.arrays.items() if len(x)}
        self._halo = Halo(kernel, geometry, by_site, 1, shared)
        edges, rows_ahead = split.edges(geometry.rows, strips), self._rows_ahead()
        self._tables = (
            aligned_copy(self.to_lanes(points)),
            aligned_zeros((strips, kernel.workspace, kernel.lanes)),
            edges,
            _ring(edges, rows_ahead),
            _ring(edges[[0, -1]], rows_ahead),
            self._hops(),
            geometry.twist_tables(),
            geometry.invariant_part(),
        )
        self._sweeper = kernel.load().Sweeper(
            *sites, rows_ahead, blocks, strips, fields, *map(address, self._tables)
        )
        self._sweeper.set_eps(eps)
        items = np.arange(geometry.volume)[:, None]
        self._averages = Averages(kernel, self._sweeper, geometry, self._halo, items, strips)

    def run(self, procedure: str, noise: Array | None = None) -> None:
        """Run a procedure once, or once for each row of noise."""
        number = self.kernel.procedure(procedure)
        noise, times = checked_noise(self.kernel, self.geometry.volume, procedure, noise)
        self._sweeper.run(number, startable(self._strips), address(noise), times)
        self._halo.check()

    def run_for(self, procedure: str, eps: float) -> None:
        """Run a procedure with this eps, which then stays."""
        self._sweeper.set_eps(eps)
        self.run(procedure)

    def mean(self, name: str) -> Array:
        """Return the lattice mean of a scalar field, as (blocks, 2, lanes)."""
        blocks = self.by_site(name)
        if self.kernel.fields[name].role == "uniform":
            return blocks[:, 0, 0]
        return np.reshape([self._averages.mean(x) for x in blocks], (-1, 2, self.kernel.lanes))

    def mean_of(self, values: Array) -> Array:
        """Return the lattice mean of (own sites, numbers)."""
        lanes, count = self.kernel.lanes, values.shape[1]
        padded = aligned_zeros((len(values), -(-count // lanes) * lanes))
        padded[:, :count] = values
        return self._averages.mean(padded)[:count]

    def lattice_mean(self, name: str) -> Array:
        """Return the mean of a sliced scalar over all slices, as (blocks, 2, lanes)."""
        return self.arrays[name][:, :, 0, 0].sum(axis=1) / self.slices

    def power(self, name: str) -> Array:
        """Return the power of a sliced field at each p from 0 to π, as (p, blocks, 2, lanes)."""
        means = self.arrays[name][:, :, 0]
        modes = np.fft.fft(means[..., 0, :] + 1j * means[..., 1, :], axis=1)
        # The last part is the adjoint, which a Hermitian value is itself.
        own, adjoint = modes[:, :, 0], modes[:, -np.arange(self.slices), -1]
        adjoint = adjoint.swapaxes(2, 3) if self.kernel.fields[name].is_matrix else adjoint
        shape = (self.blocks, self.slices, -1, self.kernel.lanes)
        power = np.einsum("bpel,bpel->pbl", own.reshape(shape), adjoint.reshape(shape))
        half = np.arange(self.slices // 2 + 1)
        even = (power[half] + power[-half]) / 2
        return np.stack([even.real, even.imag], axis=2)

    def norms(self, procedure: str, waves: Array) -> Array:
        """Run a procedure that takes a norm, and return (sites, orders).

        `waves` is (blocks, lanes, 2, orders): the weights of a value's two parts at each point in
        each order. The orders fill whole vectors.
        """
        lanes, largest = self.kernel.lanes, max(x.entries for x in self.kernel.fields.values())
        norms = aligned_zeros((self.geometry.volume, waves.shape[-1]))
        sums = aligned_zeros((self._strips, largest, waves.shape[-1]))
        self._sweeper.norms(
            self.kernel.procedure(procedure),
            startable(self._strips),
            *map(address, (norms, waves, sums)),
            waves.shape[-1] // lanes,
        )
        return norms

    def by_site(self, name: str) -> Array:
        """Return a view of a field as (blocks, sites, parts, *shape, 2, lanes)."""
        array = self.arrays[name]
        return array.reshape(len(array), -1, *array.shape[3:])

    def spread(self, task: Callable[[int, int], None]) -> None:
        """Call task(i, n) on each of n threads, for NumPy work that releases the GIL."""
        self._sweeper.spread(task, startable(self._strips))

    def to_lanes(self, values: Complex) -> Array:
        """(…, points) → (…, blocks, 2, lanes)"""
        blocked = values.reshape(*values.shape[:-1], self.blocks, self.kernel.lanes)
        return np.stack([blocked.real, blocked.imag], axis=-2)

    @staticmethod
    def from_lanes(blocked: Array) -> Complex:
        """(blocks, …, 2, lanes) → (…, points)"""
        values = np.moveaxis(blocked[..., 0, :] + 1j * blocked[..., 1, :], 0, -2)
        return values.reshape(*values.shape[:-2], -1)

    def _hops(self) -> NDArray[np.int32]:
        """Return, for each site and offset, the neighbour's t and s and the number of its twist."""
        geometry = self.geometry
        hops = np.zeros((geometry.volume + 1, len(self.kernel.stencils), 3), np.int32)
        for i, ((offset, _),) in enumerate(self.kernel.stencils):
            sites, foreign, hops[:-1, i, 2] = self._halo.hop(np.arange(geometry.volume), offset)
            t, s = np.divmod(sites, geometry.columns)
            hops[:-1, i, 0], hops[:-1, i, 1] = np.where(foreign, -1, t), np.where(foreign, sites, s)
        return hops

    def _rows_ahead(self) -> int:
        """The first of two sweeps must begin with every row that another process reads."""
        if not self.geometry.is_split:
            return self.kernel.rows_ahead
        if max(self.geometry.split.counts[1:], default=1) > 1:
            return self.geometry.rows
        return max((abs(offset[0]) for ((offset, _),) in self.kernel.stencils), default=0)


def _ring(edges: NDArray[np.int64], rows_ahead: int) -> NDArray[np.int64]:
    """Return the place of each row of a short-lived field. A strip's inner rows share a ring."""
    places = np.arange(edges[-1])
    for first, end in itertools.pairwise(edges):
        inner = places[first + rows_ahead : max(end - rows_ahead, 0)]
        inner[:] = first + rows_ahead + np.arange(len(inner)) % (2 * rows_ahead + 1)
    return places
