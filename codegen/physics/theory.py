"""A theory, and a theory on a lattice: what every run, ensemble and fit is about."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from nsptgen.codegen.checks import one_of, whole_number
from nsptgen.codegen.physics import action as actions
from nsptgen.codegen.physics import ground_state
from nsptgen.codegen.physics.boundaries import (
    PERIODIC,
    checked_boundary,
    momentum_shifts,
    twisted_axes,
)
from nsptgen.codegen.physics.dispersion import Dispersion, FreeModes
from nsptgen.codegen.physics.lattice import AXES, MAX_DIM, USUAL_DIM, lattice_shape
from nsptgen.codegen.physics.model import Model
from nsptgen.codegen.physics.models import MODELS, USUAL_MODEL
from numpy.typing import NDArray

MAX_N = 1000
"""Of data that the analysis reads. A kernel has a lower limit."""


@dataclass(frozen=True, kw_only=True)
class Theory:
    """A model with its N, its dimension and its action."""

    N: int
    model: str = USUAL_MODEL
    dim: int = USUAL_DIM
    action: str = "standard"
    """A built-in name, or else the action's terms as text."""
    beta = 0.0
    """A subclass may hold the β of Monte Carlo. Zero stands for the series."""

    @staticmethod
    def checked(**given: Any) -> "Theory":
        """Return the theory that these values spell. The action is a name or a text."""
        model = one_of("model", given.get("model") or Theory.model, MODELS)
        dim = USUAL_DIM if given.get("dim") is None else given["dim"]
        N, dim = checked_sizes(model, given["N"], dim)
        action = actions.tidied(str(given.get("action") or Theory.action), model, dim)
        return Theory(N=N, model=model, dim=dim, action=action.name)

    @property
    def theory(self) -> "Theory":
        """The theory alone, without what a subclass adds."""
        return Theory(N=self.N, model=self.model, dim=self.dim, action=self.action)

    @property
    def physics(self) -> Model:
        return MODELS[self.model]

    @property
    def terms(self) -> actions.Action:
        """The action in full."""
        return actions.from_text(self.action, self.model, self.dim)

    @property
    def in_force(self) -> actions.Action:
        """The action with the weights that hold here: in Monte Carlo they are those at its β."""
        return self.terms.at(self.beta)

    @property
    def beta_of_weights(self) -> float:
        """The β, or zero if no weight depends on it, so that all β share what is cached."""
        return self.beta if self.terms.corrections else 0.0

    @property
    def dispersion(self) -> Dispersion:
        return self.in_force.dispersion

    @property
    def rate(self) -> float:
        """ρ: a free mode relaxes at the rate ρω."""
        return self.physics.rate(self.N)

    @property
    def modes(self) -> int:
        """The number of a site's modes that the action holds back."""
        return self.physics.target.held_modes(self.N, self.dim)

    def series_boundary(self, spare_time: bool = False) -> str:
        """Return the usual boundary of a series. `spare_time` leaves t untwisted if it can.

        A series that needs twists gets them on all axes. Each one stiffens the softest modes,
        whose rare excursions make the noise of the high orders.
        """
        if not (least := self.physics.target.twists_of_a_series):
            return PERIODIC
        return f"twist-{AXES[spare_time and self.dim > least : max(self.dim, least)]}"

    @property
    def doubts(self) -> tuple[str, ...]:
        """The warnings that hold for every result of this theory."""
        return ground_state.doubts(self.model, self.N, self.dim, self.action, self.beta_of_weights)

    def require_lowest_state(self) -> None:
        """Refuse an action that is unbounded below, as its weight cannot be normalised."""
        action = self.action, self.beta_of_weights
        if reason := ground_state.why_unbounded(self.model, self.N, self.dim, *action):
            raise ValueError(
                f"Monte Carlo needs an action with a lowest state, and this one has none: {reason}"
            )


