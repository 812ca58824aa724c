"""Ask SLURM's commands, unaffected by the variables of the caller's shell or allocation."""

import contextlib
import os
import re
import subprocess
from collections.abc import Collection, Iterator

MAX_ARRAY_SIZE = 1000
"""It fits SLURM's default MaxArraySize of 1001."""
TIMEOUT_SECONDS = 120

_OPTION_PREFIXES = ("SLURM_", "SLURMD_", "SBATCH_", "SRUN_", "SQUEUE_", "SACCT_", "SCONTROL_")
_CONNECTION_PREFIXES = ("SLURM_CONF", "SLURM_JWT", "SLURM_SACK_", "SLURM_HOME", "SLURM_ROOT")
"""These find SLURM and authenticate to it."""
_NAMES_PER_CALL = 1000
"""Linux limits one argument to 128 kB."""

Task = tuple[str, int]
"""An array's job name and an index in it. A single job has the index 0."""


def _option_variables() -> dict[str, str]:
    """They override a job script's #SBATCH lines, filter answers and change their format."""
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_OPTION_PREFIXES) and not name.startswith(_CONNECTION_PREFIXES)
    }


@contextlib.contextmanager
def clean_environment() -> Iterator[None]:
    """Hide the variables that act as options. submitit's clean_env would also hide SLURM_CONF."""
    hidden = _option_variables()
    for name in hidden:
        del os.environ[name]
    try:
        yield
    finally:
        os.environ.update(hidden)


def ask(*command: str) -> str:
    """Run one of SLURM's commands and return its output, or raise OSError."""
    try:
        with clean_environment():
            done = subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                errors="replace",
                timeout=TIMEOUT_SECONDS,
            )
    except subprocess.TimeoutExpired:
        raise OSError(f"SLURM's {command[0]} does not answer") from None
    if done.returncode:
        raise OSError(f"{command[0]} failed: {done.stderr.strip()}")
    return done.stdout


def array_size() -> int:
    """The most tasks to put into one array. It is 1 where arrays are disabled."""
    try:
        configuration = ask("scontrol", "show", "config")
    except OSError:
        return MAX_ARRAY_SIZE
    limits = re.findall(r"(?i)\b(?:MaxArraySize|max_array_tasks) *= *(\d+)", configuration)
    return max(min([MAX_ARRAY_SIZE, *map(int, limits)]), 1)


def queue_states(names: Collection[str]) -> list[tuple[Task, str]]:
    """Each task's state from squeue, which keeps an ended job for MinJobAge (5 min by default)."""
    states = []
    for some in _joined(names):
        options = ("--all", "--array", "--noheader", "--states=all", "--format=%j %K %T")
        for words in map(str.split, ask("squeue", *options, f"--name={some}").splitlines()):
            if len(words) >= 3 and words[0] in names:
                states += [((words[0], index), words[2]) for index in _indices(words[1])]
    return states


def accounted_states(names: dict[str, str]) -> dict[Task, str]:
    """Each task's state from sacct, given the names by job ID. Empty without accounting."""
    states: dict[Task, str] = {}
    with contextlib.suppress(OSError):
        for some in _joined(names):
            options = ("--allocations", "--noheader", "--parsable2", "--format=JobID,State")
            answer = ask("sacct", *options, f"--jobs={some}")
            for number, tasks, state in re.findall(r"(?m)^(\d+)_?([^|.\n]*)\|(\w+)", answer):
                if number in names:
                    states |= {(names[number], index): state for index in _indices(tasks)}
    return states


def _joined(names: Collection[str]) -> Iterator[str]:
    listed = list(names)
    for start in range(0, len(listed), _NAMES_PER_CALL):
        yield ",".join(listed[start : start + _NAMES_PER_CALL])


def _indices(tasks: str) -> list[int]:
    """From "3", from "[0,2-5%256]" for tasks that never started, or "N/A" for a single job."""
    ranges = re.findall(r"(\d+)(?:-(\d+))?(?::(\d+))?", tasks.partition("%")[0]) or [("0", "", "")]
    return [
        index
        for first, last, step in ranges
        for index in range(int(first), min(int(last or first), MAX_ARRAY_SIZE) + 1, int(step or 1))
    ]
