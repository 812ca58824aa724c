"""The field at points on a circle in complex g, to and from its Taylor coefficients."""

from collections.abc import Callable, Iterator

import numpy as np
from nsptgen.codegen.build.kernel import Kernel
from nsptgen.codegen.program.declaration import Precision
from nsptgen.runtime.engines.buffers import aligned_copy, aligned_zeros
from nsptgen.runtime.engines.geometry import Geometry
from nsptgen.runtime.engines.point_lanes import Array, Complex, PointLanes
from nsptgen.runtime.engines.probes import Probes
from nsptgen.runtime.parallel.split import Sites
from nsptgen.runtime.parameters import Parameters
from numpy.typing import NDArray

_SITES_AT_ONCE = 256
"""A conversion takes so many sites at a time, so that it needs little memory."""


class Circle:
    """The state at g_p = R exp(iπ(2p + 1)/P) for p < P/2. It starts cold.

    The lower half is implied: at the conjugate g, U is the adjoint of the continuation of U†.
    """

    def __init__(
        self, p: Parameters, geometry: Geometry, kernel: Kernel, threads: int, typical: Precision
    ) -> None:
        self.order, self.points = p.order, p.points
        self.scales = p.radius ** np.arange(p.order + 1)
        # Whole turns come off in integers, so that a high order's phase is as exact as a low one's.
        halves = np.outer(np.arange(p.points), np.arange(1, p.points, 2)) % (2 * p.points)
        phases = np.exp(1j * np.pi * ((halves + p.points) % (2 * p.points) - p.points) / p.points)
        self._phases = phases[: p.order + 1]
        self._geometry, self._run, self._typical = geometry, p.declaration, typical

        def make(kernel: Kernel, shared: dict[str, Array]) -> PointLanes:
            return PointLanes(kernel, geometry, p.eps, threads, p.radius * phases[1], shared)

        self._fields = fields = make(kernel, {})
        self.spread, self._probes = fields.spread, Probes(self._run, fields, make)
        self.mean_of = fields.mean_of
        self.state = {name: fields.by_site(name) for x in self._run.state for name in x.fields}
        self.kept = {name: aligned_copy(array) for name, array in self.state.items()}
        self._aliasing: Array | None = None
        """It is None whenever the watched densities are out of date."""

        # c_k R^k = (2/P) Σ_p Re(E(g_p) conj(phase_kp)), as weights on [block][re, im][lane].
        self._all_orders = 2 / p.points * fields.to_lanes(phases)
        self._transform = self._all_orders[: p.order + 1]
        padded = -(-(p.order + 1) // kernel.lanes) * kernel.lanes
        self._waves = aligned_zeros((fields.blocks, kernel.lanes, 2, padded))
        self._waves[..., : p.order + 1] = self._transform.transpose(1, 3, 2, 0) / self.scales

    def run(self, procedure: str, noise: Array | None = None) -> None:
        """Run a procedure that changes the state: once, or once for each row of noise."""
        self._aliasing = None
        self._fields.run(procedure, noise)

    def keep(self) -> None:
        def copy(thread: int, threads: int) -> None:
            sites = slice(*(self._geometry.volume * (thread + i) // threads for i in (0, 1)))
            for name, array in self.state.items():
                self.kept[name][:, sites] = array[:, sites]

        self.spread(copy)

    def aliasing(self) -> Array:
        """Return orders 0 and 1 of each watched density. They are orders P and P + 1, times R^P."""
        if self._aliasing is None:
            for name in self._typical.watched:
                self._fields.run(name)
            self._aliasing = np.array([self._lowest_orders(x) for x in self._typical.watched])
        return self._aliasing

    def summed_aliasing(self) -> Array:
        """Return the same of the energy's sum over steps, which also shows a brief excursion."""
        return self._lowest_orders(self._typical.watched_sum)

    def _lowest_orders(self, name: str) -> Array:
        with np.errstate(all="ignore"):
            orders = np.einsum("bxcl,kbcl->kx", self._densities(name), self._transform[:2])
            return np.hypot(*orders) / self._typical.energy_unit

    def site_sizes(self, last: int, count: int) -> Array:
        """Return |c_k| R^k of each site's energy, for `count` orders up to `last` ≤ P + 1."""
        weights = self._all_orders[np.arange(last - count + 1, last + 1) % self.points]
        return abs(np.einsum("bxcl,kbcl->kx", self._energies(), weights))

    def peak(self) -> float:
        """Return the largest real or imaginary part of any site's energy."""
        own = float(max(self._energies().max(), -self._energies().min()))
        return self._geometry.processes.largest(own)

    def _energies(self) -> Array:
        self.aliasing()
        return self._densities(self._typical.watched[0])

    def mean(self, procedure: str) -> Array:
        """Return the lattice mean of what a procedure measures, by power of g."""
        if procedure in self._typical.watched:
            self.aliasing()  # The self-check has often computed it already.
        else:
            self._fields.run(procedure)
        return self._mean(procedure)

    def probes(self, number: int, view: int = 0) -> Array:
        """Return the values of one observable, or of an image, by power of g."""
        values = self._probes.measure(number, view)
        return np.einsum("vbcl,kbcl->vk", values, self._transform) / self.scales

    def norm(self, procedure: str) -> Array:
        """Return the lattice mean of the norm of each order."""
        norms = self._fields.norms(procedure, self._waves)
        return self.mean_of(np.sqrt(norms[:, : self.order + 1]))

    def open_sums(self) -> Array:
        """Return the kernel's sums over steps, averaged over sites: (sums, order + 1)."""
        return np.array([self._mean(name) for name in self._run.sums])

    def clear_sums(self) -> None:
        for name in self._run.sums:
            self._fields.arrays[name].fill(0)

    def _mean(self, name: str) -> Array:
        return np.einsum("bcl,kbcl->k", self._fields.mean(name), self._transform) / self.scales

    def _densities(self, name: str) -> Array:
        """(blocks, sites, 2, lanes)"""
        return self._fields.by_site(name)[:, :, 0]

    def coefficients(self, name: str, kept: bool = False) -> Iterator[tuple[Sites, Complex]]:
        """Yield some sites at a time, with their orders as (order + 1, sites, *shape)."""
        storage = self._fields.kernel.fields[name]
        for sites in self._pieces():
            values = self._fields.from_lanes((self.kept if kept else self.state)[name][:, sites])
            dagger: NDArray = values[:, -1]
            if storage.parts == 1 and not storage.hermitian:
                dagger = np.moveaxis(np.linalg.inv(np.moveaxis(dagger, -1, 1)), 1, -1)
            upper, lower = (
                np.einsum("kp,s...p->ks...", self._phases.conj(), x) for x in (values[:, 0], dagger)
            )
            yield sites, ((upper + self._adjoint(name, lower)).T / (self.points * self.scales)).T

    def set_coefficients(self, at_sites: Callable[[str, Sites], Complex]) -> None:
        """Take the truncated series of each field. Higher orders never act on those."""
        weights = (self._phases * self.scales[:, None])[::-1]
        for name, array in self.state.items():
            for sites in self._pieces():
                parts = (series := at_sites(name, sites), self._adjoint(name, series))
                # The sums run from the top order down, so that the small terms come first.
                values = [
                    np.einsum("kp,ks...->s...p", weights, x[::-1]) for x in parts[: array.shape[2]]
                ]
                self.restore(name, sites, np.stack(values, axis=1))
        # The constraint must hold beyond the top order too. This changes no order within.
        for procedure in self._run.restoring("contour"):
            self.run(procedure)

    def kept_values(self, name: str, sites: Sites) -> Complex:
        """Return (sites, parts, *shape, points), which does not depend on the vector width."""
        return self._fields.from_lanes(self.kept[name][:, sites])

    def restore(self, name: str, sites: Sites, values: Complex) -> None:
        self._aliasing = None
        self.state[name][:, sites] = np.moveaxis(self._fields.to_lanes(values), -3, 0)

    def _pieces(self) -> list[Sites]:
        volume = self._geometry.volume
        return np.array_split(np.arange(volume), -(-volume // _SITES_AT_ONCE))

    def _adjoint(self, name: str, values: Complex) -> Complex:
        is_matrix = self._fields.kernel.fields[name].is_matrix
        return values.conj().swapaxes(-1, -2) if is_matrix else values.conj()
