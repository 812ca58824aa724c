"""python -m runtime campaign"""

import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

from nsptgen.codegen.console import one_line
from nsptgen.codegen.driver import get_kernel
from nsptgen.runtime.campaign import estimate, folder, local, slurm, slurm_jobs, status
from nsptgen.runtime.campaign.plan import read_plan
from nsptgen.runtime.chains import memory
from nsptgen.runtime.chains.job import Job
from nsptgen.runtime.io import files, runfile
from nsptgen.runtime.io.progress import ProgressBar
from nsptgen.runtime.io.signals import StopRequest
from nsptgen.runtime.parallel import launch

EXECUTORS = ("local", "slurm")
_POLL_SECONDS = 5.0
_LONGEST_POLL_SECONDS = 60.0
"""Well under the five minutes for which squeue remembers why a job ended."""
_OUTAGE_SECONDS = 3600.0
"""How long --wait outlasts a squeue that keeps failing."""


def campaign(path: Path, out: Path, executor: str, dry_run: bool, cores: int, wait: bool) -> int:
    """Run, submit or estimate what is left of a plan, and return the exit status."""
    plan = read_plan(path)
    folder.require_usable(out)
    plan = replace(plan, jobs=folder.with_earlier_names(plan.jobs, out))
    if executor == "local" and not dry_run:
        plan = replace(plan, jobs={name: _on_threads(x, cores) for name, x in plan.jobs.items()})
    unfinished = folder.unfinished(plan.jobs, out)
    if dry_run:
        estimate.dry_run(plan.jobs, unfinished)
        return 0
    if executor == "slurm":
        slurm.require_slurm(out)
        if any(plan.jobs[name].processes > 1 for name in unfinished):
            launch.usual_interface()  # A missing mpi4py shows now, not after the wait in the queue.
        slurm.warn_of_ignored_variables(plan.slurm)
    else:
        for name in unfinished:
            job = plan.jobs[name]
            try:
                memory.require(job.parameters, job.threads, job.measurements)
            except ValueError as error:
                raise ValueError(f"{path}: {name}: {error}") from None
    out.mkdir(parents=True, exist_ok=True)
    for name in plan.jobs.keys() - unfinished.keys():
        files.remove_leftovers(out / name)
    with StopRequest() as stop:
        _build_kernels(plan.jobs)
        folder.write_manifest(plan.jobs, out)
        jobs = {name: plan.jobs[name] for name in unfinished}
        cost = {
            n: estimate.remaining(j, unfinished[n], estimate.operations(j)) for n, j in jobs.items()
        }
        jobs = dict(sorted(jobs.items(), key=lambda item: -cost[item[0]] / item[1].cores))
        if executor == "local":
            slurm_jobs.take_over(out)
            return _run_here(
                jobs, unfinished, cost, local.Pool(jobs, out, cores), stop, len(plan.jobs)
            )
        backlog = slurm.Backlog(jobs, out, plan.slurm)
        backlog.submit()
        _report_submission(backlog, len(jobs), len(plan.jobs), wait)
        if not wait:
            return 0
        return int(any(run.state != "done" for run in status.show(out, _wait(out, backlog))))


def _on_threads(job: Job, cores: int) -> Job:
    """On one machine, threads give the same bits as processes and need no MPI."""
    return replace(job, threads=max(min(job.cores, cores), job.threads), processes=1)


def _report_submission(backlog: slurm.Backlog, unfinished: int, planned: int, wait: bool) -> None:
    waiting = len(backlog.waiting)
    held, done = unfinished - backlog.submitted - waiting, planned - unfinished
    print(f"submitted {backlog.submitted} runs; {held} were in the queue and {done} are done")
    if waiting:
        advice = "they follow as jobs end" if wait else "repeat the command later, or add --wait"
        print(f"{waiting} runs wait for room in the queue ({backlog.limit}): {advice}")
    if waiting == unfinished > 0:
        warnings.warn(
            "SLURM took none of the runs: if other jobs do not fill the queue, "
            "check that the account and qos in [slurm] may submit any",
            stacklevel=1,
        )
    sys.stdout.flush()


def _wait(out: Path, backlog: slurm.Backlog) -> slurm_jobs.Jobs:
    """Submit the backlog as room appears, and return once SLURM holds none of the jobs.

    A busy controller often fails to answer.
    """
    pause, answered = _POLL_SECONDS, time.monotonic()
    while True:
        try:
            jobs = slurm_jobs.Jobs.ask(out)
            if not jobs.held and not backlog.waiting:
                return jobs
            backlog.top_up(jobs.held)
            answered = time.monotonic()
        except OSError as error:
            unknown = slurm_jobs.Jobs(out)
            runs = status.collect(folder.read_manifest(out), unknown)
            if all(run.state == "done" for run in runs):
                return unknown
            if time.monotonic() - answered > _OUTAGE_SECONDS:
                raise OSError(f"stopped waiting, but the jobs go on: {error}") from None
            warnings.warn(f"still waiting: {one_line(error)}", stacklevel=1)
        time.sleep(pause)
        pause = min(1.05 * pause, _LONGEST_POLL_SECONDS)


def _build_kernels(jobs: dict[str, Job]) -> None:
    specs = {spec for job in jobs.values() for spec in job.parameters.all_specs}
    print(f"preparing {len(specs)} kernel{'s' * (len(specs) > 1)}", file=sys.stderr)
    for spec in sorted(specs, key=str):
        get_kernel(spec)


def _run_here(
    jobs: dict[str, Job],
    before: dict[str, runfile.Progress],
    cost: dict[str, float],
    pool: local.Pool,
    stop: StopRequest,
    planned: int,
) -> int:
    shares, done = dict.fromkeys(jobs, 0.0), 0.0
    with ProgressBar(f"{len(jobs)} runs", sum(cost.values())) as bar:

        def report(name: str, work: float) -> None:
            nonlocal done
            first = jobs[name].work(before[name])
            share = (work - first) / max(jobs[name].work() - first, 1)
            done, shares[name] = done + (share - shares[name]) * cost[name], share
            bar(done)

        complete = pool.run(stop, report)
    if complete:
        print(f"{planned - len(pool.failures)} of {planned} runs are complete", flush=True)
    else:
        print("stopped and saved: the same command resumes the campaign", file=sys.stderr)
    for name, reason in pool.failures.items():
        print(f"failed: {name}: {reason}", file=sys.stderr)
    return int(bool(pool.failures)) if complete else stop.exit_status
