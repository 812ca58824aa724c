"""The kernels that measure observables on the field of another kernel."""

from dataclasses import replace
from functools import cache

from nsptgen.codegen.build.kernel import Kernel
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.physics.observables import Density

_get_kernel = cache(get_kernel)


def measuring_kernel(moving: Kernel, density: Density) -> Kernel:
    """The kernel that reads the field of `moving`, with the density's offsets for their numbers."""
    kernel = _get_kernel(moving.spec.measuring(density.pattern))
    if kernel.lanes != moving.lanes:
        raise OSError("the cached kernels of this run differ in width: set NSPTGEN_SIMD")
    stencils = [[(density.offsets[n - 1], w) for (n,), w in each] for each in kernel.stencils]
    return replace(kernel, stencils=stencils)
