"""The field at points on a circle in complex g, to and from its Taylor coefficients."""

import itertools
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from nsptgen.codegen.build.kernel import Kernel
from nsptgen.runtime.averages import SUMS
from nsptgen.runtime.engines.buffers import aligned_copy, aligned_zeros
from nsptgen.runtime.engines.observers import measuring_kernel
from nsptgen.runtime.engines.point_lanes import Array, Complex, PointLanes
from nsptgen.runtime.parameters import Parameters

_NEWTON_STEPS = 3
"""Each `reunitarise` squares a defect that starts below 1e-3."""


class Circle:
    """U and the continuation of U† at g_p = R exp(iπ(2p + 1)/P) for p < P/2. It starts cold.

    At the conjugate g each is the adjoint of the other, so the lower half is implied.
    """

    def __init__(self, p: Parameters, kernel: Kernel, threads: int) -> None:
        self.order, self.points = p.order, p.points
        self.scales = p.radius ** np.arange(p.order + 1)
        # Whole turns come off in integers, so that a high order's phase is as exact as a low one's.
        halves = np.outer(np.arange(p.points), np.arange(1, p.points, 2)) % (2 * p.points)
        phases = np.exp(1j * np.pi * ((halves + p.points) % (2 * p.points) - p.points) / p.points)
        self._phases = phases[: p.order + 1]
        self._p, self._lanes = p, (p.geometry, p.eps, threads, p.radius * phases[1])
        self._fields = fields = PointLanes(kernel, *self._lanes)
        self.spread, self.state = fields.spread, {x: fields.arrays[x] for x in p.state_fields}
        self.kept = {name: aligned_copy(array) for name, array in self.state.items()}
        self._matrices = len(kernel.fields["U"].shape) == 2
        self._aliasing: Array | None = None
        """Is None whenever the energy densities are out of date."""

        # c_k R^k = (2/P) Σ_p Re(E(g_p) conj(phase_kp)), as weights on [block][re, im][lane].
        self._all_orders = 2 / p.points * fields.to_lanes(phases)
        self._transform = self._all_orders[: p.order + 1]
        padded = -(-(p.order + 1) // kernel.lanes) * kernel.lanes
        self._waves = aligned_zeros((fields.blocks, kernel.lanes, 2, padded))
        self._waves[..., : p.order + 1] = self._transform.transpose(1, 3, 2, 0) / self.scales

    def advance(self, noise: Array) -> None:
        """One step for each row of noise."""
        self._change(self._p.integrator, noise)

    def remove_zero_mode(self) -> None:
        """It also pulls U† back to the inverse of U, from which round-off lets it drift."""
        self._change("remove_zero_mode")
        self._change("reunitarise")

    def fix_determinant(self) -> None:
        self._change("fix_determinant")

    def keep(self) -> None:
        def copy(thread: int, threads: int) -> None:
            for name, array in self.state.items():
                self.kept[name][:, thread::threads] = array[:, thread::threads]

        self.spread(copy)

    def aliasing(self) -> Array:
        """For each site, what orders 0 and 1 of its energy hold: orders P and P + 1, times R^P."""
        if self._aliasing is None:
            self._fields.run("energy")
            self._aliasing = self._lowest_orders("energy")
        return self._aliasing

    def summed_aliasing(self) -> Array:
        """The same of the energy's sum over steps, which also shows a brief excursion."""
        return self._lowest_orders("energy_sum")

    def _lowest_orders(self, name: str) -> Array:
        with np.errstate(all="ignore"):
            return np.hypot(*np.einsum("bxcl,kbcl->kx", self._densities(name), self._transform[:2]))

    def site_sizes(self, last: int, count: int) -> Array:
        """|c_k| R^k of each site's energy, for `count` orders up to `last` ≤ P + 1."""
        self.aliasing()
        weights = self._all_orders[np.arange(last - count + 1, last + 1) % self.points]
        return abs(np.einsum("bxcl,kbcl->kx", self._densities("energy"), weights))

    def peak(self) -> float:
        """The largest real or imaginary part of any site's energy."""
        self.aliasing()
        return float(max(self._densities("energy").max(), -self._densities("energy").min()))

    def observable(self, name: str) -> Array:
        """Its mean over sites, by power of g."""
        if name == "energy":
            self.aliasing()  # The self-check has often computed it already.
        else:
            self._fields.run(name)
        return self._site_mean(self._densities(name))

    def observables(self) -> Array:
        """The same of each density that the run was asked for."""
        found = []
        for fields in self._observers:
            fields.run("observable")
            found.append(self._site_mean(self._densities("observable", fields)))
        return np.array(found)

    @cached_property
    def _observers(self) -> list[PointLanes]:
        shared, moving = {"U": self.state["U"]}, self._fields.kernel
        kernels = (measuring_kernel(moving, each) for each in self._p.densities.values())
        return [PointLanes(kernel, *self._lanes, shared) for kernel in kernels]

    def open_sums(self) -> Array:
        """The kernel's sums over steps, averaged over sites: (SUMS, order + 1)."""
        return np.array([self._site_mean(self._densities(name)) for name in SUMS])

    def clear_sums(self) -> None:
        for name in SUMS:
            self._fields.arrays[name].fill(0)

    def _site_mean(self, densities: Array) -> Array:
        # A second pass recovers the digits that a long sum loses.
        mean = np.einsum("bxcl->bcl", densities) / densities.shape[1]
        mean += np.einsum("bxcl->bcl", densities - mean[:, None]) / densities.shape[1]
        return np.einsum("bcl,kbcl->k", mean, self._transform) / self.scales

    def unitarity(self) -> Array:
        norms = self._fields.norms("unitarity", self._waves)
        return np.sqrt(norms[:, : self.order + 1]).mean(axis=0)

    def coefficient_rows(self, state: Array) -> Iterator[Complex]:
        """For each t, the U_k as (order + 1, sites, *shape), aliasing included."""
        for row in state.swapaxes(0, 1):
            U, dagger = (self._fields.from_lanes(row[:, :, part]) for part in (0, -1))
            upper = np.einsum("kp,s...p->ks...", self._phases.conj(), U)
            lower = self._adjoint(np.einsum("kp,s...p->ks...", self._phases.conj(), dagger))
            yield ((upper + lower).T / (self.points * self.scales)).T

    def set_coefficients(self, row: Callable[[str, int], Complex]) -> None:
        """From the truncated series of each field at each t. Higher orders never act on these."""
        weights = (self._phases * self.scales[:, None])[::-1]
        for name, t in itertools.product(self.state, range(self._p.L[0])):
            parts = (U := row(name, t), self._adjoint(U))[: self.state[name].shape[3]]
            # From the top order down, so that the small terms are summed first.
            values = [np.einsum("kp,ks...->s...p", weights, part[::-1]) for part in parts]
            self.restore_row(name, t, np.stack(values, axis=1))
        # The constraint must hold beyond the top order too. This changes no order within.
        for _ in range(_NEWTON_STEPS):
            self._change("reunitarise")
        self.fix_determinant()

    def kept_row(self, name: str, t: int) -> Complex:
        """U and U† as (sites, 2, *shape, points), which does not depend on the vector width."""
        return self._fields.from_lanes(self.kept[name][:, t])

    def restore_row(self, name: str, t: int, values: Complex) -> None:
        self._aliasing = None
        self.state[name][:, t] = np.moveaxis(self._fields.to_lanes(values), -3, 0)

    def _change(self, procedure: str, noise: Array | None = None) -> None:
        self._aliasing = None
        self._fields.run(procedure, noise)

    def _densities(self, name: str, fields: PointLanes | None = None) -> Array:
        """(blocks, sites, 2, lanes)"""
        array = (fields or self._fields).arrays[name]
        return array.reshape(len(array), -1, *array.shape[-2:])

    def _adjoint(self, values: Complex) -> Complex:
        return values.conj().swapaxes(-1, -2) if self._matrices else values.conj()
