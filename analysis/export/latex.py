"""Fits and means as LaTeX `tabular`s, which need no package."""

import itertools
import re
import textwrap
from collections.abc import Iterable, Sequence

from nsptgen.analysis.data.ensemble import Ensemble, Family
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.measured import Measured, by_quantity
from nsptgen.analysis.data.notation import error_text, with_error
from nsptgen.analysis.data.observables import ENERGY, labels
from nsptgen.analysis.data.power_series.series import INVERSE_BETA, PowerSeries
from nsptgen.analysis.data.provenance import Provenance
from nsptgen.analysis.export import outputs
from nsptgen.analysis.export.choice import FITS, LATTICES, MONTE_CARLO, RUNS, Choice
from nsptgen.analysis.export.wording import (
    heading,
    is_input,
    normalisation_note,
    ratio_label,
    titled,
    verdict,
)
from nsptgen.analysis.fitting.couplings import expansions
from nsptgen.analysis.fitting.results import Fit, derived_of, fitted_families
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.codegen.checks import number_text

_SPECIAL = {character: rf"\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_LETTERS = zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True)
_SPECIAL |= {letter: rf"$\{name}$" for letter, name in _LETTERS}
_SPECIAL |= {digit: f"$^{i}$" for i, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
_SPECIAL |= {"−": "$-$", "∞": r"$\infty$"}
_ALL = Choice()
_GIVEN, _PRIOR = r"\dagger", r"\ddagger"
_LEGEND = {_GIVEN: "given, not fitted", _PRIOR: "has its known value as a prior"}
_LONGEST_COMMENT = 2000
"""TeX reads a line into a buffer of fixed size."""


def dumps(
    study: Sequence[Means],
    lattices: Sequence[Lattice],
    fits: Sequence[Fit],
    made: Provenance,
    remarks: Iterable[str],
    coupling: str | None = None,
    choice: Choice = _ALL,
) -> bytes:
    """Return a table for each fit, for each quantity of each lattice, and for Monte Carlo.

    A quantity has a column for ε → 0 if its lattice is among the `lattices`. Unless kinds are
    chosen, a quantity that has a fit gets no other table.
    """
    fitted, limits = fitted_families(fits), {(x.family, x.L): x for x in lattices}
    hidden, tables = {fit.quantity for fit in fits if not choice.kinds}, []
    for fit in fits if choice.has(FITS) else ():
        tables += [_fit_table(fit)] * choice.wants(fit.quantity.name)
        tables += (series_table(x) for name, x in derived_of(fit).items() if choice.wants(name))
    for (beta, family, L), group in itertools.groupby(sorted(study, key=_lattice), _lattice):
        if beta:
            tables += (_monte_carlo_table(x, choice) for x in group if choice.has(MONTE_CARLO))
            continue
        having, limit = by_quantity(group), limits.get((family, L))
        extrapolated = {x.quantity: x for x in limit.quantities} if limit else {}
        named = labels(x for x in having if x != ENERGY)
        for x in (x for x in having if x not in hidden or family not in fitted):
            columns = [*having[x] * choice.has(RUNS), *[extrapolated.get(x)] * choice.has(LATTICES)]
            if any(columns) and choice.wants(named.get(x, x.name)):
                tables.append(_means_table(list(filter(None, columns)), named.get(x, "")))
    unfitted = (x for x in lattices if x.family not in fitted)
    tables += map(series_table, expansions([*fits, *unfitted] or study, coupling))
    if not tables:
        raise ValueError("the inputs hold nothing of what --tables asks for")
    head = _comments([*made.lines(), *(f"warning: {remark}" for remark in remarks)])
    return outputs.as_latex_export(head + "\n".join(tables))


def escaped(text: str) -> str:
    """Return the text as LaTeX. A character that LaTeX lacks is printed as its code."""
    return "".join(
        _SPECIAL.get(c, c if c.isascii() else f"[U+{ord(c):04X}]") for c in " ".join(text.split())
    )


def _comments(lines: Iterable[str]) -> str:
    printable = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
    parts = (part for line in printable for part in textwrap.wrap(line, _LONGEST_COMMENT))
    return "".join(f"% {part}\n" for part in parts)


def _lattice(means: Means) -> tuple[float, Family, tuple[int, ...]]:
    return means.ensemble.beta, means.ensemble.family, means.ensemble.L


def _number(value: float, error: float, mark: str = "") -> str:
    return _math(text, mark) if (text := with_error(value, error)) else ""


def _math(text: str, mark: str = "") -> str:
    text = text.replace("±", r"\pm")
    text = re.sub(r"e([+-]\d+)$", lambda power: rf"\times 10^{{{int(power[1])}}}", text)
    return rf"${text}\,{{}}^{mark}$" if mark else f"${text}$"


def _tabular(title: str, rows: Sequence[Sequence[str]], legend: Iterable[str] = ()) -> str:
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    across = [rf"\multicolumn{{{len(rows[0])}}}{{l}}{{{text}}} \\" for text in (title, *legend)]
    lines = [rf"\begin{{tabular}}{{r{'l' * (len(rows[0]) - 1)}}}", across[0], r"\hline", header]
    return "\n".join([*lines, r"\hline", *body, r"\hline", *across[1:], r"\end{tabular}", ""])


def _title(name: str, family: Family) -> str:
    rank = family.title.removesuffix(f" {family.dim}D")
    rest = name.removeprefix(rank)
    return (f"${rank}$" if re.fullmatch(r"N=\d+", rank) else escaped(rank)) + (
        f", {escaped(rest)}" if rest else ""
    )


def _fit_table(fit: Fit) -> str:
    scaled = ratio_label(fit).replace("π", r"\pi").replace("κ", r"\kappa").replace("β0", r"\beta_0")
    units = {"$r_n$": 1.0} | ({f"${scaled}$": 1 / fit.ratio_limit} if fit.beta0 else {})
    rows, marks = (
        [["$n$", heading(fit).replace("E_n", "$E_n$"), *units, *_of_ansatz(fit, units)]],
        set(),
    )
    ratios = {ratio.n: ratio for ratio in fit.ratios}
    for c in fit.coefficients:
        marks.add(mark := _GIVEN if not c.error else _PRIOR if c.prior else "")
        rows.append(
            [
                str(c.n),
                _number(c.value, c.error, mark),
                *[""] * len(units),
                _size(c.ansatz_error),
                "",
            ]
        )
        if ratio := ratios.get(c.n):
            mark = (_PRIOR if ratio.error else _GIVEN) if is_input(fit, ratio) else ""
            rows[-1][2:-2] = [
                _number(ratio.value * u, ratio.error * u, mark) for u in units.values()
            ]
            rows[-1][-1] = _size(ratio.ansatz_error * [*units.values()][-1])
    legend = [f"${{}}^{mark}$ {meaning}" for mark, meaning in _LEGEND.items() if mark in marks]
    sizes = ", ".join(dict.fromkeys("x".join(map(str, x.L)) for x in fit.lattices))
    note = f"{fit.name}, from {sizes}: {verdict(fit)}. r_n = E_n / (n E_(n-1))"
    title = f"{_title(fit.name, fit.families[0])}, infinite volume"
    return _comments([note, *normalisation_note(fit)]) + _tabular(title, rows, legend)


def _of_ansatz(fit: Fit, units: Iterable[str]) -> list[str]:
    own = heading(fit).replace("E_n", "$E_n$").replace("coefficient", "the coefficient")
    return [f"ansatz error of {own}", f"of {[*units][-1]}"]


def _size(error: float) -> str:
    return _math(text) if (text := error_text(error)) else ""


def series_table(series: PowerSeries) -> str:
    rows = [[str(n), _number(c.value, c.error)] for n, c in zip(series.orders, series, strict=True)]
    title = series.title + f", in powers of {series.variable}" * bool(series.variable)
    rows = [["$n$", "coefficient"], *rows]
    if series.ansatz_errors.any():
        cells = ["ansatz error", *map(_size, series.ansatz_errors)]
        rows = [[*row, cell] for row, cell in zip(rows, cells, strict=True)]
    return _tabular(escaped(title), rows)


def _means_table(results: Sequence[Measured], observable: str = "") -> str:
    """Return one quantity of a lattice, with a column for each step size and for their limit."""
    first, symbol = results[0], "" if observable else "$E_n$ at "
    steps = (
        f"= {_math(number_text(x.ensemble.eps))}" if isinstance(x, Means) else r"$\to 0$"
        for x in results
    )
    rows = [["$n$", *(rf"{symbol}$\epsilon$ {eps}" for eps in steps)]]
    rows += [["0", *(_number(x.order_zero, 0) for x in results)]] * bool(
        observable and first.lowest > 0
    )
    cells = [dict(zip(x.orders, map(_number, x.values, x.errors), strict=True)) for x in results]
    for n in sorted({n for own in cells for n in own}):
        rows.append([str(n), *(own.get(n, "") for own in cells)])
    observable += f", in powers of {first.variable}" * (first.variable != INVERSE_BETA)
    title = _lattice_title(first.ensemble)
    return _tabular(f"{title}: {escaped(observable)}" if observable else title, rows)


def _monte_carlo_table(means: Means, choice: Choice) -> str:
    rows = [["quantity", "mean"]]
    for (title, x), name in zip(titled(means).items(), means.by_name, strict=True):
        rows += [[escaped(title), _number(x.values[0], x.errors[0])]] * choice.wants(name)
    beta = _math(rf"\beta={number_text(means.ensemble.beta)}")
    return _tabular(f"{_lattice_title(means.ensemble)}, {beta}", rows)


def _lattice_title(ensemble: Ensemble) -> str:
    size = "L=" * (ensemble.dim == 1) + r"\times ".join(map(str, ensemble.L))
    return f"{_title(str(ensemble.family), ensemble.family)}, ${size}$"
