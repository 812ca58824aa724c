"""A real scalar field, with S = β Σ_x s(x) for a polynomial s."""

from nsptgen.codegen.physics.model import Model
from nsptgen.codegen.physics.targets import RealNumbers

MODEL = Model(
    title=lambda N: "scalar",
    target=RealNumbers(),
    weight=lambda N: 1,
    rate=lambda N: 1,
)
