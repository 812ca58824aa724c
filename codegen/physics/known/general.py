"""What can be known of any theory, and the ways in which E_n(L) can approach infinite volume."""

from dataclasses import dataclass

import numpy as np
from nsptgen.codegen.physics.known import momentum_sums
from nsptgen.codegen.physics.model import Known
from nsptgen.codegen.physics.theory import LatticeTheory, Theory
from numpy.typing import NDArray


@dataclass(frozen=True)
class Running:
    """E_n(L) = E_n - F_n(L)/L^D, where the logarithms in F_n follow from the β function.

    The ratios r_n then approach β0/D.
    """

    falloff: int
    """The power D."""


@dataclass(frozen=True)
class Powers:
    """E_n(L) is a series in 1/L."""

    by_order: tuple[tuple[int, ...], ...]
    """The powers in E_1(L), E_2(L) and so on. The last entry also serves all higher orders."""
    end: str = ""
    """Why no higher order has a limit, if that is so."""

    def of_order(self, n: int) -> tuple[int, ...]:
        return self.by_order[min(n, len(self.by_order)) - 1]


@dataclass(frozen=True)
class Exponential:
    """E_n(L) - E_n falls exponentially with L, since no mode is soft."""


@dataclass(frozen=True)
class NoLimit:
    """No fit can take the series to infinite volume."""

    why: str
    """The reason completes the sentence "there is no infinite-volume fit"."""


VolumeLaw = Running | Powers | Exponential | NoLimit


class Knowledge:
    """What holds for every field. A subclass adds what is known of one kind of field.

    All coefficients are those at ε = 0, and are given by their n.
    """

    running_in = ""
    """The dimension in which this kind of field has a running coupling, in words."""

    def __init__(self, theory: Theory) -> None:
        self.theory = theory

    @property
    def volume_law(self) -> VolumeLaw:
        if self.theory.dispersion.mass_squared:
            return Exponential()
        return NoLimit("for this model, which does not state how its series depends on L")

    @property
    def why_no_running(self) -> str:
        """Why the ansatz is not `Running`, or an empty text if it is."""
        if isinstance(self.volume_law, Powers):
            return (
                f"the logarithmic running belongs to {self.running_in}, and this is a fit in "
                "powers of 1/L"
            )
        constant = "finite-size effects fall exponentially here, so this is a constant fit"
        return "" if isinstance(self.volume_law, Running) else constant

    @property
    def beta_function(self) -> tuple[Known, ...]:
        """β0, β1 and any further terms. They are zero if the coupling does not run."""
        theory = self.theory
        if not isinstance(self.volume_law, Running):
            return Known(0.0), Known(0.0)
        stated = self.standard_beta_function()
        if theory.action == "standard":
            return stated
        # Only two terms are universal, and the action's stiffness multiplies β.
        kappa = theory.dispersion.stiffness
        return Known(stated[0].value / kappa), Known(stated[1].value / kappa**2)

    @property
    def why_no_wilson_rg(self) -> str:
        """Why the c_i do not follow from the β function, or an empty text if they do."""
        reason = "the weights of this action depend on β, so E is not the derivative of ln Z"
        return reason if self.theory.terms.corrections else ""

    def standard_beta_function(self) -> tuple[Known, ...]:
        """Return the terms for the standard action, in the dimension in which the coupling runs."""
        terms = self.theory.physics.beta_function(self.theory.N) or (0.0, 0.0)
        return tuple(term if isinstance(term, Known) else Known(term) for term in terms)

    @property
    def couplings(self) -> dict[str, float]:
        """The other couplings that the literature expands in, each as a multiple of α = 1/β."""
        return {}

    @property
    def reliable(self) -> dict[int, Known]:
        """The E_n in infinite volume that a fit may be given."""
        return {n: E for n, E in self.in_infinite_volume().items() if not E.source}

    def in_infinite_volume(self) -> dict[int, Known]:
        """Return the E_n, including those that are known only at second hand or from memory."""
        return {1: Known(self.theory.physics.equipartition(self.theory.N, self.theory.dim))}

    def vanishes(self, n: int) -> bool:
        """Return whether no diagram has this order, so that E_n is zero in every measurement."""
        return False

    @property
    def is_free(self) -> bool:
        """Whether the series ends with E_1."""
        return False

    def on_lattice(self, lattice: LatticeTheory, highest: int) -> dict[int, Known]:
        """Return the E_n(L). Orders above the highest need not be worked out."""
        return {}

    def two_point(self, lattice: LatticeTheory, distance: int) -> dict[int, Known]:
        """Return the coefficients of G(r) along t."""
        return {}

    def slices(self, lattice: LatticeTheory) -> dict[int, NDArray[np.floating]]:
        """Return the coefficients of C(r), each for a whole lap of r."""
        return {}

    def flowed(self, lattice: LatticeTheory, t: float) -> dict[int, Known]:
        """Return the coefficients of E(t). At first order each mode's share decays by itself."""
        first = self.on_lattice(lattice, 1).get(1)
        # One twist, or an improved gauge action, gives the modes of one momentum unequal rates.
        if not first or lattice.action != "standard" or len(lattice.twists) == 1:
            return {}
        if lattice.volume * lattice.N ** len(lattice.twists[:2]) > momentum_sums.MAX_TERMS:
            return {}
        return {1: Known(first.value * float(np.exp(-2 * t * lattice.spectrum).mean()))}

    def two_point_limit(self, distance: int) -> dict[int, Known]:
        """Return the coefficients of G(r) in infinite volume."""
        return {}

    def amplitudes(self, lattice: LatticeTheory) -> dict[int, float]:
        """Return the f_k of the ansatz `Running` with c_i = 0, for lattices of this shape."""
        return {}

    def beyond_the_ansatz(self, lattice: LatticeTheory) -> dict[int, float]:
        """Return what E_n(L) holds beyond its term in 1/L^D, for the orders of `amplitudes`."""
        return {}


KNOWLEDGE = Knowledge
