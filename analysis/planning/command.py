"""nsptgen plan"""

import argparse
import json
import math
import shlex
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.problems import collected, warn
from nsptgen.analysis.export import outputs
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.planning import options as plan_options
from nsptgen.analysis.planning.allocation import MAX_CORE_HOURS, STEPS, Allocator, Goal, Pair
from nsptgen.analysis.planning.existing import Existing
from nsptgen.analysis.planning.expectation import Expectation, step_of
from nsptgen.analysis.planning.pilot import pilot
from nsptgen.analysis.series.step_size import Lattice, extrapolate
from nsptgen.codegen import console
from nsptgen.codegen.physics import observables
from nsptgen.codegen.physics.observables import Chosen
from nsptgen.runtime.campaign.estimate import step_seconds
from nsptgen.runtime.job import DEFAULTS, Job
from nsptgen.runtime.parameters import lattice_text

_ROWS = 1500
"""Measurements of a run. Fewer leave the control variates little to learn from."""
_INTERVALS = (20, 200)
"""Steps between measurements. A measurement costs three steps, or twenty of a small kernel."""
_LONGER_STEP = 1.3
"""An existing pair goes on if its step is at most this factor above the wanted one."""


def plan(options: argparse.Namespace) -> None:
    """from a budget or a goal to a plan for `campaign`"""
    outputs.require_replaceable(options.out, outputs.is_plan, ())
    existing = Existing.read(options.source, options.min_L) if options.source else Existing()
    lattices, goal = plan_options.checked(options, existing.study)
    like, expectation = lattices[0], Expectation.of(lattices[0])
    if not like.is_usual:
        with collected(pass_on=False):
            small = extrapolate(pilot(like))
        expectation = _learned(expectation, small[0].runs[0].ensemble, small, trusted=False)
    uncalibrated = like.boundary != "periodic" or (like.is_usual and like.action != "standard")
    if uncalibrated and not existing.study:
        warn(
            "the expected errors are calibrated on the standard action without twists: "
            "run a short plan first, and give its folder to --from"
        )
    expectation = _learned(expectation, like, known := existing.lattices(like))
    allocator = Allocator(expectation, known, goal)
    asked = observables.resolve(options.observables, like.N, like.dim)
    options.observables = asked or existing.observables(like)
    # Short runs measure more often, which costs more. So the first plan only finds the intervals.
    intervals = dict.fromkeys((lattice.L for lattice in lattices), _INTERVALS[1])
    pairs_at = partial(_pairs, lattices, existing, options.seed, options.observables, intervals)
    for _ in range(2):
        if not (pairs := allocator.best(pairs_at)):
            raise _unreachable(goal, pairs_at(STEPS[0]))
        intervals.update({pair.fine.L: _interval(pair) for pair in pairs})
    if not (wanted := [pair for pair in pairs if pair.added]):
        print(f"{options.source} meets this target already, so no plan was written")
        return
    text = _toml(wanted, existing, options)
    outputs.write_all(
        {options.out: (outputs.with_plan_checksum(text).encode(), outputs.is_plan)}, ()
    )
    names = ", ".join(name for name, _ in options.observables)
    print(f"{like.family}, order {like.order}" + f", with {names}" * bool(names))
    _show(wanted, allocator.expected_fit(pairs), expectation, goal)
    folder = shlex.quote(str(existing.folder or "runs"))
    print(f"\nnext: nsptgen campaign {shlex.quote(str(options.out))} --out {folder}")


def _learned(
    expectation: Expectation, like: Ensemble, lattices: Sequence[Lattice], trusted: bool = True
) -> Expectation:
    """With the noise of the pairs among these lattices, and the E_n that they resolve."""
    expectation = expectation.learned_from(lattices, trusted)
    if len({lattice.L for lattice in lattices}) < 2:
        return expectation
    fit = Allocator(expectation, lattices, Goal(1, None, None)).expected_fit([Pair(like, 0)])
    return expectation.with_energies(fit, trusted)


def _pairs(
    lattices: Sequence[Ensemble],
    existing: Existing,
    seed: int,
    asked: Chosen,
    intervals: dict[tuple[int, ...], int],
    step: float,
) -> list[Pair]:
    pairs = []
    for like in lattices:
        every = intervals[like.L]
        fine, done = replace(like, eps=float(f"{like.eps * step / step_of(like):.2g}")), 0.0
        if (
            begun := existing.pair(like, seed, asked)
        ) and begun.parameters.eps <= _LONGER_STEP * fine.eps:
            fine = replace(like, eps=begun.parameters.eps)
            done, every = begun.progress.steps * fine.eps, begun.progress.measure_every
        # The coarser run makes half as many steps.
        pairs.append(Pair(fine, sum(_pair_seconds(like, asked, every)) / fine.eps, done))
    return pairs


def _interval(pair: Pair) -> int:
    return int(np.clip(20 * round(pair.tau / pair.fine.eps / _ROWS / 20), *_INTERVALS))


@cache
def _pair_seconds(like: Ensemble, asked: Chosen, every: int) -> tuple[float, float]:
    """What the two runs of a pair take while the finer one makes a step."""
    run = _keys(like) | {"L": like.L, "noise_eps": like.eps, "observables": dict(asked)}
    fine, coarse = (
        Job.checked(**run, eps=k * like.eps, tau=1, measure_every=every) for k in (1, 2)
    )
    return step_seconds(fine), step_seconds(coarse) / 2


def _keys(like: Ensemble) -> dict[str, object]:
    names = ("model", "N", "order", "integrator", "boundary", "action")
    return {
        name: getattr(like, name) for name in names if getattr(like, name) != DEFAULTS.get(name)
    }


def _unreachable(goal: Goal, pairs: list[Pair]) -> ValueError:
    if goal.target:
        return ValueError(
            f"this target would take over {MAX_CORE_HOURS:g} core-hours: ask for a larger error, "
            "or a lower --at"
        )
    least = sum(replace(pair, added=pair.least).cost for pair in pairs) / 3600
    return ValueError(
        f"these lattices need about {1.1 * least:.2g} core-hours to thermalise and to give errors "
        "that hold: raise --core-hours, or leave out the largest L"
    )


def _toml(pairs: list[Pair], existing: Existing, options: argparse.Namespace) -> str:
    # JSON's strings and numbers are TOML's too, and stay on one line.
    lines = [f"# Written by {json.dumps(options.typed)}", f"seed = {options.seed}"]
    lines += [f"{key} = {json.dumps(value)}" for key, value in _keys(pairs[0].fine).items()]
    if options.observables:
        texts = (
            f"{json.dumps(name, ensure_ascii=False)} = {json.dumps(text)}"
            for name, text in options.observables
        )
        lines.append(f"observables = {{ {', '.join(texts)} }}")
    for pair in pairs:
        fine, eps = pair.fine, pair.fine.eps
        every = _interval(pair)
        keys: dict[str, object] = {
            "L": fine.L[0] if (fine.L[0],) * 2 == fine.L else lattice_text(fine.L),
            "eps": [eps, 2 * eps],
            "noise_eps": eps,
        }
        if pair.done and (begun := existing.pair(fine, options.seed, options.observables)):
            every = begun.progress.measure_every
        elif replica := existing.unused_replica(fine, options.seed):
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
            f"{pair.fine.eps:g}, {2 * pair.fine.eps:g}",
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
    hours = sum(pair.cost for pair in pairs) / 3600
    print(
        f"\n{hours:.3g} core-hours on this machine, for E_{goal.n} to {100 * relative[goal.n]:.3g}%"
    )
