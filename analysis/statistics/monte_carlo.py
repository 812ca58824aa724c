"""Means of Monte Carlo runs, with the checks that an exact algorithm still needs."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from nsptgen.analysis.data.display import Shown
from nsptgen.analysis.data.ensemble import MonteCarloEnsemble
from nsptgen.analysis.data.provenance import Provenance
from nsptgen.analysis.statistics.autocorrelation import average
from nsptgen.analysis.statistics.means import Window
from nsptgen.analysis.statistics.thermalisation import end_of_drift
from nsptgen.runtime.io.history import Measurements
from nsptgen.runtime.monte_carlo import checks
from nsptgen.runtime.monte_carlo.tuning import TUNING
from numpy.typing import NDArray

Array = NDArray[np.floating]
_FORGETTING = 10
"""The start is forgotten after this many tau_int of the slowest quantity."""
_TRACE_POINTS = 200
_HIGHEST_EXPONENT = 50


class Estimate(NamedTuple):
    value: float = math.nan
    error: float = math.nan
    tau_int: float = math.nan
    """In trajectories: ½ if they are uncorrelated."""


@dataclass(frozen=True, repr=False)
class MonteCarloMeans(Shown):
    """What `load` gives for the Monte Carlo runs of one lattice and β.

    Attributes
    ----------
    ensemble
        With `model`, `N`, `L`, `beta`, `action` and `boundary`.
    energy : Estimate
        With `value`, `error` and `tau_int`, as all the following.
    exp_minus_delta_H : Estimate
        It is 1 for an exact algorithm in equilibrium.
    correlation_length : Estimate
        From the second moment, along the longest axis. NaN with twists.
    topological_susceptibility : Estimate
        Q²/V, for CP(N-1) in two dimensions. NaN otherwise.
    observables : dict of Estimate
        By name.
    acceptance : float
    trajectories : int
        Those after the cuts.

    Examples
    --------
    >>> (means,) = nsptgen.load("mc.h5")
    >>> means.energy.value, means.energy.error
    """

    ensemble: MonteCarloEnsemble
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
    """Of the observables, so that two of one name are not pooled."""
    warnings: tuple[str, ...] = ()
    trace: tuple[tuple[float, float], ...] = ()
    """Trajectory and energy in a few bins of the whole history, of the first run."""
    provenance: Provenance = field(default_factory=Provenance, compare=False)


ESTIMATES = ("energy", "exp_minus_delta_H", "correlation_length", "topological_susceptibility")


def averaged(
    ensemble: MonteCarloEnsemble,
    noise: tuple[int, int],
    definitions: Mapping[str, str],
    history: Measurements,
    window: Window,
    slow_modes: bool = True,
) -> MonteCarloMeans | None:
    """Of one run. None if the window holds fewer than two measurements."""
    step, remarks = history["step"], []
    end = int(np.searchsorted(step, window[1], side="right"))
    if end < 2:
        return None
    spacing = float(np.median(np.diff(step[:end])))
    watched = np.nan_to_num(np.c_[history["energy"], history["susceptibility"][:, 0]])[:end]
    if window[0] is not None:
        start = int(np.searchsorted(step, window[0]))
    elif (start := _cut(watched, spacing)) > end // 2:
        start = end // 2
        remarks.append("it may not be thermalised at the cut, half way: run longer")
    if end - start < 2:
        return None
    rows = {name: history[name][start:end] for name in history.names}
    slowest = float(average([watched[start:]]).tau_int.max())

    def estimate(column: Array) -> Estimate:
        if not np.isfinite(column).all():
            return Estimate()
        found = average([column[:, None]], round(3 * slowest) * slow_modes)
        error = math.sqrt(found.covariance[0, 0])
        return Estimate(float(found.mean[0]), error, float(found.tau_int[0]) * spacing)

    energy = estimate(rows["energy"])
    bins = np.array_split(np.c_[step, history["energy"]], min(len(step), _TRACE_POINTS))
    means = MonteCarloMeans(
        ensemble,
        energy if energy.error else Estimate(energy.value),
        estimate(np.exp(np.minimum(-rows["delta_H"], _HIGHEST_EXPONENT))),
        estimate(checks.correlation_length(rows["susceptibility"], ensemble.L)),
        estimate(rows["charge"] ** 2 / math.prod(ensemble.L)),
        {name: estimate(rows["observables"][:, i]) for i, name in enumerate(definitions)},
        float(rows["accepted"].mean()),
        round((end - start) * spacing),
        ((*noise, int(step[start]), int(step[end - 1])),),
        dict(definitions),
        trace=tuple((float(each[:, 0].mean()), float(each[:, 1].mean())) for each in bins),
    )
    if end - start < checks.LEAST_SAMPLES * slowest:
        remarks.append(
            f"it lasts only {(end - start) / slowest:.0f} autocorrelation times, so its errors "
            "are rough and may be too small: run longer"
        )
    remarks += _about_the_algorithm(means)
    remarks += checks.about_topology(rows["charge"], estimate(rows["charge"]).tau_int / spacing)
    return replace(means, warnings=tuple(f"{ensemble}: {remark}" for remark in remarks))


def _cut(columns: Array, spacing: float) -> int:
    """The first row to keep. The tuning counts towards forgetting the start."""
    late = columns[len(columns) // 2 :]
    slowest = average([late]).tau_int.max() if len(late) > 1 else 0
    return max(end_of_drift(columns), math.ceil(_FORGETTING * slowest - TUNING / spacing))


def _about_the_algorithm(means: MonteCarloMeans) -> Iterable[str]:
    yield from checks.about_acceptance(means.acceptance)
    value, error, _ = means.exp_minus_delta_H
    if means.trajectories >= 10 * checks.LEAST_SAMPLES and abs(value - 1) > 5 * error:
        yield (
            f"exp(−ΔH) averages {value:.3g} ± {error:.2g} and should be 1, so the run may not be "
            "in equilibrium: run longer, or cut more with --tau"
        )


def pooled(runs: Sequence[MonteCarloMeans]) -> MonteCarloMeans:
    """Independent runs of one ensemble, weighted by their lengths.

    Weights from the errors would favour the runs that underestimate theirs.
    """

    def mean(pairs: list[tuple[Estimate, int]]) -> Estimate:
        if not (known := [pair for pair in pairs if math.isfinite(pair[0].value)]):
            return Estimate()
        values, errors, taus = np.array([estimate for estimate, _ in known]).T
        weights = np.array([count for _, count in known]) / sum(count for _, count in known)
        error = float(np.linalg.norm(weights * errors))
        return Estimate(float(weights @ values), error, float(weights @ taus))

    observed: dict[tuple[str, str], list[tuple[Estimate, int]]] = {}
    for run in runs:
        for name, estimate in run.observables.items():
            own = observed.setdefault((name, run.definitions[name]), [])
            own.append((estimate, run.trajectories))
    names = [name for name, _ in observed]
    labels = [
        name + f" [{names[:i].count(name) + 1}]" * (names.count(name) > 1)
        for i, name in enumerate(names)
    ]
    total = sum(run.trajectories for run in runs)
    means = replace(
        runs[0],
        **{name: mean([(getattr(r, name), r.trajectories) for r in runs]) for name in ESTIMATES},  # type: ignore[arg-type]
        observables=dict(zip(labels, map(mean, observed.values()), strict=True)),
        definitions=dict(zip(labels, (text for _, text in observed), strict=True)),
        acceptance=sum(run.acceptance * run.trajectories for run in runs) / total,
        trajectories=total,
        stretches=tuple(stretch for run in runs for stretch in run.stretches),
    )
    remarks = [message for run in runs for message in run.warnings]
    narrow = checks.about_width(means.ensemble.L, means.correlation_length.value)
    remarks += [f"{means.ensemble}: {remark}" for remark in narrow]
    return replace(means, warnings=tuple(dict.fromkeys(remarks)))
