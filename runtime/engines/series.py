"""The series engine: a field of truncated series, and when the kernel's procedures act on it."""

from collections.abc import Callable

import h5py
import numpy as np
from nsptgen.codegen.driver import get_kernel
from nsptgen.runtime.engines.site_lanes import Complex, SeriesFields
from nsptgen.runtime.errors import DivergenceError
from nsptgen.runtime.io import runfile
from nsptgen.runtime.parameters import Parameters
from numpy.typing import NDArray

ZERO_MODE_EVERY = 20
"""The engines remove the zero mode at multiples of this, however the steps are batched."""


def _reunitarise_interval(p: Parameters) -> int:
    """Removing the zero mode conjugates old round-off, which lets it grow at high order.

    The rotation's square is about 2Nτ/V, and this keeps it under ½.
    """
    return ZERO_MODE_EVERY * int(np.clip(p.volume / (4 * p.N * p.eps) // ZERO_MODE_EVERY, 1, 10))


class SeriesEngine:
    """It starts cold."""

    def __init__(self, parameters: Parameters, threads: int) -> None:
        self._p, kernel = parameters, get_kernel(parameters.series_spec)
        self.fields = SeriesFields(kernel, parameters.geometry, parameters.eps, threads)
        self._shape = (parameters.order + 1, *parameters.L, *kernel.fields["U"].shape)
        self._uniform = [name for name, field in kernel.fields.items() if field.role == "uniform"]
        self._reunitarise_every = _reunitarise_interval(parameters)

    def advance(self, noise: NDArray[np.floating], sweeps: int) -> None:
        """One step for each row of noise.

        `sweeps` is the count after them. They may end on a multiple of ZERO_MODE_EVERY, but not
        pass one.
        """
        self.fields.run(self._p.integrator, noise)
        if sweeps % ZERO_MODE_EVERY:
            return
        self.fields.run("remove_zero_mode")
        # A mean over the lattice shows an overflow at any site.
        if not all(np.isfinite(self.fields.arrays[name]).all() for name in self._uniform):
            raise DivergenceError
        # Just after the round step numbers, so that the Δ_k measured there show the drift.
        if (sweeps - ZERO_MODE_EVERY) % self._reunitarise_every == 0:
            self.reunitarise()

    def reunitarise(self) -> None:
        """Remove the round-off that has left the group."""
        self.fields.run("reunitarise")
        self.fields.run("fix_determinant")

    def observable(self, name: str) -> NDArray[np.floating]:
        """Its mean over sites, by power of g."""
        densities = self.fields.densities(name)
        with np.errstate(all="ignore"):
            return np.r_[self.fields.kernel.fields[name].leading, densities.mean(axis=0)]

    def unitarity(self) -> NDArray[np.floating]:
        with np.errstate(all="ignore"):
            return np.r_[0.0, np.sqrt(self.fields.densities("unitarity")).mean(axis=0)]

    def numerical_error(self) -> NDArray[np.floating]:
        """Series are exact but for round-off relative to each coefficient's own size."""
        return np.zeros(self._p.order + 1)

    @staticmethod
    def spread(task: Callable[[int, int], None]) -> None:
        """The noise is too small a part of a step to be worth threads."""
        task(0, 1)

    def field(self) -> Complex:
        U = np.empty(self._shape, np.complex128)
        for k in range(len(U)):
            U[k] = self.fields.coefficient("U", k)
        return U

    def largest(self, k: int) -> float:
        """The largest real or imaginary part in U_k, for k ≥ 1."""
        return float(abs(self.fields.arrays["U"][..., k - 1, :]).max())

    def write_state(self, state: h5py.Group) -> None:
        runfile.write_slices(
            state, "field", self._shape[0], lambda k: self.fields.coefficient("U", k)
        )

    def read_state(self, state: h5py.Group, steps: int) -> None:
        field = runfile.dataset(state, "field", self._shape)
        for k in range(1, len(field)):
            self.fields.set_coefficient("U", k, field[k])
