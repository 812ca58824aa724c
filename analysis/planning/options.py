"""The options of `nsptgen plan`."""

import argparse
import re
from collections.abc import Sequence
from itertools import count, filterfalse
from pathlib import Path
from typing import Any

from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.fitting.ansatz import suited
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.planning.allocation import MAX_CORE_HOURS, STEPS, Goal
from nsptgen.codegen.checks import one_of, whole_number
from nsptgen.codegen.physics.action import resolve
from nsptgen.codegen.physics.known import known
from nsptgen.codegen.physics.known.general import NoLimit, Powers
from nsptgen.codegen.physics.lattice import MAX_DIM, lattice_shape
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.physics.theory import Theory
from nsptgen.runtime.cli import add_observable_option
from nsptgen.runtime.io import text
from nsptgen.runtime.parameters import MAX_COUNT, USUAL, Parameters

MAX_LATTICES = 20
_OF_THE_RUNS = ("model", "dim", "N", "action", "boundary", "order")


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--N", type=int, help="the N of SU(N), O(N) or CP(N-1), if the model has one")
    add("--model", help=f"{', '.join(MODELS)} (default: pcm)")
    add("--dim", type=int, help="dimensions of the lattice (default: 2)")
    add("--order", type=int, help="highest power of g: E_n needs 2n")
    add("--L", nargs="+", help="the lattices, such as 8,12,16")
    goal = parser.add_mutually_exclusive_group(required=True).add_argument
    goal("--core-hours", metavar="H", help="the budget, on this machine")
    goal("--target", metavar="ERROR", help="the relative error to reach, such as 1%%")
    add("--at", type=int, metavar="n", help="the E_n that matters most (default: the highest)")
    add("--l4", action="store_true", help="plan for a fit with the next power of 1/L")
    add("--min-L", type=int, metavar="L", help="plan for a fit without the lattices below this")
    add(
        "--from",
        dest="source",
        type=Path,
        metavar="DIR",
        help="learn from these runs and add to them; by default they also give the model, N, "
        "order, L, boundary, gauge fixing and observables",
    )
    add("--out", type=Path, required=True, help="the plan to write")
    add("--action", help="standard (default), another built-in name, or a .py file")
    add(
        "--boundary",
        help="periodic, or twist- and axes, such as twist-ts (default: periodic, unless the "
        "model's series needs twists)",
    )
    add("--gauge-fixing", type=float, help="its strength in gauge theory, or 0 (default: chosen)")
    add_observable_option(parser)
    add("--seed", type=int, default=1, help="keys the noise (default: 1)")


