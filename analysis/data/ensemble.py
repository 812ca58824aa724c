"""What was simulated, as far as the analysis must tell runs apart."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, total_ordering
from pathlib import Path
from typing import Any

from nsptgen.codegen.physics.action import ACTIONS, from_text
from nsptgen.codegen.physics.boundaries import BOUNDARIES, require_possible
from nsptgen.codegen.physics.dispersion import Dispersion
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.model import Model
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.spec import MAX_ORDER, one_of, whole_number
from nsptgen.runtime.monte_carlo.parameters import MonteCarloParameters, checked_beta
from nsptgen.runtime.parameters import (
    MAX_MOMENTA,
    Parameters,
    lattice_shape,
    lattice_text,
    positive_number,
)

FAULTS = ("", "nsptpp")
MAX_PER_FILE = 2000
"""Ensembles in one table or file of reduced data."""
MAX_ACTIONS = 20
"""Different actions in one such file. SymPy has to check each of them."""
MAX_ACTION_TEXT = 10_000
USUAL = (Parameters.model, 2)
"""The model and the dimension of data that name none."""


@total_ordering
class _Theory:
    """What an ensemble and a family share. They sort by model and dimension first."""

    N: int
    action: str
    model: str

    @property
    def dim(self) -> int:
        raise NotImplementedError

    @property
    def physics(self) -> Model:
        return MODELS[self.model]

    @property
    def is_usual(self) -> bool:
        return (self.model, self.dim) == USUAL

    @property
    def dispersion(self) -> Dispersion:
        return from_text(self.action, self.model, self.dim).dispersion

    @property
    def title(self) -> str:
        """The model with its N and its dimension: "N=3" for the usual one, "O(4)", "O(4) 3D"."""
        if self.is_usual:
            return f"N={self.N}"
        return self.physics.title(self.N) + f" {self.dim}D" * (self.dim != 2)

    def __lt__(self, other: "_Theory") -> bool:
        a, b = ((not x.is_usual, x.model, x.dim, *vars(x).values()) for x in (self, other))
        return a < b


@dataclass(frozen=True)
class Family(_Theory):
    """Lattices that may enter one volume fit. They share the f_k and the power of ε in the bias."""

    N: int
    action: str
    boundary: str
    integrator: str
    aspect: tuple[int, ...]
    """Lt : Ls in lowest terms, with a number for each axis."""
    faults: str
    model: str = USUAL[0]

    @property
    def dim(self) -> int:
        return len(self.aspect)

    @property
    def step_power(self) -> int:
        """The bias is of this order in ε."""
        return 1 if self.faults else INTEGRATORS[self.integrator].order

    def __str__(self) -> str:
        action = self.action
        if action not in ACTIONS:
            action = f"action-{hashlib.sha256(action.encode()).hexdigest()[:6]}"
        usual = ("standard", "periodic", "rk2", "")
        words = [w for w in (action, self.boundary, self.integrator, self.faults) if w not in usual]
        if max(self.aspect) > 1:
            axes = ("Lt", "Ls", "Lr")[: self.dim]
            words.append(f"{':'.join(axes)}={':'.join(map(str, self.aspect))}")
        return " ".join([self.title, *words])


@dataclass(frozen=True)
class Ensemble(_Theory):
    """Runs that sample the same distribution."""

    N: int
    L: tuple[int, ...]
    eps: float
    order: int
    integrator: str = "rk2"
    boundary: str = "periodic"
    action: str = "standard"
    faults: str = ""
    """Is "nsptpp" for runs that a known fault of that code affects. They are kept apart."""
    model: str = USUAL[0]

    @staticmethod
    def of(p: Parameters) -> "Ensemble":
        return Ensemble(p.N, p.L, p.eps, p.order, p.integrator, p.boundary, p.action, "", p.model)

    @staticmethod
    def checked(**given: Any) -> "Ensemble":
        """Check what a user's file says. ε = 0 marks values that are already extrapolated."""
        if len(str(given.get("action"))) > MAX_ACTION_TEXT:
            raise ValueError(f"the action is longer than {MAX_ACTION_TEXT:,} characters")
        if (eps := positive_number("eps", given["eps"], or_zero=True)) and not 1e-12 <= eps <= 1e3:
            raise ValueError(f"eps must be 0, or from 1e-12 to 1000, not {eps:g}")
        L = lattice_shape(given["L"], given.get("dim"))
        model = one_of("model", given.get("model") or USUAL[0], MODELS)
        boundary = one_of("boundary", given.get("boundary") or "periodic", BOUNDARIES)
        require_possible(boundary, model, len(L))
        return Ensemble(
            whole_number("N", given["N"], 2, 1000),
            L,
            eps,
            whole_number("order", given["order"], 2, MAX_ORDER + 1),
            one_of("integrator", given.get("integrator") or "rk2", INTEGRATORS),
            boundary,
            from_text(str(given.get("action") or "standard"), model, len(L)).name,
            one_of("faults", given.get("faults") or "", FAULTS),
            model,
        )

    @property
    def dim(self) -> int:
        return len(self.L)

    @property
    def family(self) -> Family:
        common = math.gcd(*self.L)
        aspect = tuple(size // common for size in self.L)
        return Family(
            self.N, self.action, self.boundary, self.integrator, aspect, self.faults, self.model
        )

    series = family  # The released name.

    @property
    def softest_mode(self) -> float:
        """The least ω on this lattice."""
        return _softest_mode(self.model, self.action, self.N, self.L, self.boundary)

    @property
    def slowest_time(self) -> float:
        """The τ in which the energy of the softest mode relaxes."""
        return 1 / (2 * self.physics.rate(self.N) * self.softest_mode)

    def __str__(self) -> str:
        return f"{self.family} L={lattice_text(self.L)} ε={self.eps:g}"


@dataclass(frozen=True)
class MonteCarloEnsemble(_Theory):
    """Monte Carlo runs that sample the same distribution."""

    N: int
    action: str
    boundary: str
    beta: float
    L: tuple[int, ...]
    model: str

    @staticmethod
    def of(p: MonteCarloParameters) -> "MonteCarloEnsemble":
        return MonteCarloEnsemble(p.N, p.action, p.boundary, p.beta, p.L, p.model)

    @staticmethod
    def checked(**given: Any) -> "MonteCarloEnsemble":
        x, beta = Ensemble.checked(**given | {"eps": 0, "order": 2}), checked_beta(given["beta"])
        return MonteCarloEnsemble(x.N, x.action, x.boundary, beta, x.L, x.model)

    @property
    def dim(self) -> int:
        return len(self.L)

    def __str__(self) -> str:
        family = Family(self.N, self.action, self.boundary, "rk2", (1,) * self.dim, "", self.model)
        return f"{family} L={lattice_text(self.L)} β={self.beta:g}"


AnyEnsemble = Ensemble | MonteCarloEnsemble


@lru_cache(maxsize=1024)
def _softest_mode(model: str, action: str, N: int, L: tuple[int, ...], boundary: str) -> float:
    twists = BOUNDARIES[boundary]
    if math.prod(L) * N ** sum(twists) > MAX_MOMENTA:
        raise ValueError(
            f"a {lattice_text(L)} lattice is too large to analyse: "
            f"the limit is {MAX_MOMENTA:,} momenta"
        )
    return float(from_text(action, model, len(L)).dispersion.spectrum(N, L, twists).min())


def require_few_actions(path: Path, actions: Iterable[str]) -> None:
    if len(set(actions)) > MAX_ACTIONS:
        raise ValueError(f"{path} holds more than {MAX_ACTIONS} different actions")
