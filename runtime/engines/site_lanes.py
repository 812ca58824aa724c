"""The fields of a kernel that has one site in each vector lane: series, or plain floats."""

import numpy as np
from nsptgen.codegen.build.kernel import Kernel
from nsptgen.runtime.engines.buffers import address, aligned_zeros, checked_noise, unit
from nsptgen.runtime.engines.geometry import Geometry
from nsptgen.runtime.engines.layout import Layout
from nsptgen.runtime.engines.threads import startable
from numpy.typing import NDArray

Complex = NDArray[np.complex128]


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
        self.layout = layout = Layout(geometry, kernel.lanes)
        self.top = kernel.spec.order
        """The highest order of a series that moves. Those above it stay zero."""
        blocks = {"uniform": 1, "noise": 0}
        shared = {} if shared is None else shared
        for name, f in kernel.fields.items():
            if name not in shared:
                shape = f.parts, *f.shape, kernel.stride, kernel.lanes
                shared[name] = aligned_zeros((blocks.get(f.role, layout.blocks), *shape))
        self.arrays = {name: shared[name] for name in kernel.fields}
        self._work = aligned_zeros((threads, kernel.workspace, kernel.lanes))
        # A schedule that read an order which it had skipped would show at once.
        self._work.fill(np.nan)
        self._tables = (
            layout.sites,
            *layout.neighbour_tables(kernel.stencils),
            geometry.twist_tables(),
            geometry.invariant_part(),
        )
        fields = [address(array) for array in self.arrays.values()]
        self._sweeper = kernel.load().Sweeper(
            geometry.volume, eps, g, fields, *map(address, (self._work, *self._tables))
        )

    def run(self, procedure: str, noise: NDArray[np.floating] | None = None) -> None:
        """Run a procedure once, or once for each row of noise."""
        number = self.kernel.procedure(procedure)
        noise = checked_noise(self.kernel, self.geometry.volume, procedure, noise)
        self._sweeper.run(number, startable(self._threads), address(noise), len(noise), self.top)


class SeriesFields(SiteLanes):
    """Fields of truncated series. Each starts as its value at g = 0."""

    def coefficient(self, name: str, k: int) -> Complex:
        """Return order k of a field, as (*L, *shape)."""
        shape = (*self.geometry.L, *self.kernel.fields[name].shape)
        if k == 0:
            return np.broadcast_to(self._leading(name), shape).astype(complex)
        planes = self.layout.to_sites(self.arrays[name][..., k - 1, :])
        return self._complex(name, np.moveaxis(planes, 1, 0)).reshape(shape)

    def set_coefficient(self, name: str, k: int, values: Complex) -> None:
        """Replace order k ≥ 1."""
        by_site = values.reshape(-1, *self.kernel.fields[name].shape)
        for part, plane in enumerate(self._planes(name, by_site)):
            self.arrays[name][:, part, ..., k - 1, :] = self.layout.to_blocks(plane)

    def at_sites(self, name: str, sites: slice) -> Complex:
        """Return all orders at these sites, as (order + 1, sites, *shape)."""
        lanes, blocks = np.divmod(np.arange(sites.start, sites.stop), self.layout.blocks)
        orders = self.arrays[name][blocks, ..., : self.kernel.spec.order, lanes]
        planes = np.moveaxis(orders, (1, -1), (0, 1))
        leading = np.broadcast_to(self._leading(name), (1, *planes.shape[2:]))
        return np.concatenate([leading, self._complex(name, planes)])

    def set_at_sites(self, name: str, sites: slice, values: Complex) -> None:
        lanes, blocks = np.divmod(np.arange(sites.start, sites.stop), self.layout.blocks)
        planes, array = np.stack(self._planes(name, values[1:])), self.arrays[name]
        array[blocks, ..., : len(values) - 1, lanes] = np.moveaxis(planes, (0, 1), (1, -1))
        blocks, lanes = self.layout.spare
        array[blocks, ..., lanes] = array[blocks, ..., 0]

    def by_site(self, name: str) -> NDArray[np.floating]:
        """Return a real scalar field as (sites, orders from 1). A uniform one has equal rows."""
        return self.layout.to_sites(self.arrays[name][:, 0, : self.kernel.spec.order])

    def set_by_site(self, name: str, values: NDArray[np.floating]) -> None:
        self.arrays[name][:, 0, : self.kernel.spec.order] = self.layout.to_blocks(values)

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

    def run_for(
        self, procedure: str, eps: float, noise: NDArray[np.floating] | None = None
    ) -> None:
        """Run a procedure with this eps, which then stays."""
        self._sweeper.set_eps(eps)
        self.run(procedure, noise)

    def __getitem__(self, name: str) -> Complex:
        """Return a copy of a field, as (*L, *shape)."""
        pairs = self.layout.to_sites(self.arrays[name][:, 0])
        return (pairs[..., 0] + 1j * pairs[..., 1]).reshape(*self.geometry.L, *pairs.shape[1:-1])

    def __setitem__(self, name: str, values: Complex) -> None:
        by_site = values.reshape(-1, *self.kernel.fields[name].shape)
        self.arrays[name][:, 0] = self.layout.to_blocks(np.stack([by_site.real, by_site.imag], -1))
