"""Join the other processes that a launcher such as mpiexec or srun has started."""

import atexit
import contextlib
import os
import sys
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from nsptgen.codegen.console import one_line
from nsptgen.runtime.parallel.processes import Processes

MAX_PROCESSES = 10**6
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_RANK"),
    ("PMI_SIZE", "MPI_LOCALRANKID"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_LOCALID"),
)
"""The variables with the number of processes, and with the place of this one on its node."""


def _launcher_says(column: int) -> int:
    values = (os.environ.get(variables[column], "") for variables in _LAUNCHERS)
    return next((int(value) for value in values if value.isdecimal()), 0)


def speak_once_for_each_node() -> None:
    """Let one process on each node report what goes wrong before MPI runs."""
    if _launcher_says(1):
        _fall_silent()
        atexit.register(_linger)


def _fall_silent() -> None:
    sys.stdout = sys.stderr = Path(os.devnull).open("w", encoding="utf-8")  # noqa: SIM115


def _linger() -> None:
    """A launcher may end the process that speaks as soon as another has failed."""
    time.sleep(1)


@contextlib.contextmanager
def _needing_mpi() -> Iterator[None]:
    try:
        yield
    except (ImportError, RuntimeError, OSError) as error:
        raise OSError(
            f"a run on several processes needs mpi4py and an MPI library ({one_line(error):.200}): "
            "install Open MPI or MPICH, or load your cluster's, and then pip install mpi4py. If "
            "that does not find the library, reinstall it with --no-binary mpi4py"
        ) from None


def usual_interface() -> str:
    """Return the interface through which SLURM starts this MPI library, without starting it."""
    with _needing_mpi():
        import mpi4py

        mpi4py.rc(initialize=False)
        from mpi4py import MPI
    return "pmix" if "Open MPI" in MPI.Get_library_version() else "pmi2"


@cache
def joined() -> Processes:
    """Start MPI. From then on only the first process prints."""
    with _needing_mpi():
        from nsptgen.runtime.parallel.mpi import MpiProcesses
    processes = MpiProcesses()
    if processes.rank:
        _fall_silent()
    if processes.count == 1 < (started := _launcher_says(0)):
        raise OSError(
            f"{started} processes were started, but MPI does not connect them: use the mpiexec of "
            "the MPI library that mpi4py loads, or name its interface to SLURM, as with "
            'srun --mpi=pmi2, or mpi = "pmix" in a plan\'s [slurm]'
        )
    atexit.unregister(_linger)
    return processes
