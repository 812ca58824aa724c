"""What the report opens with: the result of a fit, and what to know before quoting it."""

from dataclasses import dataclass

from nsptgen.analysis.fitting.goodness import POOR_P_VALUE
from nsptgen.analysis.fitting.null_test import NullTest
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.report import tables


@dataclass(frozen=True)
class Answer:
    title: str
    valid: bool
    headline: list[str]
    """The highest E_n and r_n."""
    caveats: list[str]
    table: tables.Table


def answer(fit: Fit, test: NullTest | None) -> Answer:
    """An invalid fit has no null test, and no headline."""
    table, last = tables.fit_table(fit), fit.coefficients[-1]
    verdict, *notes = table.note.splitlines()
    poor = " The ansatz fits the data poorly." * (fit.p_value < POOR_P_VALUE)
    headline = [f"E_{last.n} = {tables.with_error(last.value, last.error)}"]
    headline += [
        f"{tables.ratio_label(fit).removesuffix('n')}{r.n} = {tables.ratio(fit, r)}"
        for r in fit.ratios[-1:]
    ]
    caveats = [
        f"{verdict}.{poor}",
        f"{last.extrapolated:.0%} of E_{last.n} is extrapolated beyond the largest lattice.",
        *([f"Null test: {test.sentence}"] if test else []),
        *notes,
    ]
    return Answer(table.title, fit.valid, headline if fit.valid else ["NOT VALID"], caveats, table)
