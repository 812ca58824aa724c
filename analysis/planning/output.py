"""The file that `nsptgen plan` writes, and what the command prints of it."""

import argparse
import json
import shlex
from collections.abc import Mapping, Sequence

from nsptgen.analysis.data.notation import size_text
from nsptgen.analysis.data.observables import ENERGY, Definition
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.data.provenance import installed_version
from nsptgen.analysis.export import outputs
from nsptgen.analysis.fitting.ansatz import has_order, why_no_fit
from nsptgen.analysis.fitting.remarks import warn_about_plateaus
from nsptgen.analysis.planning.allocation import WITHIN_REACH, Allocator, Error, Goal, Pair
from nsptgen.analysis.planning.existing import Existing
from nsptgen.analysis.planning.expectation import Expectation
from nsptgen.analysis.planning.observed import OfAQuantity
from nsptgen.analysis.planning.quantity import Quantity
from nsptgen.analysis.planning.runs import Runs
from nsptgen.codegen import console
from nsptgen.codegen.checks import number_text
from nsptgen.codegen.physics.lattice import lattice_text

_RULING = 2
"""Beside an ansatz error of so many errors, infinite statistics would gain a tenth."""


def size(L: tuple[int, ...]) -> int | str:
    """Return a lattice as a plan spells it."""
    return L[0] if len(set(L)) == 1 else lattice_text(L)


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def folder(existing: Existing) -> str:
    """Return the folder of the campaign, for a command line."""
    return shlex.quote(str(existing.folder or "runs"))


def write(
    options: argparse.Namespace, runs: Runs, entries: Sequence[Mapping[str, object]], title: str
) -> bool:
    """Write the plan and print its title. Return whether there was anything to write."""
    if not entries:
        why = "meets this target already" if options.target else "gains nothing from this budget"
        print(f"{options.source} {why}, so no plan was written")
        return False
    # JSON's strings and numbers are TOML's too, and stay on one line.
    lines = [f"# Written by {json.dumps(options.typed)}", f"# nsptgen {installed_version()}"]
    lines += [f"seed = {runs.seed}"]
    lines += [f"{key} = {json.dumps(value)}" for key, value in runs.keys.items()]
    lines += [f"{k} = {json.dumps(x, ensure_ascii=False)}" for k, x in runs.like.labels.items()]
    texts = [f"{json.dumps(k, ensure_ascii=False)} = {json.dumps(v)}" for k, v in runs.observables]
    lines += [f"observables = {{ {', '.join(texts)} }}"] if texts else []
    for keys in entries:
        lines += ["", "[[runs]]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
    text = outputs.with_plan_checksum("\n".join(lines) + "\n")
    outputs.write_all({options.out: (text.encode(), outputs.is_plan)}, ())
    names = ", ".join(name for name, _ in runs.observables)
    print(title + f", with {names}" * bool(names))
    return True


def show_next(options: argparse.Namespace, existing: Existing) -> None:
    print(f"\nnext: nsptgen campaign {shlex.quote(str(options.out))} --out {folder(existing)}")


def _order(quantity: Definition, n: int) -> str:
    return quantity.at(n) if n else f"order 0 of {quantity.name}"


def show_pairs(
    pairs: list[Pair],
    allocator: Allocator,
    expectation: Expectation,
    goal: Goal,
    analysis: str,
) -> None:
    """Print the runs of a series, and the errors that the command `analysis` should give."""
    rows = [
        (
            lattice_text(pair.fine.L),
            f"{number_text(pair.fine.eps)}, {number_text(2 * pair.fine.eps)}",
            f"{pair.done:.0f} to {pair.tau:.0f}" if pair.done else f"{pair.tau:.0f}",
            f"{pair.cost / 3600:.3g}",
        )
        for pair in pairs
        if pair.added
    ]
    console.print_grid(("L", "ε", "τ", "core-hours"), rows)
    sample = expectation.sample if isinstance(expectation, OfAQuantity) else None
    quantity, errors = sample.quantity if sample else ENERGY, allocator.errors(pairs)
    if sample and not goal.fit:
        print(f"\nThe plan aims at each lattice, as {why_no_fit(sample)}.")
        print(f"Expected relative errors of `{analysis}`, at ε = 0:")
        orders = (n for n in errors[0] if has_order(sample, n + 1 - sample.lowest))
        shares = [(_order(quantity, n), *(percent(x[n].relative) for x in errors)) for n in orders]
        console.print_grid(("coefficient", *(lattice_text(x.fine.L) for x in pairs)), shares)
    else:
        print(f"\nExpected errors of `{analysis}`, in infinite volume:")
        table = [
            (
                _order(quantity, n),
                size_text(x.absolute, 3),
                *map(percent, (x.relative, x.ansatz, x.total)),
            )
            for n, x in errors[0].items()
            if x.absolute
        ]
        console.print_grid(("coefficient", "error", "relative", "ansatz error", "total"), table)
        _warn_of_waste(_order(quantity, goal.n), errors[0][goal.n], goal.target)
        warn_about_plateaus(allocator.expected_fit(pairs))
    is_calibrated = pairs[0].fine.is_usual and not sample
    if not (is_calibrated or all(goal.n in expectation.on(x.fine.L).resolved for x in pairs)):
        warn_of_a_guess(_order(quantity, goal.n))
    hours = sum(x.cost for x in pairs if x.added) / 3600
    worst = max((each[goal.n] for each in errors), key=lambda x: x.total)
    print(
        f"\n{hours:.3g} core-hours on this machine, for {_order(quantity, goal.n)} to "
        + percent(worst.relative)
        + f", and to {percent(worst.total)} with the ansatz error" * bool(worst.ansatz)
    )


def _warn_of_waste(name: str, error: Error, target: float | None) -> None:
    """Warn if the total stays over the target, or would hardly fall with more time."""
    missed = target and error.ansatz > WITHIN_REACH * target
    if missed or error.ansatz > _RULING * error.relative:
        warn(
            f"the ansatz error of {name} is expected at roughly {percent(error.ansatz)}"
            + ", so no statistics will bring the total to the target" * bool(missed)
            + f". Statistics beyond an error of {percent(error.ansatz / _RULING)} would be wasted: "
            "add larger lattices, or leave out the smallest with --min-L"
        )


def warn_of_a_guess(name: str) -> None:
    warn(
        f"the runs so far do not resolve {name}, so its expected error is a rough guess: "
        "run a short plan first, and give its folder to --from"
    )


def summary_command(quantity: Quantity, existing: Existing) -> str:
    return f"nsptgen summary {folder(existing)}{quantity.flags}"


def analysis_command(quantity: Quantity, goal: Goal, existing: Existing, min_L: int | None) -> str:
    """Return the command whose errors the plan of a series aims at."""
    if not goal.fit:
        return summary_command(quantity, existing)
    words = ["nsptgen fit"]
    if quantity != Quantity():
        words += [
            folder(existing) + quantity.flags,
            "--observable",
            shlex.quote(goal.fit.observable),
        ]
        words += [f"--falloff {quantity.falloff}"] * bool(quantity.falloff)
        words += [f"--min-L {min_L}"] * bool(min_L)
    return " ".join(words + ["--l4"] * goal.fit.l4)
