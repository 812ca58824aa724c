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
from collections.abc import Iterator, Mapping
from pathlib import Path

from nsptgen.runtime.campaign import slurm_commands
from nsptgen.runtime.campaign.folder import note_outcome
from nsptgen.runtime.campaign.slurm_commands import ask
from nsptgen.runtime.campaign.slurm_jobs import Submissions, submission_lock
from nsptgen.runtime.campaign.slurm_settings import NAMES, SlurmSettings
from nsptgen.runtime.campaign.worker import attempt
from nsptgen.runtime.chains.job import Job
from nsptgen.runtime.io.signals import StopRequest
from nsptgen.runtime.parallel import launch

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


class Backlog:
    """The runs that are still to be submitted, in the order in which they should start.

    Each task of an array counts against the site's limits on queued jobs, and SLURM refuses an
    array as a whole. The limit that applies may depend on other people's jobs, so arrays are
    halved until they fit.
    """

    def __init__(self, jobs: dict[str, Job], folder: Path, settings: SlurmSettings) -> None:
        self._jobs, self._folder, self._settings = jobs, folder, settings
        self.waiting = sorted(jobs, key=lambda run: tuple(_resources(jobs[run]).values()))
        self.submitted = 0
        self.limit = ""
        """The name of the limit that keeps runs waiting."""
        self._most_held = 0

    def submit(self) -> None:
        """Submit the waiting runs that SLURM does not hold already, as far as it has room."""
        (self._folder / "slurm").mkdir(exist_ok=True)
        with submission_lock(self._folder):
            record = Submissions.read(self._folder)
            held, _ = record.ask_queue()
            taken = {record.run_of(task) for task in held}
            # Later on, the arrays that have ended still explain the failures of this campaign.
            if not self.limit:
                record.keep_only({name for name, _ in held})
            self.waiting = [run for run in self.waiting if run not in taken]
            if self.waiting:
                self._fill_queue(record, len(held))

    def top_up(self, held: Mapping[str, str]) -> None:
        """Submit more runs, given the states of those in the queue, unless enough are running."""
        if self.waiting and list(held.values()).count("RUNNING") < self._settings.max_parallel:
            self.submit()

    def _fill_queue(self, record: Submissions, held: int) -> None:
        limits = slurm_commands.configured_limits()
        largest = slurm_commands.array_size(limits)
        # Where the queue was full, the jobs that have left it are the best guess at the room.
        size = max(self._most_held - held, 1) if self.limit else largest
        while self.waiting and largest:
            batch = self._next_batch(min(size, largest))
            try:
                self._submit_array(record, batch, test_first="maxjobcount" in limits)
            except OSError as error:
                self._raise_unless_too_many(str(error), len(batch), held)
                largest = len(batch) // 2
            else:
                del self.waiting[: len(batch)]
                self.submitted += len(batch)
                held, size = held + len(batch), 2 * size
        self._most_held = held

    def _next_batch(self, size: int) -> list[str]:
        first = _resources(self._jobs[self.waiting[0]])
        return [run for run in self.waiting[:size] if _resources(self._jobs[run]) == first]

    def _submit_array(self, record: Submissions, batch: list[str], test_first: bool) -> None:
        jobs, folder = {run: self._jobs[run] for run in batch}, self._folder
        if test_first:
            slurm_commands.require_room(len(batch), self._settings.names)
        name = f"nsptgen-{uuid.uuid4().hex[:12]}"
        # On record before it is submitted, so that a kill in between submits nothing twice.
        record.arrays[name] = batch
        record.write(folder)
        for run in batch:
            note_outcome(folder / run, "")
        try:
            with _without_litter(folder / "slurm"):
                record.job_ids[name] = _sbatch(name, jobs, folder, self._settings)
        except OSError as error:
            # After any other error, such as a timeout, SLURM may have taken the jobs after all.
            if _may_be_too_many(str(error)):
                del record.arrays[name]
                record.write(folder)
            raise
        record.write(folder)

    def _raise_unless_too_many(self, complaint: str, count: int, held: int) -> None:
        """Pass on SLURM's refusal of `count` jobs, unless fewer jobs or a later try may do."""
        limit = slurm_commands.limit_reached(complaint)
        # If SLURM holds jobs of this plan, then it is not their size or time that it minds.
        if held and slurm_commands.violates_unnamed_policy(complaint):
            limit = "the accounting policy"
        if limit:
            self.limit = limit
        elif count == 1 or not _may_be_too_many(complaint):
            planned = self.submitted + len(self.waiting)
            after = f" after {self.submitted} of {planned} runs" if self.submitted else ""
            raise OSError(f"SLURM refused the jobs{after}: {complaint}") from None


