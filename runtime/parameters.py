"""What defines a run, be it a series or Monte Carlo. It is checked once, on the way in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from nsptgen.codegen.checks import number_text, one_of, positive_number, tidy, whole_number
from nsptgen.codegen.physics import action as actions
from nsptgen.codegen.physics import declarations, observables
from nsptgen.codegen.physics.boundaries import PERIODIC, checked_boundary
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.lattice import AXES, lattice_shape, lattice_text
from nsptgen.codegen.physics.models import MODELS, USUAL_MODEL
from nsptgen.codegen.physics.observables import Chosen
from nsptgen.codegen.physics.theory import LatticeTheory
from nsptgen.codegen.program.declaration import Declaration
from nsptgen.codegen.spec import ENGINES, MAX_ORDER, KernelSpec, kernel_sizes

INITS = ("cold", "staged")
ONLY_SERIES = (
    *("order", "eps", "engine", "integrator", "init"),
    *("radius", "points", "noise_eps", "gauge_fixing"),
)
MAX_FIELD_BYTES = 10**12
"""It holds on every machine, since a plan may be checked on a smaller one than it runs on."""
MAX_NOISE_RATIO = 16
MAX_POINTS = 1024
MAX_COUNT = 2**63 - 1
"""Seeds and step numbers are stored as 64-bit integers."""
BETA_RANGE = (1e-6, 1e6)
"""Above it, round-off in the action would decide what is accepted."""


@dataclass(frozen=True, kw_only=True)
class Parameters(LatticeTheory):
    """All that fixes the history of a run. A series has no β, and Monte Carlo no order or ε."""

    seed: int
    replica: int
    observables: Chosen = ()
    """They are measured, and change nothing else."""
    beta: float = 0.0
    order: int = 0
    eps: float = 0.0
    engine: str = "float"
    integrator: str = ""
    init: str = ""
    radius: float = 0.0
    points: int = 0
    """The contour engine's circle. Both are zero for any other engine."""
    noise_eps: float = 0.0
    """The smaller step size whose noise this run shares, or zero if it has its own."""
    gauge_fixing: float = 0.0
    action_name: str = field(default="", compare=False)
    """The name of the file that gave the action. It is a label, and no part of the settings."""

    @staticmethod
    def checked(**given: Any) -> "Parameters":
        """Check a user's values, which may name files and hold expressions. With `beta` they
        are those of Monte Carlo. A series gets the series engine, until another is chosen.
        """
        L, model = (
            lattice_shape(given["L"], given.get("dim")),
            one_of("model", given["model"], MODELS),
        )
        N, dim = kernel_sizes(model, given.get("N"), len(L))
        resolved = {"N": N, "L": L, "engine": "series", "radius": 0, "points": 0}
        resolved["action"] = actions.resolve(given["action"], model, dim).name
        resolved["action_name"] = given.get("action_name") or actions.file_name(given["action"])
        resolved["observables"] = observables.resolve(given.get("observables"), model, N, dim)
        p = Parameters.stored(**given | resolved).tidied
        if not p.is_series:
            p.require_lowest_state()
        if p.field_bytes > MAX_FIELD_BYTES:
            raise ValueError(
                f"the field would take {p.field_bytes / 1e12:,.1f} TB of memory, and the limit is "
                f"{MAX_FIELD_BYTES / 1e12:g} TB: lower {p.sizes_text}"
            )
        return p

    @staticmethod
    def stored(**given: Any) -> "Parameters":
        """Check values in which nothing is left to choose. They keep their round-off."""
        L, model = lattice_shape(given["L"], len(given["L"])), given.get("model", USUAL_MODEL)
        N, dim = kernel_sizes(model := one_of("model", model, MODELS), given["N"], len(L))
        p = Parameters(
            N=N,
            L=L,
            model=model,
            action=actions.from_text(given["action"], model, dim).name,
            boundary=checked_boundary(given["boundary"]),
            seed=whole_number("seed", given["seed"], 0, MAX_COUNT),
            replica=whole_number("replica", given["replica"], 0, MAX_COUNT),
            observables=given.get("observables", ()),
            action_name=actions.checked_label(given.get("action_name", "")),
            **{"beta": checked_beta(given["beta"])}
            if "beta" in given
            else _series(given, model, dim),
        )
        p.require_boundary(p.is_series)
        observables.each_measured(p.observables, p, p.order)
        # The stiffest mode must decay in an Euler step.
        if p.eps * (rate := p.rate * p.dispersion.highest) >= 2:
            raise ValueError(
                f"eps = {p.eps:g} is unstable: the stiffest mode relaxes at the rate {rate:.4g}, "
                f"so eps must be under {2 / rate:g} for {p.physics.title(N)}"
            )
        for axis, span, size in zip(AXES, p.terms.span, L, strict=False):
            if span >= size:
                raise ValueError(
                    f"an offset of {span} in the action reaches all the way round the lattice: "
                    f"L{axis} must be at least {span + 1}, not {size}"
                )
        return p

    @property
    def tidied(self) -> "Parameters":
        """The same parameters without the round-off in their numbers."""
        numbers: dict[str, Any] = {
            name: tidy(value)
            for name in ("beta", "eps", "noise_eps", "radius", "gauge_fixing")
            if (value := getattr(self, name))
        }
        action = actions.tidied(self.action, self.model, self.dim).name
        chosen = observables.tidied(self.observables, self.model, self.N, self.dim)
        return replace(self, action=action, observables=chosen, **numbers)

    @property
    def is_series(self) -> bool:
        return not self.beta

    @property
    def settings(self) -> dict[str, Any]:
        """The values that this kind of run has, by name."""
        left_out = ("dim", "beta") if self.is_series else ("dim", *ONLY_SERIES)
        names = (x.name for x in fields(self) if x.compare and x.name not in left_out)
        return {name: getattr(self, name) for name in names}

    @property
    def label(self) -> str:
        coupling = f"ε={number_text(self.eps)}" if self.is_series else f"β={number_text(self.beta)}"
        return f"{self.physics.title(self.N)} L={lattice_text(self.L)} {coupling}"

    @property
    def sizes_text(self) -> str:
        """The names of the parameters that set the memory, for a message."""
        return "L, N or the order" if self.is_series else "L or N"

    @property
    def time_step(self) -> float:
        """The time of a Monte Carlo run counts its trajectories."""
        return self.eps or 1

    def noise_words(self, phase: str = "run") -> tuple[object, ...]:
        """Return the words that key the random numbers. `phase` tells a series' start apart."""
        run = self.seed, self.replica
        if not self.is_series:
            lattice = self.model, self.N, *self.L
            return *run, *lattice, self.beta.hex(), self.boundary, self.action, "hmc"
        words = *run, self.N, self.order, *self.L, (self.noise_eps or self.eps).hex()
        later = [self.model] * (self.model != USUAL_MODEL)
        later += [self.gauge_fixing.hex()] * (self.gauge_fixing > 0)
        return *words, self.integrator, self.boundary, self.action, phase, *later

    @cached_property
    def declaration(self) -> Declaration:
        """What the run's program holds, and how it is to be executed."""
        if self.is_series:
            series = self.order, self.eps, self.integrator
            return declarations.of_series(self, self.observables, *series)
        return declarations.of_monte_carlo(self, self.observables)

    @property
    def values(self) -> Mapping[str, str]:
        """The definitions of the values that are measured beside the energy, by name."""
        return self.declaration.values

    @property
    def site_shape(self) -> tuple[int, ...]:
        return self.declaration.state[0].site_shape

    @property
    def noise_shape(self) -> tuple[int, ...]:
        """The shape of the normal numbers that one step draws."""
        field = self.declaration.state[0]
        return *self.L, *field._replace(shape=self.declaration.noise.shape).site_shape

    @property
    def field_bytes(self) -> int:
        return 16 * math.prod(self.site_shape) * (self.order + 1) * self.volume

    @property
    def kernel_spec(self) -> KernelSpec:
        order, theory = self.order * (self.engine == "series"), (self.action, self.model, self.dim)
        chain = self.integrator, self.gauge_fixing
        return KernelSpec(self.N, order, self.engine, *theory, *chain, beta=self.beta_of_weights)

    @property
    def series_spec(self) -> KernelSpec:
        """The contour engine needs this kernel too, for the staged start and for recoveries."""
        return replace(self.kernel_spec, engine="series", order=self.order)

    @property
    def all_specs(self) -> set[KernelSpec]:
        """Every kernel that the run may come to need."""
        moving = {self.kernel_spec, *[self.series_spec] * self.is_series}
        return moving | {spec.measuring(x) for spec in moving for x in self.declaration.probes}


