"""Run the small kernels that measure observables on the state of another kernel."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, Protocol

import numpy as np
from nsptgen.codegen.build.kernel import Kernel
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.program.declaration import Declaration, Probe
from numpy.typing import NDArray

_get_kernel = cache(get_kernel)


class Fields(Protocol):
    kernel: Kernel
    arrays: dict[str, NDArray]

    def run(self, procedure: str) -> None: ...


def measuring_kernel(moving: Kernel, probe: Probe) -> Kernel:
    """Return the kernel that reads the state of `moving`, with the probe's offsets put in."""
    kernel = _get_kernel(moving.spec.measuring(probe))
    if kernel.lanes != moving.lanes:
        raise OSError("the cached kernels of this run differ in width: set NSPTGEN_SIMD")
    if not probe.offsets:
        return kernel
    stencils = [[(probe.offsets[n - 1], w) for (n,), w in each] for each in kernel.stencils]
    return replace(kernel, stencils=stencils)


class Probes:
    def __init__(
        self,
        declaration: Declaration,
        moving: Fields,
        make: Callable[[Kernel, dict[str, NDArray]], Any],
        site_mean: Callable[[Any, str], Any],
    ) -> None:
        """`make` gives a kernel its fields, and adds those that are new to the shared ones."""
        self._declaration, self._moving, self._make = declaration, moving, make
        self._site_mean, self._fields = site_mean, list[Fields]()

    def measure(self) -> NDArray[np.floating]:
        """Return the lattice mean of each value. The first call loads the kernels."""
        probes, shared = self._declaration.probes, defaultdict[str, dict[str, NDArray]](dict)
        for probe in probes[len(self._fields) :]:
            shared[probe.program] |= {own: self._moving.arrays[name] for own, name in probe.fields}
            kernel = measuring_kernel(self._moving.kernel, probe)
            self._fields.append(self._make(kernel, shared[probe.program]))
        totals: Mapping[str, Any] = {name: [] for name in self._declaration.values}
        for probe, fields in zip(probes, self._fields, strict=True):
            for procedure, name, weight in probe.calls:
                fields.run(procedure)
                if name:
                    totals[name].append(weight * self._site_mean(fields, procedure))
        return np.array([sum(terms) for terms in totals.values()])
