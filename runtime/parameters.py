"""What defines a run, checked once on the way in."""

import contextlib
import itertools
import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from nsptgen.codegen.physics import action as actions
from nsptgen.codegen.physics import observables
from nsptgen.codegen.physics.boundaries import BOUNDARIES, require_possible, twist_maps
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.model import Model
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.physics.observables import Chosen, Density
from nsptgen.codegen.spec import ENGINES, MAX_DIM, MAX_N, KernelSpec, one_of, whole_number
from nsptgen.runtime.engines import precision
from nsptgen.runtime.engines.geometry import Geometry

INITS = ("cold", "staged")
MAX_L = 10**6
MAX_FIELD_BYTES = 10**12
"""It holds on every machine, since a plan may be checked on a smaller one than it runs on."""
MAX_MOMENTA = 2**26
"""The contour engine's circle is chosen from a sum over all momenta of the lattice."""
MAX_NOISE_RATIO = 16
MAX_THREADS = 1000
MAX_COUNT = 2**63 - 1
"""Seeds and step numbers are stored as 64-bit integers."""
_CONTOUR_FROM_ORDER = 8
"""Here the engines cost about the same, for every N: see docs/performance.md."""


def positive_number(name: str, value: object, or_zero: bool = False) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            if 0 < float(value) < math.inf or (or_zero and float(value) == 0):
                return float(value)
    raise ValueError(f"{name} must be a positive, finite number, not {value!r}")


def thread_count(threads: object) -> int:
    return whole_number("threads", threads, 1, MAX_THREADS)


def _noise_eps(given: object, eps: float) -> float:
    if given is None or not (finer := positive_number("noise_eps", given, or_zero=True)):
        return 0.0
    ratio = eps / finer
    if not (0.5 < ratio < MAX_NOISE_RATIO + 0.5 and math.isclose(ratio, round(ratio))):
        raise ValueError(
            f"eps = {eps:g} must be 1 to {MAX_NOISE_RATIO} whole times noise_eps = {finer:g}"
        )
    return finer if round(ratio) > 1 else 0.0


