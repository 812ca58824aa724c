"""A run as a command or a plan asks for it, and how it is carried to its end."""

import contextlib
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.codegen.checks import positive_number, whole_number
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.physics.models import MODELS
from nsptgen.runtime import parameters
from nsptgen.runtime.chains import checks, memory
from nsptgen.runtime.chains.chain import Chain
from nsptgen.runtime.chains.hybrid import HybridChain
from nsptgen.runtime.chains.langevin import LangevinChain
from nsptgen.runtime.engines.errors import DivergenceError
from nsptgen.runtime.engines.precision import with_engine
from nsptgen.runtime.engines.threads import thread_count
from nsptgen.runtime.io import files, runfile
from nsptgen.runtime.parallel.launch import MAX_PROCESSES
from nsptgen.runtime.parallel.processes import ALONE, Processes
from nsptgen.runtime.parallel.split import Split
from nsptgen.runtime.parameters import MAX_COUNT, Parameters

DEFAULTS: dict[str, Any] = parameters.USUAL | {
    "measure_every": None,
    "checkpoint_seconds": None,
    "threads": 1,
}
ONLY_SERIES = (*parameters.ONLY_SERIES, "tau")
ONLY_MONTE_CARLO = ("beta", "trajectories")
KEYS = ("N", "order", "L", "eps", "tau", *DEFAULTS, *ONLY_MONTE_CARLO)
_BATCH_SECONDS = 0.2
"""How often a run looks at the clock and for a request to stop."""
_FIRST_CHECKPOINT_SECONDS = 5.0
"""An early one tells `status` the speed."""
USUAL_CHECKPOINT_SECONDS = 60.0
_STEPPING_PER_WRITING = 50
"""A large lattice takes seconds to write, so its checkpoints lie further apart."""


def kind_of(p: Parameters) -> type[Chain]:
    return LangevinChain if p.is_series else HybridChain


def usual_interval(p: Parameters) -> int:
    """Return the steps between two measurements, for a user who does not choose them."""
    return 100 if p.is_series else 1


def checked_parameters(**options: Any) -> Parameters:
    """Check a user's values, and choose the engine and its circle where they are open."""
    p = Parameters.checked(**(given := DEFAULTS | options))
    return with_engine(p, given["engine"], given["radius"], given["points"]) if p.is_series else p


