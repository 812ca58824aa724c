"""Results as tables of text, for the terminal and the report."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.monte_carlo import CORRELATION_LENGTH
from nsptgen.analysis.data.notation import NOT_BOUNDED, error_text, size_text, with_error
from nsptgen.analysis.data.power_series.approximants import Pade, Pole
from nsptgen.analysis.data.power_series.series import INVERSE_BETA, ROUND_OFF, PowerSeries
from nsptgen.analysis.data.problems import listed
from nsptgen.analysis.export.wording import (
    heading,
    is_input,
    normalisation_note,
    ratio_label,
    titled,
    verdict,
)
from nsptgen.analysis.fitting.comparisons import OverRanks
from nsptgen.analysis.fitting.constraints import find_name
from nsptgen.analysis.fitting.levels import REGION_LEVELS
from nsptgen.analysis.fitting.null_test import NullTest, beta0_text
from nsptgen.analysis.fitting.remarks import ansatz_notes
from nsptgen.analysis.fitting.results import Coefficient, Fit, Ratio
from nsptgen.analysis.fitting.scans import PairScan, Scan
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.codegen.checks import number_text
from nsptgen.codegen.physics.lattice import lattice_text

ANSATZ, ITS_ANSATZ = "ansatz error", "its ansatz error"
_RATIO_ANSATZ = "ansatz error of the ratio"
_STEP_APART, _STEP_INCLUDED = "further error from ε", "error from ε, included"


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    header: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]


def means_table(means: Means) -> Table:
    """Return the orders of the first quantity or, at a finite β, the mean of every quantity."""
    ensemble, title = means.ensemble, title_of(means)
    ranges = listed((f"{a:.10g} to {b:.10g}" for a, b in sorted(set(means.windows))), 8)
    runs = f" in {len(means.windows)} runs" if len(means.windows) > 1 else ""
    if ensemble.is_series:
        note = f"{means.measurements} measurements{runs}, τ from {ranges}" if ranges else ""
        return Table(title, note, ("n", _heading(means), "tau_int", "exact at ε=0"), _rows(means))
    note = "Monte Carlo"
    if ranges:
        note += f": {means.duration:.0f} trajectories ({ranges}), {means.acceptance:.0%} accepted"
    if CORRELATION_LENGTH not in means.observed:
        note += "\nWithout a correlation length, the effect of the volume could not be checked."
    rows = [(name, *_rows(each)[0][1:3]) for name, each in titled(means).items()]
    return Table(title, note, ("quantity", "mean", "tau_int"), rows)


def title_of(result: Means | Lattice) -> str:
    """Return the name of the ensemble or the lattice, followed by that of an observable."""
    title = str(result.ensemble) if isinstance(result, Means) else result.name
    return f"{title}: {result.definition.name}" if result.definition else title


def step_sizes(lattice: Lattice) -> str:
    return ", ".join(map(number_text, sorted({run.ensemble.eps for run in lattice.runs})))


def lattice_table(lattice: Lattice) -> Table:
    note = f"Extrapolated to ε = 0 from ε = {step_sizes(lattice)}"
    if not lattice.reaches_zero_step:
        note = f"At ε = {step_sizes(lattice)}, as a single step size cannot be extrapolated"
    header = ("n", _heading(lattice), _STEP_APART, "exact")
    return Table(title_of(lattice), note, header, _rows(lattice))


def all_tables(result: Means | Lattice) -> list[Table]:
    """Return the table of the first quantity, and one of all others that it does not hold."""
    own = means_table(result) if isinstance(result, Means) else lattice_table(result)
    if not (result.observables and result.ensemble.is_series):
        return [own]
    rows = [
        (label + f" in {each.variable}" * (each.variable != INVERSE_BETA), *row)
        for label, each in result.observables.items()
        for row in _rows(each)
    ]
    counts = {len(x.runs if isinstance(x, Lattice) else x.windows) for x in result.quantities}
    note = "Not every run has measured all of them." * (len(counts) > 1)
    limit = " at ε = 0" * (isinstance(result, Lattice) and result.reaches_zero_step)
    header = ("observable", "n", "coefficient", *own.header[2:])
    return [own, Table(f"{own.title}: observables{limit}", note, header, rows)]


def _heading(result: Means | Lattice) -> str:
    return "coefficient" if result.definition else "E_n"


def _rows(result: Any) -> Sequence[tuple[str, ...]]:
    series = (ensemble := result.ensemble).is_series
    if isinstance(result, Means):
        times = result.tau_int if series else result.autocorrelation_time
        beside = [f"{tau:.2f}" if math.isfinite(tau) else "" for tau in times]
        beside = beside if series or result.errors[0] else ["never changes"]
    else:
        pairs = zip(result.step_error, result.errors, strict=True)
        beside = [size_text(x) if math.isfinite(x) else "unknown" * bool(dy) for x, dy in pairs]
    known = exact.on_lattice(ensemble, result.definition) if series else {}
    columns = zip(result.orders, result.values, result.errors, beside, strict=True)
    rows = [(f"{n:d}", with_error(y, dy), text, _exact(known, n)) for n, y, dy, text in columns]
    has_zero = series and result.lowest > 0 and bool(result.definition or result.order_zero)
    return [("0", with_error(result.order_zero, 0), "", "")] * has_zero + rows


def _exact(known: Mapping[int, Any], n: int) -> str:
    return f"{known[n].value:.7g}" if n in known else ""


def validity(fit: Fit) -> str:
    """Return the first word of the verdict, for a list of fits."""
    return verdict(fit).partition(":")[0].removesuffix(" fit").replace("Valid", "valid")


def limit_label(fits: Iterable[Fit]) -> str:
    """Return the limit of r_n that these fits share, such as β0/2, or else β0/D."""
    powers = {fit.falloff for fit in fits if fit.beta0}
    return f"β0/{powers.pop() if len(powers) == 1 else 'D'}"


def fit_table(fit: Fit) -> Table:
    ratios = {r.n: ratio(fit, r) for r in fit.ratios}
    missed = {r.n: ratio_ansatz(fit, r) for r in fit.ratios}
    columns = {
        "n": [str(c.n) for c in fit.coefficients],
        heading(fit): [coefficient(c) for c in fit.coefficients],
        ANSATZ: [error_text(c.ansatz_error) for c in fit.coefficients],
        "MINOS": [_two_errors(*c.minos) if c.minos else "" for c in fit.coefficients],
        "exact": [
            "" if c.exact is None else f"{c.exact:.7g}" + f" ({c.source})" * bool(c.source)
            for c in fit.coefficients
        ],
        "recalled": [f"{c.recalled:g}" if c.recalled else "" for c in fit.coefficients],
        "extrapolated": [f"{c.extrapolated:z.1%}" if c.value else "" for c in fit.coefficients],
        ratio_label(fit): [ratios.get(c.n, "") for c in fit.coefficients],
        _RATIO_ANSATZ: [missed.get(c.n, "") for c in fit.coefficients],
    }
    columns = {name: column for name, column in columns.items() if any(column)}
    sizes = ", ".join(dict.fromkeys(lattice_text(x.L) for x in fit.lattices))
    rows = list(zip(*columns.values(), strict=True))
    below = (n for n in fit.power_series.orders if n < fit.coefficients[0].n)
    rows[:0] = (
        (str(n), f"{fit.power_series[n].value:.7g}", *[""] * (len(columns) - 2)) for n in below
    )
    notes = *ansatz_notes(fit), *prior_notes(fit), *_parameter_notes(fit), *normalisation_note(fit)
    note = "\n".join([verdict(fit), *notes])
    return Table(f"{fit.name} in infinite volume, from {sizes}", note, tuple(columns), rows)


def _two_errors(below: float, above: float) -> str:
    """Return the distances from a value down and up to the ends of its interval."""
    return f"-{size_text(abs(below), 3)} +{size_text(abs(above), 3)}"


def coefficient(c: Coefficient) -> str:
    if not c.error:
        return "given" if c.value == c.exact else f"{c.value:.7g} (fixed)"
    return with_error(c.value, c.error) + " (prior)" * c.prior


def prior_notes(fit: Fit) -> list[str]:
    """Return a sentence for each coefficient whose known value entered the fit as a prior."""
    return [_prior_note(f"E_{c.n}") for c in fit.coefficients if c.prior]


def _prior_note(name: str) -> str:
    return f"{name} enters with its known value as a prior, so it is no check: --no-exact frees it."


def _parameter_notes(fit: Fit) -> list[str]:
    """Return a line for each parameter that the options fix, limit or set free."""
    options = fit.options
    typed = [*dict(options.fix), *dict(options.limit), *options.free]
    names = {find_name(each, fit.parameters) for each in typed}
    return [
        f"{p.name} = {with_error(p.value, p.error)}"
        + f" times the {fit.beta0_name}" * (p.name == "beta0")
        + f" ({p.state})"
        + f", with an ansatz error of {error_text(p.ansatz_error or 0)}" * bool(p.ansatz_error)
        for p in fit.parameters.values()
        if p.name in names
    ]


def ratio_unit(fit: Fit) -> float:
    return fit.ratio_limit or 1.0


def ratio(fit: Fit, r: Ratio) -> str:
    text = with_error(r.value / ratio_unit(fit), r.error / ratio_unit(fit))
    return text + " (prior)" * (r.error > 0 and is_input(fit, r))


def ratio_ansatz(fit: Fit, r: Ratio) -> str:
    return error_text(r.ansatz_error / ratio_unit(fit))


def series_table(series: PowerSeries) -> Table:
    title = series.title + f", in powers of {series.variable}" * bool(series.variable)
    columns = {"n": list(map(str, series.orders))} if series.variable else {}
    columns["coefficient" if series.variable else "value"] = list(
        map(with_error, series.values, series.errors)
    )
    # An exact coefficient, such as the first of u/u[1], is left with errors of round-off.
    steps, missed = (
        np.where(errors < ROUND_OFF * abs(series.values), 0, errors)
        for errors in (series.step_errors, series.ansatz_errors)
    )
    if np.nan_to_num(steps).any():
        name = _STEP_INCLUDED if series._uncertainty.with_step else _STEP_APART
        columns[name] = ["unknown" if np.isnan(x) else error_text(x) for x in steps]
    if missed.any():
        columns[ANSATZ] = list(map(error_text, missed))
    return Table(title, "", tuple(columns), list(zip(*columns.values(), strict=True)))


def pade_tables(pade: Pade) -> list[Table]:
    pairs = enumerate(itertools.zip_longest(pade.numerator, pade.denominator))
    rows = [
        (str(k), *(with_error(c.value, c.error) if c else "" for c in pair)) for k, pair in pairs
    ]
    note = f"The ratio is multiplied by the coupling to the power {pade.power}." * bool(pade.power)
    own = Table(f"Padé approximant {pade.name}", note, ("n", "numerator", "denominator"), rows)
    return [own, *([poles_table(pade.poles)] if pade.poles else [])]


def pole_text(pole: Pole) -> str:
    real = with_error(pole.value.real, pole.error)
    if not pole.value.imag:
        return real
    parts = real, with_error(abs(pole.value.imag), pole.error)
    real, imaginary = (f"({x})" if "±" in x and not x.startswith("(") else x for x in parts)
    return f"{real} {'−+'[pole.value.imag > 0]} {imaginary} i"


def poles_table(poles: Sequence[Pole]) -> Table:
    rows = [(pole_text(x), error_text(x.ansatz_error), size_text(abs(x.residue))) for x in poles]
    return Table(f"Poles of {poles[0].name}", "", ("pole", ANSATZ, "size of the residue"), rows)


def large_rank_table(result: OverRanks) -> Table:
    assert result.limit and result.ansatz
    table, fit, ratios = series_table(result.limit), result.first, {}
    for average in result.averages:
        if limit := average.limit and result.at_first_rank(average.limit):
            value = with_error(limit.value / ratio_unit(fit), limit.error / ratio_unit(fit))
            ratios[average.n] = value, ratio_ansatz(fit, limit), f"{average.limit_chi2:.1f}"
    more = (ratio_label(fit), ITS_ANSATZ, "its χ²") * bool(ratios)
    rows = [
        (*row, f"{chi2:.1f}" * math.isfinite(chi2), *ratios.get(n, ("",) * len(more)))
        for n, row in zip(result.limit.orders, table.rows, strict=True)
        for chi2 in [result.limit_chi2[n]]
    ]
    note = f"Each order is fitted as {result.ansatz}, over {result.name}."
    return Table(table.title, note, (*table.header, "χ²", *more), rows)


def ranks_table(result: OverRanks) -> Table:
    fit = result.first
    rows = [
        (
            str(a.n),
            ratio(fit, result.at_first_rank(a.constant)),
            f"{a.chi2:.1f} / {len(a.ranks) - 1}",
            ratio(fit, result.at_first_rank(a.mean)),
            ratio_ansatz(fit, result.at_first_rank(a.constant)),
        )
        for a in result.averages
    ]
    note = "r_n depends on N at low orders, so only the high ones can be constant."
    header = ("n", "constant fit", "χ² / dof", "average", ANSATZ)
    return Table(f"{ratio_label(fit)} over {result.name}", note, header, rows)


def null_test_table(result: OverRanks, p_values: dict[float, float]) -> Table:
    rows = [(f"{scale:g}", f"{p:.2g}") for scale, p in p_values.items()]
    title = f"The null test on the upper half of the orders, over {result.name}"
    return Table(title, "", ("β0 / true β0", "p"), rows)


def variants_table(variants: dict[str, Fit]) -> Table:
    chosen = next(iter(variants.values()))
    highest = chosen.coefficients[-1].n
    orders = sorted({n for n in (highest // 2, 3 * highest // 4, highest - 2, highest) if n > 1})
    rows = []
    for name, fit in variants.items():
        ratios = {r.n: ratio(fit, r) if fit.valid else "not valid" for r in fit.ratios}
        quality = (f"{fit.chi2:.1f} / {fit.dof}", f"{fit.p_value:.2g}")
        energies = {c.n: with_error(c.value, c.error) for c in fit.coefficients if fit.valid}
        missed = {c.n: error_text(c.ansatz_error) for c in fit.coefficients if fit.valid}
        cells = (
            *(ratios.get(n, "") for n in orders),
            energies.get(highest, ""),
            missed.get(highest, ""),
        )
        rows.append((name, *quality, *cells))
    header = (
        "variant",
        "χ² / dof",
        "p",
        *(f"n = {n}" for n in orders),
        chosen.quantity.at(highest),
        ITS_ANSATZ,
    )
    return Table(f"{chosen.name}: {ratio_label(chosen)} in each variant", "", header, rows)


def scan_table(fit: Fit, result: Scan | PairScan | NullTest) -> Table:
    if isinstance(result, NullTest):
        return beta0_table(result)
    table = profile_table(result)
    return replace(table, title=f"{fit.name}: {table.title}")


def beta0_table(test: NullTest) -> Table:
    rows = [
        (
            "{}..{}".format(*s.orders),
            f"{s.best:.3g}" if beta0_text(s.interval_68, s.gaps_68) != NOT_BOUNDED else "any",
            beta0_text(s.interval_68, s.gaps_68),
            beta0_text(s.interval_95, s.gaps_95),
        )
        for s in (test.all_orders, test.upper_half)
    ]
    unit = test.beta0_name.replace("β0", "one")
    title = f"{test.name}: β0 from the data, in units of the {unit}"
    note = "The fit is NOT VALID. " * (not test.valid) + test.sentence
    return Table(title, note, ("orders", "best", "68%", "95%"), rows)


def interval(scan: Scan) -> str:
    return "68%: {:.6g} to {:.6g}".format(*scan.interval) if scan.interval else "MINOS failed"


def profile_table(result: Scan | PairScan) -> Table:
    if isinstance(result, Scan):
        note, names, axes = interval(result), [result.parameter], [result.values]
    else:
        note = ", ".join(f"Δχ² = {rise:.2f} encloses {p}" for p, rise in REGION_LEVELS.items())
        names, axes = list(result.parameters), [result.x.ravel(), result.y.ravel()]
    note = "\n".join([note, *map(_prior_note, result.priors)])
    points = zip(result.delta_chi2.ravel(), *axes, strict=True)
    rows = [(*(f"{value:.6g}" for value in at), f"{rise:.3f}") for rise, *at in points]
    return Table(f"profile of {' and '.join(names)}", note, (*names, "Δχ²"), rows)
