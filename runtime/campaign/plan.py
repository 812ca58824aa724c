"""Plan files: a grid of runs, each checked and given its file name before anything starts.

A number may stand in quotes, and a whole number may be written as 3.0 or 1e3. `observables` is a
list of files and names, or a table of their terms as `nsptgen plan` writes it. A run keeps the name
of its action's file as a label, and `action_name` gives a label to an action that is written out.
"""

import contextlib
import hashlib
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nsptgen.codegen.checks import one_of, whole_number
from nsptgen.codegen.physics import observables
from nsptgen.codegen.physics.action import ACTIONS, file_name, resolve
from nsptgen.codegen.physics.boundaries import PERIODIC
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.lattice import lattice_shape, lattice_text
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.physics.observables import OBSERVABLES
from nsptgen.codegen.spec import ENGINES, kernel_sizes
from nsptgen.runtime.campaign.slurm_settings import SlurmSettings
from nsptgen.runtime.chains.job import DEFAULTS, KEYS, ONLY_MONTE_CARLO, ONLY_SERIES, Job, required
from nsptgen.runtime.io.settings import SettingsFile, known_keys
from nsptgen.runtime.parameters import INITS, MAX_COUNT, Parameters

MAX_RUNS = 100_000
MAX_ACTIONS = 100
_KEYS = (*KEYS, "replicas", "processes", "observable", "action_name")
_NOT_IN_NAME = ("engine", "init", "radius", "points")
_WORDS = (
    *ACTIONS,
    PERIODIC,
    "twist-t",
    "twist-ts",
    *ENGINES,
    *INITS,
    *INTEGRATORS,
    *MODELS,
    *OBSERVABLES,
)

Grid = dict[str, Sequence[Any]]
"""The values of each key of one [[runs]] entry."""


@dataclass(frozen=True)
class Plan:
    jobs: dict[str, Job]
    """By file name."""
    slurm: SlurmSettings


def read_plan(path: Path) -> Plan:
    """Read a plan and check all of it, without regard to this machine's memory."""
    file = SettingsFile.read(path, _KEYS, ("runs", "slurm"), _WORDS)
    shared = {key: value for key, value in file.values.items() if key in _KEYS}
    grids, count = {}, 0
    for where, table in file.entries("runs"):
        with _located(where):
            grids[where] = _grid(_with_shared(known_keys(table, _KEYS), shared))
            count += math.prod(_length(values) for values in grids[where].values())
            if count > MAX_RUNS:
                spanned = f"{count:,}" if count < 10**15 else "over 1e15"
                raise ValueError(f"the plan spans {spanned} runs, and the limit is {MAX_RUNS:,}")
    if not grids:
        raise ValueError(f"{path} has no [[runs]]")
    for key, kind in (("action", "actions"), ("observables", "sets of observables")):
        if len({repr(x) for grid in grids.values() for x in grid.get(key, ())}) > MAX_ACTIONS:
            raise ValueError(f"{path}: a plan may name {MAX_ACTIONS} {kind} at most")
    slurm = SlurmSettings.checked(file.values.get("slurm", {}), f"{path}, [slurm]")
    files = _UsersFiles(path.parent)
    # Choosing a circle takes time on large lattices, so all other errors are looked for first.
    for where, grid in grids.items():
        with _located(where):
            _check_without_circles(grid, files)
    named: dict[str, list[Job]] = defaultdict(list)
    for where, grid in grids.items():
        with _located(where):
            for options in _points(grid):
                job = Job.checked(**files.as_text(options))
                named[run_name(job.parameters, shared.get("seed", DEFAULTS["seed"]))].append(job)
    file.warn_of_doubts()
    return Plan(
        {
            f"{name.removesuffix('.h5')}{tag}.h5": job
            for name, jobs in named.items()
            for tag, job in _tag_differences(jobs).items()
        },
        slurm,
    )


@contextlib.contextmanager
def _located(where: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError) as error:
        raise ValueError(f"{where}: {error}") from None


