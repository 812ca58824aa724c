"""The densities that watch a real number at each site."""

import sympy
from nsptgen.codegen.physics.fields.derivation import Monitors, magnetisation_of
from nsptgen.codegen.program.operations import eps
from nsptgen.codegen.program.sweeps import Sweep


class ScalarMonitors(Monitors):
    """h is the mean of 1 - φ²/2, as it is for a small angle φ."""

    def magnetisation(self) -> list[Sweep]:
        return magnetisation_of(1 - self.space.fields[0] ** 2 / 2)

    def control(self) -> sympy.Expr:
        size = sympy.sqrt(2 * self.space.mobility * eps)
        return size * self.space.drawn("gη'") * self.space.fields[0]


PART = ScalarMonitors
