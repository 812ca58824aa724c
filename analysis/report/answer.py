"""The opening of the report: the result of a fit, and its caveats."""

from dataclasses import dataclass, replace

from nsptgen.analysis.data.notation import error_text
from nsptgen.analysis.export.wording import heading, last_name
from nsptgen.analysis.fitting.ansatz import why_no_running
from nsptgen.analysis.fitting.null_test import NullTest
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.report import tables

_RESOLVED = 3


@dataclass(frozen=True)
class Answer:
    title: str
    valid: bool
    headline: list[str]
    """The highest E_n and r_n."""
    caveats: list[str]
    table: tables.Table


def answer(fit: Fit, test: NullTest | None) -> Answer:
    """Return the opening of the report for a fit. An invalid fit has no null test or headline."""
    table, last = tables.fit_table(fit), fit.coefficients[-1]
    verdict, *notes = table.note.splitlines()
    poor = " The ansatz fits the data poorly." * fit.poor
    given = " (given, not fitted)" * (not last.error)
    headline = [f"{last_name(fit)} = {tables.with_error(last.value, last.error)}{given}"]
    headline += [
        f"{tables.ratio_label(fit).replace('_n', f'_{r.n}')} = {tables.ratio(fit, r)}"
        for r in fit.ratios[-1:]
    ]
    caveats = [
        f"{verdict}.{poor}",
        *_ansatz_error(fit),
        f"{last.extrapolated:z.0%} of {last_name(fit)} is extrapolated beyond the largest lattice.",
        *_unresolved(fit),
        *([f"Null test: {test.sentence}"] if test else []),
        *([] if fit.beta0 else [f"There is no null test: {why_no_running(fit.families[0])}."]),
        *notes,
    ]
    shown = headline if fit.valid else ["NOT VALID"]
    return Answer(table.title, fit.valid, shown, caveats, _results_first(table, fit))


def _ansatz_error(fit: Fit) -> list[str]:
    if not (last := fit.coefficients[-1]).ansatz_error > 0:
        return []
    ratios = (
        f", and {text} to the ratio"
        for r in fit.ratios[-1:]
        if (text := tables.ratio_ansatz(fit, r))
    )
    return [
        f"What the ansatz leaves out adds an error of {error_text(last.ansatz_error)} to "
        f"{last_name(fit)}{''.join(ratios)}."
    ]


def _unresolved(fit: Fit) -> list[str]:
    faint = [str(c.n) for c in fit.coefficients if abs(c.value) < _RESOLVED * c.error]
    words = f"E_n lies within {_RESOLVED} errors of zero for n = {', '.join(faint)}"
    return [f"{words}, where the ratios mean little."] if faint else []


def _results_first(table: tables.Table, fit: Fit) -> tables.Table:
    """Return the table with the results and errors first, since a phone shows few columns."""
    first = ("n", heading(fit), tables.ANSATZ, tables.ratio_label(fit), tables.ITS_ANSATZ)
    order = sorted(range(len(table.header)), key=lambda i: table.header[i] not in first)
    header, *rows = (tuple(row[i] for i in order) for row in (table.header, *table.rows))
    return replace(table, header=header, rows=rows)
