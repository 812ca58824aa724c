"""SU(N) gauge theory, with S = β Σ (1 - Re tr U_P/N) over plaquettes, and β = 2N/g0²."""

from nsptgen.codegen.physics.model import Model
from nsptgen.codegen.physics.targets import GaugeLinks

MODEL = Model(
    title=lambda N: f"SU({N}) gauge",
    target=GaugeLinks(),
    weight=lambda N: 1 / N,
    rate=lambda N: 1 / (2 * N),
)
