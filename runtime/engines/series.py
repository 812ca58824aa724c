"""The series engine: a state of truncated series, and when the kernel's procedures act on it."""

from collections.abc import Callable
from functools import partial

import h5py
import numpy as np
from nsptgen.codegen.build.kernel import Kernel
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.program.declaration import CHECK_EVERY, Variable
from nsptgen.runtime.engines.buffers import joined, parted
from nsptgen.runtime.engines.errors import DivergenceError
from nsptgen.runtime.engines.geometry import Geometry
from nsptgen.runtime.engines.probes import Probes
from nsptgen.runtime.engines.site_lanes import Complex, SeriesFields
from nsptgen.runtime.io import hdf5
from nsptgen.runtime.parameters import Parameters
from numpy.typing import NDArray

Array = NDArray[np.floating]


class SeriesEngine:
    """The engine starts from the cold state."""

    def __init__(self, p: Parameters, threads: int) -> None:
        self._p, self._run, geometry = p, p.declaration, Geometry.of(p)

        def make(kernel: Kernel, shared: dict[str, NDArray]) -> SeriesFields:
            return SeriesFields(kernel, geometry, p.eps, threads, shared=shared)

        self.fields = make(get_kernel(p.series_spec), {})
        self.probes = Probes(self._run, self.fields, make).measure

    def advance(self, noise: Array, sweeps: int) -> Array | None:
        """Make one step for each row of noise.

        `sweeps` is the count after them. They may end on a multiple of CHECK_EVERY, but not pass
        one. If they end on one, the sums of the steps since the last are closed and returned.
        """
        self.fields.run(self._run.step, noise)
        if sweeps % CHECK_EVERY:
            return None
        for procedure in self._run.due("series", sweeps - CHECK_EVERY):
            self.fields.run(procedure)
        # A mean over the lattice shows an overflow at any site.
        if not np.isfinite(sums := self.close_sums()).all():
            raise DivergenceError
        return sums

    def open_sums(self) -> Array:
        """Return the kernel's sums over steps, averaged over sites: (sums, order + 1)."""
        return np.array([_site_mean(self.fields, name) for name in self._run.sums])

    def close_sums(self) -> Array:
        """Return the sums, and start them again."""
        sums = self.open_sums()
        for name in self._run.sums:
            self.fields.arrays[name].fill(0)
        return sums

    def restore(self) -> None:
        """Remove the round-off that breaks the field's constraint."""
        for procedure in dict.fromkeys(self._run.restoring("series")):
            self.fields.run(procedure)

    def mean(self, procedure: str) -> Array:
        """Return the lattice mean of what a procedure measures, by power of g."""
        self.fields.run(procedure)
        return _site_mean(self.fields, procedure)

    def norm(self, procedure: str) -> Array:
        """Return the lattice mean of the norm of each order."""
        self.fields.run(procedure)
        return _site_mean(self.fields, procedure, np.sqrt)

    def numerical_error(self) -> Array:
        """Series are exact but for round-off relative to each coefficient's own size."""
        return np.zeros(self._p.order + 1)

    @staticmethod
    def spread(task: Callable[[int, int], None]) -> None:
        """The noise is too small a part of a step to be worth threads."""
        task(0, 1)

    def field(self) -> Complex:
        values = np.empty((self._p.order + 1, *self._p.L, *self._p.site_shape), np.complex128)
        for k in range(len(values)):
            values[k] = self._orders(self._run.state[0], slice(k, k + 1))[0]
        return values

    def largest(self, k: int) -> float:
        """Return the largest real or imaginary part in order k ≥ 1 of the field."""
        arrays = (self.fields.arrays[name] for name in self._run.state[0].fields)
        return max(float(abs(array[..., k - 1, :]).max()) for array in arrays)

    def write_state(self, state: h5py.Group) -> None:
        for variable in self._run.state:
            take = partial(self._orders, variable)
            hdf5.write_slices(state, f"field{variable.ending}", self._p.order + 1, take)
        state["site_sums"] = [self.fields.by_site(name) for name in self._run.sums]

    def read_state(self, state: h5py.Group, steps: int) -> None:
        p = self._p
        for variable in self._run.state:
            shape = (p.order + 1, *p.L, *variable.site_shape)
            stored = hdf5.dataset(state, f"field{variable.ending}", shape)
            for k in range(1, len(stored)):
                for name, values in parted(variable, stored[k], p.dim):
                    self.fields.set_coefficient(name, k, values)
        if "site_sums" in state:
            sums = hdf5.dataset(state, "site_sums", (len(self._run.sums), p.volume, p.order))
            for name, values in zip(self._run.sums, sums, strict=True):
                self.fields.set_by_site(name, values)

    def _orders(self, variable: Variable, orders: slice) -> Complex:
        takes = (partial(self.fields.coefficient, k=k) for k in range(orders.start, orders.stop))
        return np.stack([joined(variable, take, self._p.dim) for take in takes])


def _site_mean(fields: SeriesFields, name: str, of: Callable = np.asarray) -> Array:
    with np.errstate(all="ignore"):
        orders = of(fields.by_site(name)).mean(axis=0)
    return np.concatenate([[fields.kernel.fields[name].leading], orders])
