"""Size Monte Carlo runs, so that all of them reach the same relative error."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.problems import collected, warn
from nsptgen.analysis.planning import chains, output
from nsptgen.analysis.planning.allocation import MAX_CORE_HOURS, TOO_PRECISE, affordable
from nsptgen.analysis.planning.chains import Chain
from nsptgen.analysis.planning.existing import Existing
from nsptgen.analysis.planning.expectation import RESOLVED, Array
from nsptgen.analysis.planning.interval import SELDOM, best_interval
from nsptgen.analysis.planning.options import budget_and_target
from nsptgen.analysis.planning.quantity import Quantity, names
from nsptgen.analysis.planning.runs import Runs
from nsptgen.analysis.statistics.loading import histories
from nsptgen.codegen import console
from nsptgen.codegen.checks import number_text
from nsptgen.codegen.physics.lattice import lattice_text
from nsptgen.runtime.campaign.estimate import step_seconds
from nsptgen.runtime.chains import checks
from nsptgen.runtime.chains.tuning import TUNING
from nsptgen.runtime.io.runfile import Header


@dataclass(frozen=True)
class Run:
    """The run of one ensemble. Its lengths count trajectories."""

    ensemble: Ensemble
    chain: Chain
    begun: Header | None
    """The file of the run, if it goes on."""
    have: float
    """The precision, 1/(relative error)², of all the ensemble's existing runs."""
    every: int
    seconds: float

    @property
    def done(self) -> int:
        return self.begun.progress.steps if self.begun else 0

    @property
    def tuning(self) -> int:
        return TUNING - (self.begun.progress.start_sweeps if self.begun else 0)

    def added(self, precision: float) -> int:
        """Return the trajectories that this precision takes. The run ends on a measurement."""
        needed = (precision - self.have) / self.chain.gain(self.ensemble.L, self.every)
        if needed <= 0 and not self.begun:
            return 0
        length = max(max(self.done, self.chain.cut) + needed, self.chain.least(self.every))
        return self.every * math.ceil(length / self.every) - self.done if length > self.done else 0

    def work(self, precision: float) -> int:
        """Return the same with the tuning."""
        return (added := self.added(precision)) + self.tuning * bool(added)

    def error(self, precision: float) -> float:
        """Return the relative error that is expected after `added`."""
        counted = max(self.added(precision) - max(self.chain.cut - self.done, 0), 0)
        return float((self.have + counted * self.chain.gain(self.ensemble.L, self.every)) ** -0.5)


def plan(
    options: argparse.Namespace,
    ensembles: list[Ensemble],
    runs: Runs,
    existing: Existing,
    quantity: Quantity,
) -> None:
    """Write and show a plan with one run for each of the ensembles."""
    budget, target = budget_and_target(options)
    own = _existing_chains(existing, quantity)
    shortest = TUNING + chains.LEAST_TIMES / 2
    new = (x for x in ensembles if x not in own)
    _require_within(budget, sum(shortest * step_seconds(runs.chain(x)) for x in new), "well over")
    known = dict(own)
    # The pilot of a large lattice may serve the smaller ones too.
    by_cost = sorted(ensembles, key=lambda x: -x.volume)
    expected = {x: chains.expected(x, runs, quantity, known) for x in by_cost}
    lengths = dict.fromkeys(ensembles, 0)
    for _ in range(2):  # The interval depends on the length, and the length on the interval.
        sized = [_run(x, expected[x], own.get(x), lengths[x], runs, existing) for x in ensembles]
        precision = _precision(sized, budget, target)
        lengths = {run.ensemble: run.done + run.added(precision) for run in sized}
    entries = [_entry(run, precision, existing, runs) for run in sized if run.added(precision)]
    if output.write(options, runs, entries, f"{runs.like.family}, Monte Carlo"):
        name = quantity.label(names(runs.observables, runs.like)) or quantity.name
        _show(sized, precision, name, output.summary_command(quantity, existing))
        output.show_next(options, existing)


