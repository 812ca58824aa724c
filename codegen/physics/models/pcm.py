"""The principal chiral model: U in SU(N), with S = -2βN Σ Re tr U U'† over links."""

from math import pi

from nsptgen.codegen.physics.model import Known, Model
from nsptgen.codegen.physics.targets import SpecialUnitary

Q1, Q2, Q2_ERROR = 0.0958876, -0.0670, 0.0002
G1 = 0.04616363
SU2_ON_2X2 = (9 / 128, -3 / 2**15, -27 / 2**21, -2943 / 2**31, -5211 / 2**35)


def beta_function(N: int) -> tuple[float, ...]:
    bracket = (2 * N**4 - 13 * N**2 + 18) / (6 * N**4) + 4 * G1
    beta2 = (1 + pi * (N**2 - 2) / (2 * N**2) - pi**2 * bracket) / (128 * (2 * pi) ** 3)
    return 1 / (8 * pi), 1 / (128 * pi**2), beta2


def energies(N: int) -> dict[int, Known]:
    e = (N**2 - 1) / (8 * N**2)
    with_q1, with_q2 = ((N**4 - 4 * a * N**2 + 12 * a) / (64 * N**4) for a in (1, 2))
    third = (3 * N**4 - 14 * N**2 + 20) / (768 * N**4) + with_q1 * Q1 + with_q2 * Q2
    return {2: Known(e * (N**2 - 2) / (32 * N**2)), 3: Known(e * third, e * with_q2 * Q2_ERROR)}


MODEL = Model(
    title=lambda N: f"SU({N})",
    target=SpecialUnitary(),
    weight=lambda N: 2 * N,
    rate=lambda N: N,
    beta_function=beta_function,
    energies=energies,
    solved=lambda N, L: SU2_ON_2X2 if (N, L) == (2, (2, 2)) else (),
)
