"""What was simulated, as far as the analysis must tell runs apart."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from nsptgen.codegen.physics.action import ACTIONS, from_text
from nsptgen.codegen.physics.boundaries import BOUNDARIES
from nsptgen.codegen.physics.dispersion import Dispersion
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.spec import MAX_ORDER, one_of, whole_number
from nsptgen.runtime.parameters import MAX_MOMENTA, lattice_shape, positive_number

FAULTS = ("", "nsptpp")
MAX_PER_FILE = 2000
"""Ensembles in one table or file of reduced data."""
MAX_ACTIONS = 20
"""Different actions in one such file. SymPy has to check each of them."""
MAX_ACTION_TEXT = 10_000


@dataclass(frozen=True, order=True)
class Family:
    """Lattices that may enter one volume fit. They share the f_k and the power of ε in the bias."""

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
        return 1 if self.faults else INTEGRATORS[self.integrator].order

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
        """Check what a user's file says. ε = 0 marks values that are already extrapolated."""
        if len(str(given.get("action"))) > MAX_ACTION_TEXT:
            raise ValueError(f"the action is longer than {MAX_ACTION_TEXT:,} characters")
        if (eps := positive_number("eps", given["eps"], or_zero=True)) and not 1e-12 <= eps <= 1e3:
            raise ValueError(f"eps must be 0, or from 1e-12 to 1000, not {eps:g}")
        return Ensemble(
            whole_number("N", given["N"], 2, 1000),
            lattice_shape(given["L"]),
            eps,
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
        return _softest_mode(self.action, self.N, self.L, self.boundary)

    @property
    def slowest_time(self) -> float:
        """The τ in which the energy of the softest mode relaxes."""
        return 1 / (2 * self.N * self.softest_mode)

    def __str__(self) -> str:
        return f"{self.series} L={self.L[0]}x{self.L[1]} ε={self.eps:g}"


@lru_cache(maxsize=1024)
def _softest_mode(action: str, N: int, L: tuple[int, int], boundary: str) -> float:
    twists = BOUNDARIES[boundary]
    if math.prod(L) * N ** sum(twists) > MAX_MOMENTA:
        raise ValueError(
            f"a {L[0]}x{L[1]} lattice is too large to analyse: the limit is {MAX_MOMENTA:,} momenta"
        )
    return float(from_text(action).dispersion.spectrum(N, L, twists).min())


def require_few_actions(path: Path, actions: Iterable[str]) -> None:
    if len(set(actions)) > MAX_ACTIONS:
        raise ValueError(f"{path} holds more than {MAX_ACTIONS} different actions")