def lattice_shape(L: Any, dim: int | None = None) -> tuple[int, ...]:
    """The sizes, from 8, (4, 6), "8" or "4x6x6". One size serves `dim` axes, by default two."""
    if isinstance(L, str):
        words = (word.strip() for word in re.split("[xX×]", L))
        sizes = [int(word) if re.fullmatch(r"\d{1,20}", word) else word for word in words]
    else:
        try:
            sizes = list(itertools.islice(L, MAX_DIM + 1))
        except TypeError:
            sizes = [L]
    if not 1 <= len(sizes) <= MAX_DIM:
        raise ValueError(f"L must be one size, or one for each of up to three axes, not {L!r}")
    shape = tuple(whole_number("L", size, 2, MAX_L) for size in sizes)
    dim = max(len(shape), 2) if dim is None else whole_number("dim", dim, 1, MAX_DIM)
    if len(shape) not in (1, dim):
        raise ValueError(f"L = {lattice_text(shape)} has {len(shape)} sizes, and dim is {dim}")
    return shape * (dim // len(shape))


def lattice_text(L: Sequence[int]) -> str:
    return "x".join(map(str, L))


def resolved(given: dict[str, Any]) -> dict[str, Any]:
    """A user's values, with L as a shape, and with what the action and the observables name."""
    L = lattice_shape(given["L"], given.get("dim"))
    model = one_of("model", given.get("model", "pcm"), MODELS)
    N = whole_number("N", given["N"], 2, MAX_N)
    return given | {
        "L": L,
        "action": actions.resolve(given["action"], model, len(L)).name,
        "observables": observables.resolve(given.get("observables"), N, len(L)),
    }


def require_field_within_limit(field_bytes: int, to_lower: str) -> None:
    if field_bytes > MAX_FIELD_BYTES:
        raise ValueError(
            f"the field would take {field_bytes / 1e12:,.1f} TB of memory, and the limit is "
            f"{MAX_FIELD_BYTES / 1e12:g} TB: lower {to_lower}"
        )


def require_room_for(action: actions.Action, L: Sequence[int]) -> None:
    for axis, span, size in zip(("Lt", "Ls", "Lr"), action.span, L, strict=False):
        if span >= size:
            raise ValueError(
                f"an offset of {span} in the action reaches all the way round the lattice: "
                f"{axis} must be at least {span + 1}, not {size}"
            )


class LatticeTheory:
    """What the parameters of a series run and of a Monte Carlo run share."""

    N: int
    L: tuple[int, ...]
    model: str
    action: str
    boundary: str
    observables: Chosen

    @property
    def dim(self) -> int:
        return len(self.L)

    @property
    def volume(self) -> int:
        return math.prod(self.L)

    @property
    def physics(self) -> Model:
        return MODELS[self.model]

    @property
    def terms(self) -> actions.Action:
        """The action in full."""
        return actions.from_text(self.action, self.model, self.dim)

    @property
    def densities(self) -> dict[str, Density]:
        """Each value that is measured beside the energy, by name."""
        return observables.densities(self.observables, self.physics, self.N, self.L)

    @property
    def site_shape(self) -> tuple[int, ...]:
        return self.physics.target.shape(self.N)

    @property
    def geometry(self) -> Geometry:
        return Geometry(self.L, list(map(twist_maps(self.boundary, self.N).get, range(2))))

    @property
    def noise_shape(self) -> tuple[int, ...]:
        """Of the normal numbers that one step takes."""
        return *self.L, *self.physics.target.noise_shape(self.N)

    @property
    def twists(self) -> tuple[bool, bool]:
        return BOUNDARIES[self.boundary]


@dataclass(frozen=True)
class Parameters(LatticeTheory):
    """All that fixes the history of a run."""

    N: int
    order: int
    L: tuple[int, ...]
    eps: float
    engine: str
    integrator: str
    boundary: str
    action: str
    seed: int
    replica: int
    init: str
    radius: float
    points: int
    """The contour engine's circle. Zero for the series engine."""
    noise_eps: float = 0.0
    """The smaller step size whose noise this run shares, or zero if it has its own."""
    model: str = "pcm"
    observables: Chosen = ()
    """They are measured, and change nothing else."""

    @staticmethod
    def checked(**given: Any) -> "Parameters":
        """From a user's values, with the engine and its circle chosen where they are open."""
        p = Parameters.stored(**resolved(given) | {"engine": "series", "radius": 0, "points": 0})
        require_field_within_limit(p.field_bytes, "L, N or the order")
        engine = one_of("engine", given["engine"], ENGINES)
        radius, points = given["radius"], given["points"]
        if radius is not None:
            radius = positive_number("radius", radius)
        if points is not None:
            points = whole_number("points", points, p.order + 2, precision.MAX_POINTS)
        if radius or points:
            if engine == "series":
                raise ValueError("radius and points belong to the contour engine, not to series")
            engine = "contour"
        if engine == "series" or (engine == "auto" and not p._contour_is_cheaper()):
            return p
        if (momenta := p.volume * p.N ** sum(p.twists)) > MAX_MOMENTA:
            raise ValueError(
                f"this lattice has {momenta:,} momenta, and the contour engine's limit is "
                f"{MAX_MOMENTA:,}, to bound its memory: lower L, or use the series engine"
            )
        try:
            radius, points = precision.choose_circle(p.order, p.fluctuations, radius, points)
        except ValueError:
            if engine == "auto":
                return p
            raise
        return replace(p, engine="contour", radius=radius, points=points)

    @staticmethod
    def stored(**given: Any) -> "Parameters":
        """From values in which nothing is left to choose."""
        eps, L = positive_number("eps", given["eps"]), lattice_shape(given["L"], len(given["L"]))
        model = one_of("model", given.get("model", "pcm"), MODELS)
        action = actions.from_text(given["action"], model, len(L))
        spec = KernelSpec.checked(given["N"], given["order"], "series", action.name, model, len(L))
        require_possible(
            boundary := one_of("boundary", given["boundary"], BOUNDARIES), model, len(L)
        )
        chosen = given.get("observables", ())
        observables.densities(chosen, MODELS[model], spec.N, L)
        # The stiffest mode must decay in an Euler step.
        if eps * (rate := MODELS[model].rate(spec.N) * action.dispersion.highest) >= 2:
            raise ValueError(
                f"eps = {eps:g} is unstable: the stiffest mode relaxes at the rate {rate:.4g}, "
                f"so eps must be under {2 / rate:g} for {MODELS[model].title(spec.N)}"
            )
        require_room_for(action, L)
        return Parameters(
            N=spec.N,
            order=spec.order,
            L=L,
            eps=eps,
            engine=one_of("engine", given["engine"], ENGINES[1:]),
            integrator=one_of("integrator", given["integrator"], INTEGRATORS),
            boundary=boundary,
            action=spec.action,
            seed=whole_number("seed", given["seed"], 0, MAX_COUNT),
            replica=whole_number("replica", given["replica"], 0, MAX_COUNT),
            init=one_of("init", given["init"], INITS),
            radius=positive_number("radius", given["radius"], or_zero=True),
            points=whole_number("points", given["points"], 0, precision.MAX_POINTS),
            noise_eps=_noise_eps(given.get("noise_eps"), eps),
            model=model,
            observables=chosen,
        )

    @property
    def state_fields(self) -> dict[str, str]:
        """The kernel's fields that the next step needs, with the endings of their datasets."""
        keeps_noise = (
            INTEGRATORS[self.integrator].averaged_noise and not self.physics.target.is_group
        )
        return {"U": ""} | ({"W": "_noise"} if keeps_noise else {})

    @property
    def field_bytes(self) -> int:
        return 16 * math.prod(self.site_shape) * (self.order + 1) * self.volume

    @property
    def kernel_spec(self) -> KernelSpec:
        return KernelSpec.checked(
            self.N, self.order, self.engine, self.action, self.model, self.dim
        )

    @property
    def series_spec(self) -> KernelSpec:
        """The contour engine needs this kernel too, for the staged start and for recoveries."""
        return replace(self, engine="series").kernel_spec

    @property
    def all_specs(self) -> set[KernelSpec]:
        """Every kernel that the run may come to need."""
        moving = {self.kernel_spec, self.series_spec}
        patterns = {density.pattern for density in self.densities.values()}
        return moving | {spec.measuring(pattern) for spec in moving for pattern in patterns}

    @property
    def fluctuations(self) -> precision.Fluctuations:
        return _fluctuations(self.model, self.action, self.N, self.L, self.twists)

    @property
    def memory_steps(self) -> float:
        """Two fields on the same noise meet within this time, one order after the other."""
        softest = self.terms.dispersion.spectrum(self.N, self.L, self.twists).min()
        return (self.order + 20) / (self.physics.rate(self.N) * softest * self.eps)

    def _contour_is_cheaper(self) -> bool:
        """Tiny and very long lattices make so many excursions that the series do the work."""
        compact = self.dim > 1 and 4 <= min(self.L) >= max(self.L) / 4
        return self.order >= _CONTOUR_FROM_ORDER and compact


@lru_cache(maxsize=4096)
def _fluctuations(
    model: str, action: str, N: int, L: tuple[int, ...], twists: tuple[bool, bool]
) -> precision.Fluctuations:
    """Cached, because the many runs of a plan share a few lattices."""
    spectrum = actions.from_text(action, model, len(L)).dispersion.spectrum(N, L, twists)
    return precision.Fluctuations.of(MODELS[model], N, spectrum, math.prod(L))
