"""The fields of a kernel that has one site in each vector lane: series, or plain floats."""

import math
from collections.abc import Sequence
from functools import cache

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
from nsptgen.runtime.engines.layout import Layout
from nsptgen.runtime.engines.threads import startable
from nsptgen.runtime.parallel.split import Sites
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
_MODES_AT_ONCE = 256
"""The products of all pairs of orders take much memory, so they are formed for so many momenta."""


class SiteLanes:
    """The kernel gets bare addresses, so every array that it uses lives here."""

    def __init__(
        self,
        kernel: Kernel,
        geometry: Geometry,
        eps: float,
        threads: int,
        g: float = 0.0,
        shared: dict[str, NDArray] | None = None,
    ) -> None:
        """`shared` holds the arrays that several kernels use. It gains those that it lacks."""
        self.kernel, self.geometry, self._threads = kernel, geometry, threads
        self.layout = layout = Layout(geometry.volume, kernel.lanes)
        self.top = kernel.spec.order
        """The highest order of a series that moves. Those above it stay zero."""
        self.slices = geometry.L[kernel.axis]
        self.slice_sites = math.prod(geometry.L) // self.slices
        blocks = {"uniform": 1, "sliced": self.slices, "noise": 0}
        shared = {} if shared is None else shared
        for name, f in kernel.fields.items():
            if name not in shared:
                shape = f.parts, *f.shape, kernel.stride, 1 if f.role == "sliced" else kernel.lanes
                shared[name] = aligned_zeros((blocks.get(f.role, layout.blocks), *shape))
        self.arrays = {name: shared[name] for name in kernel.fields}
        copies = {name: array[None] for name, array in self.arrays.items()}
        self._halo = halo = Halo(kernel, geometry, copies, kernel.lanes, shared)
        self._work = aligned_zeros((threads, kernel.workspace, kernel.lanes))
        # A schedule that read an order which it had skipped would show at once.
        self._work.fill(np.nan)
        self._tables = (
            layout.sites,
            *layout.neighbour_tables(kernel.stencils, halo),
            geometry.twist_tables(),
            geometry.invariant_part(),
        )
        fields = [address(array) for array in self.arrays.values()]
        tables = map(address, (self._work, *self._tables))
        self._sweeper = kernel.load().Sweeper(geometry.volume, g, fields, *tables)
        self._sweeper.set_eps(eps)
        self._averages = Averages(kernel, self._sweeper, geometry, halo, layout.distinct_sites, 1)

    def run(self, procedure: str, noise: NDArray[np.floating] | None = None) -> None:
        """Run a procedure once, or once for each row of noise."""
        number = self.kernel.procedure(procedure)
        noise, times = checked_noise(self.kernel, self.geometry.volume, procedure, noise)
        self._sweeper.run(number, startable(self._threads), address(noise), times, self.top)
        self._halo.check()

    def run_for(
        self, procedure: str, eps: float, noise: NDArray[np.floating] | None = None
    ) -> None:
        """Run a procedure with this eps, which then stays."""
        self._sweeper.set_eps(eps)
        self.run(procedure, noise)

    def _mean(self, name: str, axes: Sequence[int] | None = None) -> NDArray[np.floating]:
        """Return the mean of the numbers of a real scalar field, as `Averages.mean` does."""
        if self.kernel.fields[name].role == "uniform":
            return self.arrays[name][0, 0, :, 0]
        return self._averages.mean(self.arrays[name], axes)

    def _by_slice(self, name: str) -> NDArray[np.floating]:
        """Return a sliced field as (slices, the entries of all its parts, stride)."""
        return self.arrays[name].reshape(self.slices, -1, self.kernel.stride)

    def _fill_spare_lanes(self, name: str) -> None:
        blocks, lanes = self.layout.spare
        self.arrays[name][blocks, ..., lanes] = self.arrays[name][blocks, ..., 0]


