"""The series engine: a field of truncated series, and the generated kernel that moves it."""

from collections.abc import Callable

import h5py
import numpy as np
from nsptgen.codegen.build.kernel import get_kernel
from nsptgen.runtime.engines.layout import Layout, aligned_zeros
from nsptgen.runtime.errors import DivergenceError
from nsptgen.runtime.io import runfile
from nsptgen.runtime.parameters import Parameters
from numpy.typing import NDArray

TIDY_EVERY = 20
"""The engines remove the zero mode at multiples of this, however the steps are batched."""


def _unitarise_interval(p: Parameters) -> int:
    """Removing the zero mode conjugates old round-off, which lets it grow at high order.

    The rotation's square is about 2Nτ/V, and this keeps it under ½.
    """
    return TIDY_EVERY * int(np.clip(p.volume / (4 * p.N * p.eps) // TIDY_EVERY, 1, 10))


class SeriesEngine:
    """Starts cold. The kernel gets bare addresses, so every array that it uses lives here."""

    def __init__(self, parameters: Parameters, threads: int) -> None:
        kernel = get_kernel(parameters.series_spec)
        self.N, self.order, self.L = parameters.N, parameters.order, parameters.L
        self.top = self.order
        """The highest order that moves. Those above it stay zero."""
        self._unitarise_every = _unitarise_interval(parameters)
        self._layout = layout = Layout(parameters.L, kernel.lanes)
        self._tables = layout.neighbour_tables(kernel.stencils, parameters.twists)
        series = (kernel.stride, kernel.lanes)
        block = (2, self.N, self.N, *series)
        self._field, self._spare = (aligned_zeros((layout.blocks, *block)) for _ in range(2))
        self._mean, self._rotation = aligned_zeros(block), aligned_zeros(block)
        self._work = aligned_zeros((threads, kernel.workspace, *series))
        # A schedule that read an order which it had skipped would show at once.
        self._work.fill(np.nan)
        self._sweeper = kernel.load().Sweeper(
            layout.volume,
            parameters.twists,
            parameters.eps,
            threads,
            *(array.ctypes.data for array in (self._work, layout.sites, *self._tables)),
        )
        self._integrate = getattr(self._sweeper, parameters.integrator)

    def advance(self, noise: NDArray[np.floating], sweeps: int) -> None:
        """One step for each row of noise, which holds Re η + Im η as (steps, Lt, Ls, N, N).

        `sweeps` is the count after them. They may end on a multiple of TIDY_EVERY, not pass one.
        """
        noise = np.ascontiguousarray(noise, np.float64)
        assert noise.shape[1:] == (*self.L, self.N, self.N)
        field, spare = self._field.ctypes.data, self._spare.ctypes.data
        if self._integrate(field, spare, noise.ctypes.data, len(noise), self.top) == spare:
            self._field, self._spare = self._spare, self._field
        if sweeps % TIDY_EVERY == 0:
            self._tidy(sweeps)

    def _tidy(self, sweeps: int) -> None:
        """Remove the zero mode, and now and then the round-off that has left SU(N)."""
        arrays = (self._field, self._mean, self._rotation)
        self._sweeper.remove_zero_mode(*(array.ctypes.data for array in arrays), self.top)
        if not np.isfinite(self._mean).all():
            raise DivergenceError
        # Just after the round step numbers, so that the Δ_k measured there show the drift.
        if (sweeps - TIDY_EVERY) % self._unitarise_every == 0:
            self.unitarise()

    def unitarise(self) -> None:
        self._sweeper.unitarise(self._field.ctypes.data, self.top)

    def energy(self) -> NDArray[np.floating]:
        return self._site_mean(self._measure(self._sweeper.energy))

    def unitarity(self) -> NDArray[np.floating]:
        return self._site_mean(np.sqrt(self._measure(self._sweeper.unitarity))) / self.N

    def numerical_error(self) -> NDArray[np.floating]:
        """Series are exact but for round-off relative to each coefficient's own size."""
        return np.zeros(self.order + 1)

    @staticmethod
    def spread(task: Callable[[int, int], None]) -> None:
        """The noise is too small a part of a step to be worth threads."""
        task(0, 1)

    def field(self) -> NDArray[np.complex128]:
        U = np.empty((self.order + 1, *self.L, self.N, self.N), np.complex128)
        for k in range(self.order + 1):
            U[k] = self.coefficient(k)
        return U

    def coefficient(self, k: int) -> NDArray[np.complex128]:
        """U_k, as (Lt, Ls, N, N)."""
        U = np.empty((*self.L, self.N, self.N), np.complex128)
        if k == 0:
            U[...] = np.eye(self.N)
        else:
            for plane, part in enumerate((U.real, U.imag)):
                by_site = self._layout.to_sites(self._field[:, plane, :, :, k - 1])
                part[...] = by_site.reshape(U.shape)
        return U

    def set_coefficient(self, k: int, U: NDArray[np.complex128]) -> None:
        """Replace U_k, for k ≥ 1."""
        for plane, part in enumerate((U.real, U.imag)):
            by_site = part.reshape(-1, self.N, self.N)
            self._field[:, plane, :, :, k - 1] = self._layout.to_blocks(by_site)

    def largest(self, k: int) -> float:
        """The largest real or imaginary part in U_k, for k ≥ 1."""
        return float(abs(self._field[..., k - 1, :]).max())

    def row(self, t: int) -> NDArray[np.complex128]:
        """The U_k at one t, as (order + 1, Ls, N, N)."""
        lanes, blocks = np.divmod(t * self.L[1] + np.arange(self.L[1]), self._layout.blocks)
        planes = np.moveaxis(self._field[blocks, ..., : self.order, lanes], (1, -1), (0, 1))
        one = np.broadcast_to(np.eye(self.N), (1, *planes.shape[2:]))
        return np.concatenate([one, planes[0] + 1j * planes[1]])

    def set_row(self, t: int, U: NDArray[np.complex128]) -> None:
        blocks, lanes = np.nonzero(self._layout.sites // self.L[1] == t)
        values = U[1:, self._layout.sites[blocks, lanes] % self.L[1]]
        planes = np.moveaxis(np.stack([values.real, values.imag]), (0, 1), (1, -1))
        self._field[blocks, ..., : self.order, lanes] = planes

    def write_state(self, state: h5py.Group) -> None:
        runfile.write_slices(state, "field", self.order + 1, self.coefficient)

    def read_state(self, state: h5py.Group, steps: int) -> None:
        field = runfile.dataset(state, "field", (self.order + 1, *self.L, self.N, self.N))
        for k in range(1, self.order + 1):
            self.set_coefficient(k, field[k])

    def _measure(self, routine: Callable[[int, int, int], None]) -> NDArray[np.floating]:
        shape = (self._layout.blocks, *self._field.shape[-2:])
        values = aligned_zeros(shape)
        routine(self._field.ctypes.data, values.ctypes.data, self.top)
        return self._layout.to_sites(values[:, : self.order])

    @staticmethod
    def _site_mean(values: NDArray[np.floating]) -> NDArray[np.floating]:
        # U_0 is the unit matrix exactly, so order 0 has neither energy nor defect.
        with np.errstate(all="ignore"):
            return np.concatenate([[0.0], values.mean(axis=0)])
