"""What was simulated, as far as the analysis must tell runs apart."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any

from nsptgen.codegen.physics.action import from_text
from nsptgen.codegen.physics.dispersion import Dispersion
from nsptgen.codegen.spec import ACTIONS, MAX_ORDER, one_of, whole_number
from nsptgen.runtime.parameters import BOUNDARIES, INTEGRATORS, lattice_shape, positive_number

FAULTS = ("", "nsptpp")


@dataclass(frozen=True, order=True)
class Family:
    """Lattices that may enter one volume fit: they share the f_k and the law in ε."""

    N: int
    action: str
    boundary: str
    integrator: str
    aspect: tuple[int, int]
    """Lt : Ls in lowest terms."""
    faults: str

    @property
    def step_power(self) -> int:
        """The bias is of this order in ε."""
        return 2 if self.integrator == "rk2" and not self.faults else 1

    @property
    def dispersion(self) -> Dispersion:
        return from_text(self.action).dispersion

    def __str__(self) -> str:
        action = self.action
        if action not in ACTIONS:
            action = f"action-{hashlib.sha256(action.encode()).hexdigest()[:6]}"
        usual = ("standard", "periodic", "rk2", "")
        words = [w for w in (action, self.boundary, self.integrator, self.faults) if w not in usual]
        shape = [] if self.aspect == (1, 1) else ["Lt:Ls={}:{}".format(*self.aspect)]
        return " ".join([f"N={self.N}", *words, *shape])


@dataclass(frozen=True, order=True)
class Ensemble:
    """Runs that sample the same distribution."""

    N: int
    L: tuple[int, int]
    eps: float
    order: int
    integrator: str = "rk2"
    boundary: str = "periodic"
    action: str = "standard"
    faults: str = ""
    """Is "nsptpp" for runs that a known fault of that code affects. They are kept apart."""

    @staticmethod
    def checked(**given: Any) -> "Ensemble":
        """From what a user's file says. ε = 0 stands for values that are already extrapolated."""
        return Ensemble(
            whole_number("N", given["N"], 2, 1000),
            lattice_shape(given["L"]),
            positive_number("eps", given["eps"], or_zero=True),
            whole_number("order", given["order"], 2, MAX_ORDER + 1),
            one_of("integrator", given.get("integrator") or "rk2", INTEGRATORS),
            one_of("boundary", given.get("boundary") or "periodic", BOUNDARIES),
            from_text(str(given.get("action") or "standard")).name,
            one_of("faults", given.get("faults") or "", FAULTS),
        )

    @property
    def series(self) -> Family:
        common = math.gcd(*self.L)
        aspect = (self.L[0] // common, self.L[1] // common)
        return Family(self.N, self.action, self.boundary, self.integrator, aspect, self.faults)

    @property
    def softest_mode(self) -> float:
        """The least ω on this lattice."""
        return float(
            self.series.dispersion.spectrum(self.N, self.L, BOUNDARIES[self.boundary]).min()
        )

    @property
    def slowest_time(self) -> float:
        """The τ in which the energy of the softest mode relaxes."""
        return 1 / (2 * self.N * self.softest_mode)

    def __str__(self) -> str:
        return f"{self.series} L={self.L[0]}x{self.L[1]} ε={self.eps:g}"
