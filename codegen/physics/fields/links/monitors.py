"""The densities that watch a gauge field, and the program of its rectangles and lines."""

import itertools

import sympy
from nsptgen.codegen.physics.fields.derivation import (
    Fields,
    Monitors,
    Procedures,
    magnetisation_of,
    observed,
)
from nsptgen.codegen.physics.fields.links.action import SumOfLoops
from nsptgen.codegen.physics.fields.links.notation import Loops, walked
from nsptgen.codegen.physics.fields.links.space import LINK, loop
from nsptgen.codegen.physics.fields.matrices.monitors import change_of_trace
from nsptgen.codegen.physics.lattice import AXES
from nsptgen.codegen.program.operations import (
    Field,
    HermitianPart,
    N,
    Named,
    Shared,
    Trace,
    Traceless,
    adjoint,
    at,
    real_part,
)
from nsptgen.codegen.program.sweeps import Program, Sweep, assign, measure

_SMOOTHING_STEPS, _SMOOTHING_TIME = 12, sympy.Rational(1, 10)
"""Euler steps of the Wilson flow, which are stout smearing, and the flow time of each."""


class LinkMonitors(Monitors):
    """h is the mean of Re tr U/N. Without gauge fixing that only wanders, so h is 1 instead."""

    def magnetisation(self) -> list[Sweep]:
        density = 1 - int(self.space.gauge_fixing > 0) * self._link_trace()
        if density == 1:
            return measure("magnetisation", density, "uniform")
        return magnetisation_of(density)

    def control(self) -> sympy.Expr:
        space, fixed = self.space, int(self.space.gauge_fixing > 0)
        changes = (change_of_trace(U, space.scaled(space.name("gη", U))) for U in space.fields)
        # The sweep that forms the gauge transformation holds the adjoints of the links already.
        return Shared("control", sum(changes) / space.dim) if fixed else sympy.S.Zero

    def defect(self) -> sympy.Expr:
        return sum(U * adjoint(U) - 1 for U in self.space.fields) / (N * self.space.dim)

    def watched(self) -> Procedures:
        return {"link_trace": measure("link_trace", self._link_trace())}

    def _link_trace(self) -> sympy.Expr:
        return 1 - real_part(Trace(sum(self.space.fields))) / (N * self.space.dim)

    def charge(self, name: str, axes: tuple[int, ...]) -> list[Sweep]:
        """The charge is ε_μνρσ tr G_μν G_ρσ/(32π²), with the clovers of a smoothed copy."""
        space, sweeps = self.space, []
        smooth = [Field(space.name("V", U), LINK, "temporary") for U in space.fields]
        action = SumOfLoops(space, Loops().built_in(space.dim)["standard"])
        for fields in [space.fields] + [smooth] * (_SMOOTHING_STEPS - 1):
            forces = zip(smooth, fields, action.force(fields), strict=True)
            time = _SMOOTHING_TIME / space.rate
            sweeps.append(assign({V: space.rotate(-time * F, U) for V, U, F in forces}))
        t, s, r, q = (AXES[axis] for axis in axes)
        planes = ((t + s, r + q), (t + r, q + s), (t + q, s + r))
        products = (self._clover(a, smooth) * self._clover(b, smooth) for a, b in planes)
        return sweeps + measure(name, sum(map(Trace, products)) / (4 * sympy.pi**2))

    def flowed(self, fields: Fields) -> dict[str, sympy.Expr]:
        """The clover is -½ Σ_μν tr G_μν G_μν, where G_μν is i times the Hermitian field here."""
        planes = itertools.combinations(AXES[: self.space.dim], 2)
        return {"clover": sum(Trace(self._clover(a + b, fields) ** 2) for a, b in planes)}

    def _clover(self, plane: str, fields: Fields) -> sympy.Expr:
        path = plane + plane.upper()
        leaves = (loop(walked(path[i:] + path[:i], self.space.dim), fields) for i in range(4))
        return Named(Traceless(HermitianPart(-sympy.I * sum(leaves) / 4)), f"G_{plane}")

    def programs(self) -> dict[str, Program]:
        """Each procedure makes a product one link longer, so a loop costs only its length.

        A and B stand for the links along two axes, and the offsets (1) and (2) for their hops.
        `line` runs along A. `staple` goes up along B, across as `line` does, and down along `side`.
        """
        A, B, line, side, staple = (Field(x, LINK) for x in ("A", "B", "line", "side", "staple"))
        procedures = {
            "start": [assign({line: A, side: B})],
            "lengthen": [assign({line: A * at(line, (1,))})],
            "widen": [assign({side: at(side, (1,)), staple: line})],
            "raise": [assign({staple: B * at(staple, (2,)) * adjoint(side)})],
            "rectangle": observed("rectangle", Trace(staple * adjoint(line)) / N),
            "line_trace": observed("line_trace", Trace(line) / N),
        }
        return {"lines": Program(procedures)}


PART = LinkMonitors
