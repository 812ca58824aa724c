"""Monte Carlo means and sums of the series, as tables and as records for JSON."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from nsptgen.analysis.data.monte_carlo import Estimate, MonteCarloMeans
from nsptgen.analysis.data.notation import error_text, interval_text, size_text, with_error
from nsptgen.analysis.fitting.null_test import beta0_text
from nsptgen.analysis.fitting.theory.model import raised
from nsptgen.analysis.report.tables import ANSATZ, Table
from nsptgen.analysis.summation.comparison import SeriesSum, estimate_of
from nsptgen.analysis.summation.remainder import PowerFit, Remainder
from nsptgen.analysis.summation.sums import Sum
from nsptgen.codegen.checks import number_text
from nsptgen.codegen.physics.lattice import lattice_text

SUMS = {"cut": "cut at the smallest term", "borel": "Borel sum"}


def estimate_text(estimate: Estimate) -> str:
    return with_error(estimate.value, estimate.error)


def _time(estimate: Estimate) -> str:
    return f"{estimate.tau_int:.1f}" if math.isfinite(estimate.tau_int) else ""


def overview(study: Sequence[MonteCarloMeans]) -> Table:
    header = ("runs", "energy", "tau_int", "correlation length", "trajectories", "accepted")
    rows = [
        (
            str(means.ensemble),
            estimate_text(means.energy),
            _time(means.energy),
            estimate_text(means.correlation_length),
            str(means.trajectories or ""),
            f"{means.acceptance:.0%}" * bool(means.trajectories),
        )
        for means in study
    ]
    return Table("Monte Carlo", "", header, rows)


def _with_errors(series: Sum, i: int) -> tuple[str, str]:
    return with_error(series.values[i], series.errors[i]), error_text(series.ansatz_errors[i])


def sum_table(result: SeriesSum) -> Table:
    header, cut, borel = ("β", "n", SUMS["cut"], ANSATZ, "that term"), result.cut, result.borel
    what = "coefficients" if result.fit.lattices[0].definition else "E_n"
    note = f"The errors are those of the {what}. The last term and the ambiguity are not in them."
    rows: list[tuple[str, ...]] = [
        (number_text(beta), str(n), *_with_errors(cut, i), size_text(cut.ambiguity[i]))
        for i, (beta, n) in enumerate(zip(result.betas, cut.orders, strict=True))
    ]
    if borel is None:
        note += " A Borel sum needs a running coupling and four orders, so there is none."
        return Table(f"{result.fit.name}: sums", note, header, rows)
    more = enumerate(zip(rows, borel.truncation, borel.ambiguity, strict=True))
    rows = [
        (*row, *_with_errors(borel, i), size_text(abs(t)), size_text(a)) for i, (row, t, a) in more
    ]
    columns = (*header, SUMS["borel"], ANSATZ, "truncation", "ambiguity")
    return Table(f"{result.fit.name}: sums", note, columns, rows)


def remainder_tables(result: SeriesSum) -> list[Table]:
    if not result.remainders:
        return []
    name, kinds = result.fit.name, result.remainders
    rows = [
        (
            number_text(run.ensemble.beta),
            lattice_text(run.ensemble.L),
            estimate_text(run.correlation_length),
            estimate_text(estimate_of(result.fit, run)),
            *(with_error(each.values[i], each.errors[i]) for each in kinds.values()),
        )
        for i, run in enumerate(result.monte_carlo)
    ]
    header = ("β", "L", "ξ", "Monte Carlo", *(f"less the {k.replace('b', 'B')} sum" for k in kinds))
    note = "The errors are correlated between the β. The ansatz errors of the sums come on top."
    note += "" if verdict(result) else _volume_caveat(result)
    tables = [Table(f"{name}: remainder", note, header, rows)]
    labelled = {SUMS[kind]: each for kind, each in kinds.items()}
    labelled |= {
        f"{k}, with the ansatz error": x.with_ansatz for k, x in labelled.items() if x.with_ansatz
    }
    if fits := [row for label, each in labelled.items() for row in _fit_rows(label, each)]:
        window = f" for β ≥ {number_text(result.min_beta)}" * bool(result.min_beta)
        header = ("sum", "d", "d at 95%", "A", "χ² / dof", "p")
        tables.append(Table(f"{name}: remainder as A Λ^d{window}", verdict(result), header, fits))
    if result.beta0:
        rows = [
            (
                label,
                f"{x.best:.3g}",
                beta0_text(x.interval_68, x.gaps_68),
                beta0_text(x.interval_95, x.gaps_95),
                _p(x.p_value),
            )
            for label, x in zip(
                (f"up to a term in {raised('Λ', result.fit.falloff)}", "exactly"),
                result.beta0.values(),
                strict=True,
            )
        ]
        note = f"In units of the {result.fit.beta0_name}, which enters the volume fit and the tail."
        header = ("the Borel sum agrees", "best", "68%", "95%", "p")
        tables.append(Table(f"{name}: β0 from the Monte Carlo", note, header, rows))
    return tables


def verdict(result: SeriesSum) -> str:
    main = result.remainders.get("borel")
    if not (main and (fit := main.fixed_power)):
        return ""
    pull = abs(fit.amplitude) / fit.amplitude_error
    state = "resolved" if main.resolved else "not resolved"
    untested = "\nA single β cannot test the power d." * (fit.dof == 0)
    return (
        f"The remainder of the Borel sum is {state}: with d = {fit.d}, A is {pull:.1f} errors from "
        f"zero. No remainder at all has p = {_p(main.p_value_of_zero)}."
    ) + (_with_ansatz(main) + untested + _volume_caveat(result))


def _with_ansatz(found: Remainder) -> str:
    if not (found.with_ansatz and (fit := found.with_ansatz.fixed_power)):
        return ""
    return (
        f"\nWith the ansatz error it is {'' if found.with_ansatz.resolved else 'not '}resolved: A "
        f"is {abs(fit.amplitude) / fit.amplitude_error:.1f} errors from zero."
    )


def _volume_caveat(result: SeriesSum) -> str:
    small = ", ".join(map(number_text, result.small_lattices))
    words = "the lattice is small, or its width could not be checked,"
    return f"\nThe remainder may be an effect of the volume: {words} at β = {small}." * bool(small)


def powers_text(fit: PowerFit) -> str:
    """Return the 95% interval on the power d in words."""
    return interval_text(fit.d_interval_95, fit.d_gaps_95, ".1f") if fit.d_interval_95 else "given"


def _p(p_value: float) -> str:
    return f"{p_value:.2g}" if math.isfinite(p_value) else ""


def _fit_rows(label: str, found: Remainder) -> list[tuple[str, ...]]:
    return [
        (
            label,
            f"{fit.d:.3g}",
            powers_text(fit),
            with_error(fit.amplitude, fit.amplitude_error),
            f"{fit.chi2:.1f} / {fit.dof}",
            _p(fit.p_value),
        )
        for fit in (found.fixed_power, found.free_power)
        if fit
    ]


def sum_record(result: SeriesSum) -> dict[str, Any]:
    series = result.fit.families[0]
    points = [
        {"beta": beta, "borel": None} | {k: _point(each, i) for k, each in result.sums.items()}
        for i, beta in enumerate(result.betas)
    ]
    for i, run in enumerate(result.monte_carlo):
        points[result.betas.index(run.ensemble.beta)] |= {
            "monte_carlo": run.record(),
            "remainder": {
                kind: {"value": each.values[i], "error": each.errors[i]}
                for kind, each in result.remainders.items()
            },
        }
    return {
        **{name: getattr(series, name) for name in ("model", "N", "dim", "action")},
        "name": result.fit.name,
        "observable": result.fit.quantity.name,
        "valid": result.fit.valid,
        "points": points,
        "covariance": {kind: each.covariance for kind, each in result.sums.items()},
        "ansatz_shifts": {kind: each.ansatz_shifts for kind, each in result.sums.items()},
        "remainder": {
            kind: {"min_beta": result.min_beta} | _remainder_record(each)
            for kind, each in result.remainders.items()
        },
        "small_lattices": result.small_lattices,
        "beta0": result.beta0,
    }


def _remainder_record(found: Remainder) -> dict[str, Any]:
    return {
        "resolved": found.resolved,
        "p_value_of_zero": found.p_value_of_zero,
        "fixed_power": _plain(found.fixed_power),
        "free_power": _plain(found.free_power),
        "covariance": found.covariance,
    } | ({"with_ansatz": _remainder_record(found.with_ansatz)} if found.with_ansatz else {})


def _plain(fit: PowerFit | None) -> dict[str, Any] | None:
    return dataclasses.asdict(fit) if fit else None


def _point(series: Sum, i: int) -> dict[str, Any]:
    return {
        "value": series.values[i],
        "error": series.errors[i],
        "ansatz_error": series.ansatz_errors[i],
        "order": series.orders[i],
        "truncation": abs(series.truncation[i]),
        "ambiguity": series.ambiguity[i],
    }
