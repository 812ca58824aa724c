"""The measurements of one run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from nsptgen.analysis.data import origins
from nsptgen.analysis.data.display import Shown
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.observables import ENERGY, Definition, by_label
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.data.provenance import Provenance
from numpy.typing import NDArray

Array = NDArray[np.floating]


@dataclass(frozen=True, repr=False)
class History(Shown):
    """The measurements of one run, from `histories`.

    Attributes
    ----------
    name : str
        The file or the simulation.
    ensemble : Ensemble
        model, dim, N, L, boundary and action, with eps, order and integrator or with beta.
    step, tau : ndarray
        When each measurement was made, in steps and in Langevin time. In Monte Carlo both count
        trajectories.
    energy, unitarity : ndarray of shape (measurements, order + 1)
        By power of g, so E_n is ``energy[:, 2 * n]``. Monte Carlo has one number for each
        measurement, and None for `unitarity`.
    energy_average : ndarray of that shape, or None
        The mean over all steps since the row before. `load` uses it where a run has it.
    observables : dict of ndarrays of that shape
        What the run was asked to measure, by name, such as ``observables["G(2)"]``.
    monitors : dict of ndarrays
        The other columns of the run file by name, such as ``monitors["delta_H"]``.
    action_name : str
        The name of the file that gave the run its action, or an empty text.
    cut : float
        The τ from which the means are taken. `measured` is the history from there on.
    provenance : Provenance
        The version, the command and the cuts that made it.

    Examples
    --------
    >>> sim = nsptgen.Simulation(N=2, order=6, L=4, eps=0.02)
    >>> sim.run(tau=200, progress=False)
    >>> (history,) = nsptgen.histories(sim)
    >>> print(f"{history.measured.energy[:, 2].mean():.2f}")  # E_1, without the step averages
    0.09
    """

    name: str
    ensemble: Ensemble
    step: NDArray[np.int64]
    energy: Array
    unitarity: Array | None = None
    numerical_error: Array | None = None
    cut: float = 0.0
    seeded: str = ""
    """The origin, if the run knows its seed."""
    provenance: Provenance = field(default_factory=Provenance, compare=False)
    energy_average: Array | None = None
    control: Array | None = None
    """This column and the next two make the control variates of the step averages."""
    noise_square: Array | None = None
    magnetisation: Array | None = None
    observed: Mapping[Definition, Array] = field(default_factory=dict)
    """The `observables` by their definitions."""
    monitors: Mapping[str, Array] = field(default_factory=dict)
    sampled: Mapping[Definition, Array] = field(default_factory=dict)
    """The mean of each observable over its samples since the row before, if the run took any."""
    sampled_energy: Mapping[Definition, Array] = field(default_factory=dict)
    """The mean of the energy over those samples."""
    action_name: str = ""
    noise: tuple[int, int] | None = None
    noise_eps: float = 0.0
    """The seed and the replica, and the step size that keys the noise unless it is the run's own.
    They follow from `seeded`, or else they give it."""

    def __post_init__(self) -> None:
        seeded = self.seeded
        if self.noise and not seeded:
            steps = {"noise_eps": self.noise_eps or self.ensemble.eps, "beta": self.ensemble.beta}
            run = dict(zip(("seed", "replica"), self.noise, strict=True))
            seeded = origins.of_run(self.ensemble, run | steps)
        noise, noise_eps = origins.seed_and_replica(seeded), origins.finer_step(seeded)
        vars(self).update(seeded=seeded, noise=noise, noise_eps=noise_eps)

    @property
    def observables(self) -> dict[str, Array]:
        return by_label(self.observed, self.name)

    @property
    def quantities(self) -> dict[Definition, Array]:
        """The column of each observable, with the energy first."""
        return {ENERGY: self.energy, **self.observed}

    @property
    def step_averages(self) -> dict[Definition, Array]:
        """The means over the steps since the row before, of the quantities that have them."""
        return {} if self.energy_average is None else {ENERGY: self.energy_average, **self.sampled}

    @property
    def origin(self) -> str:
        """The name of the run's noise. Without a seed, the first measurement gives it."""
        return self.seeded or origins.digest(self.energy[:1].tobytes())

    @property
    def stream(self) -> tuple[int, int, float] | None:
        """The seed, the replica and the step size that key the noise."""
        return self.noise and (*self.noise, self.noise_eps or self.ensemble.eps)

    def averages(self, name: str) -> Array:
        """Return one of the four columns that a run with step averages has."""
        if (column := getattr(self, name)) is None:
            raise ValueError(f"{self.name} has no step averages")
        return column

    @property
    def tau(self) -> NDArray[Any]:
        return self.step * self.ensemble.tau_per_step

    @property
    def spacing(self) -> int:
        """The number of steps between measurements."""
        return int(np.median(np.diff(self.step))) if len(self.step) > 1 else 0

    @property
    def apart(self) -> float:
        """The τ between measurements."""
        return self.spacing * self.ensemble.tau_per_step

    @property
    def after_cut(self) -> NDArray[np.bool_]:
        # τ = step × ε is rounded, and a limit that falls on a measurement includes it.
        return self.tau >= self.cut * (1 - 1e-12)

    @property
    def measured(self) -> "History":
        return self.rows(self.after_cut)

    def rows(self, kept: NDArray[Any]) -> "History":
        """Return the history of the rows that a mask or a list of indices selects."""
        at = np.arange(len(self.step))[kept]
        # Observables can be many times the rest, so a single stretch is not copied.
        chosen = slice(at[0], at[-1] + 1) if len(at) and (np.diff(at) == 1).all() else at
        return self.mapped(lambda column: column[chosen])

    def mapped(self, change: Callable[..., Any], *others: "History") -> "History":
        """Return the history with `change(column, *the same column of the others)` for each."""
        every = (self, *others)
        columns: dict[str, Any] = {
            name: change(*(getattr(each, name) for each in every))
            for name, column in vars(self).items()
            if isinstance(column, np.ndarray)
        }
        for name in ("observed", "monitors", "sampled", "sampled_energy"):
            groups = [getattr(each, name) for each in every]
            columns[name] = {key: change(*(group[key] for group in groups)) for key in groups[0]}
        return replace(self, **columns)

    def cleaned(self) -> "History":
        """Return the history without the rows that are not finite or that repeat a step."""
        average = self.step_averages.get(ENERGY, self.energy)
        finite = np.isfinite(np.column_stack([self.energy, average])).all(1)
        if not finite.all():
            warn(
                f"{self.name}: left out {np.sum(~finite)} measurements that are NaN or infinite: "
                "if the run diverged, repeat it with a smaller eps"
            )
        history = self.rows(np.asarray(finite))
        new = np.ones(len(history.step), bool)
        new[1:] = history.step[1:] > np.maximum.accumulate(history.step)[:-1]
        if not new.all():
            warn(
                f"{self.name}: left out {np.sum(~new)} measurements that repeat earlier steps: "
                "after a restart that is right, and otherwise check the file"
            )
        history = history.rows(new)
        if gaps := np.count_nonzero(np.diff(history.step) != history.spacing):
            warn(
                f"{self.name}: the steps have {gaps} gaps, which tau_int does not account for: "
                "measure at equal intervals"
            )
        return history