@dataclass(frozen=True)
class Job:
    parameters: Parameters
    tau: float
    """The Langevin time, or the number of trajectories."""
    measure_every: int
    checkpoint_seconds: float | None
    threads: int
    left_open: frozenset[str] = frozenset()
    """What the program chose. A file that a different release began keeps its own choice."""
    processes: int = 1
    """Those that a plan asks SLURM for."""
    lent: int = 0
    """The threads that a campaign adds, from cores that would be idle."""

    @staticmethod
    def checked(**options: Any) -> "Job":
        given, p = DEFAULTS | options, checked_parameters(**options)
        if not p.is_series:
            tau = float(whole_number("trajectories", given["trajectories"], 1, MAX_COUNT // 2))
        elif not 0.5 < (tau := positive_number("tau", given["tau"])) / p.eps < MAX_COUNT:
            raise ValueError(f"tau / eps gives {tau / p.eps:.3g} steps, and must be from 1 to 9e18")
        every = usual_interval(p) if given["measure_every"] is None else given["measure_every"]
        processes = whole_number("processes", given.get("processes", 1), 1, MAX_PROCESSES)
        Split.fastest(p.L, processes)
        if (seconds := given["checkpoint_seconds"]) is not None:
            seconds = positive_number("checkpoint_seconds", seconds, or_zero=True)
        chosen = ("engine", "radius", "points", "gauge_fixing")
        return Job(
            p,
            tau,
            whole_number("measure_every", every, 1, MAX_COUNT),
            seconds,
            thread_count(given["threads"]),
            frozenset(key for key in chosen if given[key] in ("auto", None)),
            processes,
        )

    @property
    def cores(self) -> int:
        return self.processes * self.threads

    @property
    def all_threads(self) -> int:
        return self.threads + self.lent

    @property
    def needed_bytes(self) -> int:
        """The memory of each process."""
        sizes = self.all_threads, self.measurements, self.processes
        return memory.needed_bytes(self.parameters, *sizes)

    @property
    def steps(self) -> int:
        return round(self.tau / self.parameters.time_step)

    @property
    def length_key(self) -> str:
        return "tau" if self.parameters.is_series else "trajectories"

    @property
    def measurements(self) -> int:
        return self.steps // self.measure_every

    def work(self, progress: runfile.Progress | None = None) -> float:
        """Return what has been done, or all there is to do, in steps."""
        p, steps = self.parameters, min(progress.steps, self.steps) if progress else self.steps
        # The start runs as series, whose sweep costs about order/5 steps on the contour.
        weight = max(p.order / 5, 1) if p.engine == "contour" else 1
        return weight * start_work(p, progress.start_sweeps if progress else None) + steps

    def until_checkpoint(self, writing: float) -> float:
        """Return the seconds to the next checkpoint, after one that took this long to write."""
        if self.checkpoint_seconds is None:
            return max(USUAL_CHECKPOINT_SECONDS, _STEPPING_PER_WRITING * writing)
        return self.checkpoint_seconds

    def require_room(self, processes: Processes = ALONE) -> None:
        """Refuse a job that does not fit into this machine, and warn of one that stays empty."""
        memory.require(self.parameters, self.threads, self.measurements, processes)
        if self.steps and not self.measurements:
            warnings.warn(
                f"this run of {self.steps} steps will hold no measurement: measure_every is "
                f"{self.measure_every}: lower it, or raise {self.length_key}",
                stacklevel=4,
            )


def required(given: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the keys that a run needs. One with `beta` is a Monte Carlo run."""
    if "beta" in given and (foreign := [key for key in ONLY_SERIES if key in given]):
        raise ValueError(
            f"beta makes this a Monte Carlo run, which has no {', '.join(foreign)}: "
            "its length is given by trajectories"
        )
    if "trajectories" in given and "beta" not in given:
        raise ValueError("trajectories belongs to a Monte Carlo run: give beta too")
    keys = ("L", *ONLY_MONTE_CARLO) if "beta" in given else ("order", "L", "eps", "tau")
    model = MODELS.get(str(given.get("model")).strip().lower())
    return keys if model and model.target.only_N else ("N", *keys)


def start_work(p: Parameters, sweeps: int | None = None) -> float:
    """Return what the first sweeps before step 1 cost, or all of them, in full sweeps."""
    return kind_of(p).start_work(p, kind_of(p).start_sweeps(p) if sweeps is None else sweeps)


def differences(job: Job, header: runfile.Header) -> list[str]:
    """Return what keeps a job from going on with a file. Round-off does not."""
    if header.parameters.is_series != job.parameters.is_series:
        return [
            "it is " + ("a Monte Carlo run" if header.parameters.beta else "a run of the series")
        ]
    old, new = header.parameters.tidied.settings, job.parameters.settings
    for each in (old, new):
        each["observables"] = dict(each["observables"]) or "none"
    if header.progress.measure_every:
        old["measure_every"] = header.progress.measure_every
        new["measure_every"] = job.measure_every
    if header.progress.steps > job.steps:
        wanted = job.tau if job.parameters.is_series else job.steps
        old[job.length_key], new[job.length_key] = header.tau_reached, wanted
    differing = (key for key in old if old[key] != new[key] and key not in job.left_open)
    return [f"{key} is {old[key]} there, not {new[key]}" for key in differing]


def existing_progress(job: Job, path: Path) -> runfile.Progress | None:
    """Return how far the job's file has come. A file of any other run is refused."""
    if not files.has_content(path):
        return None
    header = runfile.read(path, runfile.read_header)
    if found := differences(job, header):
        raise FileExistsError(f"{path} exists and holds another run: {'; '.join(found)}")
    return header.progress


def read_chain(path: Path, threads: int, series: bool, processes: Processes = ALONE) -> Chain:
    """Return the chain at the last checkpoint of a run file of this kind."""

    def restored(file: runfile.RunFile) -> Chain:
        p = (header := runfile.read_header(file)).parameters
        with runfile.passing_errors_on():
            if p.is_series and not series:
                raise ValueError(f"{path} is a run of the series: use Simulation.load")
            if series and not p.is_series:
                raise ValueError(f"{path} is a Monte Carlo run: use MonteCarlo.load")
            if header.progress.failure:
                raise DivergenceError(f"{path} cannot go on: {header.progress.failure}")
        history, state = runfile.read_history(file), runfile.checked_state(file, p)
        with runfile.passing_errors_on():
            chain = kind_of(p)(p, threads, header, processes)
            if p.is_series and "field" in state:
                get_kernel(p.series_spec)
        chain.resume(path, history, state)
        return chain

    if processes.count == 1:
        return runfile.read(path, restored)
    # One process could not start again without the others.
    with runfile.opened(path) as file:
        return restored(file)


def run(
    job: Job,
    path: Path,
    *,
    overwrite: bool = False,
    report: Callable[[float], None] = lambda work: None,
    stop: Callable[[], bool] = lambda: False,
    processes: Processes = ALONE,
) -> bool:
    """Return True once the run is complete, and False if it was saved because `stop` said so."""
    p = job.parameters

    def prepare() -> str:
        lock.enter_context(files.locked(path))
        return _prepared(job, path, overwrite)

    with processes.failing_together(), contextlib.ExitStack() as lock:
        job.require_room(processes)
        if (found := processes.on_first(prepare)) == "complete":
            return True
        if found == "begun":
            chain = read_chain(path, job.all_threads, p.is_series, processes)
        else:
            chain = kind_of(p)(p, job.all_threads, None, processes)
        progress = chain.progress
        progress.tau, progress.measure_every = job.tau, job.measure_every
        # A disk without room shows now, not after the first interval.
        chain.write(path, checked=overwrite or found == "begun")
        try:
            advance(chain, job, path, report, stop)
        except DivergenceError as error:
            chain.write(path)
            kept = f"{path} keeps the {len(chain.history)} measurements before it"
            raise DivergenceError(f"{error}; {kept}") from None
        chain.write(path)
        if not p.is_series and progress.steps == job.steps:
            for remark in checks.about_run(chain.history, p.L):
                warnings.warn(remark, stacklevel=2)
        return progress.steps == job.steps


def _prepared(job: Job, path: Path, overwrite: bool) -> str:
    """Check the file and build the kernels. Return whether the run is new, begun or complete."""
    if overwrite:
        runfile.require_replaceable(path)
    before = None if overwrite else existing_progress(job, path)
    if (
        before
        and before.steps == job.steps
        and not before.failure
        and runfile.read(path, _is_whole)
    ):
        return "complete"
    p = runfile.read(path, runfile.read_header).parameters if before else job.parameters
    # A recovery, hours from now, must not find that there is no compiler.
    for spec in p.all_specs:
        get_kernel(spec)
    return "begun" if before else "new"


def _is_whole(file: runfile.RunFile) -> bool:
    """Return whether plain HDF5 shows all of the run."""
    runfile.read_history(file)  # A damaged result must not pass for a finished one.
    return not file.records


def advance(
    chain: Chain,
    job: Job,
    path: Path | None,
    report: Callable[[float], None],
    stop: Callable[[], bool],
) -> None:
    """Step and measure until the job is done or `stop` says so, with checkpoints at `path`."""
    progress, processes, batch = chain.progress, chain.processes, 1
    due = time.monotonic() + min(job.until_checkpoint(0), _FIRST_CHECKPOINT_SECONDS)
    report(job.work(progress))
    while progress.steps < job.steps and not processes.any(stop()):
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
        # All processes must take the same steps and checkpoints, whatever their own clocks say.
        processes.combine(clock := np.array([now - began, now - due]), largest=True)
        seconds, overdue = clock.tolist()
        # `status` multiplies this by the planned threads, to get the core-hours.
        progress.seconds += seconds * job.all_threads / job.threads
        batch = int(min(max(count * _BATCH_SECONDS / seconds, 1), 2 * batch))
        report(job.work(progress))
        if path and overdue >= 0 and progress.steps < job.steps:
            began = time.monotonic()
            chain.write(path, whole=False)
            due = (now := time.monotonic()) + job.until_checkpoint(now - began)
