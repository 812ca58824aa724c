"""Refuse a job that cannot fit, before the system kills it."""

import contextlib
import resource
from pathlib import Path

import psutil

from runtime.parameters import Parameters

_BASE = 150e6
"""Python and its libraries."""


def field_bytes(p: Parameters) -> int:
    return 16 * p.N**2 * (p.order + 1) * p.volume


def needed_bytes(p: Parameters, threads: int, measurements: int = 0) -> int:
    # Two fields, and up to one more for noise, tables and a checkpoint's buffers. A thread works
    # in about as much memory as 100 sites take. A history is copied once as it is written.
    workspace = 100 * threads * field_bytes(p) // p.volume
    return int(_BASE) + 3 * field_bytes(p) + workspace + 48 * (p.order + 1) * measurements


def machine_bytes() -> int:
    """The least of the physical memory and of the limits on this process."""
    limits = [psutil.virtual_memory().total, resource.getrlimit(resource.RLIMIT_AS)[0]]
    groups = [Path("/")]
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2])
            groups += [group, *group.parents]
    for group in set(groups):
        for name in (f"{group}/memory.max", f"memory/{group}/memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int(Path(f"/sys/fs/cgroup/{name}").read_text()))
    return min(limit for limit in limits if limit > 0)


def require(p: Parameters, threads: int, measurements: int = 0) -> None:
    needed, available = needed_bytes(p, threads, measurements), machine_bytes()
    if needed > available:
        lattice_fits = needed_bytes(p, threads) <= available
        remedy = "measure less often or lower tau" if lattice_fits else "lower L, N or the order"
        raise ValueError(
            f"this job needs about {needed // 10**6:,} MB of memory and the machine has "
            f"{available // 10**6:,} MB: {remedy}"
        )
