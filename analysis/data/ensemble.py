"""What was simulated, as far as the analysis must tell runs apart."""

import hashlib
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import total_ordering
from pathlib import Path
from typing import Any

from nsptgen.codegen.checks import number_text, one_of, positive_number, tidy, whole_number
from nsptgen.codegen.physics.action import MAX_FILE_NAME, checked_label
from nsptgen.codegen.physics.boundaries import PERIODIC
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.lattice import AXES, lattice_text
from nsptgen.codegen.physics.theory import LatticeTheory, Theory
from nsptgen.codegen.spec import MAX_ORDER
from numpy.typing import NDArray

FAULTS = ("", "nsptpp")
MAX_PER_FILE = 2000
"""The most ensembles in one table or file of reduced data."""
MAX_ACTIONS = 20
"""The most different actions in one such file. Each of them has to be checked."""
MAX_ACTION_TEXT = 10_000
_SERIES_KEYS = ("N", "L", "eps", "order", "integrator", "boundary", "action", "faults")
_MONTE_CARLO_KEYS = ("N", "action", "boundary", "beta", "L")


@total_ordering
@dataclass(frozen=True, kw_only=True, eq=False)
class _Titled(Theory):
    """A theory with the name and the place in a list that the analysis gives it."""

    action_name: str = field(default="", compare=False)
    """The name of the file that gave the action. It is a label, and tells no runs apart."""

    @property
    def labels(self) -> dict[str, str]:
        """The keys of JSON that follow those of `record`."""
        return {"action_name": self.action_name} if self.action_name else {}

    @property
    def is_usual(self) -> bool:
        """Whether the model and the dimension are those of data that name none."""
        return (self.model, self.dim) == (Theory.model, Theory.dim)

    @property
    def title(self) -> str:
        """The model with its N and its dimension: "N=3" for the usual one, "O(4)", "O(4) 3D"."""
        if self.is_usual:
            return f"N={self.N}"
        return self.physics.title(self.N) + f" {self.dim}D" * (self.dim != Theory.dim)

    def record(self) -> dict[str, Any]:
        """Return the keys of JSON. Their order is also the order in which results are sorted."""
        raise NotImplementedError

    def __lt__(self, other: "_Titled") -> bool:
        a, b = (
            ("beta" in (keys := x.record()), not x.is_usual, x.model, x.dim, *keys.values())
            for x in (self, other)
        )
        return a < b


@dataclass(frozen=True, kw_only=True)
class Family(_Titled):
    """Lattices that may enter one volume fit. They share the f_k and the power of ε in the bias."""

    dim: int = field(init=False, default=Theory.dim)
    aspect: tuple[int, ...]
    """The ratio Lt : Ls in lowest terms, with a number for each axis."""
    boundary: str = PERIODIC
    integrator: str = "rk2"
    faults: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", len(self.aspect))

    @property
    def step_power(self) -> int:
        """The power of ε with which the bias begins."""
        return 1 if self.faults else INTEGRATORS[self.integrator].order

    def record(self) -> dict[str, Any]:
        keys = ("N", "action", "boundary", "integrator", "aspect", "faults", "model", "dim")
        return {key: getattr(self, key) for key in keys}

    def __str__(self) -> str:
        action = self.action
        if not action.replace("-", "_").isidentifier():
            action = self.action_name or f"action-{_digest(action)}"
        usual = ("standard", PERIODIC, "rk2", "")
        words = [w for w in (action, self.boundary, self.integrator, self.faults) if w not in usual]
        if max(self.aspect) > 1:
            axes = ":".join(f"L{axis}" for axis in AXES[: self.dim])
            words.append(f"{axes}={':'.join(map(str, self.aspect))}")
        return " ".join([self.title, *words])


