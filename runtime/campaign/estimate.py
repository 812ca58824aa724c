"""What a plan will cost: `--dry-run`."""

import math
import time
import warnings
from dataclasses import replace
from functools import cache

from nsptgen.codegen import console
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.spec import KernelSpec
from nsptgen.runtime import memory
from nsptgen.runtime.chain import Chain
from nsptgen.runtime.complaints import grouped
from nsptgen.runtime.io import runfile
from nsptgen.runtime.job import AnyJob, Job, start_work
from nsptgen.runtime.monte_carlo.chain import MonteCarloChain
from nsptgen.runtime.monte_carlo.job import MonteCarloJob
from nsptgen.runtime.monte_carlo.parameters import MonteCarloParameters
from nsptgen.runtime.monte_carlo.tuning import schedule_for
from nsptgen.runtime.parameters import MAX_COUNT, Parameters

_timings: dict[object, tuple[float, float]] = {}
_SECONDS = 0.5
_TIMED_SIZES = {1: 1024, 2: 16, 3: 10}
"""By dimension. The time for a site hardly changes above this L."""


@cache
def _flops(spec: KernelSpec, integrator: str) -> int:
    return get_kernel(spec).flops[integrator]


def operations(job: AnyJob) -> tuple[float, float]:
    """Floating-point operations for a sweep of the start at the full order, and for a step."""
    if isinstance(job, MonteCarloJob):
        stage = sum(_flops(job.parameters.kernel_spec, name) for name in ("kick", "drift"))
        trajectory = job.parameters.volume * stage * schedule_for(job.parameters).usual_kicks
        return trajectory, trajectory
    p = job.parameters
    start, step = (p.volume * _flops(spec, p.integrator) for spec in (p.series_spec, p.kernel_spec))
    return start, step * max(p.points // 2, 1)


def remaining(job: AnyJob, progress: runfile.Progress, per_sweep: tuple[float, float]) -> float:
    """The cost of the rest of a run, from that of a sweep of its start and of a step."""
    p = job.parameters
    start = start_work(p) - start_work(p, progress.start_sweeps)
    return start * per_sweep[0] + max(job.steps - progress.steps, 0) * per_sweep[1]


def _timed_lattice(p: Parameters) -> tuple[int, ...]:
    """The run's lattice, cut down to be quick and to fit into this machine, often a login node."""
    for size in range(_TIMED_SIZES[p.dim], max(*p.terms.span, 1), -1):
        L = tuple(min(own, size) for own in p.L)
        if 2 * memory.needed_bytes(replace(p, L=L), threads=1) <= memory.machine_bytes():
            break
    return L


def step_seconds(job: Job) -> float:
    """The processor time of one step of this run, with its share of the measurements."""
    return job.parameters.volume * _site_seconds(job.parameters, job.measure_every)


def _site_seconds(p: Parameters, measure_every: int) -> float:
    L = _timed_lattice(p)
    # Of the rest, only the number of draws for a step changes its cost.
    draws = round(p.eps / p.noise_eps) if p.noise_eps else 1
    key = p.model, p.observables, p.N, p.order, L, p.engine, p.integrator, p.action, p.points, draws
    if key not in _timings:
        _timings[key] = _timed(replace(p, L=L, init="cold"))
    step, measurement = _timings[key]
    return (step + measurement / measure_every) / math.prod(L)


def _timed(p: Parameters) -> tuple[float, float]:
    """A step and a measurement. Processor time leaves out what other processes take."""
    chain = Chain(p, threads=1)
    chain.advance(1)
    chain.measure()
    began = time.thread_time()
    while (spent := time.thread_time() - began) < _SECONDS:
        chain.advance(min(chain.progress.steps, 20 - chain.progress.steps % 20))
    chain.measure()
    return spent / (chain.progress.steps - 1), time.thread_time() - began - spent


@cache
def _stage_seconds(p: MonteCarloParameters) -> float:
    """A kick and a drift at one site, with their share of the rest of a trajectory."""
    chain = MonteCarloChain(p, threads=1)
    # The first trajectory also loads libraries and plans its transforms.
    chain.start(1)
    chain.measure()
    began, kicks = time.thread_time(), chain.dynamics.kicks
    while (spent := time.thread_time() - began) < _SECONDS and not chain.started:
        chain.start(1)
        chain.measure()
    return spent / (chain.dynamics.kicks - kicks) / p.volume


def _seconds_per_site(job: AnyJob) -> tuple[float, float]:
    """Of a sweep of the start, and of a step or trajectory."""
    if isinstance(job, Job):
        p = job.parameters
        start = _site_seconds(replace(p, engine="series"), MAX_COUNT) if p.init == "staged" else 0
        return start, _site_seconds(p, job.measure_every)
    whole = job.parameters
    L = tuple(min(size, round(4096 ** (1 / whole.dim))) for size in whole.L)
    stage = _stage_seconds(replace(whole, L=L, beta=1.0, seed=0, replica=0))
    return (stage * schedule_for(whole).usual_kicks,) * 2


def dry_run(jobs: dict[str, AnyJob], unfinished: dict[str, runfile.Progress]) -> None:
    rows, hours, disk = [], 0.0, 0.0
    for name, job in jobs.items():
        p, left = job.parameters, 0.0
        if name in unfinished:
            left = p.volume * remaining(job, unfinished[name], _seconds_per_site(job)) / 3600
        state, engine = float(p.field_bytes), "hybrid"
        if isinstance(p, Parameters):
            state, engine = state * max(p.points / (p.order + 1), 1), p.engine
        size = (state + memory.row_bytes(p) * job.measurements + 20_000) / 1e6
        needed = memory.needed_bytes(p, job.threads, job.measurements) / 1e6
        rows.append((name, engine, f"{job.tau:g}", f"{left:.3g}", f"{needed:.0f}", f"{size:.3g}"))
        hours, disk = hours + left, disk + size
    empty = (name for name, job in jobs.items() if not job.measurements)
    for line in grouped(
        f"{name}: it will hold no measurement: lower measure_every" for name in empty
    ):
        warnings.warn(line, stacklevel=1)
    most = max(int(row[4]) for row in rows)
    if most > (here := memory.machine_bytes() // 10**6):
        message = f"a run needs {most:,} MB of memory, so it cannot run here, with {here:,} MB"
        warnings.warn(f"{message}: use a larger machine, or lower L", stacklevel=1)
    console.print_grid(("run", "engine", "τ", "core-hours left", "memory MB", "disk MB"), rows)
    print(
        f"{len(jobs)} runs, {len(unfinished)} to do: {hours:.3g} core-hours on this machine, "
        f"{disk:.0f} MB of disk, and up to {most} MB of memory for a run"
    )
