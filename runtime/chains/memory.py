"""Refuse a job that cannot fit, before the system kills it."""

import contextlib
import math
import resource
from functools import cache
from pathlib import Path

import psutil
from nsptgen.codegen.program.declaration import CHECK_EVERY
from nsptgen.runtime.parameters import Parameters

_BASE = 150 * 10**6
"""Python and its libraries."""


def needed_bytes(p: Parameters, threads: int, measurements: int = 0) -> int:
    """Estimate the peak memory of the process that simulates a run."""
    run, history = p.declaration, 3 * row_bytes(p) * measurements
    probes, terms = run.probes, len(p.terms.words)
    # The probes of one kernel share its fields, and each has its own tables of neighbours.
    own = sum({probe.program: probe.memory for probe in probes}.values())
    stencils = terms + sum(1 + (3 * terms if x.needs_action else len(x.offsets)) for x in probes)
    copies, tables = len(run.state) + run.scratch + own, 40 * stencils * p.volume
    if not p.is_series:
        # The momenta and the field before a trajectory, then noise, transforms and a checkpoint.
        return _BASE + int((copies + 8) * p.field_bytes) + 400 * p.volume + tables + history
    # A thread works in about as much memory as 100 sites take.
    workspace = 100 * threads * (1 + len(probes)) * p.field_bytes // p.volume
    # The contour engine keeps two circles, and the noise of the steps between them.
    parts = sum(variable.contour_parts for variable in run.state) + own
    circles = int(
        (parts * p.points + 8 * (threads + 1) * bool(p.points)) * p.field_bytes / (p.order + 1)
    )
    noise = 8 * len(run.noise.rows) * math.prod(p.noise_shape) * (CHECK_EVERY * bool(p.points) + 4)
    sums = (40 + 8 * len({x.program for x in probes})) * (p.order + 1 + p.points) * p.volume
    series = int(copies * p.field_bytes) + 8 * p.field_bytes // (p.order + 1)
    return _BASE + series + circles + noise + workspace + sums + tables + history


def row_bytes(p: Parameters) -> int:
    """Return the size of one measurement."""
    return 8 * (1 + sum(math.prod(each.shape) for each in p.declaration.measurements))


@cache
def machine_bytes() -> int:
    """Return the least of the physical memory and of the limits on this process."""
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
    """Refuse a run that does not fit. Call it only on the machine that will simulate the run."""
    length = "tau" if p.is_series else "trajectories"
    _require(needed_bytes(p, threads), f"lower {p.sizes_text}")
    _require(needed_bytes(p, threads, measurements), f"measure less often or lower {length}")


def _require(needed: int, remedy: str) -> None:
    if needed > machine_bytes():
        raise ValueError(
            f"this job needs at least {needed // 10**6:,} MB of memory and the machine has "
            f"{machine_bytes() // 10**6:,} MB: {remedy}"
        )
