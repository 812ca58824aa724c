"""Refuse a job that cannot fit, before the system kills it."""

import contextlib
import math
import resource
from functools import cache
from pathlib import Path

import psutil
from nsptgen.codegen.program.declaration import CHECK_EVERY
from nsptgen.runtime.parallel.processes import ALONE, Processes
from nsptgen.runtime.parallel.split import Split
from nsptgen.runtime.parameters import Parameters

_BASE = 150 * 10**6
"""Python and its libraries."""
_WITH_A_HALO = 0.5
"""The share of a site's memory that a site of the halo takes."""


def needed_bytes(p: Parameters, threads: int, measurements: int = 0, processes: int = 1) -> int:
    """Estimate the peak memory of each process that simulates a run."""
    split, site_bytes = Split.fastest(p.L, processes), p.field_bytes // p.volume
    # Only some fields have a halo, but an observable may read as many sites as a process holds.
    halo = split.halo_volume(max(p.terms.span)) + split.largest_volume * (processes > 1) / 4
    volume = split.largest_volume + int(halo * _WITH_A_HALO)
    field_bytes = volume * site_bytes
    run, history = p.declaration, 3 * row_bytes(p) * measurements
    probes, terms = run.probes, len(p.terms.words)
    # The probes of one kernel share its fields, and each has its own tables of neighbours.
    own = sum({probe.program: probe.memory for probe in probes}.values())
    stencils = terms + sum(1 + (3 * terms if x.needs_action else len(x.offsets)) for x in probes)
    copies, tables = len(run.state) + run.scratch + own, 40 * stencils * volume
    if not p.is_series:
        # The momenta and the field before a trajectory, then noise, transforms and a checkpoint.
        return _BASE + int((copies + 8) * field_bytes) + 400 * volume + tables + history
    # A thread works in about as much memory as 100 sites take.
    workspace = 100 * threads * (1 + len(probes)) * site_bytes
    # The contour engine keeps two circles, and the noise of the steps between them.
    parts = sum(variable.contour_parts for variable in run.state) + own
    circles = int(
        (parts * p.points + 8 * (threads + 1) * bool(p.points)) * field_bytes / (p.order + 1)
    )
    drawn = p.volume if any(row.centred for row in run.noise.rows) else volume
    steps = CHECK_EVERY * bool(p.points) * volume + 4 * drawn
    noise = 8 * len(run.noise.rows) * math.prod(p.noise_shape[p.dim :]) * steps
    sums = (40 + 8 * len({x.program for x in probes})) * (p.order + 1 + p.points) * volume
    series = int(copies * field_bytes) + 8 * field_bytes // (p.order + 1)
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


def require(
    p: Parameters, threads: int, measurements: int = 0, processes: Processes = ALONE
) -> None:
    """Refuse a run that does not fit. Call it only on the machine that will simulate the run."""
    length = "tau" if p.is_series else "trajectories"
    spread = ", or use more nodes" * (processes.count > 1)
    for rows, remedy in (
        (0, f"lower {p.sizes_text}{spread}"),
        (measurements, f"measure less often or lower {length}"),
    ):
        needed = needed_bytes(p, threads, rows, processes.count)
        _require(needed, machine_bytes(), remedy)
        if processes.on_this_node > 1:
            _require(needed * processes.on_this_node, psutil.virtual_memory().total, remedy)


def _require(needed: int, available: int, remedy: str) -> None:
    if needed > available:
        raise ValueError(
            f"this job needs at least {needed // 10**6:,} MB of memory and the machine has "
            f"{available // 10**6:,} MB: {remedy}"
        )
