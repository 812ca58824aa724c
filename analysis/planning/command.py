"""The command `nsptgen plan`."""

import argparse
import math
from collections.abc import Container, Sequence
from dataclasses import replace
from functools import cache, partial

from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.export import outputs
from nsptgen.analysis.fitting.ansatz import has_order, why_no_fit
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.pooling import by_size
from nsptgen.analysis.fitting.volume import fit_lattices, highest_order
from nsptgen.analysis.planning import monte_carlo, output
from nsptgen.analysis.planning import options as plan_options
from nsptgen.analysis.planning.allocation import (
    MAX_CORE_HOURS,
    STEPS,
    TOO_PRECISE,
    Allocator,
    Goal,
    Pair,
)
from nsptgen.analysis.planning.existing import Existing
from nsptgen.analysis.planning.expectation import Expectation, is_pair, plain_variance, step_of
from nsptgen.analysis.planning.interval import SELDOM
from nsptgen.analysis.planning.observed import OfAQuantity
from nsptgen.analysis.planning.pace import Pace, PaceOfAQuantity
from nsptgen.analysis.planning.pilot import pilot, pilot_of, trial
from nsptgen.analysis.planning.quantity import Quantity
from nsptgen.analysis.planning.runs import Runs
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.codegen.physics import observables
from nsptgen.codegen.physics.known import known as knowledge
from nsptgen.codegen.physics.known.general import NoLimit
from nsptgen.runtime.campaign.estimate import step_seconds

_LONGER_STEP = 1.3
"""An existing pair goes on if its step is at most this factor above the wanted one."""
_TOO_PRECISE = f"{TOO_PRECISE}, or a lower --at"


def plan(options: argparse.Namespace) -> None:
    """from a budget or a goal to a plan for `campaign`"""
    outputs.require_replaceable(options.out, outputs.is_plan, ())
    if not options.out.parent.is_dir():
        raise OSError(f"cannot write {options.out}: there is no folder {options.out.parent}")
    existing = Existing.read(options.source, options.min_L) if options.source else Existing()
    existing = existing.of_kind(series := not plan_options.is_monte_carlo(options, existing.study))
    stored = (formula for means in existing.study for formula in means.formulas)
    quantity = Quantity.checked(options.name, options.derive, options.falloff, stored)
    ensembles_of = plan_options.series_lattices if series else plan_options.chains
    try:
        ensembles = ensembles_of(options, existing.study)
        runs = _runs(options, ensembles, existing, quantity)
    except ValueError:
        if not series:
            raise
        # An observable may need an untwisted t. Any other cause is raised again.
        ensembles = plan_options.series_lattices(options, existing.study, spare_time=True)
        runs = _runs(options, ensembles, existing, quantity)
    sized = _plan_series if series else monte_carlo.plan
    sized(options, ensembles, runs, existing.with_derived(quantity), quantity)


def _runs(
    options: argparse.Namespace, ensembles: list[Ensemble], existing: Existing, quantity: Quantity
) -> Runs:
    like = ensembles[0]
    asked = observables.resolve(options.observables, like.model, like.N, like.dim)
    runs = existing.continued(Runs(like, options.seed, asked, options.gauge_fixing))
    return replace(runs, observables=quantity.observables(runs.observables, ensembles))