@dataclass(frozen=True, kw_only=True)
class LatticeTheory(Theory):
    """A theory on a lattice with its boundary. `dim` follows from `L`."""

    dim: int = field(init=False, default=USUAL_DIM)
    L: tuple[int, ...]
    boundary: str = PERIODIC

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", len(self.L))

    @staticmethod
    def checked(**given: Any) -> "LatticeTheory":
        L = lattice_shape(given["L"], given.get("dim"))
        theory = Theory.checked(**given | {"dim": len(L)})
        boundary = checked_boundary(given.get("boundary") or PERIODIC)
        lattice = on_lattice(theory, L, boundary)
        lattice.require_boundary(series=False)
        return lattice

    def require_boundary(self, series: bool) -> None:
        """Refuse a boundary that this model, or its series, cannot have."""
        target, name = self.physics.target, self.boundary
        if self.twists and not target.can_twist:
            raise ValueError(
                f"the model {self.model} has no boundary {name}: a twist ΩUΩ† needs a field of "
                "matrices, whose cold value it leaves as it is"
            )
        if (axis := max(self.twists, default=0)) >= self.dim:
            raise ValueError(
                f"{name} twists the axis {AXES[axis]}, and this lattice has only "
                f"{', '.join(AXES[: self.dim])}"
            )
        if series and len(self.twists) < (least := target.twists_of_a_series):
            raise ValueError(
                f"a series of the model {self.model} needs twists on at least {least} axes, since "
                "otherwise its constant modes are not Gaussian, and there is no expansion about "
                f"U = 1: use the boundary {self.series_boundary()}"
            )

    @property
    def volume(self) -> int:
        return math.prod(self.L)

    @property
    def twists(self) -> tuple[int, ...]:
        """The numbers of the twisted axes."""
        return twisted_axes(self.boundary)

    @property
    def spectrum(self) -> NDArray[np.floating]:
        """ω at each momentum of the lattice, without the zero modes."""
        return self.dispersion.at_momenta(self.L, *_shifts(self))

    @property
    def free_modes(self) -> FreeModes:
        """The sums over the spectrum, at a cost that does not grow with the lattice."""
        return _free_modes(on_lattice(self, self.L, self.boundary), self.in_force)

    @property
    def softest_mode(self) -> float:
        """The least ω on this lattice."""
        return self.free_modes.softest

    @property
    def slowest_time(self) -> float:
        """The τ in which the energy of the softest mode relaxes."""
        return 1 / (2 * self.rate * self.softest_mode)

    @property
    def symmetries(self) -> list[list[int]]:
        """The orders of the axes that put each axis which is equivalent to t in its place."""

        def moving(cycle: Sequence[int], steps: int) -> list[int]:
            places = dict(zip(cycle, [*cycle[steps:], *cycle[:steps]], strict=True))
            return [places.get(axis, axis) for axis in range(self.dim)]

        free = [a for a in range(self.dim) if self.L[a] == self.L[0] and a not in self.twists]
        alike = [a for a in free if 0 in free and self.terms.has_symmetry(moving([0, a], 1))]
        return [moving(alike, steps) for steps in range(1, len(alike))]


def checked_sizes(model: str, N: object, dim: object, highest_N: int = MAX_N) -> tuple[int, int]:
    """Return N and the dimension, or refuse those that the model does not have."""
    target = MODELS[model].target
    if target.only_N and N is not None and target.only_N != N:
        raise ValueError(f"N must be {target.only_N} for the model {model}, not {N!r}")
    N = target.only_N or whole_number("N", N, 2, highest_N)
    return N, whole_number("dim", dim, target.lowest_dim, MAX_DIM)


def on_lattice(theory: Theory, L: Sequence[int], boundary: str = PERIODIC) -> LatticeTheory:
    """Put a theory on a lattice of its dimension."""
    N, model, action = theory.N, theory.model, theory.action
    return LatticeTheory(N=N, model=model, action=action, L=tuple(L), boundary=boundary)


def _shifts(lattice: LatticeTheory) -> tuple[NDArray[np.int64], list[int]]:
    parts = [lattice.N if axis in lattice.twists else 1 for axis in range(lattice.dim)]
    return momentum_shifts(lattice.boundary, lattice.N, lattice.dim), parts


@lru_cache(maxsize=4096)
def _free_modes(lattice: LatticeTheory, action: actions.Action) -> FreeModes:
    """The many runs of a plan share a few lattices."""
    return action.dispersion.free_modes(lattice.L, *_shifts(lattice))
