"""From a specification to a kernel: the stages, in their order.

The stages are imported only for a build, so that a cached kernel loads without SymPy or Jinja.
"""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING

from nsptgen.codegen.build.kernel import Kernel, cached_kernel
from nsptgen.codegen.physics.action import from_text
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.spec import KernelSpec

if TYPE_CHECKING:
    from nsptgen.codegen.backends.backend import Backend
    from nsptgen.codegen.program.sweeps import Program

BACKENDS = {"series": "series.backend.Series", "contour": "contour.Contour", "float": "plain.Plain"}


def derive(spec: KernelSpec) -> "Program":
    """1. SymPy turns the model, action and integrators, or an observable, into a program."""
    from nsptgen.codegen.physics import hybrid, langevin

    manifold = langevin.manifold_of(
        MODELS[spec.model], from_text(spec.action, spec.model, spec.dim)
    )
    if spec.observable:
        return langevin.observable_program(manifold, spec.observable)
    return (hybrid.hybrid_program if spec.hybrid else langevin.langevin_program)(manifold)


def lower(program: "Program", spec: KernelSpec) -> "Backend":
    """2. The passes rewrite it. 3. A back end turns each sweep into instructions for one site."""
    from nsptgen.codegen.program.passes import optimised

    module, _, name = f"nsptgen.codegen.backends.{BACKENDS[spec.engine]}".rpartition(".")
    return getattr(importlib.import_module(module), name)(optimised(program), spec.N, spec.order)


def get_kernel(spec: KernelSpec, program: "Program | None" = None) -> Kernel:
    """4. Templates turn these into Cython. 5. It is compiled, unless the cache holds it.

    `program` takes the place of the one that the specification implies.
    """
    definitions: list[Callable] = [*(each.update for each in INTEGRATORS.values())]
    definitions += [MODELS[spec.model].weight, MODELS[spec.model].rate]
    # The cache's key covers the generator's own files. What is defined elsewhere must be derived.
    if not (program or all(each.__module__.startswith(__package__) for each in definitions)):
        program = derive(spec)
    key = program.fingerprint if program else ""
    return cached_kernel(spec, key, lambda: lower(program or derive(spec), spec))