def _plan_series(
    options: argparse.Namespace,
    lattices: list[Ensemble],
    runs: Runs,
    existing: Existing,
    quantity: Quantity,
) -> None:
    like = runs.like
    # Asked for by name, an energy without a limit is planned as any other such quantity is.
    each_lattice = options.name and isinstance(knowledge(like).volume_law, NoLimit)
    is_energy = quantity == Quantity() and not each_lattice
    goal = plan_options.energy_goal(options, lattices, existing.study) if is_energy else None
    budget, target = plan_options.budget_and_target(options)
    known = existing.lattices(like)
    # Until the goal is known, any existing lattice may be one that needs no new run.
    pairs_at = partial(_pairs, lattices, existing, runs, {x.L for x in known})
    pace = Pace(partial(_pair_seconds, runs))
    for timed in (False, True):  # What no machine could do is refused before a kernel is built.
        _require_reachable(budget, target, pairs_at(pace, STEPS[0], timed), timed)
    if goal:
        expectation = _expectation(runs, existing, known, min(lattices[-1].L))
    else:
        goal, guess, known = _aimed(options, lattices, runs, known, quantity)
        # The shortest runs measure most often, which may cost more than the budget.
        pace = _pace_for(runs, guess)
        pace.adjusted([replace(x, added=x.least) for x in pairs_at(pace, STEPS[0])])
        _require_reachable(budget, target, pairs_at(pace, STEPS[0]), timed=True)
        expectation = _learned(guess, lattices, runs, known, quantity)
        pace = _pace_for(runs, expectation)
    allocator = Allocator(expectation, known, goal)
    held = {x.L for x in known if goal.fit and has_order(x, goal.n + 1 - x.lowest)}
    pairs_at = partial(_pairs, lattices, existing, runs, held)
    for _ in range(2 if is_energy else 3):
        if not (pairs := allocator.best(partial(pairs_at, pace))):
            _require_reachable(budget, target, pairs_at(pace, STEPS[0]), timed=True)
            raise ValueError(_TOO_PRECISE)
        pairs = pace.adjusted(pairs)
    entries = [_entry(pair, existing, runs) for pair in pairs if pair.added]
    if output.write(options, runs, entries, f"{like.family}, order {like.order}"):
        analysis = output.analysis_command(quantity, goal, existing, options.min_L)
        output.show_pairs(pairs, allocator, expectation, goal, analysis)
        output.show_next(options, existing)


def _aimed(
    options: argparse.Namespace,
    lattices: list[Ensemble],
    runs: Runs,
    whole: list[Lattice],
    quantity: Quantity,
) -> tuple[Goal, OfAQuantity, list[Lattice]]:
    """Return the goal for a quantity, a first guess at its noise, and its existing lattices."""
    sample, is_averaged = trial(runs, quantity)
    known = [x for x in quantity.on(whole) if x.quantity == sample.quantity]
    sizes = {x.L for x in lattices} | {x.L for x in known}
    goal = plan_options.quantity_goal(options, sample, sizes)
    is_whole = not goal.fit or quantity.sums_a_lap(runs.observables, runs.like)
    falloff = 0 if is_whole else quantity.falloff or runs.like.dim
    return goal, OfAQuantity.before_any_run(sample, falloff, is_averaged), known


def _learned(
    guess: OfAQuantity,
    lattices: list[Ensemble],
    runs: Runs,
    known: list[Lattice],
    quantity: Quantity,
) -> Expectation:
    """Learn from the `known` lattices, and from a pilot unless enough of them are pairs."""
    needed = 2 if guess.has_limit else 1
    suffice = sum(map(guess.can_learn_from, known)) >= needed
    done = [] if suffice else pilot_of(quantity, runs, lattices, _pace_for(runs, guess), needed)
    # Only several lattices can show that an order without an error changes with L.
    if guess.has_limit and (why := next(filter(None, map(why_no_fit, [*done, *known])), "")):
        raise ValueError(why)
    return guess.after(done, known, lattices)


