"""The motion of the links of a gauge field, and its stochastic gauge fixing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import sympy
from nsptgen.codegen.physics.fields.derivation import Fields
from nsptgen.codegen.physics.fields.links.notation import Link, backwards, links, path_text
from nsptgen.codegen.physics.fields.links.target import names
from nsptgen.codegen.physics.fields.matrices.space import GROUP, Group
from nsptgen.codegen.physics.lattice import hop
from nsptgen.codegen.physics.terms import Word
from nsptgen.codegen.program.operations import (
    ExpI,
    Field,
    HermitianPart,
    Named,
    Shared,
    Trace,
    Traceless,
    Turned,
    adjoint,
    at,
)
from nsptgen.codegen.program.printing import site
from nsptgen.codegen.program.sweeps import Sweep, assign

LINK = replace(GROUP, unimodular=True)


def along(path: Sequence[Link], fields: Fields) -> sympy.Expr:
    """Return the product of the links along a path. A longer one is formed once, under a name."""
    factors = [at(fields[link.axis], link.site) for link in path]
    steps = (U if link.sign > 0 else adjoint(U) for U, link in zip(factors, path, strict=True))
    start = path[0].site if path[0].sign > 0 else path[0].end
    name = f"{fields[0].name.replace('_t', '')}_{path_text(path)}({site(start)})"
    return Named(sympy.Mul(*steps), name) if path[1:] else next(steps)


def loop(word: Word, fields: Fields) -> sympy.Expr:
    """Return the product around a loop, from its two halves. A plaquette's need no adjoint."""
    path, half = links(word), len(word) // 2
    halves = along(path[:half], fields) * adjoint(along(backwards(path[half:]), fields))
    return Named(halves, f"P_{path_text(path)}")


class GroupOnLinks(Group):
    @cached_property
    def fields(self) -> Fields:
        return [Field(name, LINK) for name in names("U", self.dim)]

    @cached_property
    def _transformation(self) -> Field:
        """G = exp(-κ traceless part of Σ_μ (V - V†)/2), with V = U_μ(x) - U_μ(x - μ).

        It is taken from the field at the start of the step, so it needs no sweep of its own.
        """
        V = sum(U - at(U, hop(axis, self.dim, -1)) for axis, U in enumerate(self.fields))
        kappa = sympy.Rational(str(self.gauge_fixing))
        return Shared("G", ExpI(Traceless(kappa * HermitianPart(sympy.I * V))))

    def name(self, symbol: str, U: Field) -> str:
        """Return the name of another field on the same links."""
        return names(symbol, self.dim)[self.fields.index(U)]

    def unit_noise(self, U: Field) -> sympy.Expr:
        return Traceless(self.drawn(self.name("gη", U)))

    def noise(self, U: Field) -> sympy.Expr:
        """Averaged noise must turn with the links, or `lm` is only of first order.

        The fresh η is drawn for the transformed links, so this step takes G†ηG, and the next one
        takes η as it is. That is exactly the scheme without gauge fixing, seen in another gauge.
        """
        fresh = self.scaled(self.name("gη", U))
        if not self.averaged_noise:
            return Traceless(fresh)
        if self.gauge_fixing:
            fresh = Turned(fresh, adjoint(self._transformation))
        return Traceless(self.scaled(self.name("gη_old", U)) + fresh) / 2

    def product(self, word: Word, fields: Fields) -> sympy.Expr:
        return HermitianPart(Trace(loop(word, fields)))

    def finished(self, moved: Mapping[Field, sympy.Expr]) -> list[Sweep]:
        """U_μ(x) ← G(x) U_μ(x) G†(x + μ)"""
        if not self.gauge_fixing:
            return [assign(moved)]
        G, ahead = self._transformation, (hop(axis, self.dim) for axis in range(self.dim))
        values = {U: G * Named(moved[U], f"moved {U}") * adjoint(at(G, next(ahead))) for U in moved}
        return [assign(values)]


PART = GroupOnLinks
