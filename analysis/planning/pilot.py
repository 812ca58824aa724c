"""Short runs on small lattices, which stand in for the calibration where there is none."""

import math
import sys
from dataclasses import replace

from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.problems import collected
from nsptgen.analysis.planning.runs import Runs
from nsptgen.analysis.series.step_size import Lattice, extrapolate
from nsptgen.analysis.statistics.loading import load
from nsptgen.analysis.statistics.thermalisation import relaxation_time
from nsptgen.codegen.physics.known import known
from nsptgen.codegen.physics.known.general import Exponential
from nsptgen.runtime.campaign.estimate import operations
from nsptgen.runtime.simulation import Simulation

_SLOW_TIMES = {
    1: {16: 4000, 32: 2000},
    2: {6: 600, 8: 500, 12: 300},
    3: {4: 600, 5: 400, 6: 250},
    4: {3: 400, 4: 200},
}
"""The number of relaxation times for which a pair runs after its cut, by dimension and L."""
_LEAST_SLOW_TIMES = 30
_MOST_OPERATIONS = 2e11
"""A pilot of so many operations takes about ten seconds. A costlier model gets shorter runs."""
_PER_STEP, _PER_SITE = 2e5, 1e3
"""The calls and the noise of a step take as long as so many operations."""


def pilot(runs: Runs, largest: int) -> list[Lattice]:
    """Run pairs with the physics of a plan whose lattices reach the size `largest`."""
    like, eps, done = runs.like, runs.like.eps, []
    print(f"a short pilot run of {like.title} measures its noise", file=sys.stderr)
    for ensemble, tau in _lengths(runs, largest).items():
        for k in (1, 2):
            done.append(Simulation(**runs.keys, L=ensemble.L, eps=k * eps, noise_eps=eps, seed=0))
            done[-1].run(tau, measure_every=20 // k, progress=False)
    with collected(pass_on=False):
        return extrapolate(load(done))


def _lengths(runs: Runs, largest: int) -> dict[Ensemble, float]:
    """Return the pilot's lattices, each with its τ. No timing enters the choice."""
    like, times = runs.like, _SLOW_TIMES[runs.like.dim]
    per_site = _PER_SITE + operations(replace(runs, observables=()).job(like.L))[1] / like.volume

    def lengths(wider: int, share: float) -> dict[Ensemble, float]:
        counts = {replace(like, L=(L + wider,) * like.dim): n for L, n in times.items()}
        return {
            x: relaxation_time(x) + max(share * n, _LEAST_SLOW_TIMES) * x.slowest_time
            for x, n in counts.items()
        }

    def cost(wider: int, share: float) -> float:
        steps = ((x.volume, 1.5 * tau / like.eps) for x, tau in lengths(wider, share).items())
        return sum(count * (_PER_STEP + per_site * volume) for volume, count in steps)

    wider = max(max(like.terms.span) + 1 - min(times), 0)
    # A field with a mass is far noisier on a lattice that does not hold its correlation length.
    while isinstance(known(like).volume_law, Exponential) and max(times) + wider < largest:
        further = min(wider + math.ceil((max(times) + wider) / 8), largest - max(times))
        if cost(further, 0) > _MOST_OPERATIONS / 4:
            break
        wider = further
    return lengths(wider, min(_MOST_OPERATIONS / cost(wider, 1), 1))