USUAL: dict[str, Any] = {
    **{"model": USUAL_MODEL, "dim": None, "action": "standard", "boundary": PERIODIC},
    **{"engine": "auto", "integrator": "rk2", "init": "cold", "observables": ()},
    **dict.fromkeys(("radius", "points", "noise_eps", "gauge_fixing")),
    **{"seed": 1, "replica": 0},
}
"""What a user who does not give these gets."""


def checked_beta(given: object) -> float:
    if not BETA_RANGE[0] <= (beta := positive_number("beta", given)) <= BETA_RANGE[1]:
        raise ValueError("beta must be from {:g} to {:g}, not {:g}".format(*BETA_RANGE, beta))
    return beta


def _series(given: dict[str, Any], model: str, dim: int) -> dict[str, Any]:
    eps = positive_number("eps", given["eps"])
    if (strength := given.get("gauge_fixing")) is not None:
        strength = positive_number("gauge_fixing", strength, or_zero=True)
    return {
        "order": whole_number("order", given["order"], 2, MAX_ORDER),
        "eps": eps,
        "engine": one_of("engine", given["engine"], ENGINES[1:]),
        "integrator": one_of("integrator", given["integrator"], INTEGRATORS),
        "init": one_of("init", given["init"], INITS),
        "radius": positive_number("radius", given["radius"], or_zero=True),
        "points": whole_number("points", given["points"], 0, MAX_POINTS),
        "noise_eps": _noise_eps(given.get("noise_eps"), eps),
        "gauge_fixing": MODELS[model].target.gauge_fixing(strength, dim),
    }


def _noise_eps(given: object, eps: float) -> float:
    if given is None or not (finer := positive_number("noise_eps", given, or_zero=True)):
        return 0.0
    ratio = eps / finer
    if not (0.5 < ratio < MAX_NOISE_RATIO + 0.5 and math.isclose(ratio, round(ratio))):
        raise ValueError(
            f"eps = {number_text(eps)} must be 1 to {MAX_NOISE_RATIO} whole times "
            f"noise_eps = {number_text(finer)}"
        )
    return finer if round(ratio) > 1 else 0.0
