"""Histories from run files and from live runs. The analysis meets the runtime's runs only here."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from nsptgen.analysis.data import origins
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.observables import Definition
from nsptgen.analysis.data.problems import warn
from nsptgen.runtime.io import runfile
from nsptgen.runtime.io.history import Measurements
from nsptgen.runtime.run import Run, contents

LiveRun = Run
_OF_OBSERVABLES = {
    "observed": "observables",
    "sampled": "observable_averages",
    "sampled_energy": "sampled_energy",
}
"""The fields of a history that are keyed by definitions, with their columns in the file."""


def read_ensemble(path: Path) -> Ensemble:
    return Ensemble.of(runfile.read(path, runfile.read_header).parameters)


def read_run(path: Path) -> History:
    return _history(str(path), *runfile.read_run(path))


def live_ensemble(run: LiveRun) -> Ensemble:
    header, columns = contents(run)
    if not len(columns):
        raise ValueError(f"{run!r} has no measurements yet: call its run(...) first")
    return Ensemble.of(header.parameters)


def live_history(run: LiveRun, name: str) -> History:
    return _history(name, *contents(run))


def _history(name: str, header: runfile.Header, columns: Measurements) -> History:
    p, progress = header.parameters, header.progress
    ensemble = Ensemble.of(p)
    if progress.failure:
        warn(f"{name}: it ended early: {progress.failure}")
    elif progress.steps < round(progress.tau / ensemble.tau_per_step):
        done = f"{progress.steps * ensemble.tau_per_step:.10g} of {progress.tau:.10g}"
        done = f"τ = {done}" if ensemble.is_series else f"{done} trajectories"
        warn(f"{name}: it is not finished, at {done}: let it go on for smaller errors")
    monitors = {column: columns[column] for column in columns.names}
    values = [
        (Definition.of(*value), number)
        for number, observable in enumerate(p.declaration.observables)
        for value in observable.values.items()
    ]
    own: dict[str, Any] = {}
    for key, column in _OF_OBSERVABLES.items():
        if (rows := monitors.pop(column, None)) is not None:
            # The values of one observable share their samples, and so one column of the energy.
            shared = key == "sampled_energy"
            own[key] = {x: rows[:, number if shared else i] for i, (x, number) in enumerate(values)}
    own |= {x.name: monitors.pop(x.name) for x in fields(History) if x.name in monitors}
    own |= {"seeded": origins.of_run(ensemble, p.settings), "action_name": p.action_name}
    return History(name, ensemble, **own, monitors=monitors)