def _with_shared(entry: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    """A plan may hold both kinds of run. Each takes the shared keys that apply to it."""
    series = "beta" not in entry and ("beta" not in shared or "eps" in entry)
    others = ONLY_MONTE_CARLO if series else ONLY_SERIES
    return {key: value for key, value in shared.items() if key not in others} | entry


def _grid(entry: dict[str, Any]) -> Grid:
    if missing := [key for key in required(entry) if key not in entry]:
        raise ValueError(f"{', '.join(missing)} must be given")
    if "observable" in entry:
        if "observables" in entry:
            raise ValueError("give observable or observables, not both")
        entry["observables"] = entry.pop("observable")
    grid: Grid = {k: v if isinstance(v, list) else [v] for k, v in entry.items()}
    # A run measures all of a list of observables.
    grid["observables"] = [entry.get("observables", [])]
    if empty := [key for key, values in grid.items() if not values]:
        raise ValueError(f"{empty[0]} is an empty list")
    if "replicas" in grid:
        if "replica" in grid:
            raise ValueError("give replicas (how many) or replica (which), not both")
        grid["replica"] = range(whole_number("replicas", entry["replicas"], 1))
        del grid["replicas"]
    return grid


def _length(values: Sequence[Any]) -> int:
    """len() overflows on a range of more than 2**63 numbers."""
    return values.stop if isinstance(values, range) else len(values)


def _points(grid: Grid) -> Iterator[dict[str, Any]]:
    return (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))


class _UsersFiles:
    """Turns actions and observables into text, so that workers and nodes need no user's file."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._texts: dict[tuple[object, ...], Any] = {}

    def as_text(self, options: dict[str, Any]) -> dict[str, Any]:
        given = DEFAULTS | options
        model, L = one_of("model", given["model"], MODELS), lattice_shape(given["L"], given["dim"])
        (N, dim), texts = kernel_sizes(model, given.get("N"), len(L)), self._texts
        if (action := ("action", repr(given["action"]), model, dim)) not in texts:
            texts[action] = resolve(given["action"], model, dim, self._folder).name
        if (asked := ("observables", repr(given["observables"]), model, N, dim)) not in texts:
            chosen = observables.resolve(given["observables"], model, N, dim, self._folder)
            texts[asked] = dict(chosen)
        label = {"action_name": file_name(given["action"])}
        return label | options | {"action": texts[action], "observables": texts[asked]}


def _check_without_circles(grid: Grid, files: _UsersFiles) -> None:
    for engine in grid.get("engine", ()):
        one_of("engine", engine, ENGINES)
    reduced: Grid = dict(grid)
    if "beta" not in grid:
        reduced |= {"engine": ["series"], "radius": [None], "points": [None]}
    # A seed or replica is valid or not whatever the rest is, so these need not span the grid.
    for key in grid.keys() & {"seed", "replica"}:
        for value in grid[key]:
            whole_number(key, value, 0, MAX_COUNT)
        reduced[key] = grid[key][:1]
    for options in _points(reduced):
        Job.checked(**files.as_text(options))


def run_name(p: Parameters, plan_seed: object) -> str:
    """Name a run by all that keys its noise.

    The plan's own seed is left out. If it changes, the existing files then refuse the new runs.
    """
    action = p.action if p.action in ACTIONS else f"action{_short_hash(p.action)}"
    if p.is_series:
        head = f"N{p.N}-order{p.order}-L{lattice_text(p.L)}-eps{p.eps!r}"
        words = [p.model, p.integrator, p.boundary, action]
        words += [f"noise{p.noise_eps!r}"] * (p.noise_eps > 0)
        usual = p.physics.target.gauge_fixing(None, p.dim)
        words += [f"fixing{p.gauge_fixing!r}"] * (p.gauge_fixing != usual)
    else:
        head, words = f"N{p.N}-L{lattice_text(p.L)}-beta{p.beta!r}", [p.model, p.boundary, action]
    words = [word for word in words if word not in DEFAULTS.values()]
    words += [f"seed{p.seed}"] * (p.seed != plan_seed) + [f"replica{p.replica}"] * (p.replica > 0)
    return "-".join([head, *words]) + ".h5"


def _short_hash(value: object) -> str:
    return hashlib.sha256(str(value).encode()).hexdigest()[:8]


def _tag_differences(jobs: list[Job]) -> dict[str, Job]:
    """Tag runs on the same noise with their differences from the first, which keeps its name.

    Of runs that differ only in τ, the longest is kept.
    """
    if len(jobs) == 1:
        return {"": jobs[0]}
    settings = [
        {key: getattr(job.parameters, key) for key in _NOT_IN_NAME}
        | {"every": job.measure_every, "observables": _short_hash(job.parameters.observables)}
        for job in jobs
    ]
    tags = (
        "".join(
            f"-{key}_{value}" for key, value in each.items() if value not in (0, settings[0][key])
        )
        for each in settings
    )
    return dict(sorted(zip(tags, jobs, strict=True), key=lambda pair: pair[1].tau))
