import sympy
from nsptgen.codegen.physics.fields.scalars.space import Line
from nsptgen.codegen.program.operations import Field
from nsptgen.codegen.program.types import REAL

from tests.codegen.pair import NOISE


class Plane(Line):
    fields = tuple(Field(name, REAL) for name in NOISE)

    def unit_noise(self, U):
        return self.drawn(NOISE[U.name])

    def noise(self, U):
        return sympy.sqrt(2) * self.unit_noise(U)


PART = Plane
