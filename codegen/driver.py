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
    """1. SymPy turns the model, action and integrator, or an observable, into a program."""
    from nsptgen.codegen.physics import programs
    from nsptgen.codegen.physics.fields.derivation import part

    model = MODELS[spec.model]
    averaged = bool(spec.integrator) and INTEGRATORS[spec.integrator].averaged_noise
    space = part(model, "space")(model, spec.dim, averaged, spec.gauge_fixing)
    monitors = part(model, "monitors")(space)
    if not spec.action:
        return programs.observable(space, monitors, spec.observable)
    weights = from_text(spec.action, spec.model, spec.dim).at(spec.beta)
    action = part(model, "action")(space, weights.terms, weights.corrections)
    if spec.observable:  # A probe that needs the action has the name of its function.
        return getattr(programs, spec.observable)(space, action, monitors)
    if spec.integrator:
        return programs.langevin(space, action, monitors, spec.N, spec.integrator)
    return programs.hybrid(space, action, monitors, spec.N)


def lower(program: "Program", spec: KernelSpec) -> "Backend":
    """2. The passes rewrite it. 3. A back end turns each sweep into instructions for one site."""
    from nsptgen.codegen.program.passes import optimised

    module, _, name = f"nsptgen.codegen.backends.{BACKENDS[spec.engine]}".rpartition(".")
    return getattr(importlib.import_module(module), name)(optimised(program), spec.N, spec.order)


def get_kernel(spec: KernelSpec, program: "Program | None" = None) -> Kernel:
    """4. Templates turn these into Cython. 5. It is compiled, unless the cache holds it.

    `program` takes the place of the one that the specification implies.
    """
    definitions: list[Callable] = [MODELS[spec.model].weight, MODELS[spec.model].rate]
    definitions += [INTEGRATORS[spec.integrator].update] if spec.integrator else []
    # The cache's key covers the generator's own files. What is defined elsewhere must be derived.
    if not (program or all(each.__module__.startswith(__package__) for each in definitions)):
        program = derive(spec)
    key = program.fingerprint if program else ""
    return cached_kernel(spec, key, lambda: lower(program or derive(spec), spec))
