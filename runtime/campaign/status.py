"""How far a campaign has come, from its files and from SLURM."""

import datetime
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nsptgen.codegen import console
from nsptgen.runtime.campaign.folder import noted_failure, read_manifest
from nsptgen.runtime.campaign.slurm_jobs import Jobs
from nsptgen.runtime.chains.job import start_work
from nsptgen.runtime.io import files, runfile


@dataclass
class RunStatus:
    name: str
    state: str = "waiting"
    """waiting, queued, running, stopped, done or failed."""
    reason: str = ""
    tau: float = 0.0
    spent: float = 0.0
    """Core-seconds."""
    flops_done: float = 0.0
    flops_left: float = 0.0


def _run_status(path: Path, planned: dict[str, Any], in_queue: str | None) -> RunStatus:
    status, (start, step) = RunStatus(path.name, reason=noted_failure(path)), planned["flops"]
    status.flops_left = planned["start"] * start + planned["steps"] * step
    if path.exists():
        try:
            header = runfile.read(path, runfile.read_header)
        except (ValueError, OSError) as error:
            return RunStatus(path.name, "failed", console.one_line(error))
        p, progress = header.parameters, header.progress
        status.state = "done" if progress.steps >= planned["steps"] else "stopped"
        status.reason = progress.failure or ("" if status.state == "done" else status.reason)
        status.tau, status.spent = header.tau_reached, progress.seconds * planned["threads"]
        status.flops_done = start_work(p, progress.start_sweeps) * start + progress.steps * step
        status.flops_left = max(status.flops_left - status.flops_done, 0)
    if status.state != "done" and (in_queue == "RUNNING" or files.is_locked(path)):
        status.state = "running"
    elif status.state != "done" and in_queue:
        status.state = "queued"
    elif status.reason:
        status.state = "failed"
    return status


def collect(manifest: dict[str, dict[str, Any]], jobs: Jobs) -> list[RunStatus]:
    """Each run's state. The queue was asked first, so a job that has left it has saved its run."""
    runs = [
        _run_status(jobs.folder / name, planned, jobs.held.get(name))
        for name, planned in manifest.items()
    ]
    idle = {run.name: run for run in runs if run.state in ("waiting", "stopped")}
    for name, reason in jobs.failures(idle).items():
        idle[name].state, idle[name].reason = "failed", reason
    return runs


def _ask_slurm(folder: Path) -> Jobs:
    try:
        return Jobs.ask(folder)
    except OSError as error:
        cause = console.one_line(error)
        warnings.warn(f"the jobs' states are not known: {cause}: ask again later", stacklevel=1)
        return Jobs(folder)


def show(folder: Path, jobs: Jobs | None = None) -> list[RunStatus]:
    """Print each run's state and the time left, as of the last checkpoints."""
    manifest = read_manifest(folder)
    jobs = jobs or _ask_slurm(folder)
    runs = collect(manifest, jobs)
    spent, done = sum(run.spent for run in runs), sum(run.flops_done for run in runs)
    threads = {name: x["threads"] + x.get("lent", 0) for name, x in manifest.items()}
    rows, total, longest = [], 0.0, 0.0
    for run in runs:
        planned, left = manifest[run.name], ""
        if run.state not in ("done", "failed") and done:
            # A run that has not started goes at the campaign's average speed.
            seconds = run.flops_left * (
                run.spent / run.flops_done if run.flops_done else spent / done
            )
            total, longest = total + seconds, max(longest, seconds / threads[run.name])
            left = _duration(seconds / threads[run.name])
        rows.append((run.name, run.state, f"{run.tau:g} / {planned['tau']:g}", left))
    console.print_grid(("run", "state", "τ", "time left"), rows)
    counts = Counter(run.state for run in runs)
    summary = ", ".join(f"{count} {state}" for state, count in sorted(counts.items()))
    print(f"{len(runs)} runs: {summary}; {spent / 3600:.3g} core-hours spent")
    if total:
        cores = sum(threads[run.name] for run in runs if run.state == "running")
        clock = (
            f", about {_duration(max(total / cores, longest))} on {cores} cores" if cores else ""
        )
        print(f"left: {total / 3600:.3g} core-hours{clock}")
    elif set(counts) - {"done", "failed"}:
        print("left: not known before the first checkpoint")
    on_slurm = jobs.record.arrays.keys() - jobs.record.superseded
    if on_slurm and (idle := counts["waiting"] + counts["stopped"]):
        print(f"{idle} runs are not in SLURM's queue: repeat `campaign` to submit them")
    for run in runs:
        if run.state == "failed":
            print(f"failed: {run.name}: {run.reason}")
    return runs


def _duration(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(min(seconds, 1e12))))
