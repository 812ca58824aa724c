"""The options of `nsptgen plan`."""

import argparse
import re
from collections.abc import Callable, Collection, Sequence
from itertools import count, filterfalse
from pathlib import Path
from typing import Any

from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.fitting.ansatz import has_order, suited, why_no_fit
from nsptgen.analysis.fitting.chosen import knowledge_of
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.planning.allocation import MAX_CORE_HOURS, STEPS, Goal
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.codegen.checks import one_of, tidy, whole_number
from nsptgen.codegen.physics.action import file_name, resolve
from nsptgen.codegen.physics.boundaries import PERIODIC
from nsptgen.codegen.physics.known import known
from nsptgen.codegen.physics.known.general import NoLimit, Powers
from nsptgen.codegen.physics.lattice import MAX_DIM, lattice_shape
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.physics.theory import Theory
from nsptgen.runtime.cli import add_observable_option
from nsptgen.runtime.io import text
from nsptgen.runtime.parameters import MAX_COUNT, USUAL, Parameters, checked_beta

MAX_LATTICES = 20
MAX_CHAINS = 200
_OF_THE_RUNS = ("model", "dim", "N", "action", "boundary", "order")
_ONLY_SERIES = {
    "order": "has no orders",
    "at": "has no orders",
    "gauge_fixing": "needs no gauge fixing",
    **dict.fromkeys(("l4", "falloff", "min_L"), "has no volume fit"),
}
"""The options that a Monte Carlo run has no use for, each with the reason."""


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--N", type=int, help="the N of SU(N), O(N) or CP(N-1), if the model has one")
    add("--model", help=f"{', '.join(MODELS)} (default: pcm)")
    add("--dim", type=int, help="dimensions of the lattice (default: 2)")
    add("--order", type=int, help="highest power of g: E_n needs 2n")
    add("--beta", nargs="+", help="plan Monte Carlo runs at these couplings, such as 0.2,0.25")
    add("--L", nargs="+", help="the lattices, such as 8,12,16")
    goal = parser.add_mutually_exclusive_group(required=True).add_argument
    goal("--core-hours", metavar="H", help="the budget, on this machine")
    goal("--target", metavar="ERROR", help="the relative error to reach, such as 1%%")
    add("--for", dest="name", help="the quantity to aim at, such as 'G(2)' (default: the energy)")
    add(
        "--derive",
        action="append",
        default=[],
        metavar="'NAME = EXPRESSION'",
        help="define a quantity for --for, such as 'u = chi_p / (chi - chi_p)'",
    )
    add("--falloff", type=int, metavar="D", help="its finite-size effect starts with 1/L^D")
    add("--at", type=int, metavar="n", help="the order that matters most (default: the highest)")
    add("--l4", action="store_true", help="plan for a fit with the next power of 1/L")
    add("--min-L", type=int, metavar="L", help="plan for a fit without the lattices below this")
    add(
        "--from",
        dest="source",
        type=Path,
        metavar="DIR",
        help="learn from these runs and add to them; by default they also give the model, N, "
        "order, β, L, boundary, gauge fixing and observables",
    )
    add("--out", type=Path, required=True, help="the plan to write")
    add("--action", help="standard (default), another built-in name, or a .py file")
    add(
        "--boundary",
        help="periodic, or twist- and axes, such as twist-ts (default: periodic, or for a "
        "series that needs twists, as many as its observables allow)",
    )
    add("--gauge-fixing", type=float, help="its strength in gauge theory, or 0 (default: chosen)")
    add_observable_option(parser)
    add("--seed", type=int, default=1, help="keys the noise (default: 1)")


def is_monte_carlo(options: argparse.Namespace, study: Sequence[Means]) -> bool:
    """Return whether the options, or else all the existing runs, are at a finite β."""
    only_chains = bool(study) and not any(means.ensemble.is_series for means in study)
    return bool(options.beta) or (only_chains and options.order is None)


def series_lattices(
    options: argparse.Namespace, study: Sequence[Means], spare_time: bool = False
) -> list[Ensemble]:
    """Return the lattices of a series, at a step size that serves for timing them."""
    given, theory, ensembles = _settled(options, study, lambda x: x.series_boundary(spare_time))
    given["order"] = _one_value("order", given["order"], ensembles, None)
    sizes = _sizes(options, theory.dim, ensembles)
    if options.min_L is not None and min(map(min, sizes)) < options.min_L:
        raise ValueError(f"--L has a lattice that --min-L {options.min_L} leaves out of the fit")
    eps = STEPS[1] * 8 / (theory.rate * theory.dispersion.highest)
    given |= {"eps": eps, "integrator": "lm", "gauge_fixing": options.gauge_fixing}
    lattices = [Ensemble.of(Parameters.checked(**USUAL | given, L=L)) for L in sizes]
    if len({lattice.family for lattice in lattices}) > 1:
        raise ValueError("the lattices of one fit must have the same Lt : Ls")
    return lattices


def chains(options: argparse.Namespace, study: Sequence[Means]) -> list[Ensemble]:
    """Return the ensembles of a Monte Carlo plan, which has each β on each lattice."""
    for name, reason in _ONLY_SERIES.items():
        if getattr(options, name) is not None and getattr(options, name) is not False:
            raise ValueError(
                f"a Monte Carlo run {reason}: leave out --{name.replace('_', '-')}, or plan a "
                "series with --order and without --beta"
            )
    given, theory, ensembles = _settled(options, study, lambda _: PERIODIC)
    typed = {checked_beta(_number("--beta", word)) for word in _words(options.beta)}
    points = [
        (beta, L)
        for beta in sorted(set(map(tidy, typed)) if options.beta else {x.beta for x in ensembles})
        for L in _sizes(options, theory.dim, [x for x in ensembles if x.beta == beta] or ensembles)
    ]
    if len(points) > MAX_CHAINS:
        raise ValueError(f"a plan is made for {MAX_CHAINS} Monte Carlo runs at most")
    return [Ensemble.of(Parameters.checked(**USUAL | given, beta=beta, L=L)) for beta, L in points]


