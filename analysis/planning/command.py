"""The command `nsptgen plan`."""

import argparse
import json
import math
import shlex
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.export import outputs
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.pooling import by_size
from nsptgen.analysis.fitting.remarks import warn_about_plateaus
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.fitting.volume import fit_lattices, highest_order
from nsptgen.analysis.planning import options as plan_options
from nsptgen.analysis.planning.allocation import MAX_CORE_HOURS, STEPS, Allocator, Goal, Pair
from nsptgen.analysis.planning.existing import Existing
from nsptgen.analysis.planning.expectation import Expectation, is_pair, plain_variance, step_of
from nsptgen.analysis.planning.pilot import pilot
from nsptgen.analysis.planning.runs import Runs
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.codegen import console
from nsptgen.codegen.checks import number_text
from nsptgen.codegen.physics import observables
from nsptgen.codegen.physics.lattice import lattice_text
from nsptgen.runtime.campaign.estimate import step_seconds

_ROWS = 1500
"""The number of a run's measurements. Fewer leave the control variates little to learn from."""
_INTERVALS = (20, 200)
"""The fewest and most steps between measurements, each of which costs three to twenty steps."""
_LONGER_STEP = 1.3
"""An existing pair goes on if its step is at most this factor above the wanted one."""
_TOO_PRECISE = (
    f"this target would take over {MAX_CORE_HOURS:g} core-hours: ask for a larger error, "
    "or a lower --at"
)


def plan(options: argparse.Namespace) -> None:
    """from a budget or a goal to a plan for `campaign`"""
    outputs.require_replaceable(options.out, outputs.is_plan, ())
    if not options.out.parent.is_dir():
        raise OSError(f"cannot write {options.out}: there is no folder {options.out.parent}")
    existing = Existing.read(options.source, options.min_L) if options.source else Existing()
    lattices, goal = plan_options.checked(options, existing.study)
    like = lattices[0]
    asked = observables.resolve(options.observables, like.model, like.N, like.dim)
    runs = existing.continued(Runs(like, options.seed, asked, options.gauge_fixing))
    # Short runs measure more often, which costs more. So the first plan only finds the intervals.
    intervals = dict.fromkeys((lattice.L for lattice in lattices), _INTERVALS[1])
    pairs_at = partial(_pairs, lattices, existing, runs, intervals)
    for timed in (False, True):  # What no machine could do is refused before a kernel is built.
        _require_reachable(goal, pairs_at(STEPS[0], timed), timed)
    known = existing.lattices(like)
    expectation = _expectation(runs, existing, known, min(lattices[-1].L))
    allocator = Allocator(expectation, known, goal)
    for _ in range(2):
        if not (pairs := allocator.best(pairs_at)):
            _require_reachable(goal, pairs_at(STEPS[0]), timed=True)
            raise ValueError(_TOO_PRECISE)
        intervals.update({pair.fine.L: _interval(pair) for pair in pairs})
    if not (wanted := [pair for pair in pairs if pair.added]):
        print(f"{options.source} meets this target already, so no plan was written")
        return
    text = outputs.with_plan_checksum(_toml(wanted, existing, runs, options.typed))
    outputs.write_all({options.out: (text.encode(), outputs.is_plan)}, ())
    names = ", ".join(name for name, _ in runs.observables)
    print(f"{like.family}, order {like.order}" + f", with {names}" * bool(names))
    _show(wanted, allocator.expected_fit(pairs), expectation, goal)
    folder = shlex.quote(str(existing.folder or "runs"))
    print(f"\nnext: nsptgen campaign {shlex.quote(str(options.out))} --out {folder}")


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


def _require_reachable(goal: Goal, pairs: list[Pair], timed: bool) -> None:
    least = sum(pair.least_cost for pair in pairs) / 3600
    if least > (goal.budget / 3600 if goal.budget else MAX_CORE_HOURS):
        need = f"about {1.1 * least:.2g}" if timed else f"well over {least:.2g}"
        raise ValueError(
            f"these lattices need {need} core-hours to thermalise and to give errors that hold: "
            + "raise --core-hours, or " * bool(goal.budget)
            + "leave out the largest L"
        )
    # No fitted order is more precise than the mean energy of so many free modes.
    longest = (plain_variance(x.fine, x.done + 3600 * MAX_CORE_HOURS / x.seconds) for x in pairs)
    if goal.target and goal.target**2 < min(longest):
        raise ValueError(_TOO_PRECISE)