def _expectation(
    runs: Runs, existing: Existing, known: Sequence[Lattice], largest: int
) -> Expectation:
    """Start from the calibration or a pilot, and learn from the `known` lattices."""
    like, expectation = runs.like, Expectation.of(runs.like)
    if like.is_usual and not existing.study and runs.keys.keys() & {"action", "boundary"}:
        warn(
            "the expected errors are calibrated on the standard action without twists: "
            "run a short plan first, and give its folder to --from"
        )
    sources = [(known, True)]
    if not like.is_usual:
        # The user's own pairs tell more than a pilot on smaller lattices could.
        suffice = sum(is_pair(x) and len(x.values) >= like.order // 2 for x in known) > 1
        sources = [(known, False)] if suffice else [(pilot(runs, largest), False), *sources]
    for lattices, trusted in sources:
        expectation = expectation.learned_from(lattices, trusted)
        if lattices and highest_order(merged := by_size(lattices, like.family)):
            expectation = expectation.with_energies(fit_lattices(merged, FitOptions()), trusted)
    return expectation


def _require_reachable(
    budget: float | None, target: float | None, pairs: list[Pair], timed: bool
) -> None:
    needed = [pair.least_cost for pair in pairs if not pair.is_optional]
    least = sum(needed or [min(pair.least_cost for pair in pairs)]) / 3600
    if least > (budget / 3600 if budget else MAX_CORE_HOURS):
        need = f"about {1.1 * least:.2g}" if timed else f"well over {least:.2g}"
        raise ValueError(
            f"these lattices need {need} core-hours to thermalise and to give errors that hold: "
            + "raise --core-hours, or " * bool(budget)
            + "leave out the largest L"
        )
    # No fitted order is more precise than the mean energy of so many free modes.
    longest = (plain_variance(x.fine, x.done + 3600 * MAX_CORE_HOURS / x.seconds) for x in pairs)
    if target and target**2 < min(longest):
        raise ValueError(_TOO_PRECISE)


def _pairs(
    lattices: Sequence[Ensemble],
    existing: Existing,
    runs: Runs,
    held: Container[tuple[int, ...]],
    pace: Pace,
    step: float,
    timed: bool = True,
) -> list[Pair]:
    pairs = []
    for like in lattices:
        eps = float(f"{like.eps * step / step_of(like):.2g}")
        every, done = pace.interval(replace(like, eps=eps)), 0.0
        if (begun := existing.pair(like, runs)) and begun.parameters.eps <= _LONGER_STEP * eps:
            eps, every = begun.parameters.eps, begun.progress.measure_every
            done = begun.progress.steps * eps
        seconds = pace.seconds(like.L, every) if timed else runs.least_seconds(like.L)
        fine, is_optional = replace(like, eps=eps), not done and like.L in held
        pairs.append(Pair(fine, seconds / eps, done, every=every, is_optional=is_optional))
    return pairs


def _pace_for(runs: Runs, expectation: Expectation) -> PaceOfAQuantity:
    timings = cache(partial(_pair_seconds, runs)), cache(partial(_row_seconds, runs))
    return PaceOfAQuantity(*timings, expectation)


def _row_seconds(runs: Runs, L: tuple[int, ...]) -> float:
    """Time one row. Each run times a single one, so the faster of the two is the less disturbed."""
    each = ([step_seconds(runs.job(L, k, measure_every=n)) for n in (1, SELDOM)] for k in (1, 2))
    return min(always - seldom for always, seldom in each)


@cache
def _pair_seconds(runs: Runs, L: tuple[int, ...], every: int) -> float:
    """Time the two runs of a pair, for one step of the finer run and half a step of the other."""
    return sum(step_seconds(runs.job(L, k, measure_every=every)) / k for k in (1, 2))


def _entry(pair: Pair, existing: Existing, runs: Runs) -> dict[str, object]:
    """Return the keys of a pair's entry in the plan."""
    fine, eps, every = pair.fine, pair.fine.eps, pair.every
    keys: dict[str, object] = {"L": output.size(fine.L), "eps": [eps, 2 * eps], "noise_eps": eps}
    if not pair.done and (replica := existing.unused_replica(fine, runs.seed)):
        keys["replica"] = replica
    # Both runs end on a measurement.
    rows = math.ceil(pair.tau / (2 * eps * every))
    return keys | {"tau": float(f"{rows * 2 * eps * every:.12g}"), "measure_every": every}
