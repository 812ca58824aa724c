"""The source of a series kernel."""

from collections import defaultdict
from typing import Any

import sympy
from nsptgen.codegen.build import render
from nsptgen.codegen.build.toolchain import Simd
from nsptgen.codegen.physics.action import from_text
from nsptgen.codegen.physics.derive import derive
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.program import Operation, View
from nsptgen.codegen.series.cost import multiply_adds
from nsptgen.codegen.series.routines import all_routines
from nsptgen.codegen.spec import KernelSpec


def generate(spec: KernelSpec, simd: Simd) -> tuple[str, dict[str, Any]]:
    """The Cython source, and what the runtime must know to use it."""
    routines, stencils = all_routines(derive(from_text(spec.action).products), spec.N, spec.order)
    sizes = {
        # An odd distance between series spreads them over all the sets of the cache.
        "stride": spec.order | 1,
        "workspace": max(program.workspace for program in routines.values()),
    }
    source = render.render(
        "series/kernel.pyx.j2",
        filters={"passes": _passes},
        N=spec.N,
        order=spec.order,
        simd=simd,
        routines=routines,
        integrators=INTEGRATORS,
        **sizes,
    )
    flops = {
        name: 2 * sum(multiply_adds(routines[f"{name}_stage{n}"]) for n in range(len(stages)))
        for name, stages in INTEGRATORS.items()
    }
    return source, {**sizes, "stencils": stencils, "flops": flops}


def _passes(operation: Operation) -> dict[str, list[tuple[int, list[tuple[View, sympy.Expr]]]]]:
    """The terms of a sum by shape, then by shift. The first pass fills the whole output."""
    groups: dict[str, dict[int, list[tuple[View, sympy.Expr]]]] = {
        shape: defaultdict(list) for shape in ("matrix", "scalar", "noise")
    }
    groups[operation.outputs[0].shape][0] = []
    for view, coefficient in zip(operation.inputs, operation.constants, strict=True):
        groups[view.buffer.shape][view.shift].append((view, coefficient))
    return {shape: sorted(by_shift.items()) for shape, by_shift in groups.items()}
