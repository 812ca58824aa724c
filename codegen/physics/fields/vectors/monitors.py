"""The densities that watch a unit vector at each site."""

from collections.abc import Sequence

import sympy
from nsptgen.codegen.physics.fields.derivation import Monitors
from nsptgen.codegen.physics.fields.vectors.space import POLE, across
from nsptgen.codegen.physics.lattice import hop, moved
from nsptgen.codegen.program.operations import Arg, Dot, Entry, Named, at, eps, real_part
from nsptgen.codegen.program.sweeps import Sweep, mean, measure


class VectorMonitors(Monitors):
    def magnetisation(self) -> list[Sweep]:
        M = self.space.mean_field
        return [mean(M, *self.space.fields), *measure("magnetisation", Dot(M, M), "uniform")]

    def control(self) -> sympy.Expr:
        """h = Re e†M is close to √(M†M), since the zero mode is held fixed."""
        (z,), fresh = self.space.fields, across(self.space.drawn("gη'"), POLE)
        return sympy.sqrt(2 * self.space.mobility) * sympy.sqrt(eps) * real_part(Dot(fresh, z))

    def defect(self) -> sympy.Expr:
        (z,) = self.space.fields
        return Dot(z, z) - 1

    def charge(self, name: str, axes: tuple[int, ...]) -> list[Sweep]:
        """A plane is cut into triangles: Berg and Lüscher, Nucl. Phys. B 190 (1981) 412."""
        (z,), hops = self.space.fields, [hop(axis, self.space.dim) for axis in axes]
        first, *others = (at(z, each) for each in hops)
        if len(axes) == 1:
            sine = 0 if self.space.target.projector else _determinant([z, first])
            # The sign of a projector's vector is free, so its charge counts half turns.
            lap = sympy.pi if self.space.target.projector else 2 * sympy.pi
            return measure(name, Arg(Dot(z, first) + sympy.I * sine) / lap)
        if len(axes) == 2:
            far = at(z, moved(hops[0], hops[1]))
            phases = self._half_area(z, first, far) - self._half_area(z, others[0], far)
            return measure(name, phases / (2 * sympy.pi))
        half = sympy.Rational(len(axes) + 1, 2)
        area = 2 * sympy.pi**half / sympy.gamma(half)
        return measure(name, _determinant([z, first, *others]) / area)

    def _half_area(self, a: sympy.Expr, b: sympy.Expr, c: sympy.Expr) -> sympy.Expr:
        if self.space.target.projector:
            return Arg(Dot(a, b) * Dot(b, c) * Dot(c, a))
        return Arg(1 + Dot(a, b) + Dot(b, c) + Dot(c, a) + sympy.I * _determinant([a, b, c]))


def _determinant(columns: Sequence[sympy.Expr], without: tuple[int, ...] = ()) -> sympy.Expr:
    """Expand along the first column. Each minor is formed once."""
    if not columns:
        return sympy.S.One
    rows = [row for row in range(len(columns) + len(without)) if row not in without]
    terms = (
        (-1) ** i * Entry(columns[0], row) * _determinant(columns[1:], (*without, row))
        for i, row in enumerate(rows)
    )
    return Named(sympy.Add(*terms), "det" + "".join(map(str, rows)))


PART = VectorMonitors
