"""How many threads a kernel may start. Their number never changes a result."""

import os
import warnings

from nsptgen.codegen.checks import whole_number

MAX_THREADS = 1000
_openmp_pid: int | None = None
"""The process that first started OpenMP threads. A forked child inherits this number."""


def thread_count(threads: object) -> int:
    return whole_number("threads", threads, 1, MAX_THREADS)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def within_cores(asked: int) -> int:
    """Threads beyond the cores would spend their time waiting for each other."""
    if asked > (cores := usable_cores()):
        warnings.warn(
            f"this process may use {cores} cores, so it starts no more threads: lower threads",
            stacklevel=1,
        )
    return min(asked, cores)


def startable(threads: int) -> int:
    """Call it before each parallel kernel. OpenMP hangs in the fork of a process that used it."""
    global _openmp_pid
    if threads > 1:
        _openmp_pid = _openmp_pid or os.getpid()
        if _openmp_pid != os.getpid():
            warnings.warn(
                "this process is a fork of one that ran threads, where OpenMP would hang, so it "
                'runs on one thread: start it with multiprocessing.get_context("spawn")',
                stacklevel=1,
            )
            return 1
    return threads
