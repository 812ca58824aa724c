"""Carry one run to its end, with measurements and checkpoints, or go on from its file."""

import dataclasses
import time
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.spec import whole_number
from nsptgen.runtime import memory, staged
from nsptgen.runtime.chain import Chain
from nsptgen.runtime.errors import DivergenceError
from nsptgen.runtime.io import files, runfile
from nsptgen.runtime.monte_carlo import checks
from nsptgen.runtime.monte_carlo import job as monte_carlo
from nsptgen.runtime.monte_carlo.chain import MonteCarloChain
from nsptgen.runtime.monte_carlo.job import MonteCarloJob
from nsptgen.runtime.monte_carlo.tuning import TUNING
from nsptgen.runtime.parameters import MAX_COUNT, Parameters, positive_number, thread_count
from nsptgen.runtime.progress import ProgressBar
from nsptgen.runtime.signals import deferred
from nsptgen.runtime.stored_chain import StoredChain

DEFAULTS: dict[str, Any] = {
    "engine": "auto",
    "integrator": "rk2",
    "boundary": "periodic",
    "action": "standard",
    "seed": 1,
    "replica": 0,
    "init": "cold",
    "measure_every": 100,
    "checkpoint_seconds": 60.0,
    "threads": 1,
    "radius": None,
    "points": None,
    "noise_eps": None,
    "model": "pcm",
    "dim": None,
    "observables": (),
}
REQUIRED = ("N", "order", "L", "eps", "tau")
ONLY_SERIES = (
    "order",
    "eps",
    "tau",
    "engine",
    "integrator",
    "init",
    "radius",
    "points",
    "noise_eps",
)
ONLY_MONTE_CARLO = ("beta", "trajectories")
_BATCH_SECONDS = 0.2
"""How often a run looks at the clock and for a request to stop."""
_FIRST_CHECKPOINT_SECONDS = 5.0
"""An early one tells `status` the speed."""


@dataclass(frozen=True)
class Job:
    parameters: Parameters
    tau: float
    measure_every: int
    checkpoint_seconds: float
    threads: int
    left_open: frozenset[str]
    """What the program chose. A file that a different release began keeps its own choice."""

    @staticmethod
    def checked(**options: Any) -> "Job":
        given = DEFAULTS | options
        job = Job(
            Parameters.checked(**given),
            positive_number("tau", given["tau"]),
            whole_number("measure_every", given["measure_every"], 1, MAX_COUNT),
            positive_number("checkpoint_seconds", given["checkpoint_seconds"], or_zero=True),
            thread_count(given["threads"]),
            frozenset(
                key for key in ("engine", "radius", "points") if given[key] in ("auto", None)
            ),
        )
        if not 0.5 < (steps := job.tau / job.parameters.eps) < MAX_COUNT:
            raise ValueError(f"tau / eps gives {steps:.3g} steps, and must be from 1 to 9e18")
        return job

    @property
    def steps(self) -> int:
        return round(self.tau / self.parameters.eps)

    @property
    def measurements(self) -> int:
        return self.steps // self.measure_every

    def work(self, progress: runfile.Progress | None = None) -> float:
        """What has been done, or all there is to do, in steps."""
        p = self.parameters
        if progress is None:
            return self._start_weight * staged.work(p, staged.total_sweeps(p)) + self.steps
        return self._start_weight * staged.work(p, progress.start_sweeps) + min(
            progress.steps, self.steps
        )

    @property
    def _start_weight(self) -> float:
        """The start runs as series, whose sweep costs about order/5 steps on the contour."""
        return max(self.parameters.order / 5, 1) if self.parameters.engine == "contour" else 1


AnyJob = Job | MonteCarloJob


def required(given: Collection[str]) -> tuple[str, ...]:
    """The keys that a run needs. One with `beta` is a Monte Carlo run."""
    if "beta" in given and (foreign := [key for key in ONLY_SERIES if key in given]):
        raise ValueError(
            f"beta makes this a Monte Carlo run, which has no {', '.join(foreign)}: "
            "its length is given by trajectories"
        )
    if "trajectories" in given and "beta" not in given:
        raise ValueError("trajectories belongs to a Monte Carlo run: give beta too")
    return monte_carlo.REQUIRED if "beta" in given else REQUIRED


def checked_job(**options: Any) -> AnyJob:
    return MonteCarloJob.checked(**options) if "beta" in options else Job.checked(**options)


def start_work(p: runfile.AnyParameters, sweeps: int | None = None) -> float:
    """What the first sweeps before step 1 cost, or all of them, in sweeps at the full order."""
    if isinstance(p, Parameters):
        return staged.work(p, staged.total_sweeps(p) if sweeps is None else sweeps)
    return TUNING if sweeps is None else sweeps


