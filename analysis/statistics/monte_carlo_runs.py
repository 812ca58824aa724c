"""Monte Carlo runs among the inputs: each counted once, and their form in reduced data."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from nsptgen.analysis.data.ensemble import MonteCarloEnsemble
from nsptgen.analysis.data.observables import Definition
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.statistics.means import Window
from nsptgen.analysis.statistics.monte_carlo import (
    ESTIMATES,
    Estimate,
    MonteCarloMeans,
    averaged,
    pooled,
)
from nsptgen.codegen.physics.observables import MAX_VALUES
from nsptgen.codegen.spec import whole_number
from nsptgen.runtime.io.history import Measurements
from nsptgen.runtime.io.runfile import Header
from nsptgen.runtime.monte_carlo.parameters import MonteCarloParameters
from nsptgen.runtime.parameters import MAX_COUNT


class Found(NamedTuple):
    path: Path
    means: MonteCarloMeans
    """Of a single run."""


def of_run(
    name: Path,
    header: Header[MonteCarloParameters],
    history: Measurements,
    window: Window,
    slow_modes: bool,
) -> list[Found]:
    """The means of a run, or nothing if it is too short for any."""
    p, progress = header.parameters, header.progress
    if progress.steps < progress.tau:
        warn(
            f"{name}: it is not finished, at {progress.steps} of {progress.tau:.0f} trajectories: "
            "let it go on for smaller errors"
        )
    texts = {label: Definition.of(label, density).text for label, density in p.densities.items()}
    noise = p.seed, p.replica
    if means := averaged(MonteCarloEnsemble.of(p), noise, texts, history, window, slow_modes):
        return [Found(name, means)]
    warn(f"{name}: left out, as it has fewer than 2 measurements in the range: run longer")
    return []


def counted_once(found: Iterable[Found]) -> list[Found]:
    """Of the copies of a run, the one that goes furthest, or else the first."""

    def run(each: Found) -> tuple[MonteCarloEnsemble, tuple[int, ...]]:
        return each.means.ensemble, each.means.stretches[0][:2]

    kept = []
    for _, copies in itertools.groupby(sorted(found, key=run), run):
        best, *others = sorted(copies, key=lambda each: -each.means.stretches[0][3])
        kept.append(best)
        for other in others:
            warn(f"{other.path}: left out, as {best.path} holds the same Monte Carlo run")
    return kept


def by_ensemble(runs: Iterable[MonteCarloMeans]) -> list[MonteCarloMeans]:
    """The runs come sorted."""
    study = [pooled(list(same)) for _, same in itertools.groupby(runs, lambda run: run.ensemble)]
    for message in (message for means in study for message in means.warnings):
        warn(message)
    return study


def record(means: MonteCarloMeans) -> dict[str, Any]:
    """For `summary --json`."""
    return {
        **dataclasses.asdict(means.ensemble),
        "dim": means.ensemble.dim,
        "trajectories": means.trajectories,
        "acceptance": means.acceptance,
        **{name: _plain(getattr(means, name)) for name in ESTIMATES},
        "observables": {name: _plain(each) for name, each in means.observables.items()},
    }


def stored_record(run: MonteCarloMeans) -> dict[str, Any]:
    """For reduced data, which keep each run apart."""
    return record(run) | {
        **dict(zip(("seed", "replica", "first", "last"), run.stretches[0], strict=True)),
        "definitions": run.definitions,
        "warnings": run.warnings,
        "trace": [[float(f"{x:.7g}") for x in point] for point in run.trace],
    }


def from_record(stored: Mapping[str, Any]) -> MonteCarloMeans:
    ensemble = MonteCarloEnsemble.checked(**stored)
    seed, replica, first, last, count = (
        whole_number(name, stored[name], int(name == "trajectories"), MAX_COUNT)
        for name in ("seed", "replica", "first", "last", "trajectories")
    )
    if len(stored["observables"]) > MAX_VALUES:
        raise ValueError(f"{ensemble} has more than {MAX_VALUES} observables")
    energy, exponential, length, topology = (_estimate(stored[name]) for name in ESTIMATES)
    if not (math.isfinite(energy.value) and 0 <= (acceptance := float(stored["acceptance"])) <= 1):
        raise ValueError(f"the energy or the acceptance of {ensemble} is not one")
    if length.value <= 0:
        raise ValueError(f"the correlation length of {ensemble} is not positive")
    return MonteCarloMeans(
        ensemble,
        energy,
        exponential,
        length,
        topology,
        {name: _estimate(each) for name, each in stored["observables"].items()},
        acceptance,
        count,
        ((seed, replica, first, last),),
        {name: str(stored["definitions"][name]) for name in stored["observables"]},
        tuple(map(str, stored["warnings"])),
        tuple((float(step), float(value)) for step, value in stored["trace"]),
    )


def _plain(estimate: Estimate) -> dict[str, float | None]:
    return {name: x if math.isfinite(x) else None for name, x in estimate._asdict().items()}


def _estimate(stored: Mapping[str, Any]) -> Estimate:
    numbers = (stored[name] for name in Estimate._fields)
    found = Estimate(*(math.nan if x is None else float(x) for x in numbers))
    if found.error < 0 or any(map(math.isinf, found)):
        raise ValueError(f"{found.value} ± {found.error} is not a mean with its error")
    return found
