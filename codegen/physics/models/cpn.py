"""CP(N-1): a complex unit vector z, with S = -βN Σ |z†z'|² over links."""

from math import pi

from nsptgen.codegen.physics.model import Known, Model
from nsptgen.codegen.physics.targets import UnitVectors

MODEL = Model(
    title=lambda N: f"CP({N - 1})",
    target=UnitVectors(real=False, projector=True),
    weight=lambda N: N,
    rate=lambda N: 1,
    beta_function=lambda N: (1 / (2 * pi), 1 / (2 * pi**2 * N)),
    energies=lambda N: {2: Known((N - 1) / (16 * N))},
)
