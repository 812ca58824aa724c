"""What all the runs of a plan share."""

from dataclasses import dataclass
from typing import Any

from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.codegen.checks import tidy
from nsptgen.codegen.physics.lattice import USUAL_DIM
from nsptgen.codegen.physics.observables import Chosen
from nsptgen.runtime.chains.job import DEFAULTS, ONLY_SERIES, Job

_FASTEST_CORE = 2e11
"""Floating-point operations in a second, which no kernel reaches on any core."""


@dataclass(frozen=True)
class Runs:
    like: Ensemble
    """One of the plan's lattices, at a step size that serves for timings and the pilot."""
    seed: int
    observables: Chosen
    gauge_fixing: float | None = None
    """The strength that was asked for, or None if the model chooses it."""

    @property
    def keys(self) -> dict[str, Any]:
        """The options of `run` that differ from their defaults, but for the observables."""
        every = ("model", "dim", "N", "order", "integrator", "boundary", "action")
        names = [name for name in every if self.like.is_series or name not in ONLY_SERIES]
        own = {name: getattr(self.like, name) for name in names}
        own["gauge_fixing"] = self.gauge_fixing
        usual = DEFAULTS | {"dim": USUAL_DIM}
        return {name: value for name, value in own.items() if value != usual.get(name)}

    @property
    def strength(self) -> float:
        """The strength of the gauge fixing, whether it was given or is chosen."""
        return tidy(self.like.physics.target.gauge_fixing(self.gauge_fixing, self.like.dim))

    def job(self, L: tuple[int, ...], k: int = 1, **more: Any) -> Job:
        """Return a short run on this lattice, with k times the step size of its noise."""
        steps = {"eps": k * self.like.eps, "noise_eps": self.like.eps, "tau": 1}
        return Job.checked(**self.keys, **steps, **more, L=L, observables=dict(self.observables))

    def chain(self, like: Ensemble, **more: Any) -> Job:
        """Return a short Monte Carlo run on this lattice and at this β."""
        own = {"L": like.L, "beta": like.beta, "trajectories": 1}
        return Job.checked(**self.keys, **own, **more, observables=dict(self.observables))

    def least_seconds(self, L: tuple[int, ...]) -> float:
        """Return a time that one step of a pair exceeds on any machine. This needs no kernel."""
        # Each axis and the exponential take products of whole fields, at half as many points as
        # there are orders. A product takes 8 operations for 16 bytes, and a matrix N times that.
        shape = self.like.physics.target.shape(self.like.N)
        products = (len(L) + 4) * (shape[0] if len(shape) == 2 else 1)
        return 1.5 * self.job(L).parameters.field_bytes * products / 4 / _FASTEST_CORE