def _words(typed: Sequence[str] | None) -> list[str]:
    joined = re.sub(r"\s*([xX×])\s*", r"\1", " ".join(typed or ()))
    return re.split(r"[,;\s]+", joined.strip(" ,")) if typed else []


def _sizes(
    options: argparse.Namespace, dim: int, ensembles: Sequence[Ensemble]
) -> list[tuple[int, ...]]:
    sizes = {lattice_shape(x, dim) for x in _words(options.L)} or {x.L for x in ensembles}
    if not sizes:
        raise ValueError("--L must be given, such as --L 8,12,16")
    if len(sizes) > MAX_LATTICES:
        raise ValueError(f"a plan is made for {MAX_LATTICES} lattices at most")
    return sorted(sizes)


def _settled(
    options: argparse.Namespace, study: Sequence[Means], boundary: Callable[[Theory], str]
) -> tuple[dict[str, Any], Theory, list[Ensemble]]:
    """Return the options of `run` that all runs share, their theory, and its existing runs."""
    whole_number("seed", options.seed, 0, MAX_COUNT)
    given = {name: getattr(options, name) for name in _OF_THE_RUNS}
    if options.L and options.dim is None and not (first := _words(options.L)[0]).isdigit():
        given["dim"] = len(lattice_shape(first))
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
    theory = Theory.checked(**given)
    settle("boundary", boundary(theory))
    if study and not ensembles:
        raise ValueError(
            f"{options.source} holds no runs with this model, dimension, N, action and boundary"
        )
    names = (file_name(options.action), *(each.action_name for each in ensembles))
    return given | {"action_name": next(filter(None, names), "")}, theory, ensembles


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


def energy_goal(
    options: argparse.Namespace, lattices: Sequence[Ensemble], study: Sequence[Means]
) -> Goal:
    """Return the goal for the energy in infinite volume, which needs no run to be checked."""
    knowledge, highest = known(like := lattices[0]), like.order // 2
    if isinstance(law := knowledge.volume_law, NoLimit):
        raise ValueError(
            "a plan shares its time by what each lattice buys in infinite volume, and there is no "
            f"such fit {law.why}: change --dim, or give --for E to aim at each lattice"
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
    goal = Goal(
        n, *budget_and_target(options), fit := suited(FitOptions(l4=options.l4), like.family)
    )
    same = (x.ensemble for x in study if _kind(x.ensemble) == _kind(like))
    _require_lattices({x.L for x in (*lattices, *same)}, fit)
    return goal


def _kind(x: Ensemble) -> tuple[object, ...]:
    return x.theory, x.boundary, x.family.aspect


def quantity_goal(
    options: argparse.Namespace, sample: Lattice, sizes: Collection[tuple[int, ...]]
) -> Goal:
    """Return the goal for the quantity of the `sample`, on lattices of these sizes."""
    knowledge, name, fit = knowledge_of(sample), sample.quantity.name, None
    orders = [i for i in range(1, len(sample.values) + 1) if has_order(sample, i)]
    if isinstance(law := knowledge.volume_law, NoLimit):
        if options.l4 or options.falloff is not None:
            flag = "--l4" if options.l4 else "--falloff"
            raise ValueError(f"{flag} belongs to a volume fit, and {why_no_fit(sample)}")
    else:
        last = len(law.by_order) if isinstance(law, Powers) and law.end else len(sample.values)
        orders = [i for i in orders if i <= last and i not in knowledge.reliable]
        fit = FitOptions(l4=options.l4, observable=name, falloff=options.falloff)
        _require_lattices(sizes, fit := suited(fit, sample.family, knowledge))
    if not (orders := [i + sample.lowest - 1 for i in orders]):
        raise ValueError(
            f"no order of {name} has an error at this --order: there is nothing to plan"
        )
    n = whole_number(
        "--at", orders[-1] if options.at is None else options.at, orders[0], orders[-1]
    )
    if n not in orders:
        raise ValueError(
            f"{sample.quantity.at(n)} has no error: give --at another order, such as {orders[-1]}"
        )
    return Goal(n, *budget_and_target(options), fit)


def _require_lattices(sizes: Collection[tuple[int, ...]], fit: FitOptions) -> None:
    if len(sizes) < 2 + fit.l4:
        least = "with --l4 needs at least three" if fit.l4 else "needs at least two"
        raise ValueError(f"a volume fit {least} lattices: add to --L")


def budget_and_target(options: argparse.Namespace) -> tuple[float | None, float | None]:
    """Return the core-seconds and the relative error, of which one is None."""
    if options.target is None:
        if not 0 < (hours := _number("--core-hours", options.core_hours)) <= MAX_CORE_HOURS:
            raise ValueError(f"--core-hours must be above 0 and at most {MAX_CORE_HOURS:g}")
        return 3600 * hours, None
    written = options.target.strip()
    target = _number("--target", written.removesuffix("%")) / (100 if "%" in written else 1)
    if not 1e-12 < target < 1:
        raise ValueError(f"--target must be a relative error such as 1% or 0.01, not {written!r}")
    return None, target


def _number(option: str, written: str) -> float:
    try:
        return text.typed_number(written)
    except ValueError as error:
        raise ValueError(f"{option}: {error}") from None
