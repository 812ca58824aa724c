"""The measurements of one run."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.analysis.data.display import Shown
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.observables import Definition, by_label
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.data.provenance import Provenance
from nsptgen.runtime.io import runfile
from nsptgen.runtime.io.history import AVERAGE_COLUMNS, COLUMNS, Measurements
from nsptgen.runtime.simulation import Simulation, contents
from numpy.typing import NDArray


@dataclass(frozen=True, repr=False)
class History(Shown):
    """The measurements of one run, from `histories`.

    Attributes
    ----------
    name : str
        The file or the simulation.
    ensemble : Ensemble
        model, dim, N, L, eps, order, integrator, boundary and action.
    step, tau : ndarray
        When each measurement was made, in steps and in Langevin time.
    energy, unitarity : ndarray of shape (measurements, order + 1)
        By power of g, so E_n is ``energy[:, 2 * n]``.
    energy_average : ndarray of that shape, or None
        The mean over all steps since the row before. `load` uses it where a run has it.
    observables : dict of ndarrays of that shape
        What the run was asked to measure, by name, such as ``observables["G(2)"]``.
    cut : float
        The τ from which the means are taken. `measured` is the history from there on.
    provenance : Provenance
        The version, the command and the cuts that made it.

    Examples
    --------
    >>> (history,) = nsptgen.histories("run.h5")
    >>> history.measured.energy[:, 2].mean()  # E_1, without the step averages
    """

    name: str
    ensemble: Ensemble
    step: NDArray[np.int64]
    energy: NDArray[np.floating]
    """(measurements, order + 1), by power of g. So is `unitarity`."""
    unitarity: NDArray[np.floating]
    numerical_error: NDArray[np.floating] | None = None
    cut: float = 0.0
    """The τ from which it is measured."""
    noise: tuple[int, int] | None = None
    """Seed and replica. Histories of one ensemble that share them are not independent."""
    provenance: Provenance = field(default_factory=Provenance, repr=False, compare=False)
    noise_eps: float = 0.0
    """The smaller step size whose noise it shares, if any."""
    energy_average: NDArray[np.floating] | None = field(default=None, repr=False)
    """Over all steps since the row before. A run has this and the next three, or none of them."""
    control: NDArray[np.floating] | None = field(default=None, repr=False)
    noise_square: NDArray[np.floating] | None = field(default=None, repr=False)
    magnetisation: NDArray[np.floating] | None = field(default=None, repr=False)
    observed: Mapping[Definition, NDArray[np.floating]] = field(default_factory=dict, repr=False)
    """The `observables` by their definitions."""

    @property
    def observables(self) -> dict[str, NDArray[np.floating]]:
        return by_label(self.observed, self.name)

    def averages(self, name: str) -> NDArray[np.floating]:
        """One of the four columns that a run with step averages has."""
        if (column := getattr(self, name)) is None:
            raise ValueError(f"{self.name} has no step averages")
        return column

    @property
    def stream(self) -> tuple[int, int, float] | None:
        """What keys its noise, beside the lattice and the physics."""
        return self.noise and (*self.noise, self.noise_eps or self.ensemble.eps)

    @property
    def origin(self) -> str:
        """Names the noise. Without a seed, the first measurement does."""
        if self.noise:
            shared = f" noise {self.noise_eps!r}" if self.noise_eps else ""
            return "seed {} replica {}".format(*self.noise) + shared
        return hashlib.sha256(self.energy[:1].tobytes()).hexdigest()[:16]

    @property
    def tau(self) -> NDArray[np.floating]:
        return self.step * self.ensemble.eps

    @property
    def spacing(self) -> int:
        """Steps between measurements."""
        return int(np.median(np.diff(self.step))) if len(self.step) > 1 else 0

    @property
    def measured(self) -> "History":
        # τ = step × ε is rounded, and a limit that falls on a measurement includes it.
        return self.rows(self.tau >= self.cut * (1 - 1e-12))

    def rows(self, kept: NDArray[np.bool_]) -> "History":
        arrays = {k: v[kept] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        # Observables can be many times the rest, so a single stretch of them is not copied.
        at = np.flatnonzero(kept)
        chosen = slice(at[0], at[-1] + 1) if len(at) and at[-1] - at[0] < len(at) else at
        observed = {definition: rows[chosen] for definition, rows in self.observed.items()}
        return replace(self, **arrays, observed=observed)  # type: ignore[arg-type]

    def cleaned(self) -> "History":
        """Without the rows that are not finite or that repeat a step."""
        finite = np.asarray(np.isfinite(self.energy).all(axis=1))
        if self.energy_average is not None:
            finite &= np.isfinite(self.energy_average).all(axis=1)
        if not finite.all():
            warn(
                f"{self.name}: left out {np.sum(~finite)} measurements that are NaN or infinite: "
                "if the run diverged, repeat it with a smaller eps"
            )
        history = self.rows(finite)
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


def read_ensemble(path: Path) -> Ensemble:
    return Ensemble.of(runfile.read(path, runfile.read_header).parameters)


def read_run(path: Path) -> History:
    return _history(str(path), *runfile.read_run(path))


def simulated(simulation: Simulation) -> Ensemble:
    header, columns = contents(simulation)
    if not len(columns):
        raise ValueError(f"{simulation!r} has no measurements yet: call its run(tau=...) first")
    return Ensemble.of(header.parameters)


def of_simulation(simulation: Simulation, name: str) -> History:
    return _history(name, *contents(simulation))


def _history(source: str, header: runfile.Header, columns: Measurements) -> History:
    p, progress = header.parameters, header.progress
    if progress.failure:
        warn(f"{source}: it ended early: {progress.failure}")
    elif progress.steps < round(progress.tau / p.eps):
        warn(
            f"{source}: it is not finished, at τ = {progress.steps * p.eps:g} of {progress.tau:g}: "
            "let it go on for smaller errors"
        )
    names = (
        "step",
        *COLUMNS,
        *(AVERAGE_COLUMNS if set(AVERAGE_COLUMNS) < set(columns.names) else ()),
    )
    arrays: dict[str, Any] = {name: columns[name] for name in names}
    arrays["observed"] = {
        Definition.of(name, density): columns["observables"][:, i]
        for i, (name, density) in enumerate(p.densities.items())
    }
    noise = p.seed, p.replica
    return History(source, Ensemble.of(p), **arrays, noise=noise, noise_eps=p.noise_eps)
