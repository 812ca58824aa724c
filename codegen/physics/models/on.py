"""O(N): a real unit vector s, with S = -β Σ s·s' over links."""

from math import pi

from nsptgen.codegen.physics.model import Known, Model
from nsptgen.codegen.physics.targets import UnitVectors


def two_point(N: int, D1: float, D2: float, T: float) -> tuple[float, ...]:
    """Hasenfratz's two orders. On a lattice with equal sides, T = (1 - 1/V) D1/d."""
    return (N - 1) * D1, (N - 1) * (D1**2 / 2 + T / 2 - (N - 2) * D2)


MODEL = Model(
    title=lambda N: f"O({N})",
    target=UnitVectors(real=True, projector=False),
    weight=lambda N: 1,
    rate=lambda N: 1,
    beta_function=lambda N: ((N - 2) / (2 * pi), (N - 2) / (4 * pi**2)),
    energies=lambda N: {2: Known((N - 1) / 32)},
    two_point=two_point,
)
