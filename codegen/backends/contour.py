"""The contour back end: complex numbers, with one value of g in each vector lane.

Conjugation is not analytic in g. So a field that is not Hermitian is stored twice, as X and as the
continuation of X†, and every adjoint is computed from those. A small matrix of SU(N) is stored
once, since its adjugate is cheaper than the memory.
"""

from typing import Any

import sympy
from nsptgen.codegen.backends import prefetch
from nsptgen.codegen.backends.backend import Call
from nsptgen.codegen.backends.complex.arrays import Array
from nsptgen.codegen.backends.complex.backend import ComplexBackend
from nsptgen.codegen.backends.complex.site import ComplexSite
from nsptgen.codegen.backends.instructions import Buffer, Instruction
from nsptgen.codegen.build.toolchain import Simd
from nsptgen.codegen.program.declaration import inverts_by_adjugate
from nsptgen.codegen.program.operations import (
    ExpI,
    Field,
    Named,
    Neighbours,
    adjoint,
    at,
    g,
    type_of,
)
from nsptgen.codegen.program.sweeps import Sweep
from nsptgen.codegen.program.types import Type, entries


def _by_adjugate(kind: Type, N: int) -> bool:
    return kind.unimodular and inverts_by_adjugate(N)


def _parts(field: Field, N: int) -> int:
    return 1 if field.type.hermitian or _by_adjugate(field.type, N) else 2


class ContourSite(ComplexSite):
    def adjoint(self, operand: sympy.Expr) -> Array:
        return self.value(adjoint(operand))

    def dagger(self, operand: sympy.Expr) -> Array:
        if isinstance(operand, ExpI):
            return self.exponentials(operand.args[0])[1]
        if _by_adjugate(type_of(operand), self.routine.N):
            return self.new("adjugate", Buffer("matrix"), self.value(operand))
        if isinstance(operand, Named):
            return self.adjoint(operand.args[0]).stored()
        if isinstance(operand, Neighbours):
            field, stencil = operand.args
            if _by_adjugate(field.type, self.routine.N):
                terms = (self.adjoint(at(field, hop)) * w for hop, w in operand.stencil.items())
                return sum(terms, Array(self.routine))
            return self.neighbours(field, stencil, part=1)
        if operand.role == "noise":
            # The numbers that are drawn do not depend on g, so they may be conjugated.
            return (
                self.new("conjugate", Buffer(operand.type.shape), self.value(operand) * (1 / g)) * g
            )
        return Array.of(self.routine, self._place(operand, self.address(operand), 1))

    def neighbours(self, field: Field, stencil: sympy.Tuple, part: int = 0) -> Array:
        """Each neighbour is read where it lies, unless a twist must first be applied to it."""
        total = Array(self.routine)
        for offset, weight in Neighbours(field, stencil).stencil.items():
            lookup = [self.index(field), self.stencil_index({offset: sympy.S.One})]
            found = [i.constants for i in self.routine.instructions if i.kind == "neighbour"]
            if lookup not in found:
                self.routine.instructions.append(Instruction("neighbour", [], constants=lookup))
            address = "neighbour{}_{}".format(*lookup)
            total += Array.of(self.routine, self._place(field, address, part)) * weight
        return total

    def results(self, sweep: Sweep) -> list[tuple[Array, Buffer]]:
        if sweep.kind == "norm":
            # The orders of a value come from all points at once, which the sweeper does.
            (value,) = sweep.values
            return [(self.value(value), Buffer(type_of(value).shape, address="result"))]
        return [
            (self.value(each), self._place(target, self.address(target), part))
            for target, value in zip(sweep.targets, sweep.values, strict=True)
            for part, each in enumerate((value, adjoint(value))[: _parts(target, self.routine.N)])
        ]

    def _place(self, field: Field, address: str, part: int) -> Buffer:
        offset = part * entries(field.type.shape, self.routine.N)
        key = address, offset
        return self.routine.stored.setdefault(key, Buffer(field.type.shape, 0, address, offset))


