"""Fits and means as LaTeX `tabular`s, which need no package."""

import itertools
import re
import textwrap
from collections.abc import Iterable, Sequence

from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.io import outputs
from nsptgen.analysis.provenance import Provenance
from nsptgen.analysis.report.tables import is_input, ratio_label, verdict, with_error
from nsptgen.analysis.statistics.means import Means

_SPECIAL = {character: rf"\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_GIVEN, _PRIOR = r"\dagger", r"\ddagger"
_LEGEND = {_GIVEN: "given, not fitted", _PRIOR: "has its known value as a prior"}
_LONGEST_COMMENT = 2000
"""TeX reads a line into a buffer of fixed size."""


def dumps(
    study: Sequence[Means], fits: Sequence[Fit], made: Provenance, remarks: Iterable[str]
) -> bytes:
    """A table for each fit, and one for each lattice that is in no fit."""
    fitted = {series for fit in fits for series in fit.series}
    rest = sorted((m for m in study if m.ensemble.series not in fitted), key=_lattice)
    tables = [_fit_table(fit) for fit in fits]
    tables += [_means_table(list(runs)) for _, runs in itertools.groupby(rest, _lattice)]
    head = _comments([*made.lines(), *(f"warning: {remark}" for remark in remarks)])
    return outputs.as_latex_export(head + "\n".join(tables))


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is."""
    return "".join(_SPECIAL.get(character, character) for character in " ".join(text.split()))


def _comments(lines: Iterable[str]) -> str:
    printable = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
    parts = (part for line in printable for part in textwrap.wrap(line, _LONGEST_COMMENT))
    return "".join(f"% {part}\n" for part in parts)


def _lattice(means: Means) -> tuple[object, ...]:
    return means.ensemble.series, means.ensemble.L


def _number(value: float, error: float, mark: str = "") -> str:
    if not (text := with_error(value, error)):
        return ""
    text = re.sub(r"e([+-]\d+)$", lambda power: rf"\times 10^{{{int(power[1])}}}", text)
    return rf"${text}\,{{}}^{mark}$" if mark else f"${text}$"


def _tabular(title: str, rows: Sequence[Sequence[str]], legend: Iterable[str] = ()) -> str:
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    across = [rf"\multicolumn{{{len(rows[0])}}}{{l}}{{{text}}} \\" for text in (title, *legend)]
    lines = [rf"\begin{{tabular}}{{r{'l' * (len(rows[0]) - 1)}}}", across[0], r"\hline", header]
    return "\n".join([*lines, r"\hline", *body, r"\hline", *across[1:], r"\end{tabular}", ""])


def _title(name: str) -> str:
    rank, _, rest = name.partition(" ")
    return f"${rank}$" + (f", {escaped(rest)}" if rest else "")


def _fit_table(fit: Fit) -> str:
    scaled = ratio_label(fit).replace("π", r"\pi").replace("κ", r"\kappa")
    rows, marks = [["$n$", "$E_n$", "$r_n$", f"${scaled}$"]], set()
    ratios = {ratio.n: ratio for ratio in fit.ratios}
    for c in fit.coefficients:
        marks.add(mark := _GIVEN if not c.error else _PRIOR if c.prior else "")
        rows.append([str(c.n), _number(c.value, c.error, mark), "", ""])
        if ratio := ratios.get(c.n):
            mark = (_PRIOR if ratio.error else _GIVEN) if is_input(fit, ratio) else ""
            units = (1, 2 / fit.beta0)
            rows[-1][2:] = [_number(ratio.value * u, ratio.error * u, mark) for u in units]
    legend = [f"${{}}^{mark}$ {meaning}" for mark, meaning in _LEGEND.items() if mark in marks]
    sizes = ", ".join(dict.fromkeys("x".join(map(str, x.L)) for x in fit.lattices))
    note = f"{fit.name}, from {sizes}: {verdict(fit)}. r_n = E_n / (n E_(n-1))"
    return _comments([note]) + _tabular(f"{_title(fit.name)}, infinite volume", rows, legend)


def _means_table(runs: Sequence[Means]) -> str:
    rows = [["$n$", *(rf"$E_n$ at $\epsilon$ = {_number(m.ensemble.eps, 0)}" for m in runs)]]
    for i in range(max(len(m.values) for m in runs)):
        cells = (_number(m.values[i], m.errors[i]) if i < len(m.values) else "" for m in runs)
        rows.append([str(i + 1), *cells])
    ensemble = runs[0].ensemble
    size = r"\times ".join(map(str, ensemble.L))
    return _tabular(f"{_title(str(ensemble.series))}, ${size}$", rows)
