"""The source of a contour kernel. It is the same for every order."""

import itertools
from typing import Any

import sympy
from nsptgen.codegen.build import render
from nsptgen.codegen.build.toolchain import Simd
from nsptgen.codegen.contour import exponential
from nsptgen.codegen.contour.routines import all_routines
from nsptgen.codegen.physics.action import from_text
from nsptgen.codegen.physics.derive import derive
from nsptgen.codegen.physics.integrators import INTEGRATORS, eps
from nsptgen.codegen.program import Program
from nsptgen.codegen.spec import KernelSpec

_USUAL_DEGREE = 13


def generate(spec: KernelSpec, simd: Simd) -> tuple[str, dict[str, Any]]:
    """The Cython source, and what the runtime must know to use it."""
    N = spec.N
    routines = all_routines(derive(from_text(spec.action).products), N)
    branches, exponentials = exponential.schedules(N)
    hops = [
        op.constants for r in routines.values() for op in r.operations if op.kind == "neighbour"
    ]
    neighbours = 1 + max(number for number, _, _ in hops)
    # Twisted copies of the neighbours, a routine's matrices, X², and those of the exponential.
    parts = [max(p.workspace for p in each.values()) for each in (routines, exponentials)]
    sizes = {
        "reach": max(abs(t) for _, t, _ in hops),
        "workspace": (2 * neighbours + 1) * N**2 + sum(parts),
    }
    source = render.render(
        "contour/kernel.pyx.j2",
        filters={"complex": complex_code, "is_real": is_real},
        N=N,
        simd=simd,
        routines=routines,
        branches=branches,
        exponentials=exponentials,
        weights=exponential.weights(),
        integrators=INTEGRATORS,
        neighbours=neighbours,
        factors=max(
            len(op.inputs) for p in (routines | exponentials).values() for op in p.operations
        ),
        tiles=_tiles(N, simd),
        **sizes,
    )
    usual = exponentials[next(b.schedule for b in branches if b.degree == _USUAL_DEGREE)]
    flops = {
        name: sum(
            _flops(routines[f"{name}_stage{n}"]) + 8 * N**3 + _flops(usual)
            for n in range(len(stages))
        )
        for name, stages in INTEGRATORS.items()
    }
    return source, {**sizes, "flops": flops}


def _tiles(N: int, simd: Simd) -> list[tuple[int, int, int, int]]:
    """Blocks (row, rows, column, columns) of a product that each fit in the registers."""

    def split(most: int) -> list[tuple[int, int]]:
        count = -(-N // most)
        edges = [N * i // count for i in range(count + 1)]
        return [(first, last - first) for first, last in itertools.pairwise(edges)]

    rows, columns = (2, 2) if simd.tile_orders < 8 else (2, 4) if N % 3 else (3, 3)
    return [(*down, *across) for down in split(rows) for across in split(columns)]


def _flops(program: Program) -> int:
    N, total = program.N, 0
    for operation in program.operations:
        if operation.kind == "combine":
            total += sum(4 if is_real(c) else 8 for c in operation.constants[:-1]) * N**2
        reduction = (12 * N - 8) * (_USUAL_DEGREE - N)
        costs = {"product": 8 * N**3, "trace_product": 8 * N**2, "reduce_powers": reduction}
        total += costs.get(operation.kind, 0)
    return total


def is_real(value: sympy.Expr) -> bool:
    """Whether this is one real number for all lanes."""
    return value.free_symbols <= {eps} and not value.has(sympy.I)


def complex_code(value: sympy.Expr) -> str:
    """A polynomial in complex scalars as nested calls."""
    if value.free_symbols <= {eps}:
        return "constant({}, {})".format(*map(render.number, value.as_real_imag()))
    if value.is_Symbol:
        return value.name
    if value.is_Pow:
        return (
            f"multiply({complex_code(value.base)}, {complex_code(value.base ** (value.exp - 1))})"
        )
    if value.is_Add:
        first, rest = value.as_two_terms()
        return f"add({complex_code(first)}, {complex_code(rest)})"
    first, rest = value.as_independent(*(value.free_symbols - {eps}), as_Add=False)
    if first == 1:
        first, rest = value.as_two_terms()
    if is_real(first):
        return f"scale({render.number(first)}, {complex_code(rest)})"
    return f"multiply({complex_code(first)}, {complex_code(rest)})"