def _pairs(
    lattices: Sequence[Ensemble],
    existing: Existing,
    runs: Runs,
    intervals: dict[tuple[int, ...], int],
    step: float,
    timed: bool = True,
) -> list[Pair]:
    pairs = []
    for like in lattices:
        every, done = intervals[like.L], 0.0
        eps = float(f"{like.eps * step / step_of(like):.2g}")
        if (begun := existing.pair(like, runs)) and begun.parameters.eps <= _LONGER_STEP * eps:
            eps, every = begun.parameters.eps, begun.progress.measure_every
            done = begun.progress.steps * eps
        seconds = _pair_seconds(runs, like.L, every) if timed else runs.least_seconds(like.L)
        pairs.append(Pair(replace(like, eps=eps), seconds / eps, done))
    return pairs


def _interval(pair: Pair) -> int:
    return int(np.clip(20 * round(pair.tau / pair.fine.eps / _ROWS / 20), *_INTERVALS))


@cache
def _pair_seconds(runs: Runs, L: tuple[int, ...], every: int) -> float:
    """Time the two runs of a pair, for one step of the finer run and half a step of the other."""
    return sum(step_seconds(runs.job(L, k, measure_every=every)) / k for k in (1, 2))


def _toml(pairs: list[Pair], existing: Existing, runs: Runs, command: str) -> str:
    # JSON's strings and numbers are TOML's too, and stay on one line.
    lines = [f"# Written by {json.dumps(command)}", f"seed = {runs.seed}"]
    lines += [f"{key} = {json.dumps(value)}" for key, value in runs.keys.items()]
    texts = [f"{json.dumps(k, ensure_ascii=False)} = {json.dumps(v)}" for k, v in runs.observables]
    lines += [f"observables = {{ {', '.join(texts)} }}"] if texts else []
    for pair in pairs:
        fine, eps = pair.fine, pair.fine.eps
        every = _interval(pair)
        keys: dict[str, object] = {
            "L": fine.L[0] if len(set(fine.L)) == 1 else lattice_text(fine.L),
            "eps": [eps, 2 * eps],
            "noise_eps": eps,
        }
        if pair.done and (begun := existing.pair(fine, runs)):
            every = begun.progress.measure_every
        elif replica := existing.unused_replica(fine, runs.seed):
            keys["replica"] = replica
        # Both runs end on a measurement.
        rows = math.ceil(pair.tau / (2 * eps * every))
        keys |= {"tau": float(f"{rows * 2 * eps * every:.12g}"), "measure_every": every}
        lines += ["", "[[runs]]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
    return "\n".join(lines) + "\n"


def _show(pairs: list[Pair], fit: Fit, expectation: Expectation, goal: Goal) -> None:
    rows = [
        (
            lattice_text(pair.fine.L),
            f"{number_text(pair.fine.eps)}, {number_text(2 * pair.fine.eps)}",
            f"{pair.done:.0f} to {pair.tau:.0f}" if pair.done else f"{pair.tau:.0f}",
            f"{pair.cost / 3600:.3g}",
        )
        for pair in pairs
    ]
    console.print_grid(("L", "ε", "τ", "core-hours"), rows)
    print(f"\nExpected errors of `nsptgen fit{' --l4' * goal.fit.l4}`, in infinite volume:")
    relative = {
        c.n: c.error / abs(E) for c, E in zip(fit.coefficients, expectation.energies, strict=False)
    }
    errors = [
        (f"E_{c.n}", f"{c.error:.2e}", f"{100 * relative[c.n]:.3g}%")
        for c in fit.coefficients
        if c.n in relative and c.error and not c.prior
    ]
    console.print_grid(("coefficient", "error", "relative"), errors)
    warn_about_plateaus(fit)
    if not (fit.families[0].is_usual or goal.n in expectation.resolved):
        warn(
            f"the runs so far do not resolve E_{goal.n}, so its expected error is a rough guess: "
            "run a short plan first, and give its folder to --from"
        )
    hours = sum(pair.cost for pair in pairs) / 3600
    print(
        f"\n{hours:.3g} core-hours on this machine, for E_{goal.n} to {100 * relative[goal.n]:.3g}%"
    )
