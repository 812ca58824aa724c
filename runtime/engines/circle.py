"""The field at points on a circle in complex g, and the generated kernel that moves it."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from nsptgen.codegen.build.kernel import Kernel
from nsptgen.runtime.engines.layout import aligned_zeros
from nsptgen.runtime.parameters import Parameters
from numpy.typing import NDArray

Array = NDArray[np.floating]
Complex = NDArray[np.complex128]

_NEWTON_STEPS = 3
"""They square a defect that starts below 1e-3."""


class Circle:
    """U and W = U⁻¹ at g_p = R exp(iπ(2p + 1)/P) for p < P/2. At the conjugate g, U is W†.

    Starts cold. The kernel gets bare addresses, so every array that it uses lives here.
    """

    def __init__(self, p: Parameters, kernel: Kernel, threads: int) -> None:
        self.N, self.order, self.L, self.points = p.N, p.order, p.L, p.points
        self._lanes, blocks = kernel.lanes, p.points // 2 // kernel.lanes
        self._block_shape, number = (blocks, kernel.lanes), (2, kernel.lanes)
        self.scales = p.radius ** np.arange(p.order + 1)
        # Whole turns come off in integers, so that a high order's phase is as exact as a low one's.
        halves = np.outer(np.arange(p.points), np.arange(1, p.points, 2)) % (2 * p.points)
        phases = np.exp(1j * np.pi * ((halves + p.points) % (2 * p.points) - p.points) / p.points)
        self._phases = phases[: p.order + 1]
        self._g = aligned_zeros((blocks, *number))
        self._g[...] = self._to_lanes(p.radius * self._phases[1])

        self.state, self.kept = (aligned_zeros((blocks, *p.L, 2, p.N, p.N, *number)) for _ in "12")
        self.state[..., 0, :] = np.eye(p.N)[..., None]
        strips = min(threads, p.L[0])
        self._edges = np.arange(strips + 1) * p.L[0] // strips
        alone = _trial_rows(self._edges[[0, -1]], kernel.reach)
        own = (alone + strip * (alone.max() + 1) for strip in range(strips * (strips <= blocks)))
        self._rows = np.stack([_trial_rows(self._edges, kernel.reach), *own])
        self._trial = aligned_zeros((self._rows.max() + 1, *self.state.shape[2:]))
        self._work = aligned_zeros((strips, kernel.workspace, *number))
        self._row_sums = aligned_zeros((p.L[0] + 2, p.N, p.N, *number))
        self._densities = aligned_zeros((blocks, p.volume, *number))
        self._aliasing: Array | None = None
        """Is None whenever the densities are out of date."""
        addresses = (array.ctypes.data for array in (self._g, self._work, self._edges))
        self._sweeper = kernel.load().Sweeper(p.L, p.twists, p.eps, blocks, strips, *addresses)
        self._integrate = getattr(self._sweeper, p.integrator)
        self.spread: Callable[[Callable[[int, int], None]], None] = self._sweeper.spread

        # c_k R^k = (2/P) Σ_p Re(E(g_p) conj(phase_kp)), as weights on [block][re, im][lane].
        self._all_orders = 2 / p.points * self._to_lanes(phases)
        self._transform = self._all_orders[: p.order + 1]
        self._width = -(-(p.order + 1) // kernel.lanes)
        self._waves = aligned_zeros((blocks, kernel.lanes, 2, self._width * kernel.lanes))
        self._waves[..., : p.order + 1] = self._transform.transpose(1, 3, 2, 0) / self.scales
        self._monitor = aligned_zeros((strips, p.N**2, self._width, kernel.lanes))

    def advance(self, noise: Array) -> None:
        """One step for each row of noise, which holds Re η + Im η as (steps, Lt, Ls, N, N)."""
        noise = np.ascontiguousarray(noise, np.float64)
        assert noise.shape[1:] == (*self.L, self.N, self.N)
        arrays = (self.state, self._trial, self._rows, noise)
        self._aliasing = None
        self._integrate(*(array.ctypes.data for array in arrays), len(noise))

    def remove_zero_mode(self) -> None:
        self._aliasing = None
        self._sweeper.remove_zero_mode(self.state.ctypes.data, self._row_sums.ctypes.data)

    def keep(self) -> None:
        self._sweeper.copy(self.state.ctypes.data, self.kept.ctypes.data)

    def project(self) -> None:
        """Make det U one again, and W its inverse."""
        for t in range(self.L[0]):
            self._set_row(t, np.moveaxis(self._from_lanes(self.state[:, t, :, 0]), -1, 1))

    def aliasing(self) -> Array:
        """For each site, what orders 0 and 1 of its energy hold: orders P and P + 1, times R^P."""
        if self._aliasing is None:
            self._sweeper.energy(self.state.ctypes.data, self._densities.ctypes.data)
            with np.errstate(all="ignore"):
                lowest = np.einsum("bxcl,kbcl->kx", self._densities, self._transform[:2])
                self._aliasing = np.hypot(*lowest)
        return self._aliasing

    def site_sizes(self, last: int, count: int) -> Array:
        """|c_k| R^k of each site's energy, for `count` orders up to `last` ≤ P + 1."""
        self.aliasing()
        weights = self._all_orders[np.arange(last - count + 1, last + 1) % self.points]
        return abs(np.einsum("bxcl,kbcl->kx", self._densities, weights))

    def peak(self) -> float:
        """The largest real or imaginary part of any site's energy."""
        self.aliasing()
        return float(max(self._densities.max(), -self._densities.min()))

    def energy(self) -> Array:
        self.aliasing()
        # A second pass recovers the digits that a long sum loses.
        mean = self._densities.mean(axis=1)
        mean += (self._densities - mean[:, None]).mean(axis=1)
        return np.einsum("bcl,kbcl->k", mean, self._transform) / self.scales

    def unitarity(self) -> Array:
        norms = aligned_zeros((self.L[0] * self.L[1], self._width * self._lanes))
        arrays = (self.state, norms, self._waves, self._monitor)
        self._sweeper.unitarity(*(array.ctypes.data for array in arrays), self._width)
        return np.sqrt(norms[:, : self.order + 1]).mean(axis=0) / self.N

    def coefficient_rows(self, state: Array) -> Iterator[Complex]:
        """For each t, the U_k as (order + 1, Ls, N, N), aliasing included."""
        for row in state.swapaxes(0, 1):
            U, W = (self._from_lanes(row[:, :, part]) for part in (0, 1))
            upper = np.einsum("kp,sijp->ksij", self._phases.conj(), U)
            lower = np.einsum("kp,sjip->ksij", self._phases, W.conj())
            yield (upper + lower) / (self.points * self.scales[:, None, None, None])

    def set_coefficients(self, t: int, U: Complex) -> None:
        """Row t from a truncated series. The orders beyond it never act on those within."""
        weights = self._phases * self.scales[:, None]
        # From the top order down, so that the small terms are summed first.
        values = np.einsum("kp,ksij->spij", weights[::-1], U[::-1])
        dagger = np.einsum("kp,ksji->spij", weights[::-1], U[::-1].conj())
        # The lower half circle is implied only if U† = U⁻¹ holds beyond the top order too. These
        # Newton steps towards (U U†)^(-1/2) U make it so, and change no order within.
        for _ in range(_NEWTON_STEPS):
            correction = (np.eye(self.N) - values @ dagger) / 2
            values, dagger = values + correction @ values, dagger + dagger @ correction
        self._set_row(t, values)

    def kept_row(self, t: int) -> Complex:
        """U and W as (Ls, 2, N, N, points), which does not depend on the vector width."""
        return self._from_lanes(self.kept[:, t])

    def restore_row(self, t: int, values: Complex) -> None:
        self._aliasing = None
        self.state[:, t] = np.moveaxis(self._to_lanes(values), -3, 0)

    def _set_row(self, t: int, U: Complex) -> None:
        """From U as (Ls, points, N, N)."""
        U = U / np.linalg.det(U)[..., None, None] ** (1 / self.N)
        self.restore_row(t, np.moveaxis(np.stack([U, np.linalg.inv(U)], axis=1), 2, -1))

    def _to_lanes(self, values: Complex) -> Array:
        """(…, points) → (…, blocks, 2, lanes)"""
        blocked = values.reshape(*values.shape[:-1], *self._block_shape)
        return np.stack([blocked.real, blocked.imag], axis=-2)

    @staticmethod
    def _from_lanes(blocked: Array) -> Complex:
        """(blocks, …, 2, lanes) → (…, points)"""
        values = np.moveaxis(blocked[..., 0, :] + 1j * blocked[..., 1, :], 0, -2)
        return values.reshape(*values.shape[:-2], -1)


def _trial_rows(edges: NDArray[np.int64], reach: int) -> NDArray[np.int64]:
    """Where each row of the first stage's result goes: inner rows take turns in a ring."""
    places = [
        (first, t % (2 * reach + 1)) if first + reach <= t < end - reach else (-1, t)
        for first, end in itertools.pairwise(edges)
        for t in range(first, end)
    ]
    return np.unique(places, axis=0, return_inverse=True)[1].ravel().astype(np.int64)
