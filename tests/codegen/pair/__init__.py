"""A kind of field that nsptgen does not have: two real numbers at each site, which do not interact.

It is laid out as a folder under codegen/physics/fields/ would be.
"""

from dataclasses import dataclass

from nsptgen.codegen.physics.model import Model
from nsptgen.codegen.physics.targets import RealNumbers
from nsptgen.codegen.program.declaration import Noise, NoiseRow, Variable

NOISE = {"a": "gη_a", "b": "gη_b"}


@dataclass(frozen=True)
class Pairs(RealNumbers):
    package, known = __package__, "general"

    def held_modes(self, N, dim):
        return 2

    def state(self, N, dim, averaged_noise):
        return (Variable("", tuple(NOISE), (), 0, contour_parts=1),)

    def noise(self, N, dim, averaged_noise):
        last = 0.5 * averaged_noise
        return Noise((), (), (NoiseRow("noise", tuple(NOISE.values()), last, 1 - last),))

    def order_parameter(self, N, terms):
        return None


MODEL = Model(lambda N: "two scalars", Pairs(), lambda N: 1, lambda N: 1)