@dataclass(frozen=True)
class Ensemble(_Titled, LatticeTheory):
    """Runs that sample one distribution: a series at a step size, or Monte Carlo at a β."""

    N: int
    L: tuple[int, ...]
    eps: float = 0.0
    """The step size, which is zero for Monte Carlo and for values that are already extrapolated."""
    order: int = 0
    integrator: str = "rk2"
    faults: str = ""
    """The word "nsptpp" marks runs that a known fault of that code affects, to keep them apart."""
    beta: float = 0.0
    """The coupling of Monte Carlo, which is zero for a series."""

    @staticmethod
    def of(parameters: Any) -> "Ensemble":
        """Return the ensemble to which a run with these parameters belongs."""
        return _tidied(vars(parameters) | {"dim": len(parameters.L)})

    @staticmethod
    def checked(**given: Any) -> "Ensemble":
        """Return the ensemble that a user's file describes, or raise a ValueError."""
        if len(str(given.get("action"))) > MAX_ACTION_TEXT:
            raise ValueError(f"the action is longer than {MAX_ACTION_TEXT:,} characters")
        if given.get("beta"):
            if given.get("eps"):
                raise ValueError("a series has eps and Monte Carlo has beta: give one of them")
            return _tidied(given | {"beta": positive_number("beta", given["beta"])})
        if (eps := positive_number("eps", given["eps"], or_zero=True)) and not 1e-12 <= eps <= 1e3:
            raise ValueError(f"eps must be 0, or from 1e-12 to 1000, not {eps:g}")
        chain = {
            "eps": eps,
            "order": whole_number("order", given["order"], 2, MAX_ORDER + 1),
            "integrator": one_of("integrator", given.get("integrator") or "rk2", INTEGRATORS),
            "faults": one_of("faults", given.get("faults") or "", FAULTS),
        }
        return _tidied(given | chain)

    @property
    def is_series(self) -> bool:
        return not self.beta

    @property
    def orders(self) -> range:
        """The n of the numbers that a mean has: 1, 2, … in a series, and 0 alone at a finite β."""
        return range(int(self.is_series), self.order // 2 + 1)

    def coefficients(self, column: NDArray[Any]) -> NDArray[Any]:
        """Return a measured column in the shape (measurements, `orders`)."""
        return column[:, 2::2] if self.is_series else column[:, None]

    @property
    def tau_per_step(self) -> float:
        """The τ of one step. The τ of Monte Carlo counts trajectories."""
        return self.eps if self.is_series else 1

    @property
    def family(self) -> Family:
        aspect = tuple(size // math.gcd(*self.L) for size in self.L)
        keys = ("N", "model", "action", "action_name", "boundary", "integrator", "faults")
        return Family(aspect=aspect, **{key: getattr(self, key) for key in keys})

    series = family  # The released name.

    @property
    def setting(self) -> str:
        """The step size or the coupling, as a label."""
        return f"ε={number_text(self.eps)}" if self.is_series else f"β={number_text(self.beta)}"

    def record(self) -> dict[str, Any]:
        keys = _SERIES_KEYS if self.is_series else _MONTE_CARLO_KEYS
        return {key: getattr(self, key) for key in (*keys, "model", "dim")}

    def __str__(self) -> str:
        return f"{self.family} L={lattice_text(self.L)} {self.setting}"


def _tidied(given: Mapping[str, Any]) -> Ensemble:
    """Return the ensemble without round-off in its numbers. Older files hold them as typed."""
    lattice = LatticeTheory.checked(**given)
    keys = {key: getattr(lattice, key) for key in ("N", "L", "model", "action", "boundary")}
    keys["action_name"] = checked_label(given.get("action_name") or "")
    if given.get("beta"):
        return Ensemble(beta=tidy(given["beta"]), **keys)
    keys |= {key: given[key] for key in ("order", "integrator", "faults") if key in given}
    return Ensemble(eps=tidy(given["eps"]), **keys)


def _digest(action: str) -> str:
    return hashlib.sha256(action.encode()).hexdigest()[:6]


def action_names(ensembles: Iterable[Ensemble]) -> dict[str, str]:
    """Return one name for each action that has any. Files of one name get a digest beside it."""
    names = dict(sorted({(x.action, x.action_name) for x in ensembles if x.action_name})[::-1])
    count = Counter(names.values())
    return {
        x: name if count[name] == 1 else f"{name[: MAX_FILE_NAME - 7]}-{_digest(x)}"
        for x, name in names.items()
    }


def require_few_actions(path: Path, actions: Iterable[str]) -> None:
    if len(set(actions)) > MAX_ACTIONS:
        raise ValueError(f"{path} holds more than {MAX_ACTIONS} different actions")
