"""What defines a Monte Carlo run, checked once on the way in."""

import math
from dataclasses import dataclass, replace
from typing import Any

from nsptgen.codegen.physics import action as actions
from nsptgen.codegen.physics import observables
from nsptgen.codegen.physics.boundaries import BOUNDARIES, require_possible
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.physics.observables import Chosen
from nsptgen.codegen.spec import MAX_N, KernelSpec, one_of, whole_number
from nsptgen.runtime.parameters import (
    MAX_COUNT,
    LatticeTheory,
    lattice_shape,
    positive_number,
    require_field_within_limit,
    require_room_for,
    resolved,
)

BETA_RANGE = (1e-6, 1e6)
"""Above it, round-off in the action would decide what is accepted."""


def checked_beta(given: object) -> float:
    if not BETA_RANGE[0] <= (beta := positive_number("beta", given)) <= BETA_RANGE[1]:
        raise ValueError("beta must be from {:g} to {:g}, not {:g}".format(*BETA_RANGE, beta))
    return beta


@dataclass(frozen=True)
class MonteCarloParameters(LatticeTheory):
    """All that fixes the history of a run."""

    N: int
    L: tuple[int, ...]
    beta: float
    model: str
    action: str
    boundary: str
    seed: int
    replica: int
    observables: Chosen = ()

    @staticmethod
    def checked(**given: Any) -> "MonteCarloParameters":
        """From a user's values, which may name files and hold expressions."""
        p = MonteCarloParameters.stored(**resolved(given))
        require_field_within_limit(p.field_bytes, "L or N")
        return p

    @staticmethod
    def stored(**given: Any) -> "MonteCarloParameters":
        """From values in which nothing is left to choose."""
        L = lattice_shape(given["L"], len(given["L"]))
        model, N = one_of("model", given["model"], MODELS), whole_number("N", given["N"], 2, MAX_N)
        action = actions.from_text(given["action"], model, len(L))
        boundary = one_of("boundary", given["boundary"], BOUNDARIES)
        require_possible(boundary, model, len(L))
        require_room_for(action, L)
        observables.densities(chosen := given.get("observables", ()), MODELS[model], N, L)
        seed, replica = (whole_number(k, given[k], 0, MAX_COUNT) for k in ("seed", "replica"))
        beta = checked_beta(given["beta"])
        return MonteCarloParameters(N, L, beta, model, action.name, boundary, seed, replica, chosen)

    @property
    def field_bytes(self) -> int:
        return 16 * math.prod(self.site_shape) * self.volume

    @property
    def freedom(self) -> int:
        """The number of degrees of freedom."""
        return self.volume * self.physics.target.modes(self.N)

    @property
    def kernel_spec(self) -> KernelSpec:
        spec = KernelSpec.checked(self.N, 2, "float", self.action, self.model, self.dim)
        return replace(spec, hybrid=True)

    @property
    def all_specs(self) -> set[KernelSpec]:
        """Every kernel that the run needs."""
        spec = self.kernel_spec
        return {spec, *(spec.measuring(density.pattern) for density in self.densities.values())}

    @property
    def action_per_energy(self) -> float:
        """S over the energy density, up to a constant."""
        per_link = self.physics.weight(self.N) * self.physics.target.norm(self.N)
        return self.beta * per_link * self.dim * self.volume
