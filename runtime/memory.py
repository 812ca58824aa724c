"""Refuse a job that cannot fit, before the system kills it."""

import contextlib
import resource
from functools import cache
from pathlib import Path

import psutil
from nsptgen.runtime.io.runfile import AnyParameters
from nsptgen.runtime.parameters import Parameters

_BASE = 150 * 10**6
"""Python and its libraries."""


def needed_bytes(p: AnyParameters, threads: int, measurements: int = 0) -> int:
    """Estimate the peak memory of the process that simulates a run."""
    if not isinstance(p, Parameters):
        # The field, its copy and the momenta, then noise, transforms and a checkpoint's buffers.
        tables = (400 + 200 * len(p.densities) + 40 * len(p.terms.terms)) * p.volume
        return _BASE + 10 * p.field_bytes + tables + 3 * row_bytes(p) * measurements
    # Series need two fields, and up to one more for noise, tables and a checkpoint's buffers. The
    # contour engine adds two circles. A thread works in about as much memory as 100 sites take.
    # A vector model holds its last noise too.
    circles = (2 if p.physics.target.is_group else 5) * p.points * p.field_bytes // (p.order + 1)
    # Beside a vector, the scalars at each site count too.
    sums = 40 * (p.order + 1 + p.points) * p.volume
    workspace = 100 * threads * p.field_bytes // p.volume
    # Each observable has tables of neighbours, and a column in the history.
    observables = len(p.densities) * (100 * p.volume + workspace)
    return (
        _BASE
        + 3 * p.field_bytes
        + circles
        + workspace
        + sums
        + observables
        + 3 * row_bytes(p) * measurements
    )


def row_bytes(p: AnyParameters) -> int:
    """Of one measurement."""
    if not isinstance(p, Parameters):
        return 8 * (7 + len(p.densities))
    return 8 * (6 + len(p.densities)) * (p.order + 1)


@cache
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


def require(p: AnyParameters, threads: int, measurements: int = 0) -> None:
    """Refuse a run that does not fit. Call it only on the machine that will simulate the run."""
    series = isinstance(p, Parameters)
    size, length = ("L, N or the order", "tau") if series else ("L or N", "trajectories")
    _require(needed_bytes(p, threads), f"lower {size}")
    _require(needed_bytes(p, threads, measurements), f"measure less often or lower {length}")


def _require(needed: int, remedy: str) -> None:
    if needed > machine_bytes():
        raise ValueError(
            f"this job needs at least {needed // 10**6:,} MB of memory and the machine has "
            f"{machine_bytes() // 10**6:,} MB: {remedy}"
        )
