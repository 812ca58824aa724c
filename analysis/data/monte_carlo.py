"""The face that `Means` wear at a finite β, where each quantity is a single number."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from nsptgen.analysis.data import origins
from nsptgen.analysis.data.display import Shown
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.means import Means, Trace
from nsptgen.analysis.data.observables import Definition, labels
from nsptgen.analysis.data.power_series.series import PowerSeries
from nsptgen.analysis.data.provenance import Provenance

DERIVED = {
    Definition("exp_minus_delta_H", "built in"): "exp(−ΔH)",
    Definition("correlation_length", "built in"): "correlation length",
    Definition("topological_susceptibility", "built in"): "Q²/V",
}
"""The quantities that follow from the monitors of a chain, with their titles."""
EXP_MINUS_DELTA_H, CORRELATION_LENGTH, TOPOLOGICAL_SUSCEPTIBILITY = DERIVED
ESTIMATES = ("energy", *(each.name for each in DERIVED))


class Estimate(NamedTuple):
    value: float = math.nan
    error: float = math.nan
    tau_int: float = math.nan
    """The autocorrelation time in trajectories, which is ½ if they are uncorrelated."""

    @staticmethod
    def of(means: Means | None) -> "Estimate":
        if means is None:
            return Estimate()
        numbers = (means.values, means.errors, means.autocorrelation_time)
        return Estimate(*(float(each[0]) for each in numbers))

    def record(self) -> dict[str, float | None]:
        return {name: x if math.isfinite(x) else None for name, x in self._asdict().items()}


@dataclass(frozen=True, repr=False)
class MonteCarloMeans(Shown):
    """What `load` gives for the Monte Carlo runs of one lattice and β.

    Attributes
    ----------
    ensemble : Ensemble
        With `model`, `N`, `L`, `beta`, `action` and `boundary`.
    energy : Estimate
        With `value`, `error` and `tau_int`, as all the following.
    exp_minus_delta_H : Estimate
        It is 1 for an exact algorithm in equilibrium.
    correlation_length : Estimate
        From the second moment, along the longest axis. NaN without an order parameter.
    topological_susceptibility : Estimate
        Q²/V, or NaN where the theory has no topological sectors.
    observables : dict of Estimate
        By name.
    acceptance : float
    trajectories : int
        Those after the cuts. A table does not know them or the acceptance, and gives 0 and NaN.

    Examples
    --------
    >>> means = nsptgen.load("example:monte-carlo", only_model="pcm")[0]
    >>> print(means.ensemble, f"{means.energy.value:.3f}")
    N=3 L=48x48 β=0.27 0.500
    """

    ensemble: Ensemble
    energy: Estimate
    exp_minus_delta_H: Estimate
    correlation_length: Estimate
    topological_susceptibility: Estimate
    observables: Mapping[str, Estimate]
    acceptance: float
    trajectories: int
    stretches: tuple[tuple[int, int, int, int], ...]
    """For each run its seed and replica, and the first and last trajectory that count."""
    definitions: Mapping[str, str] = field(default_factory=dict)
    """The text of each observable, so that two of one name are not pooled."""
    warnings: tuple[str, ...] = ()
    trace: tuple[tuple[float, float], ...] = ()
    """The trajectory and the energy at a few points of the first run's whole history."""
    provenance: Provenance = field(default_factory=Provenance, compare=False)

    __iter__ = None

    def __getitem__(self, name: str) -> PowerSeries:
        """Return a mean by name, with `value` and `error`. Its arithmetic keeps correlations."""
        return self.means[name]

    def __contains__(self, name: object) -> bool:
        return name in self.means

    @staticmethod
    def of(means: Means) -> "MonteCarloMeans":
        own = {k: each for k, each in means.observables.items() if each.quantity not in DERIVED}
        built_in, trace = map(Estimate.of, (means, *map(means.observed.get, DERIVED))), means.trace
        # None of these is a constant, so a chain that has not moved it knows nothing of its error.
        energy, exponential, length, topology = (
            x if x.error else Estimate(x.value) for x in built_in
        )
        runs = ((origins.seed_and_replica(s.origin), s) for s in means.stretches)
        face = MonteCarloMeans(
            means.ensemble,
            energy,
            exponential,
            length,
            topology,
            {label: Estimate.of(each) for label, each in own.items()},
            means.acceptance,
            round(means.duration),
            tuple((*run, round(s.first), round(s.last)) for run, s in runs if run),
            {label: each.quantity.text for label, each in own.items()},
            means.warnings,
            tuple(zip(trace.tau.tolist(), trace.highest.tolist(), strict=True)) if trace else (),
            means.provenance,
        )
        vars(face)["means"] = means  # It has the correlations, which the fields lack.
        return face

    @cached_property
    def means(self) -> Means:
        """The same results in the form that pooling, tables, plots and exports take."""
        windows = tuple((float(first), float(last)) for *_, first, last in self.stretches)
        # A run lasts one spacing longer than from its first measurement to its last.
        spacing = max((self.trajectories - sum(b - a for a, b in windows)) / len(windows), 1)
        count = max(round(self.trajectories / spacing), 1)
        runs = tuple(origins.of_seed(*stretch[:2]) for stretch in self.stretches)

        def of(x: Estimate, definition: Definition | None) -> Means:
            variance = np.nan_to_num([[x.error**2]])
            numbers = np.array([x.value]), variance, np.array([x.tau_int / spacing])
            keys: dict[str, Any] = {"origins": runs, "definition": definition}
            return Means(self.ensemble, *numbers, count, windows, **keys)

        given = {each: getattr(self, each.name) for each in DERIVED}
        for name, estimate in self.observables.items():
            given[Definition.checked(name, self.definitions[name], self.ensemble)] = estimate
        named = labels(x for x, estimate in given.items() if math.isfinite(estimate.value))
        tau, energy = np.array(self.trace, float).reshape(-1, 2).T
        return replace(
            of(self.energy, None),
            observables={label: of(given[x], x) for x, label in named.items()},
            acceptance=self.acceptance,
            warnings=self.warnings,
            trace=Trace(tau, energy, energy, 0 * energy) if self.trace else None,
        ).with_provenance(self.provenance)

    def record(self) -> dict[str, Any]:
        """Return the keys of JSON."""
        return self.ensemble.record() | {
            **self.ensemble.labels,
            "trajectories": self.trajectories,
            "acceptance": self.acceptance,
            **{name: getattr(self, name).record() for name in ESTIMATES},
            "observables": {name: each.record() for name, each in self.observables.items()},
        }


def with_face(means: Means) -> Means | MonteCarloMeans:
    return means if means.ensemble.is_series else MonteCarloMeans.of(means)


def without_face(result: Any) -> Any:
    return result.means if isinstance(result, MonteCarloMeans) else result
