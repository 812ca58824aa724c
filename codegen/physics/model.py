"""What defines a model. Each file in `models/` makes one, and needs no SymPy for it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from nsptgen.codegen.physics.targets import Target

SECOND_HAND, RECALLED = "second hand", "recalled"


class Known(NamedTuple):
    """A number that needs no simulation."""

    value: float
    error: float = 0.0
    source: str = ""
    """SECOND_HAND or RECALLED, if the number was not read in its source. No fit is given it."""


@dataclass(frozen=True)
class Model:
    """S = -β weight Σ_x Σ_j w_j Re tr P_j(x), where the target says what U is in the products P_j.

    A field without a constraint has S = β weight Σ_x Σ_j w_j P_j(x) instead.

    Each function takes N. `weight` and `rate` may get it as a symbol.
    """

    title: Callable[[int], str]
    target: Target
    weight: Callable[[Any], Any]
    rate: Callable[[Any], Any]
    """A free mode relaxes at this multiple of ω(p). That fixes the unit of Langevin time."""
    beta_function: Callable[[int], tuple[float, ...]] = lambda N: ()
    """β0, β1 and any further terms, for the standard action in two dimensions."""
    energies: Callable[[int], dict[int, Known]] = lambda N: {}
    """The E_n that are known from n = 2 on, for that action in infinite volume."""
    solved: Callable[[int, tuple[int, ...]], tuple[float, ...]] = lambda N, L: ()
    """E_1, E_2, … for that action on a periodic lattice of these sizes, if it has been solved."""
    two_point: Callable[[int, float, float, float], tuple[float, ...]] = lambda N, D1, D2, T: ()
    """The known orders of G(x) from 1/β on, for that action on a periodic lattice.

    It gets three sums (1/V) Σ_{p≠0} (cos p·x - 1) w(p). D1 has w = 1/p̂², D2 has w = 1/(V p̂⁴), and
    the tadpole T has w = Σ_μ σ_μ p̂_μ²/p̂⁴, with σ_μ = (1/V) Σ_{p≠0} p̂_μ²/p̂².
    """

    def equipartition(self, N: int, dim: int) -> float:
        """Return E_1 in infinite volume, for any action: each mode adds ½ to S."""
        return self.target.held_modes(N, dim) / (2 * self.action_per_energy(N, dim))

    def action_per_energy(self, N: int, dim: int) -> float:
        """Return a site's share of S/β over the energy density."""
        return self.weight(N) * self.target.norm(N) * self.target.terms_per_site(dim)
