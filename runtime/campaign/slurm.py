"""Submit runs as job arrays through submitit.

Two parts of submitit are not used. It learns a job's state from sacct, which knows nothing where
accounting is off, so we ask squeue. And its signal handler requeues and exits at once, in the
middle of a step, so a job installs its own and saves first.
"""

import contextlib
import io
import math
import os
import re
import shutil
import signal
import sys
import time
import uuid
import warnings
from pathlib import Path

from nsptgen.runtime import memory
from nsptgen.runtime.campaign import slurm_commands
from nsptgen.runtime.campaign.folder import note_outcome
from nsptgen.runtime.campaign.slurm_commands import ask
from nsptgen.runtime.campaign.slurm_jobs import Submissions, submission_lock
from nsptgen.runtime.campaign.slurm_settings import NAMES, SlurmSettings
from nsptgen.runtime.campaign.worker import attempt
from nsptgen.runtime.job import AnyJob
from nsptgen.runtime.signals import StopRequest

_WARNING_SECONDS = 120
"""Before the time limit, at most."""
_BUSY_TRIES = 60


def require_slurm(folder: Path) -> None:
    """Refuse a machine without SLURM's commands, or a folder that SLURM cannot log to."""
    if missing := [name for name in ("sbatch", "srun", "squeue") if not shutil.which(name)]:
        raise OSError(f"SLURM's {missing[0]} was not found: submit from a cluster's login node")
    if re.search(r"[%\\\x00-\x1f]", str(folder.resolve())):
        raise ValueError(
            f"SLURM cannot write logs under {str(folder)!r}: avoid % and \\ in the path"
        )


def submit(jobs: dict[str, AnyJob], folder: Path, settings: SlurmSettings) -> int:
    """Submit those of the runs that SLURM does not hold already, and count them."""
    (folder / "slurm").mkdir(exist_ok=True)
    with submission_lock(folder):
        record = Submissions.read(folder)
        held, _ = record.ask_queue()
        taken = {record.run_of(task) for task in held}
        record.keep_only({name for name, _ in held})
        waiting = sorted((run for run in jobs if run not in taken), key=lambda r: jobs[r].threads)
        if not waiting:
            return 0
        size, submitted = slurm_commands.array_size(), 0
        while batch := waiting[submitted : submitted + size]:
            batch = [run for run in batch if jobs[run].threads == jobs[batch[0]].threads]
            name = f"nsptgen-{uuid.uuid4().hex[:12]}"
            # On record before it is submitted, so that a kill in between submits nothing twice.
            record.arrays[name] = batch
            record.write(folder)
            for run in batch:
                note_outcome(folder / run, "")
            try:
                record.job_ids[name] = _sbatch(name, {r: jobs[r] for r in batch}, folder, settings)
            except OSError as error:
                # A site may hide its configuration from users.
                if len(batch) > 1 and "Invalid job array specification" in str(error):
                    size = len(batch) // 2
                    del record.arrays[name]
                    continue
                before = f" after {submitted} of {len(waiting)} runs" if submitted else ""
                raise OSError(f"SLURM refused the jobs{before}: {error}") from None
            record.write(folder)
            submitted += len(batch)
    return submitted


def warn_of_ignored_variables(settings: SlurmSettings) -> None:
    """Name the variables with which the user may have meant to say where the jobs go."""
    for key in NAMES:
        if os.environ.get(variable := f"SBATCH_{key.upper()}") and key not in settings.names:
            warnings.warn(f"{variable} is ignored: give {key} in the plan's [slurm]", stacklevel=1)
    for variable in ("SBATCH_CLUSTERS", "SLURM_CLUSTERS"):
        if os.environ.get(variable):
            warnings.warn(f"{variable} is ignored: jobs go to this node's cluster", stacklevel=1)


def _sbatch(name: str, jobs: dict[str, AnyJob], folder: Path, settings: SlurmSettings) -> str:
    """Submit one array of runs with the same number of threads, and return its job ID."""
    import submitit
    from submitit.core.utils import FailedJobError, FailedSubmissionError

    folder, threads = folder.resolve(), next(iter(jobs.values())).threads
    needed = max(memory.needed_bytes(j.parameters, threads, j.measurements) for j in jobs.values())
    executor = submitit.SlurmExecutor(folder / "slurm")
    executor.update_parameters(
        job_name=name,
        time=settings.minutes,
        mem=settings.memory or f"{math.ceil(needed / 1e6) + 500}M",
        cpus_per_task=threads,
        srun_args=[f"--cpus-per-task={threads}"],
        array_parallelism=settings.max_parallel,
        signal_delay_s=min(_WARNING_SECONDS, 15 * settings.minutes),
        stderr_to_stdout=True,
        # Sites that enforce keys refuse submitit's default, "submitit".
        wckey=None,
        # By default a job inherits the login node's ulimits, such as those on memory and CPU time.
        additional_parameters={"requeue": True, "propagate": "NONE", **settings.names},
    )
    try:
        # submitit prints sbatch's complaint as well as raising it.
        with slurm_commands.clean_environment(), contextlib.redirect_stderr(io.StringIO()):
            tasks = executor.map_array(run_task, jobs.values(), [folder / run for run in jobs])
    except (FailedJobError, FailedSubmissionError) as error:
        raise OSError(str(error)) from None
    return tasks[0].job_id.partition("_")[0]


def run_task(job: AnyJob, path: Path) -> None:
    """The body of a SLURM job. Queued jobs refer to it by its module and name."""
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
            r"\bPreemptTime=\d", ask("scontrol", "show", "job", number)
        ):
            ask("scontrol", "requeue", number)
    if outcome.state != "done":
        sys.exit(1)
