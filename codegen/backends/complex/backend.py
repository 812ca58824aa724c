"""What the back ends with complex arithmetic share: exp, register tiles, counts and printing."""

import itertools
from functools import cached_property
from typing import Any

import sympy
from nsptgen.codegen.backends.backend import Backend
from nsptgen.codegen.backends.complex import exponential
from nsptgen.codegen.backends.instructions import Routine
from nsptgen.codegen.build import render
from nsptgen.codegen.build.toolchain import Simd
from nsptgen.codegen.program.operations import eps

_USUAL_DEGREE = 13
"""Of exp's Taylor polynomial. The operation counts assume it."""
_SCALAR_FLOPS = {"multiply(": 6, "add(": 2, "scale(": 2}


def is_real(value: sympy.Expr) -> bool:
    """Say whether this is one real number for all lanes."""
    return value.free_symbols <= {eps} and not value.has(sympy.I)


def imaginary_factor(value: sympy.Expr) -> sympy.Expr | None:
    """x, if the value is ix with one real number x for all lanes."""
    return -sympy.I * value if is_real(-sympy.I * value) else None


def complex_code(value: sympy.Expr) -> str:
    """Return a polynomial in complex scalars as nested calls."""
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


class ComplexBackend(Backend):
    arithmetic = "complex"
    filters = {"complex": complex_code, "is_real": is_real, "imaginary_factor": imaginary_factor}  # noqa: RUF012

    @cached_property
    def _kinds(self) -> set[str]:
        return {each.kind for routine in self.routines.values() for each in routine.instructions}

    @cached_property
    def _exponentials(self) -> tuple[list[exponential.Branch], dict[str, Routine]]:
        """None are made for a program without the exp of a matrix, such as a vector model's."""
        few = self.layout == "site_lanes"
        return exponential.schedules(self.N, few) if "exponential" in self._kinds else ([], {})

    def sizes(self) -> dict[str, int]:
        # A routine's own buffers, then X², two results and those of exp. A number is two vectors.
        own, of_exp = (
            max((routine.workspace for routine in routines.values()), default=0)
            for routines in (self.routines, self._exponentials[1])
        )
        return {"stride": 2, "workspace": 2 * (own + 3 * self.largest + of_exp)}

    def template_values(self, simd: Simd) -> dict[str, Any]:
        branches, exponentials = self._exponentials
        return {
            "branches": branches,
            "exponentials": exponentials,
            "weights": exponential.weights(),
            "tiles": _tiles(self.N, simd) if self._kinds & {"product", "exponential"} else [],
        }

    def routine_flops(self, routine: Routine) -> int:
        N, total = self.N, 0
        costs = {"product": 8 * N**3, "trace_product": 8 * N**2, "dot": 8 * N, "reciprocal": 6}
        costs |= {"reduce_powers": (12 * N - 8) * (_USUAL_DEGREE - N), "log_determinant": 3 * N**3}
        costs |= {"adjugate": 14 * N**2 * (N == 3), "outer": 6 * N**2}
        for each in routine.instructions:
            if each.kind == "combine":
                per_entry = sum(
                    4 if is_real(c) or imaginary_factor(c) else 8 for c in each.constants[:-1]
                )
                total += per_entry * routine.size(each.outputs[0])
            scalars = each.constants if each.kind == "combine" else each.constants[1:]
            if each.kind in ("combine", "scalar", "reciprocal"):
                code = " ".join(complex_code(c) for c in set(scalars) if c.free_symbols - {eps})
                total += sum(count * code.count(call) for call, count in _SCALAR_FLOPS.items())
            if each.kind == "exponential":
                branches, exponentials = self._exponentials
                usual = next(branch for branch in branches if branch.degree >= _USUAL_DEGREE)
                total += costs["product"] + self.routine_flops(exponentials[usual.schedule])
            total += costs.get(each.kind, 0) + 2 * N**2 * (each.kind == "product") * len(
                each.inputs[2:]
            )
        return total


def _tiles(N: int, simd: Simd) -> list[tuple[int, int, int, int]]:
    """Blocks (row, rows, column, columns) of a product that each fit in the registers."""

    def split(most: int) -> list[tuple[int, int]]:
        count = -(-N // most)
        edges = [N * i // count for i in range(count + 1)]
        return [(first, last - first) for first, last in itertools.pairwise(edges)]

    rows, columns = (2, 2) if simd.tile_orders < 8 else (2, 4) if N % 3 else (3, 3)
    return [(*down, *across) for down in split(rows) for across in split(columns)]
