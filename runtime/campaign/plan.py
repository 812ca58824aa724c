"""Plan files: a grid of runs, each checked and given its file name before anything starts."""

import hashlib
import itertools
import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nsptgen.codegen.physics.action import resolve
from nsptgen.codegen.spec import ACTIONS, whole_number
from nsptgen.runtime.campaign.slurm_settings import SlurmSettings
from nsptgen.runtime.io import text
from nsptgen.runtime.job import DEFAULTS, REQUIRED, Job

MAX_RUNS = 100_000
_KEYS = (*REQUIRED, *DEFAULTS, "replicas")
_NOT_IN_NAME = ("engine", "init", "radius", "points")


@dataclass(frozen=True)
class Plan:
    jobs: dict[str, Job]
    """By file name."""
    slurm: SlurmSettings


def read_plan(path: Path) -> Plan:
    document = text.known_keys(text.read_toml(path), (*_KEYS, "runs", "slurm"), str(path))
    shared = {key: value for key, value in document.items() if key in _KEYS}
    grids = {
        where: _grid(shared | text.known_keys(table, _KEYS, where), where, path.parent)
        for where, table in text.entries(document, "runs", path)
    }
    if not grids:
        raise ValueError(f"{path} has no [[runs]]")
    if (count := sum(math.prod(map(len, grid.values())) for grid in grids.values())) > MAX_RUNS:
        raise ValueError(f"{path} spans {count:,} runs, and the limit is {MAX_RUNS:,}")
    slurm = SlurmSettings.checked(document.get("slurm", {}), f"{path}, [slurm]")
    named: dict[str, list[Job]] = defaultdict(list)
    for where, grid in grids.items():
        for values in itertools.product(*grid.values()):
            try:
                job = Job.checked(**dict(zip(grid, values, strict=True)))
            except ValueError as error:
                raise ValueError(f"{where}: {error}") from None
            named[_name(job, shared.get("seed", DEFAULTS["seed"]))].append(job)
    return Plan(
        {
            f"{name}{tag}.h5": job
            for name, jobs in named.items()
            for tag, job in _apart(jobs).items()
        },
        slurm,
    )


def _grid(entry: dict[str, Any], where: str, folder: Path) -> dict[str, Any]:
    if missing := [key for key in REQUIRED if key not in entry]:
        raise ValueError(f"{where}: {', '.join(missing)} must be given")
    grid: dict[str, Any] = {k: v if isinstance(v, list) else [v] for k, v in entry.items()}
    try:
        if empty := [key for key, values in grid.items() if not values]:
            raise ValueError(f"{empty[0]} is an empty list")
        if "replicas" in grid:
            if "replica" in grid:
                raise ValueError("give replicas (how many) or replica (which), not both")
            grid["replica"] = range(whole_number("replicas", entry["replicas"], 1))
            del grid["replicas"]
        if "action" in grid:
            # A user's file is read once, here. Workers and cluster nodes get the action as text.
            grid["action"] = [resolve(action, folder).name for action in grid["action"]]
    except (ValueError, OSError) as error:
        raise ValueError(f"{where}: {error}") from None
    return grid


def _name(job: Job, plan_seed: object) -> str:
    """It holds what keys the noise, but for the plan's own seed: changing that is refused."""
    p = job.parameters
    action = (
        p.action
        if p.action in ACTIONS
        else "action" + hashlib.sha256(p.action.encode()).hexdigest()[:8]
    )
    words = [w for w in (p.integrator, p.boundary, action) if w not in DEFAULTS.values()]
    words += [f"seed{p.seed}"] * (p.seed != plan_seed) + [f"replica{p.replica}"] * (p.replica > 0)
    return "-".join([f"N{p.N}-order{p.order}-L{p.L[0]}x{p.L[1]}-eps{p.eps!r}", *words])


def _apart(jobs: list[Job]) -> dict[str, Job]:
    """Runs on the same noise get a tag for what differs from the first, whose name so stays.

    If only τ differs, the longest stands.
    """
    settings = [
        {key: getattr(job.parameters, key) for key in _NOT_IN_NAME} | {"every": job.measure_every}
        for job in jobs
    ]
    tags = (
        "".join(
            f"-{key}_{value}" for key, value in each.items() if value not in (0, settings[0][key])
        )
        for each in settings
    )
    return dict(sorted(zip(tags, jobs, strict=True), key=lambda pair: pair[1].tau))
