"""What a plan will cost: `--dry-run`."""

import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from nsptgen.codegen import console
from nsptgen.codegen.physics.boundaries import PERIODIC
from nsptgen.codegen.program.declaration import CHECK_EVERY
from nsptgen.codegen.spec import KernelSpec
from nsptgen.runtime.chains import costs, memory, sampling
from nsptgen.runtime.chains.hybrid import HybridChain
from nsptgen.runtime.chains.job import Job, start_work
from nsptgen.runtime.chains.langevin import LangevinChain
from nsptgen.runtime.chains.tuning import schedule_for
from nsptgen.runtime.engines.probes import known_kernel
from nsptgen.runtime.io import runfile
from nsptgen.runtime.io.complaints import grouped
from nsptgen.runtime.parameters import MAX_COUNT, Parameters
from numpy.typing import NDArray

_timings: dict[Parameters, NDArray[np.floating]] = {}
_SECONDS = 0.5
_TIMED_SIZES = {1: 1024, 2: 16, 3: 10, 4: 6}
"""By dimension. The time for a site hardly changes above this L."""


def _flops(spec: KernelSpec, *procedures: str) -> int:
    return sum(known_kernel(spec).flops[name] for name in procedures)


def operations(job: Job) -> tuple[float, float]:
    """Return the floating-point operations of a sweep of the start at full order, and of a step."""
    p = job.parameters
    between, at_a_row = sampling.operations(p, job.measure_every)
    observing = between + at_a_row / job.measure_every
    if dynamics := p.declaration.dynamics:
        stage = _flops(p.kernel_spec, dynamics.kick, dynamics.drift)
        trajectory = p.volume * stage * schedule_for(p).usual_kicks
        return trajectory, trajectory + observing
    start, step = (p.volume * _flops(x, p.declaration.step) for x in (p.series_spec, p.kernel_spec))
    return start, step * max(p.points // 2, 1) + observing


def remaining(job: Job, progress: runfile.Progress, per_sweep: tuple[float, float]) -> float:
    """Return the cost of the rest of a run, from that of a sweep of its start and of a step."""
    p = job.parameters
    start = start_work(p) - start_work(p, progress.start_sweeps)
    return start * per_sweep[0] + max(job.steps - progress.steps, 0) * per_sweep[1]


def _timed_lattice(p: Parameters) -> tuple[int, ...]:
    """Cut the run's lattice down, to be quick and to fit into this machine, often a login node."""
    for size in range(_TIMED_SIZES[p.dim], max(*p.terms.span, 1), -1):
        L = tuple(min(own, size) for own in p.L)
        if 2 * memory.needed_bytes(replace(p, L=L), threads=1) <= memory.machine_bytes():
            break
    return L


def step_seconds(job: Job) -> float:
    """Return the processor time of one step of this run, with its share of the measurements."""
    return job.parameters.volume * _site_seconds(job.parameters, job.measure_every)


def _site_seconds(p: Parameters, measure_every: int) -> float:
    # Runs that differ only in their noise take the same time, unless a step sums several draws.
    draws = round(p.eps / p.noise_eps) if p.noise_eps else 1
    alike: dict[str, Any] = {"seed": 0, "replica": 0, "L": _timed_lattice(p)}
    if p.is_series:
        key = replace(p, **alike, init="cold", eps=draws, noise_eps=0, radius=0, boundary=PERIODIC)
        small = replace(p, **alike, init="cold")
    else:
        key = small = replace(p, **alike, beta=p.beta_of_weights or 1.0)
    if key not in _timings:
        timed = _timed(small) if p.is_series else _timed_stage(small)
        _timings[key] = np.divide(timed, _observing(small, MAX_COUNT))
    step, measurement = _timings[key] * _observing(p, measure_every)
    per_step = step if p.is_series else step * schedule_for(p).usual_kicks
    return float(per_step + measurement / measure_every) / small.volume


def _observing(p: Parameters, measure_every: int) -> tuple[float, float]:
    """Return the factors by which the observables make a step and a row dearer.

    They depend on the lattice and the interval, so they carry a timing over to another run.
    """
    if not p.observables:
        return 1, 1
    between, at_a_row = sampling.operations(p, measure_every)
    if not p.is_series:
        return 1, at_a_row / p.volume
    # Without observables, a row costs about as much as two steps.
    return 1 + between / costs.step(p), 1 + at_a_row / (2 * costs.step(p))


def _timed(p: Parameters) -> tuple[float, float]:
    """Time a step and a measurement. Processor time leaves out what other processes take."""
    chain = LangevinChain(p, threads=1)
    chain.advance(1)
    chain.measure()
    began = time.thread_time()
    while (spent := time.thread_time() - began) < _SECONDS:
        chain.advance(min(chain.progress.steps, CHECK_EVERY - chain.progress.steps % CHECK_EVERY))
    chain.measure()
    return spent / (chain.progress.steps - 1), time.thread_time() - began - spent


def _timed_stage(p: Parameters) -> tuple[float, float]:
    """Time a kick and a drift, with their share of the rest of a trajectory, and a measurement."""
    chain = HybridChain(p, threads=1)
    chain.progress.start_sweeps = chain.start_sweeps(p)
    # The first trajectory also loads libraries and plans its transforms.
    chain.advance(1)
    chain.measure()
    began, kicks = time.thread_time(), chain.dynamics.kicks
    while (spent := time.thread_time() - began) < _SECONDS:
        chain.advance(1)
    chain.measure()
    return spent / (chain.dynamics.kicks - kicks), time.thread_time() - began - spent


def _seconds_per_site(job: Job) -> tuple[float, float]:
    """Return the time of a sweep of the start, and of a step or trajectory."""
    p = job.parameters
    starting = replace(p, engine="series", points=0) if p.is_series else p
    start = _site_seconds(starting, MAX_COUNT) if start_work(p) else 0
    return start, _site_seconds(p, job.measure_every)


def dry_run(jobs: dict[str, Job], unfinished: dict[str, runfile.Progress]) -> None:
    rows, hours, disk = [], 0.0, 0.0
    for name, job in jobs.items():
        p, left = job.parameters, 0.0
        if name in unfinished:
            left = p.volume * remaining(job, unfinished[name], _seconds_per_site(job)) / 3600
        on_circle = p.declaration.state[0].contour_parts * p.points / 2 / (p.order + 1)
        state, engine = p.field_bytes * (on_circle or 1), p.engine if p.is_series else "hybrid"
        size = (state + memory.row_bytes(p) * job.measurements + 20_000) / 1e6
        needed = job.needed_bytes / 1e6
        rows.append((name, engine, f"{job.tau:g}", f"{left:.3g}", f"{needed:.0f}", f"{size:.3g}"))
        hours, disk = hours + left, disk + size
    empty = (name for name, job in jobs.items() if not job.measurements)
    for line in grouped(
        f"{name}: it will hold no measurement: lower measure_every" for name in empty
    ):
        warnings.warn(line, stacklevel=1)
    most = max(int(row[4]) for row in rows)
    holder = "a process" if any(job.processes > 1 for job in jobs.values()) else "a run"
    if most > (here := memory.machine_bytes() // 10**6):
        message = f"{holder} needs {most:,} MB of memory, so it cannot run here, with {here:,} MB"
        warnings.warn(f"{message}: use a larger machine, or lower L", stacklevel=1)
    console.print_grid(("run", "engine", "τ", "core-hours left", "memory MB", "disk MB"), rows)
    print(
        f"{len(jobs)} runs, {len(unfinished)} to do: {hours:.3g} core-hours on this machine, "
        f"{disk:.0f} MB of disk, and up to {most} MB of memory for {holder}"
    )