def _may_be_too_many(complaint: str) -> bool:
    """Return whether sbatch's complaint may be about the number of jobs in the array."""
    return bool(
        slurm_commands.limit_reached(complaint)
        or slurm_commands.violates_unnamed_policy(complaint)
        or "Invalid job array specification" in complaint  # A site may hide its MaxArraySize.
    )


@contextlib.contextmanager
def _without_litter(folder: Path) -> Iterator[None]:
    """Remove the script, and the pickle of each task, that submitit leaves of a refused array."""

    def temporary_files() -> set[Path]:
        form = re.compile(r"[0-9a-f]{32}\.pkl|\.submission_file_[0-9a-f]{32}\.sh")
        return {path for path in folder.iterdir() if form.fullmatch(path.name)}

    before = temporary_files()
    try:
        yield
    except OSError:
        for path in temporary_files() - before:
            path.unlink(missing_ok=True)
        raise


def _resources(job: Job) -> dict[str, int]:
    """Return the tasks and CPUs of a run, as options for both sbatch and srun.

    Without a count of tasks, srun starts as many copies as fit into the job's CPUs, and a job gets
    more CPUs than it asks for on a node with hyperthreads or in an exclusive partition.
    """
    return {"ntasks": job.processes, "cpus-per-task": job.threads}


def warn_of_ignored_variables(settings: SlurmSettings) -> None:
    """Name the variables with which the user may have meant to say where the jobs go."""
    for key in NAMES:
        if os.environ.get(variable := f"SBATCH_{key.upper()}") and key not in settings.names:
            warnings.warn(f"{variable} is ignored: give {key} in the plan's [slurm]", stacklevel=1)
    for variable in ("SBATCH_CLUSTERS", "SLURM_CLUSTERS"):
        if os.environ.get(variable):
            warnings.warn(f"{variable} is ignored: jobs go to this node's cluster", stacklevel=1)


def _sbatch(name: str, jobs: dict[str, Job], folder: Path, settings: SlurmSettings) -> str:
    """Submit one array of runs with the same resources, and return its job ID."""
    import submitit
    from submitit.core.utils import FailedJobError, FailedSubmissionError

    first = next(iter(jobs.values()))
    folder, resources = folder.resolve(), _resources(first)
    needed = max(job.needed_bytes for job in jobs.values())
    room = {"mem": settings.memory or f"{math.ceil(needed / 1e6) + 500}M"}
    launching = [f"--{option}={count}" for option, count in resources.items()]
    if first.processes > 1:
        # SLURM counts --mem for each node, and it is free to choose how many tasks share one.
        megabytes = int(room["mem"][:-1]) * 1024 ** "MGT".index(room["mem"][-1])
        room = {
            "mem-per-cpu": f"{-(-megabytes // first.threads)}M",
            "nodes": f"1-{first.processes}",
        }
        interface = settings.mpi or slurm_commands.default_mpi() or launch.usual_interface()
        launching += ["--kill-on-bad-exit=1", f"--mpi={interface}"]
    executor = submitit.SlurmExecutor(folder / "slurm")
    executor.update_parameters(
        job_name=name,
        time=settings.minutes,
        srun_args=launching,
        array_parallelism=settings.max_parallel,
        signal_delay_s=min(_WARNING_SECONDS, 15 * settings.minutes),
        stderr_to_stdout=True,
        # Sites that enforce keys refuse submitit's default, "submitit".
        wckey=None,
        # By default a job inherits the login node's ulimits, such as those on memory and CPU time.
        additional_parameters={"requeue": True, "propagate": "NONE"}
        | resources
        | room
        | settings.names,
    )
    try:
        # submitit prints sbatch's complaint as well as raising it.
        with slurm_commands.clean_environment(), contextlib.redirect_stderr(io.StringIO()):
            tasks = executor.map_array(run_task, jobs.values(), [folder / run for run in jobs])
    except (FailedJobError, FailedSubmissionError) as error:
        raise OSError(str(error)) from None
    return tasks[0].job_id.partition("_")[0]


def run_task(job: Job, path: Path) -> None:
    """Run one task of a SLURM job. Queued jobs refer to this function by module and name."""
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
    if stop.signal and not environment.global_rank and outcome.state in ("stopped", "busy"):
        # SIGTERM also comes from scancel, which must not be undone.
        number = environment.job_id
        if stop.signal == warning or re.search(
            r"\bPreemptTime=\d", ask("scontrol", "show", "job", number)
        ):
            ask("scontrol", "requeue", number)
    if outcome.state != "done":
        sys.exit(1)
