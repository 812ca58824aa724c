"""What a Monte Carlo chain is expected to give, from the user's runs or from a short pilot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.monte_carlo import CORRELATION_LENGTH, without_face
from nsptgen.analysis.data.problems import collected, warn
from nsptgen.analysis.planning import interval, pilot
from nsptgen.analysis.planning.quantity import Quantity
from nsptgen.analysis.planning.runs import Runs
from nsptgen.analysis.statistics import monte_carlo
from nsptgen.analysis.statistics.autocorrelation import average
from nsptgen.analysis.statistics.loading import histories, load
from nsptgen.codegen.physics.lattice import lattice_text
from nsptgen.runtime.campaign.estimate import operations
from nsptgen.runtime.chains import checks
from nsptgen.runtime.chains.tuning import TUNING, schedule_for
from nsptgen.runtime.monte_carlo import MonteCarlo

LEAST_TIMES = 3 * checks.LEAST_SAMPLES
"""A run lasts so many of the longest autocorrelation time. Its own estimate of that scatters."""
_CUT_TIMES = 10
_FEW_CHANGES = 10
"""With fewer changes of the charge, a pilot cannot tell how long a run would have to be."""
_FIRST, _AMPLE_TIMES = 500, 2000
"""A pilot's first trajectories, and the autocorrelation times that give its error to 5%."""
_ENOUGH_TIMES = 400
"""A user's runs of so many autocorrelation times replace the pilot."""
_PER_KICK, _PER_SITE = 3e5, 300
"""The calls of a kick and its passes through memory take as long as so many operations."""


@dataclass(frozen=True)
class Chain:
    """The noise of a quantity at one β. All times count trajectories."""

    L: tuple[int, ...]
    """The lattice on which this was measured."""
    value: float
    error: float
    variance: float
    """The relative variance times the length of a run whose rows miss nothing."""
    memory: float
    slowest: float
    """The longest memory of all that the analysis watches."""
    for_topology: float
    """The length in which the charge changes often enough, or infinity if it is frozen."""
    length: float
    xi: float
    """The correlation length, or NaN if the theory has none."""

    @staticmethod
    def of(means: Means, runs: Sequence[History], quantity: Quantity) -> "Chain | None":
        """Return what these means and their histories say, if they have the quantity."""
        label = quantity.label(means.by_name)
        if not (label and (own := means.by_name[label]).duration and own.errors[0] > 0):
            return None
        value, error = float(own.values[0]), float(own.errors[0])
        memory = interval.memory(float(own.autocorrelation_time[0]) / own.apart, own.apart)
        size = max(abs(value), error)
        variance = (error / size) ** 2 * own.duration / interval.thinning(own.apart, memory)
        timed = (x for x in means.quantities if x.duration and np.isfinite(x.tau_int[0]))
        times = [
            interval.memory(float(x.autocorrelation_time[0]) / x.apart, x.apart) for x in timed
        ]
        runs = [run.measured for run in runs if len(run.measured.step) > 1]
        times += [interval.memory(_slowest(run), run.spacing) for run in runs]
        xi = means.observed.get(CORRELATION_LENGTH)
        numbers = variance, memory, max(times), _for_topology(runs), own.duration
        return Chain(means.ensemble.L, value, error, *numbers, xi.values[0] if xi else math.nan)

    def gain(self, L: tuple[int, ...], every: int) -> float:
        """Return the precision, 1/(relative error)², that each trajectory adds on this lattice."""
        variance = self.variance * math.prod(self.L) / math.prod(L)
        return 1 / (variance * interval.thinning(every, self.memory))

    @property
    def cut(self) -> float:
        """The trajectories after the tuning that the analysis leaves out."""
        return max(_CUT_TIMES * self.slowest - TUNING, 2 * self.slowest)

    def least(self, every: int) -> float:
        """Return the length of a run that the analysis does not call too short."""
        times = LEAST_TIMES * self.slowest * interval.thinning(every, self.slowest)
        return self.cut + max(times, self.for_topology if self.for_topology < math.inf else 0)


def _has_charge(run: History) -> bool:
    return bool(np.isfinite(run.monitors.get("charge", np.nan)).all())


