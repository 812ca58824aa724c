"""The state, the noise and the upkeep of a unit vector at each site."""

from dataclasses import dataclass

import numpy as np
from nsptgen.codegen.physics.fields import target
from nsptgen.codegen.physics.fields.notation import Terms
from nsptgen.codegen.physics.fields.vectors.notation import Bonds
from nsptgen.codegen.program.declaration import (
    Charge,
    Noise,
    OrderParameter,
    Precision,
    Upkeep,
    Variable,
)
from numpy.typing import NDArray


@dataclass(frozen=True)
class UnitVectors(target.Target):
    """The field is a unit vector z. In an action U is that column, or else the projector z z†.

    Its noise η is a vector like it, whose first entry is not used. Each real component has the
    variance 2.
    """

    real: bool
    projector: bool
    package, known = __package__, "sigma"
    highest_N = 64

    def __post_init__(self) -> None:
        if not (self.real or self.projector):
            raise ValueError("a complex vector that keeps its phase is a real one of length 2N")

    @property
    def notation(self) -> Bonds:
        return Bonds(self.projector)

    def shape(self, N: int) -> tuple[int, ...]:
        return (N,)

    def modes(self, N: int) -> int:
        return (N - 1) * (1 if self.real else 2)

    def state(self, N: int, dim: int, averaged_noise: bool) -> tuple[Variable, ...]:
        """The last step's noise lies across z, so the kernel must carry it along."""
        z = Variable("", ("U",), (N,), 1, contour_parts=1 if self.real else 2)
        return (z, z._replace(ending="_noise", fields=("W",), cold=0)) if averaged_noise else (z,)

    def scratch(self, dim: int, terms: int) -> float:
        return 2

    def component_entries(self, N: int) -> int:
        return N * N + N + 1 if self.projector else N

    def noise(self, N: int, dim: int, averaged_noise: bool) -> Noise:
        shape, inert = ((N,), ((0,),)) if self.real else ((2, N), ((0,), (N,)))
        return Noise(shape, inert, target.site_noise())

    def drawn(self, eta: NDArray[np.complex128]) -> target.Array:
        parts = target.real_noise(eta) if self.real else np.stack([eta.real, eta.imag], axis=-2)
        return parts / 2**0.5

    def upkeep(self, N: int, volume: int, eps: float) -> tuple[Upkeep, ...]:
        return target.sigma_upkeep(N, volume, eps)

    def precision(self, setting: target.Setting) -> Precision:
        """The constants follow the lower edge of runs up to N = 8, at order 32."""
        modes = setting.modes
        # A projector turns by twice the angle of its vector.
        size = (2.4 + 1.35 * setting.N) * (2.4 if self.projector else 1) / setting.weight
        mixed = 0.74 / modes.mean + 0.26 * modes.mean_inverse + 0.7 * target.softest_share(modes)
        # In two dimensions the soft modes take over from about 10×10 on.
        found = target.compact_precision(setting, size * max(mixed, 0.72 * modes.mean_inverse))
        # A long vector's products sum so many terms that their round-off shows.
        return found._replace(round_off=found.round_off * max(setting.N / 16, 1))

    def order_parameter(self, N: int, terms: Terms) -> OrderParameter:
        """The trace of a projector takes no part in the order."""
        return OrderParameter(1, self.projector / N)

    def charges(self, N: int, dim: int) -> tuple[Charge, ...]:
        """CP(N-1) is wrapped by planes, RP(N-1) by lines, and a sphere by its own dimension."""
        if self.projector:
            degree, period = (1, 2) if self.real else (2, 0)
            return target.on_each_subspace(degree, dim, period=period)
        # Only the circle and the two-sphere have a density whose sum is a whole number.
        return target.on_each_subspace(N - 1, dim, rough=0.5 if N > 3 else np.inf)
