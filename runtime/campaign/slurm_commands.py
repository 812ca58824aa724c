"""Ask SLURM's commands, unaffected by the variables of the caller's shell or allocation."""

import contextlib
import os
import re
import subprocess
from collections.abc import Collection, Iterator, Mapping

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


def configured_limits() -> dict[str, int]:
    """Return the site's limits on arrays and jobs by lower-case name, unless it hides them."""
    try:
        configuration = ask("scontrol", "show", "config").lower()
    except OSError:
        return {}
    limits = re.findall(r"\b(maxarraysize|max_array_tasks|maxjobcount) *= *(\d+)", configuration)
    return {name: int(limit) for name, limit in limits}


def default_mpi() -> str:
    """Return the interface through which srun starts MPI at this site, or "" if it has none."""
    with contextlib.suppress(OSError):
        if found := re.search(r"(?i)\bMpiDefault *= *(\w+)", ask("scontrol", "show", "config")):
            return "" if found[1] == "none" else found[1]
    return ""


def array_size(limits: Mapping[str, int]) -> int:
    """Return the most tasks to put into one array. It is 1 where arrays are disabled."""
    sizes = (limits.get(name, MAX_ARRAY_SIZE) for name in ("maxarraysize", "max_array_tasks"))
    return max(min(MAX_ARRAY_SIZE, *sizes), 1)


def limit_reached(complaint: str) -> str:
    """Return the limit on the number of queued jobs that sbatch complains of, or else ""."""
    # The names of the limits of an association, a QOS and an account all have this form.
    if named := re.search(r"\w*(?:Max|Grp)SubmitJob\w*", complaint):
        return named[0]
    full = "Resource temporarily unavailable|Unable to create job record|job queue full"
    return "MaxJobCount" if re.search(full, complaint) else ""


def violates_unnamed_policy(complaint: str) -> bool:
    """Return whether sbatch blames an accounting limit, on jobs, size or time, but names none."""
    named = re.search(r"\b(?:QOS|Assoc)(?:Max|Min|Grp)|\bMax\w+PerAccount", complaint)
    return "violates accounting/QOS policy" in complaint and not named


def require_room(count: int, options: Mapping[str, object]) -> None:
    """Raise OSError if the queue has no room for this many jobs. It submits nothing.

    At MaxJobCount, a real sbatch would retry for two minutes before it says so.
    """
    flags = [f"--{name}={value}" for name, value in options.items()]
    try:
        ask(
            "sbatch",
            "--test-only",
            *flags,
            *[f"--array=0-{count - 1}"] * (count > 1),
            "--wrap=true",
        )
    except OSError as error:
        # Other complaints may not hold for the real job, which will tell.
        if limit_reached(str(error)):
            raise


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
