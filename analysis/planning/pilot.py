"""Short runs on small lattices, which stand in for the calibration where there is none."""

import sys
from dataclasses import replace

from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.problems import collected
from nsptgen.analysis.planning.expectation import step_of
from nsptgen.analysis.statistics.loading import load
from nsptgen.analysis.statistics.means import Means
from nsptgen.analysis.statistics.thermalisation import relaxation_time
from nsptgen.codegen.physics.action import from_text
from nsptgen.runtime.campaign.estimate import operations
from nsptgen.runtime.job import Job
from nsptgen.runtime.simulation import Simulation

_SLOW_TIMES = {2: {6: 600, 8: 500, 12: 300}, 3: {4: 600, 5: 400, 6: 250}}
"""By dimension and L: how long each pair runs after its cut."""
_STEP = 0.05
_MOST_OPERATIONS = 2e11
"""About ten seconds. A costlier model gets shorter runs."""
_LEAST_SHARE = 0.1


def pilot(like: Ensemble) -> list[Means]:
    """Pairs of runs with the physics of this ensemble. Their length depends on no timing."""
    print(f"a short pilot run of {like.title} measures its noise", file=sys.stderr)
    span = max(from_text(like.action, like.model, like.dim).span)
    eps, times = like.eps * _STEP / step_of(like), _SLOW_TIMES[like.dim]
    wider = max(span + 1 - min(times), 0)
    small = {
        replace(like, L=(L + wider,) * like.dim, eps=eps, boundary="periodic"): count
        for L, count in times.items()
    }
    physics = {
        name: getattr(like, name) for name in ("N", "order", "model", "action", "integrator")
    }
    cost = sum(
        1.5
        * operations(Job.checked(**physics, L=x.L, eps=eps, tau=1))[1]
        * n
        * x.slowest_time
        / eps
        for x, n in small.items()
    )
    share, runs = min(max(_MOST_OPERATIONS / cost, _LEAST_SHARE), 1), []
    for ensemble, count in small.items():
        tau = relaxation_time(ensemble) + share * count * ensemble.slowest_time
        for k in (1, 2):
            runs.append(Simulation(**physics, L=ensemble.L, eps=k * eps, noise_eps=eps, seed=0))
            runs[-1].run(tau, measure_every=20 // k, progress=False)
    with collected(pass_on=False):
        return load(runs)
