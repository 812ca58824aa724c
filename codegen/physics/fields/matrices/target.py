"""The state, the noise and the upkeep of a matrix of SU(N) at each site."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from nsptgen.codegen.physics.fields import target
from nsptgen.codegen.physics.fields.matrices.notation import Traces
from nsptgen.codegen.physics.fields.notation import Notation, Terms
from nsptgen.codegen.program.declaration import (
    Charge,
    Noise,
    OrderParameter,
    Precision,
    Upkeep,
    Variable,
)
from numpy.typing import NDArray


class Matrices(target.Target):
    """What matrices of SU(N) on sites and on links share.

    The noise is a real matrix, whose symmetric part is Re η and whose antisymmetric part is Im η,
    once the kernel has removed the trace. That gives <η^a η^b> = 2 δ^ab.
    """

    can_twist = True

    def shape(self, N: int) -> tuple[int, ...]:
        return N, N

    def modes(self, N: int) -> int:
        return N * N - 1

    def norm(self, N: Any) -> Any:
        return N

    def noise(self, N: int, dim: int, averaged_noise: bool) -> Noise:
        # The algebra is the same at every U, so the runtime can average the noise beforehand.
        diagonal = tuple(range(0, N * N, N + 1))
        return Noise((N, N), (diagonal,), target.site_noise(last=0.5 * averaged_noise))

    def drawn(self, eta: NDArray[np.complex128]) -> target.Array:
        allowed = target.NOISE_TOLERANCE * abs(eta).max()
        if abs(eta - eta.conj().swapaxes(-1, -2)).max() > allowed:
            raise ValueError("noise must be Hermitian at every site")
        if abs(np.trace(eta, axis1=-2, axis2=-1)).max() > allowed:
            raise ValueError("noise must be traceless at every site")
        return eta.real + eta.imag


@dataclass(frozen=True)
class SpecialUnitary(Matrices):
    """U is a matrix of SU(N) at each site."""

    package, known = __package__, "sigma"
    accelerates = True

    @property
    def notation(self) -> Notation:
        return Traces()

    def state(self, N: int, dim: int, averaged_noise: bool) -> tuple[Variable, ...]:
        return (Variable("", ("U",), (N, N), 1, contour_parts=2),)

    def upkeep(self, N: int, volume: int, eps: float) -> tuple[Upkeep, ...]:
        zero_mode, reunitarise = target.sigma_upkeep(N, volume, eps)
        # det U drifts by round-off alone, and slowly.
        every = {"series": reunitarise.every["series"], "contour": 5000, "float": 50}
        return zero_mode, reunitarise, Upkeep("fix_determinant", every, restores=1)

    def precision(self, setting: target.Setting) -> Precision:
        """The constants follow the lower edge of runs up to N = 12, L = 32 and order 90."""
        N, modes = setting.N, setting.modes
        stiff = (0.74 - 3 / (N * (modes.momenta + 1))) / modes.mean
        variance = stiff + 0.26 * modes.mean_inverse + 4 / N * target.softest_share(modes)
        return target.compact_precision(setting, variance)

    def order_parameter(self, N: int, terms: Terms) -> OrderParameter:
        return OrderParameter(N)

    def charges(self, N: int, dim: int) -> tuple[Charge, ...]:
        """SU(N) has no windings of lines or planes, and one of each volume."""
        return target.on_each_subspace(3, dim, rough=0.5)