class Contour(ComplexBackend):
    layout, site = "point_lanes", ContourSite

    def parts(self, field: Field) -> int:
        return _parts(field, self.N)

    def calls(self, sweeps: list[Sweep]) -> list[Call]:
        """Pairs of sweeps run together row by row, so that what they share stays in the cache."""
        calls = []
        for group in _groups(sweeps):
            names = tuple(map(self.name, group)) if group[1:] else ()
            pair = [Call("all_strip_ends", names[:1]), Call("all_strip_rests", names)]
            calls += pair if names else [self.call(group[0])]
        return calls

    def call(self, sweep: Sweep) -> Call:
        if sweep.kind == "norm":
            rows = self.N if (shape := type_of(sweep.values[0]).shape) == "matrix" else 1
            return Call("add_orders", (self.name(sweep), rows, entries(shape, self.N) // rows))
        return super().call(sweep)

    def sizes(self) -> dict[str, int]:
        pairs = [sweep for group in self._all_groups() if group[1:] for sweep in group]
        hops = [at[0] for sweep in pairs for each in sweep.neighbour_sums for at in each.stencil]
        sizes = super().sizes()
        sizes["workspace"] += 2 * self._reserved()
        return sizes | {"rows_ahead": max(map(abs, hops), default=0)}

    def template_values(self, simd: Simd) -> dict[str, Any]:
        rings, fields = self._rings(), list(self.program.fields.values())
        sizes = [
            self.parts(f) * entries(f.type.shape, self.N) * (f.role not in ("uniform", "sliced"))
            for f in fields
        ]
        return super().template_values(simd) | {
            "rings": rings,
            "reserved": self._reserved(),
            "hops": len(self.stencils),
            "fetches": {
                sweep: prefetch.planned(routine, sizes, self.stencils, rings[sweep])
                for sweep, routine in self.routines.items()
            },
            "site_entries": sum(
                size
                for size, f in zip(sizes, fields, strict=True)
                if f.role in ("kept", "temporary")
            ),
        }

    def _all_groups(self) -> list[list[Sweep]]:
        return [group for each in self.program.procedures.values() for group in _groups([*each])]

    def _reserved(self) -> int:
        """Complex numbers at the start of the workspace: a result, and twisted neighbours."""
        lookups = (
            sum(each.kind == "neighbour" for each in routine.instructions)
            for routine in self.routines.values()
        )
        return (1 + 2 * max(lookups, default=0)) * self.largest

    def _rings(self) -> dict[Sweep, list[int]]:
        """For each sweep, the fields of which only a few rows need exist at a time.

        The first sweep of a pair writes such a field, and only the second reads it.
        """
        names = list(self.program.fields)
        rings = {sweep: set(names) for sweep in self.program.sweeps}
        for sweeps in self.program.procedures.values():
            later = list(sweeps)
            for group in _groups([*sweeps]):
                del later[: len(group)]
                rings[group[0]] &= _passed_on(group, later)
        groups = self._all_groups()
        # One routine serves all procedures that hold the same sweep, so they must agree.
        # Each pass carries that one pair further, so as many passes as pairs are enough.
        for _ in groups:
            for group in groups:
                rings |= dict.fromkeys(group, rings[group[0]] & rings[group[-1]])
        return {sweep: sorted(map(names.index, ring)) for sweep, ring in rings.items()}


def _passed_on(group: list[Sweep], later: list[Sweep]) -> set[str]:
    """Return the temporary fields whose values only go from a pair's first sweep to its second."""
    if len(group) == 1:
        return set()
    needed: set[str] = set()
    for sweep in reversed(later):
        needed = needed - {f.name for f in sweep.targets} | {f.name for f in sweep.reads}
    first, second = group
    needed |= {field.name for field in (*first.reads, *second.targets)}
    return {field.name for field in first.targets if field.role == "temporary"} - needed


def _groups(sweeps: list[Sweep]) -> list[list[Sweep]]:
    """Pair the sweeps, from the end, as far as both of a pair assign at every site."""
    if not sweeps:
        return []
    pairs = len(sweeps) > 1 and all(s.kind == "assign" and not s.uniform for s in sweeps[-2:])
    return [*_groups(sweeps[: -1 - pairs]), sweeps[-1 - pairs :]]