def checked(options: argparse.Namespace, study: Sequence[Means]) -> tuple[list[Ensemble], Goal]:
    """Return the lattices, at a step size that serves for timing them, and the goal."""
    whole_number("seed", options.seed, 0, MAX_COUNT)
    typed = re.sub(r"\s*([xX×])\s*", r"\1", " ".join(options.L or ()))
    words = re.split(r"[,;\s]+", typed.strip(" ,"))
    given = {name: getattr(options, name) for name in _OF_THE_RUNS}
    if options.L and options.dim is None and not words[0].isdigit():
        given["dim"] = len(lattice_shape(words[0]))
    ensembles = [means.ensemble for means in study]

    def settle(name: str, default: Any) -> Any:
        """Settle one option, and keep the existing runs that have its value."""
        given[name] = _one_value(name, given[name], ensembles, default)
        ensembles[:] = (each for each in ensembles if getattr(each, name) == given[name])
        return given[name]

    for name in ("model", "boundary"):
        given[name] = given[name] and given[name].strip().lower()
    model = one_of("model", settle("model", Theory.model), MODELS)
    dim = whole_number("dim", settle("dim", Theory.dim), 1, MAX_DIM)
    settle("N", MODELS[model].target.only_N)
    given["action"] = given["action"] and resolve(given["action"], model, dim).name
    settle("action", Theory.action)
    settle("boundary", (theory := Theory.checked(**given)).series_boundary)
    if study and not ensembles:
        raise ValueError(
            f"{options.source} holds no runs with this model, dimension, N, action and boundary"
        )
    given["order"] = _one_value("order", given["order"], ensembles, None)
    sizes = {lattice_shape(x, dim) for x in words} if options.L else {x.L for x in ensembles}
    if not sizes:
        raise ValueError("--L must be given, such as --L 8,12,16")
    if options.min_L is not None and min(map(min, sizes)) < options.min_L:
        raise ValueError(f"--L has a lattice that --min-L {options.min_L} leaves out of the fit")
    if len(sizes) > MAX_LATTICES:
        raise ValueError(f"a plan is made for {MAX_LATTICES} lattices at most")
    eps = STEPS[1] * 8 / (theory.rate * theory.dispersion.highest)
    given |= {"eps": eps, "integrator": "lm", "gauge_fixing": options.gauge_fixing}
    lattices = [Ensemble.of(Parameters.checked(**USUAL | given, L=L)) for L in sorted(sizes)]
    if len({lattice.family for lattice in lattices}) > 1:
        raise ValueError("the lattices of one fit must have the same Lt : Ls")
    goal, family = _goal(options, lattices[0]), lattices[0].family
    fitted = sizes | {e.L for e in ensembles if e.family.aspect == family.aspect}
    if len(fitted) < 2 + goal.fit.l4:
        least = "with --l4 needs at least three" if goal.fit.l4 else "needs at least two"
        raise ValueError(f"a volume fit {least} lattices: add to --L")
    return lattices, goal


def _one_value(name: str, given: Any, ensembles: list[Ensemble], default: Any) -> Any:
    """Return the option, or else what all the existing runs have, or else the default."""
    found = {getattr(ensemble, name) for ensemble in ensembles}
    if given is not None:
        return given
    if len(found) == 1:
        return found.pop()
    if default is None:
        raise ValueError(f"--{name} must be given" + ", as the runs have several" * bool(found))
    return default


def _goal(options: argparse.Namespace, like: Ensemble) -> Goal:
    knowledge, highest = known(like), like.order // 2
    if isinstance(law := knowledge.volume_law, NoLimit):
        raise ValueError(
            "a plan shares its time by what each lattice buys in infinite volume, and there is no "
            f"such fit {law.why}: change --dim, or write the plan by hand"
        )
    if isinstance(law, Powers) and law.end:
        highest = min(highest, len(law.by_order))
    if knowledge.is_free:
        raise ValueError(
            "this field is free, so its series ends with E_1: there is nothing to plan"
        )
    first = next(filterfalse(knowledge.vanishes, count(max(knowledge.reliable, default=0) + 1)))
    if highest < first:
        raise ValueError(
            f"E_1..E_{first - 1} are known, so plan for an order of {2 * first} or more"
        )
    last = max(filterfalse(knowledge.vanishes, range(first, highest + 1)))
    n = whole_number("--at", last if options.at is None else options.at, first, last)
    if knowledge.vanishes(n):
        raise ValueError(f"E_{n} is zero for this action: give --at another order, such as {last}")
    fit = suited(FitOptions(l4=options.l4), like.family)
    if options.target is None:
        if not 0 < (hours := _number("--core-hours", options.core_hours)) <= MAX_CORE_HOURS:
            raise ValueError(f"--core-hours must be above 0 and at most {MAX_CORE_HOURS:g}")
        return Goal(n, 3600 * hours, None, fit)
    written = options.target.strip()
    target = _number("--target", written.removesuffix("%")) / (100 if "%" in written else 1)
    if not 1e-12 < target < 1:
        raise ValueError(f"--target must be a relative error such as 1% or 0.01, not {written!r}")
    return Goal(n, None, target, fit)


def _number(option: str, written: str) -> float:
    try:
        return text.typed_number(written)
    except ValueError as error:
        raise ValueError(f"{option}: {error}") from None