class SeriesFields(SiteLanes):
    """Fields of truncated series. Each starts as its value at g = 0."""

    def coefficient(self, name: str, k: int) -> Complex:
        """Return order k of a field, as (*L, *shape)."""
        shape = (*self.geometry.sides, *self.kernel.fields[name].shape)
        if k == 0:
            return np.broadcast_to(self._leading(name), shape).astype(complex)
        planes = self.layout.to_sites(self.arrays[name][..., k - 1, :])
        return self._complex(name, np.moveaxis(planes, 1, 0)).reshape(shape)

    def at_sites(self, name: str, sites: Sites) -> Complex:
        """Return all orders at these sites, as (order + 1, sites, *shape)."""
        lanes, blocks = np.divmod(sites, self.layout.blocks)
        orders = self.arrays[name][blocks, ..., : self.kernel.spec.order, lanes]
        planes = np.moveaxis(orders, (1, -1), (0, 1))
        leading = np.broadcast_to(self._leading(name), (1, *planes.shape[2:]))
        return np.concatenate([leading, self._complex(name, planes)])

    def set_at_sites(self, name: str, sites: Sites, values: Complex) -> None:
        lanes, blocks = np.divmod(sites, self.layout.blocks)
        planes, array = np.stack(self._planes(name, values[1:])), self.arrays[name]
        array[blocks, ..., : len(values) - 1, lanes] = np.moveaxis(planes, (0, 1), (1, -1))
        self._fill_spare_lanes(name)

    def mean(self, name: str) -> NDArray[np.floating]:
        """Return the lattice mean of a real scalar field, by power of g."""
        return self._with_order_0(name, self._mean(name))

    def mean_root(self, name: str) -> NDArray[np.floating]:
        """Return the lattice mean of the square root of each order."""
        roots = aligned_zeros(self.arrays[name].shape)
        with np.errstate(all="ignore"):
            return self._with_order_0(name, self._averages.mean(np.sqrt(self.arrays[name], roots)))

    def _with_order_0(self, name: str, orders: NDArray[np.floating]) -> NDArray[np.floating]:
        return np.concatenate(
            [[self.kernel.fields[name].leading], orders[: self.kernel.spec.order]]
        )

    def lattice_mean(self, name: str) -> NDArray[np.floating]:
        mean = np.empty(self.top + 1)
        mean[0] = self.kernel.fields[name].leading
        mean[1:] = self._by_slice(name)[:, 0, : self.top].sum(axis=0) / self.slices
        return mean

    def power(self, name: str) -> NDArray[np.floating]:
        """The real arrays that hold a series have the inner product of its complex values."""
        field, orders = self.kernel.fields[name], self._by_slice(name)[..., : self.top]
        modes = np.zeros((self.slices // 2 + 1, orders.shape[1], self.top + 1), complex)
        modes[0, : field.entries, 0] = self.slices * self._leading(name).ravel()
        np.fft.rfft(orders, axis=0, out=modes[..., 1:])
        parts = np.concatenate([modes.real, modes.imag], axis=1)
        power = np.empty((len(parts), self.top + 1))
        # BLAS would sum in an order that depends on its own number of threads.
        for first in range(0, len(parts), _MODES_AT_ONCE):
            some = slice(first, first + _MODES_AT_ONCE)
            products = np.einsum("pei,pej->pij", parts[some], parts[some])
            pairs, starts = _pairs_by_order(self.top)
            power[some] = np.add.reduceat(products.reshape(len(products), -1)[:, pairs], starts, 1)
        return power

    def _leading(self, name: str) -> NDArray[np.floating]:
        field = self.kernel.fields[name]
        return field.leading * unit(field.shape)

    def _complex(self, name: str, planes: NDArray[np.floating]) -> Complex:
        field = self.kernel.fields[name]
        if not field.hermitian:
            return planes[0] + 1j * planes[1]
        transposed = planes[0].swapaxes(-1, -2) if field.is_matrix else planes[0]
        return ((1 + 1j) * planes[0] + (1 - 1j) * transposed) / 2

    def _planes(self, name: str, values: Complex) -> list[NDArray[np.floating]]:
        packed = self.kernel.fields[name].hermitian
        return [values.real + values.imag] if packed else [values.real, values.imag]


@cache
def _pairs_by_order(order: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the flat indices (i, j) with i + j = 0, 1, …, order, and where each sum starts."""
    pairs = [i * (order + 1) + k - i for k in range(order + 1) for i in range(k + 1)]
    return np.array(pairs), np.cumsum(np.arange(order + 1))


class FloatFields(SiteLanes):
    """Fields of complex numbers at one g. Each starts as its value at g = 0."""

    def __init__(
        self,
        kernel: Kernel,
        geometry: Geometry,
        eps: float,
        threads: int,
        g: float,
        shared: dict[str, NDArray] | None = None,
    ) -> None:
        """The `shared` arrays keep their values."""
        existing = set(shared or ())
        super().__init__(kernel, geometry, eps, threads, g, shared)
        for name, field in kernel.fields.items():
            if field.role == "kept" and name not in existing:
                self.arrays[name][..., 0, :] = field.leading * unit(field.shape)[..., None]

    def mean(self, name: str, axes: Sequence[int] | None = None) -> float:
        """Average a real scalar field over the lattice, or along these axes through its origin."""
        return float(self._mean(name, axes)[0])

    def total(self, values: NDArray[np.floating]) -> float:
        """Return the sum over the lattice of (blocks, lanes)."""
        return float(self._averages.mean(aligned_copy(values))[0]) * math.prod(self.geometry.L)

    def lattice_mean(self, name: str) -> NDArray[np.floating]:
        return np.asarray(self._by_slice(name)[:, 0, 0].sum() / self.slices)

    def power(self, name: str) -> NDArray[np.floating]:
        modes = np.fft.rfft(self._by_slice(name), axis=0)
        return (modes.real**2 + modes.imag**2).sum(axis=(1, 2))

    def at_sites(self, name: str, sites: Sites) -> Complex:
        """Return (sites, *shape)."""
        lanes, blocks = np.divmod(sites, self.layout.blocks)
        pairs = self.arrays[name][blocks, 0, ..., lanes]
        return pairs[..., 0] + 1j * pairs[..., 1]

    def set_at_sites(self, name: str, sites: Sites, values: Complex) -> None:
        lanes, blocks = np.divmod(sites, self.layout.blocks)
        self.arrays[name][blocks, 0, ..., lanes] = np.stack([values.real, values.imag], -1)
        self._fill_spare_lanes(name)

    def __getitem__(self, name: str) -> Complex:
        """Return a copy of a field, as (*L, *shape)."""
        values = self.at_sites(name, np.arange(self.geometry.volume))
        return values.reshape(*self.geometry.sides, *values.shape[1:])

    def __setitem__(self, name: str, values: Complex) -> None:
        by_site = values.reshape(-1, *self.kernel.fields[name].shape)
        self.set_at_sites(name, np.arange(self.geometry.volume), by_site)