def _slowest(run: History) -> float:
    """Return the longest tau_int of the energy, the susceptibility and a charge that moves."""
    moves = _has_charge(run) and _changes(run) >= _FEW_CHANGES
    columns = [monte_carlo.watched(run), *([run.monitors["charge"]] if moves else [])]
    return float(average([np.column_stack(columns)]).tau_int.max())


def _changes(run: History) -> float:
    counted = np.sum(run.monitors.get("charge_changes", 0))
    return float(max(counted, np.count_nonzero(abs(np.diff(run.monitors["charge"])) > 0.5)))


def _for_topology(runs: Sequence[History]) -> float:
    if not (runs := list(filter(_has_charge, runs))):
        return 0
    changes, length = sum(map(_changes, runs)), sum(len(x.step) * x.spacing for x in runs)
    return LEAST_TIMES * length / changes if changes >= _FEW_CHANGES else math.inf


def expected(like: Ensemble, runs: Runs, quantity: Quantity, known: dict[Ensemble, Chain]) -> Chain:
    """Return the noise for this ensemble, from a `known` chain or a pilot. A pilot joins those.

    The variance of a local quantity falls as 1/V, on lattices that hold the correlation length.
    """
    is_local = quantity.is_local(runs.observables, like)

    def stands_in(x: Ensemble, chain: Chain) -> bool:
        is_wide = not (checks.is_small(x.L, chain.xi) or checks.is_small(like.L, chain.xi))
        return x == like or (is_local and is_wide and replace(x, L=like.L) == like)

    def best() -> Chain | None:
        found = (chain for x, chain in known.items() if stands_in(x, chain))
        return max(found, key=lambda chain: chain.length / chain.memory, default=None)

    if (chain := best()) and chain.length >= _ENOUGH_TIMES * chain.memory:
        return chain
    size = _affordable_size(like, runs, quantity) if is_local else min(like.L)
    while True:
        small = pilot.scaled(like, size)
        chain = _pilot(small, runs, quantity)
        if small not in known or known[small].length < chain.length:
            known[small] = chain
        if stands_in(small, chain):
            return best() or chain
        size = min(math.ceil(max(1.2 * checks.LEAST_WIDTH * chain.xi, 1.5 * size)), min(like.L))


def _operations(like: Ensemble, runs: Runs) -> float:
    """Return the cost of one trajectory."""
    job = runs.chain(like)
    kicks = schedule_for(job.parameters).usual_kicks
    return operations(job)[1] + kicks * (_PER_KICK + _PER_SITE * like.volume)


def _affordable_size(like: Ensemble, runs: Runs, quantity: Quantity) -> int:
    """Return the shortest side of the largest lattice, up to this one, that a pilot can afford."""
    least, size = pilot.smallest_size(runs, quantity, like), min(like.L)
    while size > least and (
        2 * (TUNING + _FIRST) * _operations(pilot.scaled(like, size), runs) > pilot.MOST_OPERATIONS
    ):
        size = max(least, 7 * size // 8)
    return size


def _pilot(like: Ensemble, runs: Runs, quantity: Quantity) -> Chain:
    """Run until the noise is well known, or until the pilot has had its share of operations."""
    pilot.announce(f"{like.title} L={lattice_text(like.L)} {like.setting}")
    asked = dict(runs.observables)
    run = MonteCarlo(**runs.keys, L=like.L, beta=like.beta, observables=asked, seed=0)
    more, most = _FIRST, pilot.MOST_OPERATIONS / 2 / _operations(like, runs)
    while more >= _FIRST / 2:
        run.step(more)
        with collected(pass_on=False):
            means = quantity.derived(without_face(load(run)[0]))
            chain = Chain.of(means, histories(run), quantity)
        wanted = _AMPLE_TIMES * (max(chain.memory, 0.5) if chain else 2)
        more = int(min(wanted, most, 4 * run.steps) - run.steps)
    if not chain:
        quantity.derived(means, required=True)
        having = ", ".join(name for name, x in means.by_name.items() if x.errors[0] > 0)
        raise ValueError(
            f"{like}: a pilot of {run.steps} trajectories gives no {quantity.name} with an error, "
            f"but only {having}: choose another --for, lattice or β"
        )
    if chain.length < LEAST_TIMES * chain.slowest / 2:
        warn(
            f"{like}: the pilot is short for so slow a chain, so the expected error is rough: "
            "run a short plan first, and give its folder to --from"
        )
    return chain
