"""What defines a model. Each file in `models/` makes one, and needs no SymPy for it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from nsptgen.codegen.physics.targets import Target


class Known(NamedTuple):
    value: float
    error: float = 0.0


@dataclass(frozen=True)
class Model:
    """S = -β weight Σ_x Σ_j w_j Re tr P_j(x), where the target says what U is in the products P_j.

    Each function takes N. `weight` and `rate` may get it as a symbol.
    """

    title: Callable[[int], str]
    target: Target
    weight: Callable[[Any], Any]
    rate: Callable[[Any], Any]
    """A free mode relaxes at this multiple of ω(p). That fixes the unit of Langevin time."""
    beta_function: Callable[[int], tuple[float, ...]]
    """β0, β1 and any further terms, for the standard action in two dimensions."""
    energies: Callable[[int], dict[int, Known]]
    """The E_n that are known from n = 2 on, for that action in infinite volume."""

    def equipartition(self, N: int, dim: int) -> float:
        """E_1 in infinite volume, for any action: each mode adds ½ to S."""
        return self.target.modes(N) / (2 * dim * self.weight(N) * self.target.norm(N))
