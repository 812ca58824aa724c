"""Submit runs as job arrays through submitit.

Two parts of submitit are not used. It learns a job's state from sacct, which knows nothing where
accounting is off, so we ask squeue. And its signal handler requeues and exits at once, in the
middle of a step, so a job installs its own and saves first.
"""

import itertools
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import uuid
from pathlib import Path

from nsptgen.runtime import memory
from nsptgen.runtime.campaign.folder import read_json, write_json
from nsptgen.runtime.campaign.slurm_settings import SlurmSettings
from nsptgen.runtime.campaign.worker import attempt
from nsptgen.runtime.io import files
from nsptgen.runtime.job import Job
from nsptgen.runtime.signals import StopRequest

_ARRAY_SIZE = 1000
"""SLURM's default limit is 1001."""
_WARNING_SECONDS = 120
"""Before the time limit, at most."""
_BUSY_TRIES = 60


def _ask(*command: str) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    except subprocess.TimeoutExpired:
        raise OSError(f"SLURM's {command[0]} does not answer") from None
    if done.returncode:
        raise OSError(f"{command[0]} failed: {done.stderr.strip()}")
    return done.stdout


def _arrays(folder: Path) -> dict[str, list[str]]:
    """The runs of each array that was submitted, by its job name."""
    record = folder / "slurm" / ".arrays.json"
    return read_json(record)["arrays"] if record.exists() else {}


def _in_queue(arrays: dict[str, list[str]]) -> list[tuple[str, str, str]]:
    """(job name, run, state) for every task that SLURM still holds."""
    if not arrays:
        return []
    # These variables would filter the answer.
    hidden = [f"--unset={name}" for name in os.environ if name.startswith("SQUEUE_")]
    query = (
        "squeue",
        "--all",
        "--array",
        "--noheader",
        "--format=%j %K %T",
        f"--name={','.join(arrays)}",
    )
    rows = (
        line.split() for line in _ask(*(("env", *hidden) if hidden else ()), *query).splitlines()
    )
    return [(name, arrays[name][int(i) if i.isdecimal() else 0], state) for name, i, state in rows]


def queued(folder: Path) -> dict[str, str]:
    """SLURM's state of each run that it still holds."""
    return (
        {run: state for _, run, state in _in_queue(_arrays(folder))}
        if shutil.which("squeue")
        else {}
    )


def require_slurm(folder: Path) -> None:
    if missing := [name for name in ("sbatch", "srun", "squeue") if not shutil.which(name)]:
        raise OSError(f"SLURM's {missing[0]} was not found: submit from a cluster's login node")
    if re.search(r"[%\\\x00-\x1f]", str(folder.resolve())):
        raise ValueError(
            f"SLURM cannot write logs under {str(folder)!r}: avoid % and \\ in the path"
        )


def submit(jobs: dict[str, Job], folder: Path, settings: SlurmSettings) -> int:
    """Submit those of the runs that SLURM does not hold already, and count them."""
    import submitit

    logs = folder.resolve() / "slurm"
    logs.mkdir(exist_ok=True)
    with files.locked(logs / "submission", timeout=120):
        arrays = _arrays(folder)
        held = _in_queue(arrays)
        arrays = {name: arrays[name] for name, _, _ in held}
        taken = {run for _, run, _ in held}
        names = sorted(
            (name for name in jobs if name not in taken), key=lambda name: jobs[name].threads
        )
        for threads, group in itertools.groupby(names, key=lambda name: jobs[name].threads):
            while batch := list(itertools.islice(group, _ARRAY_SIZE)):
                tasks, label = [jobs[name] for name in batch], f"nsptgen-{uuid.uuid4().hex[:12]}"
                # On record before it is submitted, so that a kill in between submits nothing twice.
                arrays[label] = batch
                write_json(logs / ".arrays.json", {"arrays": arrays})
                needed = max(
                    memory.needed_bytes(j.parameters, threads, j.measurements) for j in tasks
                )
                executor = submitit.SlurmExecutor(logs)
                executor.update_parameters(
                    job_name=label,
                    time=settings.minutes,
                    mem=settings.memory or f"{math.ceil(needed / 1e6) + 500}M",
                    cpus_per_task=threads,
                    srun_args=[f"--cpus-per-task={threads}"],
                    array_parallelism=settings.max_parallel,
                    signal_delay_s=min(_WARNING_SECONDS, 15 * settings.minutes),
                    stderr_to_stdout=True,
                    additional_parameters={"requeue": True},
                    **settings.names,
                )
                try:
                    executor.map_array(run_task, tasks, [logs.parent / name for name in batch])
                except submitit.core.utils.FailedJobError as error:
                    raise OSError(f"SLURM refused the jobs: {error}") from None
    return len(names)


def run_task(job: Job, path: Path) -> None:
    """The body of a SLURM job."""
    import submitit

    environment = submitit.JobEnvironment()
    warning = signal.Signals[f"SIG{environment.USR_SIG}"]
    with StopRequest(warning) as stop:
        # After a requeue, the job before may still be saving.
        for _ in range(_BUSY_TRIES):
            outcome = attempt(job, path, stop, lambda work: None)
            if outcome.state != "busy" or stop():
                break
            time.sleep(2)
    print(f"{path.name}: {outcome.state} {outcome.reason}", *outcome.warnings, sep="\n", flush=True)
    if stop.signal and outcome.state in ("stopped", "busy"):
        # SIGTERM also comes from scancel, which must not be undone.
        number = environment.job_id
        if stop.signal == warning or re.search(
            r"\bPreemptTime=\d", _ask("scontrol", "show", "job", number)
        ):
            _ask("scontrol", "requeue", number)
    if outcome.state != "done":
        sys.exit(1)
