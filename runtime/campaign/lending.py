"""Which runs gain from the cores that a campaign leaves idle. Threads never change a result."""

from collections.abc import Iterator
from dataclasses import replace

from nsptgen.runtime.chains import costs
from nsptgen.runtime.chains.job import Job
from nsptgen.runtime.engines.probes import known_kernel
from nsptgen.runtime.engines.threads import usable_cores

_LEAST_SHARE = 1e8
"""The operations of a step for each thread. They take some milliseconds, and dwarf the waiting."""
_LEAST_LEFT = 2e12
"""The operations left for each thread. They take about a minute, which pays for a restart."""


def offers(jobs: dict[str, Job], work: dict[str, float]) -> Iterator[tuple[str, Job]]:
    """Yield the running jobs that gain from twice their threads, the one that would end last first.

    `work` tells how far they have come. To double keeps the restarts few.
    """
    left = {
        name: (job.work() - done) * costs.step(job.parameters) / job.all_threads
        for name, done in work.items()
        if _gains(job := jobs[name], 2 * job.all_threads)
    }
    for name in sorted(left, key=left.__getitem__, reverse=True):
        if left[name] >= _LEAST_LEFT:
            yield name, replace(jobs[name], lent=jobs[name].lent + jobs[name].all_threads)


def _gains(job: Job, threads: int) -> bool:
    """A thread takes whole slices of the first axis. Monte Carlo makes its FFTs on one thread."""
    p = job.parameters
    return (
        p.is_series
        and threads <= min(usable_cores(), p.L[0])
        and costs.step(p) >= threads * _LEAST_SHARE
        and known_kernel(p.kernel_spec).openmp
    )
