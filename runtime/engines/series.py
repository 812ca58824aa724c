"""The series engine: a state of truncated series, and when the kernel's procedures act on it."""

from collections.abc import Callable
from functools import partial

import h5py
import numpy as np
from nsptgen.codegen.build.kernel import Kernel
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.program.declaration import CHECK_EVERY
from nsptgen.runtime.engines.buffers import joined, stored
from nsptgen.runtime.engines.errors import DivergenceError
from nsptgen.runtime.engines.geometry import Geometry
from nsptgen.runtime.engines.probes import Probes
from nsptgen.runtime.engines.site_lanes import Complex, SeriesFields
from nsptgen.runtime.io import site_arrays
from nsptgen.runtime.io.site_arrays import SiteArray
from nsptgen.runtime.parallel.split import Sites
from nsptgen.runtime.parameters import Parameters
from numpy.typing import NDArray

Array = NDArray[np.floating]


class SeriesEngine:
    """The engine starts from the cold state."""

    def __init__(self, p: Parameters, geometry: Geometry, threads: int) -> None:
        self._p, self._run, self._geometry = p, p.declaration, geometry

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
        return np.array([self.fields.mean(name) for name in self._run.sums])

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
        return self.fields.mean(procedure)

    def norm(self, procedure: str) -> Array:
        """Return the lattice mean of the norm of each order."""
        self.fields.run(procedure)
        return self.fields.mean_root(procedure)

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
            values[k] = joined(
                self._run.state[0], partial(self.fields.coefficient, k=k), self._p.dim
            )
        return values

    def largest(self, k: int) -> float:
        """Return the largest real or imaginary part in order k ≥ 1 of the field."""
        arrays = (self.fields.arrays[name] for name in self._run.state[0].fields)
        own = max(float(abs(array[..., k - 1, :]).max()) for array in arrays)
        return self._geometry.processes.largest(own)

    def site_arrays(self) -> dict[str, SiteArray]:
        """Return the datasets of the state."""
        fields, sums, order = self.fields, self._run.sums, self._p.order

        def take(sites: Sites) -> Array:
            return np.stack([fields.at_sites(name, sites)[1:].real.T for name in sums])

        def put(sites: Sites, values: Array) -> None:
            for name, orders in zip(sums, values, strict=True):
                fields.set_at_sites(name, sites, np.insert(orders.T, 0, 0, axis=0) + 0j)

        access = fields.at_sites, fields.set_at_sites
        arrays = {
            f"field{x.ending}": stored(x, (order + 1,), x.site_shape, *access)
            for x in self._run.state
        }
        return arrays | {"site_sums": SiteArray((len(sums),), (order,), float, take, put, True)}

    def write_state(self, state: h5py.Group) -> None:
        """The site arrays are all of the state."""

    def read_state(self, state: h5py.Group, steps: int) -> None:
        arrays = self.site_arrays()
        if "site_sums" not in state:
            del arrays["site_sums"]
        site_arrays.read(state, arrays, self._geometry)