def _existing_chains(existing: Existing, quantity: Quantity) -> dict[Ensemble, Chain]:
    files = [existing.folder / name for name in existing.headers] if existing.folder else []
    with collected(pass_on=False):
        runs = histories(files) if files else []
    found = {
        x.ensemble: Chain.of(x, [run for run in runs if run.ensemble == x.ensemble], quantity)
        for x in existing.study
    }
    return {ensemble: chain for ensemble, chain in found.items() if chain}


def _run(
    like: Ensemble, chain: Chain, own: Chain | None, length: int, runs: Runs, existing: Existing
) -> Run:
    """Return the run of an ensemble, which has its `own` results so far and is about this long."""

    def seconds(every: int) -> float:
        return step_seconds(runs.chain(like, measure_every=every))

    begun, row_cost = existing.chain(like, runs), seconds(1) / seconds(SELDOM) - 1
    every = begun.progress.measure_every if begun else 0
    every = every or best_interval(row_cost, chain.memory, length or chain.least(1))
    have = (max(abs(own.value), own.error) / own.error) ** 2 if own else 0
    return Run(like, chain, begun, have, every, seconds(every))


def _precision(sized: Sequence[Run], budget: float | None, target: float | None) -> float:
    """Return the precision that every run is to reach."""
    seconds = np.array([run.seconds for run in sized])

    def work(precision: float) -> Array:
        return np.array([run.work(precision) for run in sized], float)

    _require_within(budget, seconds @ work(1e-12), "about")
    if target and seconds @ work(target**-2) > 3600 * MAX_CORE_HOURS:
        raise ValueError(TOO_PRECISE)
    return target**-2 if target else affordable(work, seconds, budget or 0)


def _require_within(budget: float | None, least: float, roughly: str) -> None:
    if least > (budget or 3600 * MAX_CORE_HOURS):
        raise ValueError(
            f"these runs need {roughly} {1.1 * least / 3600:.2g} core-hours to be tuned and to "
            "give errors that hold: "
            + "raise --core-hours, or " * bool(budget)
            + "leave out the largest L or β"
        )


def _entry(run: Run, precision: float, existing: Existing, runs: Runs) -> dict[str, object]:
    like, begun = run.ensemble, run.begun
    keys: dict[str, object] = {"L": output.size(like.L), "beta": like.beta}
    if replica := begun.parameters.replica if begun else existing.unused_replica(like, runs.seed):
        keys["replica"] = replica
    return keys | {"trajectories": run.done + run.added(precision), "measure_every": run.every}


def _show(sized: Sequence[Run], precision: float, name: str, command: str) -> None:
    rows = [
        (
            lattice_text(run.ensemble.L),
            number_text(run.ensemble.beta),
            f"{run.done} to " * bool(run.done) + str(run.done + run.added(precision)),
            f"{run.seconds * run.work(precision) / 3600:.3g}",
            output.percent(run.error(precision)),
        )
        for run in sized
    ]
    console.print_grid(("L", "β", "trajectories", "core-hours", f"error of {name}"), rows)
    print(f"\nThese are the expected relative errors of `{command}`.")
    with collected():
        for run in sized:
            _warn_about(run.ensemble, run.chain)
    if any(run.chain.error > RESOLVED * abs(run.chain.value) for run in sized):
        output.warn_of_a_guess(name)
    hours = sum(run.seconds * run.work(precision) for run in sized) / 3600
    worst = output.percent(max(run.error(precision) for run in sized))
    print(f"\n{hours:.3g} core-hours on this machine, for {name} to {worst}")


def _warn_about(like: Ensemble, chain: Chain) -> None:
    """Warn of what no length of the run is sure to cure."""
    for text in checks.about_width(like.L, chain.xi):
        warn(f"{like}: {text}")
    if math.isinf(chain.for_topology):
        warn(
            f"{like}: the topological charge has hardly changed so far, so the run may be too "
            "short to visit the other sectors: lower β, or raise L"
        )
    if like.L != chain.L and math.isnan(chain.xi):
        warn(
            f"{like}: its noise is scaled from {lattice_text(chain.L)}, and no correlation length "
            "shows that to be wide enough: run a short plan first, and give its folder to --from"
        )
