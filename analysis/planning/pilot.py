"""Short runs on small lattices, which stand in for the calibration where there is none."""

import bisect
import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.problems import collected
from nsptgen.analysis.planning.pace import PaceOfAQuantity
from nsptgen.analysis.planning.quantity import Quantity
from nsptgen.analysis.planning.runs import Runs
from nsptgen.analysis.series.step_size import Lattice, extrapolate
from nsptgen.analysis.statistics.loading import histories, load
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
_ENOUGH, _AMPLE = 250, 1500
"""The relaxation times that give the noise of a slow quantity to about 15% and to 6%."""
_TRIAL_ROWS, _TRIAL_INTERVAL = 8, 50
MOST_OPERATIONS = 2e11
"""A pilot of so many operations takes about ten seconds. A costlier model gets shorter runs."""
_PER_STEP, _PER_SITE = 2e5, 1e3
"""The calls and the noise of a step take as long as so many operations."""


def pilot(runs: Runs, largest: int) -> list[Lattice]:
    """Run pairs with the physics of a plan whose lattices reach the size `largest`."""
    announce(runs.like.title)
    plain, lengths = replace(runs, observables=()), _lengths(runs, largest).items()
    done = [_run(plain, x.L, tau, 20 // k, k) for x, tau in lengths for k in (1, 2)]
    with collected(pass_on=False):
        return extrapolate(load(done))


def announce(subject: str) -> None:
    wait = "which can take a minute if its kernels are not compiled yet"
    print(f"measuring the noise of {subject} in a pilot run, {wait}", file=sys.stderr)


def _run(runs: Runs, L: tuple[int, ...], tau: float, every: int, k: int = 1) -> Simulation:
    steps: dict[str, Any] = {"eps": k * runs.like.eps, "noise_eps": runs.like.eps}
    run = Simulation(**runs.keys, **steps, L=L, seed=0, observables=dict(runs.observables))
    run.run(tau, measure_every=every, progress=False)
    return run


def trial(runs: Runs, quantity: Quantity) -> tuple[Lattice, bool]:
    """Return the quantity from a few rows, and whether the runs average it between their rows."""
    small = scaled(runs.like, smallest_size(runs, quantity, runs.like))
    run = _run(runs, small.L, _TRIAL_ROWS * _TRIAL_INTERVAL * small.eps, _TRIAL_INTERVAL)
    with collected(pass_on=False):
        (sample,), (history,) = _results([run], quantity), histories(run)
    parts, rows = quantity.parts(runs.observables, small), history.quantities
    averages = {x.name: (own, rows[x]) for x, own in history.step_averages.items()}
    return sample, all(x in averages and not np.allclose(*averages[x], atol=0) for x in parts)


def pilot_of(
    quantity: Quantity,
    runs: Runs,
    planned: Sequence[Ensemble],
    pace: PaceOfAQuantity,
    least_lattices: int,
) -> list[Lattice]:
    """Run pairs that measure the quantity, on the planned lattices or on smaller ones."""
    like, per_site = runs.like, _operations_per_site(runs)
    announce(like.title)

    def cost(x: Ensemble, slow_times: float) -> float:
        tau = relaxation_time(x) + slow_times * x.slowest_time
        with_rows = 1 + pace.row_cost(x.L) / pace.interval(x, tau)
        return 1.5 * tau / x.eps * (_PER_STEP + per_site * x.volume) * with_rows

    # Each size that is tried needs a timing, so the sizes grow by a quarter.
    first = top = smallest_size(runs, quantity, like)
    while top < (largest := min(planned[-1].L)):
        larger = min(math.ceil(1.25 * top), largest)
        if cost(scaled(like, larger), _ENOUGH) > MOST_OPERATIONS / 2:
            break
        top = larger
    sizes = sorted({top} | {min(x.L) for x in planned if min(x.L) < top})
    if len(sizes) < least_lattices:
        sizes = sorted({top, max(first, 2 * top // 3) if first < top else top + 1})
    chosen, done = sorted({sizes[0], sizes[len(sizes) // 2], sizes[-1]}), []
    left = 1.5 * MOST_OPERATIONS
    for i, x in enumerate(scaled(like, size) for size in chosen):
        times = max(_AMPLE * min(left / (len(chosen) - i) / cost(x, _AMPLE), 1), _LEAST_SLOW_TIMES)
        left, tau = left - cost(x, times), relaxation_time(x) + times * x.slowest_time
        done += [_run(runs, x.L, tau, pace.interval(x, tau), k) for k in (1, 2)]
    with collected(pass_on=False):
        return _results(done, quantity)


def _results(done: list[Simulation], quantity: Quantity) -> list[Lattice]:
    return quantity.on(extrapolate([quantity.derived(x, required=True) for x in load(done)]))


def scaled(like: Ensemble, size: int) -> Ensemble:
    """Return the lattice of nearly the same shape whose shortest side has this size."""
    return replace(like, L=tuple(round(side * size / min(like.L)) for side in like.L))


def smallest_size(runs: Runs, quantity: Quantity, like: Ensemble) -> int:
    """Return the shortest side of the smallest lattice that can stand in for this one."""
    least = max(min(_SLOW_TIMES[like.dim]), max(like.terms.span) + 1)
    sizes = range(min(least, min(like.L)), min(like.L) + 1)

    def has_it(size: int) -> bool:
        return not quantity.lacking(runs.observables, scaled(like, size))

    return sizes[bisect.bisect_left(sizes, True, key=has_it)]


def _operations_per_site(runs: Runs) -> float:
    step = operations(replace(runs, observables=()).job(runs.like.L))[1]
    return _PER_SITE + step / runs.like.volume


def _lengths(runs: Runs, largest: int) -> dict[Ensemble, float]:
    """Return the pilot's lattices, each with its τ. No timing enters the choice."""
    like, times = runs.like, _SLOW_TIMES[runs.like.dim]
    per_site = _operations_per_site(runs)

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
        if cost(further, 0) > MOST_OPERATIONS / 4:
            break
        wider = further
    return lengths(wider, min(MOST_OPERATIONS / cost(wider, 1), 1))
