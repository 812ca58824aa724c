"""Run the small kernels that measure observables on the state of another kernel."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from nsptgen.codegen.build.kernel import Kernel
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.program.declaration import Call, Declaration, Probe
from numpy.typing import NDArray

Array = NDArray[np.floating]
known_kernel = cache(get_kernel)


class Fields(Protocol):
    """A result is a number of this kernel's arithmetic, as a real array of any one shape."""

    kernel: Kernel
    arrays: dict[str, NDArray]
    slices: int
    slice_sites: int

    def run_for(self, procedure: str, eps: float) -> None: ...

    def lattice_mean(self, name: str) -> Array:
        """Return the mean of a sliced, real scalar over all slices."""

    def power(self, name: str) -> Array:
        """Return Σ Re tr X†(t) X(t′) cos p(t - t′) of a sliced field, for each p from 0 to π."""


def measuring_kernel(moving: Kernel, probe: Probe) -> Kernel:
    """Return the kernel that reads the state of `moving`, with the probe's offsets put in."""
    kernel = replace(known_kernel(moving.spec.measuring(probe)), axis=probe.axis)
    if kernel.lanes != moving.lanes:
        raise OSError("the cached kernels of this run differ in width: set NSPTGEN_SIMD")
    if not probe.offsets:
        return kernel
    meant = dict(enumerate(probe.offsets, start=1))
    stencils = [[(meant[n], w) for (n,), w in each] for each in kernel.stencils]
    exchanges = {
        procedure: [{name: [meant[n] for (n,) in each[name]] for name in each} for each in steps]
        for procedure, steps in kernel.exchanges.items()
    }
    return replace(kernel, stencils=stencils, exchanges=exchanges)


class _Task(NamedTuple):
    fields: Fields
    call: Call
    rows: list[int]
    """The numbers of the values that gain the call's results."""


class Probes:
    def __init__(
        self,
        declaration: Declaration,
        moving: Fields,
        make: Callable[[Kernel, dict[str, NDArray]], Any],
    ) -> None:
        """`make` gives a kernel its fields, and adds those that are new to the shared ones."""
        self._observables, self._moving, self._make = declaration.observables, moving, make
        self._shared = defaultdict[str, dict[str, NDArray]](dict)
        self._tasks: dict[tuple[int, int], list[_Task]] = {}

    def measure(self, number: int, view: int = 0) -> Array:
        """Return the values of one observable, or of an image. The first call loads its kernels."""
        if (number, view) not in self._tasks:
            self._tasks[number, view] = self._prepared(number, view)
        totals: dict[int, Array] = {}
        with np.errstate(all="ignore"):  # The caller looks for an overflow.
            for fields, call, rows in self._tasks[number, view]:
                for _ in range(call.times):
                    fields.run_for(call.procedure, call.eps)
                if not rows:
                    continue
                if call.correlates:
                    found = correlation(fields)[: len(rows)]
                else:
                    found = fields.lattice_mean(call.procedure)[None]
                for row, result in zip(rows, call.weight * found, strict=True):
                    totals[row] = totals[row] + result if row in totals else result
        return np.array([totals[row] for row in range(len(totals))])

    def _prepared(self, number: int, view: int) -> list[_Task]:
        observable, tasks = self._observables[number], []
        rows = {name: row for row, name in enumerate(observable.values)}
        for probe in observable.views[view]:
            shared = self._shared[probe.program]
            shared |= {own: self._moving.arrays[name] for own, name in probe.fields}
            fields = self._make(measuring_kernel(self._moving.kernel, probe), shared)
            for call in probe.calls:
                tasks.append(_Task(fields, call, [rows[x] for x in call.values if x in rows]))
        return tasks


def correlation(fields: Fields) -> Array:
    """Return the results that `Call.correlates` lists. Fourier's transform serves any length."""
    sliced = (name for name, each in fields.kernel.fields.items() if each.role == "sliced")
    power = np.sum([fields.power(name) for name in sliced], axis=0)
    power *= fields.slice_sites / fields.slices
    return np.concatenate([power[:2], np.fft.irfft(power, fields.slices, axis=0)])
