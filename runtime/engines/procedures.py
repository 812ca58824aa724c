"""How both engines call a kernel: for steps, and for an observable."""

from dataclasses import replace
from functools import cache

import numpy as np
from nsptgen.codegen.build.kernel import Kernel
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.physics.integrators import closing
from nsptgen.codegen.physics.observables import Density
from nsptgen.runtime.engines.point_lanes import PointLanes
from nsptgen.runtime.engines.site_lanes import SiteLanes
from numpy.typing import NDArray

_get_kernel = cache(get_kernel)


def advance(
    fields: SiteLanes | PointLanes, integrator: str, noise: NDArray[np.floating], turn: bool
) -> None:
    """One step for each row of noise and, with `turn`, the removal of the zero mode."""
    if turn and closing(integrator) in fields.kernel.flops:
        fields.run(integrator, noise[:-1])
        fields.run(closing(integrator), noise[-1:])
        return
    fields.run(integrator, noise)
    if turn:
        fields.run("remove_zero_mode")


def measuring_kernel(moving: Kernel, density: Density) -> Kernel:
    """The kernel that reads the field of `moving`, with the density's offsets for their numbers."""
    kernel = _get_kernel(moving.spec.measuring(density.pattern))
    if kernel.lanes != moving.lanes:
        raise OSError("the cached kernels of this run differ in width: set NSPTGEN_SIMD")
    stencils = [[(density.offsets[n - 1], w) for (n,), w in each] for each in kernel.stencils]
    return replace(kernel, stencils=stencils)
