"""Short runs on small lattices, which stand in for the calibration where there is none."""

import sys
from dataclasses import replace

from nsptgen.analysis.data.problems import collected
from nsptgen.analysis.planning.runs import Runs
from nsptgen.analysis.series.step_size import Lattice, extrapolate
from nsptgen.analysis.statistics.loading import load
from nsptgen.analysis.statistics.thermalisation import relaxation_time
from nsptgen.runtime.campaign.estimate import operations
from nsptgen.runtime.simulation import Simulation

_SLOW_TIMES = {
    1: {16: 20_000, 32: 10_000},
    2: {6: 600, 8: 500, 12: 300},
    3: {4: 600, 5: 400, 6: 250},
    4: {3: 400, 4: 200},
}
"""By dimension and L, the number of relaxation times for which a pair runs after its cut."""
_MOST_OPERATIONS = 2e11
"""A pilot of so many operations takes about ten seconds. A costlier model gets shorter runs."""
_LEAST_SHARE = 0.1


def pilot(runs: Runs) -> list[Lattice]:
    """Run pairs with the physics of the plan. Their length depends on no timing."""
    like, bare = runs.like, replace(runs, observables=())
    print(f"a short pilot run of {like.title} measures its noise", file=sys.stderr)
    times, eps = _SLOW_TIMES[like.dim], like.eps
    wider = max(max(like.terms.span) + 1 - min(times), 0)
    small = {replace(like, L=(L + wider,) * like.dim): count for L, count in times.items()}
    cost = sum(1.5 * operations(bare.job(x.L))[1] * n * x.slowest_time for x, n in small.items())
    share, done = min(max(_MOST_OPERATIONS * eps / cost, _LEAST_SHARE), 1), []
    for ensemble, count in small.items():
        tau = relaxation_time(ensemble) + share * count * ensemble.slowest_time
        for k in (1, 2):
            done.append(Simulation(**runs.keys, L=ensemble.L, eps=k * eps, noise_eps=eps, seed=0))
            done[-1].run(tau, measure_every=20 // k, progress=False)
    with collected(pass_on=False):
        return extrapolate(load(done))
