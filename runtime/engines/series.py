"""The series engine: a field of truncated series, and when the kernel's procedures act on it."""

from collections.abc import Callable
from functools import cached_property, partial

import h5py
import numpy as np
from nsptgen.codegen.driver import get_kernel
from nsptgen.runtime.averages import SUMS
from nsptgen.runtime.engines.observers import measuring_kernel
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
        self._threads = threads
        self._shape = (parameters.order + 1, *parameters.L, *kernel.fields["U"].shape)
        self._uniform = [name for name, field in kernel.fields.items() if field.role == "uniform"]
        self._reunitarise_every = _reunitarise_interval(parameters)

    def advance(self, noise: NDArray[np.floating], sweeps: int) -> NDArray[np.floating] | None:
        """One step for each row of noise.

        `sweeps` is the count after them. They may end on a multiple of ZERO_MODE_EVERY, but not
        pass one. If they end on one, the sums of the steps since the last are closed and returned.
        """
        self.fields.run(self._p.integrator, noise)
        if sweeps % ZERO_MODE_EVERY:
            return None
        self.fields.run("remove_zero_mode")
        # A mean over the lattice shows an overflow at any site.
        if not all(np.isfinite(self.fields.arrays[name]).all() for name in self._uniform):
            raise DivergenceError
        # Just after the round step numbers, so that the Δ_k measured there show the drift.
        if (sweeps - ZERO_MODE_EVERY) % self._reunitarise_every == 0:
            self.reunitarise()
        return self.close_sums()

    def open_sums(self) -> NDArray[np.floating]:
        """The kernel's sums over steps, averaged over sites: (SUMS, order + 1)."""
        return np.array([_site_mean(self.fields, name) for name in SUMS])

    def close_sums(self) -> NDArray[np.floating]:
        """Give the sums, and start them again."""
        sums = self.open_sums()
        for name in SUMS:
            self.fields.arrays[name].fill(0)
        return sums

    def reunitarise(self) -> None:
        """Remove the round-off that has left the group."""
        self.fields.run("reunitarise")
        self.fields.run("fix_determinant")

    def observable(self, name: str) -> NDArray[np.floating]:
        """Its mean over sites, by power of g."""
        self.fields.run(name)
        return _site_mean(self.fields, name)

    def observables(self) -> NDArray[np.floating]:
        """The same of each density that the run was asked for."""
        found = []
        for fields in self._observers:
            fields.run("observable")
            found.append(_site_mean(fields, "observable"))
        return np.array(found)

    @cached_property
    def _observers(self) -> list[SeriesFields]:
        p, shared = self._p, {"U": self.fields.arrays["U"]}
        kernels = (measuring_kernel(self.fields.kernel, each) for each in p.densities.values())
        return [SeriesFields(k, p.geometry, p.eps, self._threads, shared=shared) for k in kernels]

    def unitarity(self) -> NDArray[np.floating]:
        self.fields.run("unitarity")
        return _site_mean(self.fields, "unitarity", np.sqrt)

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
        for name, ending in self._p.state_fields.items():
            coefficient = partial(self.fields.coefficient, name)
            runfile.write_slices(state, f"field{ending}", self._shape[0], coefficient)
        state["site_sums"] = [self.fields.by_site(name) for name in SUMS]

    def read_state(self, state: h5py.Group, steps: int) -> None:
        for name, ending in self._p.state_fields.items():
            field = runfile.dataset(state, f"field{ending}", self._shape)
            for k in range(1, len(field)):
                self.fields.set_coefficient(name, k, field[k])
        if "site_sums" in state:
            sums = runfile.dataset(state, "site_sums", (len(SUMS), self._p.volume, self._p.order))
            for name, values in zip(SUMS, sums, strict=True):
                self.fields.set_by_site(name, values)


def _site_mean(fields: SeriesFields, name: str, of: Callable = np.asarray) -> NDArray[np.floating]:
    with np.errstate(all="ignore"):
        orders = of(fields.by_site(name)).mean(axis=0)
    return np.concatenate([[fields.kernel.fields[name].leading], orders])