def _differences(job: AnyJob, header: runfile.Header) -> list[str]:
    """What keeps a job from going on with a file."""
    if type(header.parameters) is not type(job.parameters):
        return ["it is " + ("a Monte Carlo run" if isinstance(job, Job) else "a run of the series")]
    old, new = dataclasses.asdict(header.parameters), dataclasses.asdict(job.parameters)
    for each in (old, new):
        each["observables"] = dict(each["observables"]) or "none"
    if header.progress.measure_every:
        old["measure_every"] = header.progress.measure_every
        new["measure_every"] = job.measure_every
    if header.progress.steps > job.steps:
        name, wanted = ("tau", job.tau) if isinstance(job, Job) else ("trajectories", job.steps)
        old[name], new[name] = header.tau_reached, wanted
    differing = (key for key in old if old[key] != new[key] and key not in job.left_open)
    return [f"{key} is {old[key]} there, not {new[key]}" for key in differing]


def existing_progress(job: AnyJob, path: Path) -> runfile.Progress | None:
    """How far the job's file has come. A file of any other run is refused."""
    if not files.has_content(path):
        return None
    header = runfile.read(path, runfile.read_any_header)
    if differences := _differences(job, header):
        raise FileExistsError(f"{path} exists and holds another run: {'; '.join(differences)}")
    return header.progress


def run(
    job: AnyJob,
    path: Path,
    *,
    overwrite: bool = False,
    report: Callable[[float], None] = lambda work: None,
    stop: Callable[[], bool] = lambda: False,
) -> bool:
    """True if the run is complete, False if it was saved because `stop` said so."""
    memory.require(job.parameters, job.threads, job.measurements)
    with files.locked(path):
        if not job.measurements:
            warnings.warn(
                f"this run of {job.steps} steps will hold no measurement: "
                f"measure_every is {job.measure_every}: lower it, or raise "
                + ("tau" if isinstance(job, Job) else "trajectories"),
                stacklevel=2,
            )
        if overwrite:
            runfile.require_replaceable(path)
        before = None if overwrite else existing_progress(job, path)
        kind: Any = Chain if isinstance(job, Job) else MonteCarloChain
        if before is None:
            chain = kind(job.parameters, job.threads)
        elif before.steps == job.steps and not before.failure and runfile.read(path, _is_whole):
            return True
        else:
            chain = kind.read(path, job.threads)
        # A recovery, hours from now, must not find that there is no compiler.
        for spec in chain.parameters.all_specs:
            get_kernel(spec)
        progress = chain.progress
        progress.tau, progress.measure_every = job.tau, job.measure_every
        # A disk without room shows now, not after the first interval.
        chain.write(path, checked=overwrite or before is not None)
        try:
            advance(chain, job, path, report, stop)
        except DivergenceError as error:
            chain.write(path)
            kept = f"{path} keeps the {len(chain.history)} measurements before it"
            raise DivergenceError(f"{error}; {kept}") from None
        chain.write(path)
        if isinstance(job, MonteCarloJob) and progress.steps == job.steps:
            for remark in checks.about_run(chain.history, job.parameters.L):
                warnings.warn(remark, stacklevel=2)
        return progress.steps == job.steps


def _is_whole(file: runfile.RunFile) -> bool:
    """Whether plain HDF5 shows all of the run."""
    runfile.read_history(file)  # A damaged result must not pass for a finished one.
    return not file.records


def advance_in_memory(chain: StoredChain, job: AnyJob, label: str, with_bar: bool) -> None:
    """Do the job without a file. Ctrl-C takes effect between two steps."""
    state = chain.progress
    state.tau, state.measure_every, before = job.tau, job.measure_every, job.work(state)
    with ProgressBar(label, job.work() - before, shown=with_bar) as bar:
        while state.steps < job.steps:  # The caller's own handler may let a signal pass.
            with deferred() as stop:
                advance(chain, job, None, lambda work: bar(work - before), stop)


def advance(
    chain: StoredChain,
    job: AnyJob,
    path: Path | None,
    report: Callable[[float], None],
    stop: Callable[[], bool],
) -> None:
    """Step and measure until the job is done or `stop` says so, with checkpoints at `path`."""
    progress, batch = chain.progress, 1
    due = time.monotonic() + min(job.checkpoint_seconds, _FIRST_CHECKPOINT_SECONDS)
    report(job.work(progress))
    while progress.steps < job.steps and not stop():
        began = time.monotonic()
        if not chain.started:
            chain.start(count := batch)
        else:
            to_measurement = job.measure_every - progress.steps % job.measure_every
            count = min(batch, to_measurement, job.steps - progress.steps)
            chain.advance(count)
            if count == to_measurement:
                chain.measure()
        now = time.monotonic()
        progress.seconds += now - began
        batch = int(min(max(count * _BATCH_SECONDS / (now - began), 1), 2 * batch))
        report(job.work(progress))
        if path and now >= due and progress.steps < job.steps:
            chain.write(path, whole=False)
            due = time.monotonic() + job.checkpoint_seconds
