"""Which jobs a campaign has submitted, which SLURM still holds, and why the others ended.

A job that is killed cannot say why. We learn it from squeue while that remembers the job, and
later from sacct or from what SLURM wrote into the job's log.
"""

import contextlib
import os
import re
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from pathlib import Path

from nsptgen.runtime.campaign import slurm_commands
from nsptgen.runtime.campaign.folder import read_json, read_note, write_json, write_note
from nsptgen.runtime.campaign.slurm_commands import Task
from nsptgen.runtime.io import files

_ENDINGS = {
    "BOOT_FAIL": "its node did not boot",
    "CANCELLED": "it was cancelled",
    "COMPLETED": "",
    "DEADLINE": "it missed its deadline",
    "FAILED": "it crashed or was killed",
    "NODE_FAIL": "its node failed",
    "OUT_OF_MEMORY": "it ran out of memory, so raise memory in [slurm]",
    "PREEMPTED": "it was pre-empted",
    "REVOKED": "it was revoked",
    "TIMEOUT": "it reached its time limit",
}
"""The final ones among the job states of squeue(1). In any other, SLURM still holds the job."""
_IN_LOG = {
    r"oom[-_]kill|Out Of Memory|[Ee]xceeded (?:\w+ )*memory limit": "OUT_OF_MEMORY",
    r"DUE TO TIME LIMIT": "TIMEOUT",
    r"DUE TO NODE FAILURE": "NODE_FAIL",
    r"DUE TO PREEMPTION": "PREEMPTED",
    r"\*\*\* JOB .* CANCELLED AT \S+ (?:DUE to SIGNAL \w+ )?\*\*\*": "CANCELLED",
    r"Job completed successfully": "COMPLETED",
}
_LOG_BYTES = 2**16


@dataclass
class Submissions:
    """The record in a campaign's slurm/ folder. Arrays are known by their unique job names."""

    arrays: dict[str, list[str]] = field(default_factory=dict)
    """The runs of each array, oldest array first."""
    job_ids: dict[str, str] = field(default_factory=dict)
    """Of the arrays that sbatch has accepted."""
    superseded: list[str] = field(default_factory=list)
    """Arrays whose runs a local campaign has taken over, so that their end is no failure."""

    @staticmethod
    def read(folder: Path) -> "Submissions":
        path = _record(folder)
        if not path.exists():
            return Submissions()
        content = read_json(path, "arrays")
        return Submissions(
            content["arrays"], content.get("job_ids", {}), content.get("superseded", [])
        )

    def write(self, folder: Path) -> None:
        write_json(_record(folder), asdict(self), "arrays")

    def keep_only(self, names: Collection[str]) -> None:
        self.arrays = {name: runs for name, runs in self.arrays.items() if name in names}
        self.job_ids = {name: job for name, job in self.job_ids.items() if name in names}
        self.superseded = [name for name in self.superseded if name in names]

    def ask_queue(self) -> tuple[dict[Task, str], dict[Task, str]]:
        """Return the states of the tasks that SLURM still holds, and of those that ended lately."""
        states = [
            (task, state)
            for task, state in slurm_commands.queue_states(self.arrays)
            if task[1] < len(self.arrays[task[0]])
        ]
        held = {task: state for task, state in states if state not in _ENDINGS}
        return held, {task: state for task, state in states if task not in held}

    def run_of(self, task: Task) -> str:
        return self.arrays[task[0]][task[1]]


def _record(folder: Path) -> Path:
    return folder / "slurm" / ".arrays.json"


def submission_lock(folder: Path) -> contextlib.AbstractContextManager[None]:
    """Hold it from reading the record to writing it."""
    return files.locked(folder / "slurm" / "submission", timeout=120)


def take_over(folder: Path) -> None:
    """Note that the runs go on here, whatever became of their jobs."""
    if _record(folder).exists():
        with submission_lock(folder):
            record = Submissions.read(folder)
            record.superseded = list(record.arrays)
            record.write(folder)


@dataclass
class Jobs:
    """A campaign's jobs at one moment. The default stands for a queue that cannot be asked."""

    folder: Path
    record: Submissions = field(default_factory=Submissions)
    held: dict[str, str] = field(default_factory=dict)
    """SLURM's state of each run that is pending or running."""
    ended: dict[Task, str] = field(default_factory=dict)

    @staticmethod
    def ask(folder: Path) -> "Jobs":
        """Ask squeue, if anything was submitted. Raise OSError if it does not answer."""
        record = Submissions.read(folder)
        held, ended = record.ask_queue()
        jobs = Jobs(folder, record, {record.run_of(t): state for t, state in held.items()}, ended)
        # squeue soon forgets these, and there may be no accounting.
        for task, state in ended.items():
            if _ENDINGS[state] and task[0] in record.job_ids:
                write_note(jobs._file(task, "ended"), state)
        return jobs

    def failures(self, unfinished: Collection[str]) -> dict[str, str]:
        """Why the last job of each of these runs ended, unless it ended of its own accord."""
        record = self.record
        last = {
            run: (name, i) for name, runs in record.arrays.items() for i, run in enumerate(runs)
        }
        tasks = {
            run: task
            for run in unfinished
            if run not in self.held and (task := last.get(run)) and task[0] not in record.superseded
            if task[0] in record.job_ids or task in self.ended
        }
        states = {t: self.ended.get(t) or read_note(self._file(t, "ended")) for t in tasks.values()}
        forgotten = {record.job_ids[name]: name for (name, _), state in states.items() if not state}
        accounted = slurm_commands.accounted_states(forgotten)
        reasons = {
            run: self._reason(t, states[t] or accounted.get(t, "")) for run, t in tasks.items()
        }
        return {run: reason for run, reason in reasons.items() if reason}

    def _job_id(self, task: Task) -> str:
        number = self.record.job_ids.get(task[0], task[0])
        return f"{number}_{task[1]}" if len(self.record.arrays[task[0]]) > 1 else number

    def _file(self, task: Task, ending: str) -> Path:
        return self.folder / "slurm" / f"{self._job_id(task)}_0_{ending}"

    def _reason(self, task: Task, state: str) -> str:
        log = self._file(task, "log.out")
        logged = _state_in_log(log)
        # When only the step is killed for its memory, the job counts as failed or cancelled.
        if state not in _ENDINGS or (
            logged == "OUT_OF_MEMORY" and state in ("FAILED", "CANCELLED")
        ):
            state = logged
        job, see = f"SLURM job {self._job_id(task)}", f"; see {log}" if log.exists() else ""
        if not state and not log.exists():
            # SLURM keeps no record of a pending task that is cancelled apart from its array.
            return f"{job} left the queue without a log: it was cancelled, or it could not start"
        if not state:
            return f"{job} left the queue unfinished, and SLURM no longer knows why{see}"
        return _ENDINGS[state] and f"{job} ended as {state}: {_ENDINGS[state]}{see}"


def _state_in_log(log: Path) -> str:
    try:
        with log.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _LOG_BYTES, 0))
            tail = file.read().decode(errors="replace")
    except OSError:
        return ""
    # A requeued job appends to its log, and submitit begins each start with these words.
    last_start = tail.rpartition("Starting with JobEnvironment")[2]
    return next((state for sign, state in _IN_LOG.items() if re.search(sign, last_start)), "")
