"""How each kind of result prints, and shows in a notebook. The import registers the views."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from nsptgen.analysis.data.display import VIEWS, View
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.monte_carlo import MonteCarloMeans
from nsptgen.analysis.data.notation import error_text, with_error
from nsptgen.analysis.data.power_series.approximants import Pade, Pole
from nsptgen.analysis.data.power_series.series import PowerSeries
from nsptgen.analysis.data.problems import collected
from nsptgen.analysis.data.provenance import merged
from nsptgen.analysis.export import latex
from nsptgen.analysis.export.wording import last_name
from nsptgen.analysis.fitting import remarks
from nsptgen.analysis.fitting.null_test import NullTest
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.fitting.scans import PairScan, Scan
from nsptgen.analysis.report import finite_beta_tables, markup, output, overviews, tables
from nsptgen.analysis.report.tables import Table
from nsptgen.analysis.series.step_size import Lattice, extrapolate
from nsptgen.analysis.statistics.means import combine
from nsptgen.analysis.summation.comparison import SeriesSum
from nsptgen.runtime.io.complaints import grouped

_MOST_FOLDED = 50
"""A longer list shows its overview alone, which keeps the notebook small."""


@dataclass(frozen=True)
class _Kind:
    line: Callable[[Any], str]
    tables: Callable[[Any], Table | list[Table]]
    warnings: Callable[[Any], Sequence[str]] = lambda _: ()
    overview: Callable[[Sequence[Any]], Table] | None = None
    """The table with a row for each of several results."""
    latex: Callable[[Any], str] | None = None

    def text(self, results: Sequence[Any]) -> str:
        lines = [f"warning: {message}" for message in self._warnings(results)]
        return "\n".join([*map(output.as_text, self._first(results)), *lines, *_origin(results)])

    def html(self, results: Sequence[Any]) -> str:
        parts = [*map(markup.table, self._first(results)), markup.warnings(self._warnings(results))]
        if self.overview and 1 < len(results) <= _MOST_FOLDED:
            parts += [
                markup.folded(t.title, markup.table(t)) for x in results for t in self._own(x)
            ]
        return f"<div>{''.join(parts)}{markup.small_print(_origin(results))}</div>"

    def _first(self, results: Sequence[Any]) -> list[Table]:
        if self.overview and results[1:]:
            return [self.overview(results)]
        return [table for result in results for table in self._own(result)]

    def _own(self, result: Any) -> list[Table]:
        return found if isinstance(found := self.tables(result), list) else [found]

    def _warnings(self, results: Sequence[Any]) -> Sequence[str]:
        return grouped(dict.fromkeys(text for each in results for text in self.warnings(each)))


def _origin(results: Sequence[Any]) -> list[str]:
    known = [each.provenance for each in results if hasattr(each, "provenance")]
    return merged(known).lines() if any(each.command for each in known) else []


def _plot(*arguments: Any) -> Any:
    from nsptgen.analysis.report import plots  # It imports Matplotlib.

    return plots.plot(*arguments)


def _averaged(history: History) -> tuple[list[Means], list[str]]:
    with collected(pass_on=False, group=False) as messages:
        means = combine([history])
    return means, messages


def _history_line(history: History) -> str:
    end = history.tau.max(initial=0)
    count = f"{len(history.step)} measurements to τ = {end:g}, cut at {history.cut:g}"
    return f"{history.ensemble}: {count}"


def _history_tables(history: History) -> list[Table]:
    means, _ = _averaged(history)
    first, *more = tables.all_tables(means[0]) if means else [Table("", "", ("n", "E_n"), [])]
    note = f"{_history_line(history)}\nMeans of the {len(history.measured.step)} from the cut on"
    return [replace(first, title=history.name, note=note), *more]


def _series_line(result: Means | Lattice) -> str:
    n = result.orders[-1]
    name = f"order {n}" if result.definition else f"E_{n}"
    return f"{tables.title_of(result)}: {name} = {with_error(result.values[-1], result.errors[-1])}"


def _lattice_warnings(lattice: Lattice) -> list[str]:
    with collected(pass_on=False, group=False) as messages:
        extrapolate(run for run in lattice.runs if not run.derivation)
    return [*(message for run in lattice.runs for message in run.warnings), *messages]


def _fit_line(fit: Fit) -> str:
    state = tables.validity(fit) + f", p = {fit.p_value:.2g}" * (fit.valid and fit.dof > 0)
    last = fit.coefficients[-1]
    missed = f", ansatz error {error_text(last.ansatz_error)}" * (last.ansatz_error > 0)
    return f"{fit.name}: {state}, {last_name(fit)} = {tables.coefficient(last)}{missed}"


def _power_series_line(series: PowerSeries) -> str:
    last = with_error(series.values[-1], series.errors[-1])
    return series.title + f": order {series.orders[-1]}" * bool(series.variable) + f" = {last}"


_KINDS = {
    History: _Kind(_history_line, _history_tables, lambda h: _averaged(h)[1], overviews.histories),
    Means: _Kind(_series_line, tables.all_tables, lambda x: x.warnings, overviews.means),
    Lattice: _Kind(_series_line, tables.all_tables, _lattice_warnings, overviews.lattices),
    Fit: _Kind(_fit_line, tables.fit_table, remarks.warnings_of, overviews.fits),
    MonteCarloMeans: _Kind(
        lambda means: f"{means.ensemble}: E = {finite_beta_tables.estimate_text(means.energy)}",
        lambda means: tables.all_tables(means.means),
        lambda means: means.warnings,
        finite_beta_tables.overview,
    ),
    PowerSeries: _Kind(_power_series_line, tables.series_table, latex=latex.series_table),
    Pade: _Kind(lambda pade: pade.name, tables.pade_tables),
    Pole: _Kind(tables.pole_text, lambda x: tables.poles_table([x]), overview=tables.poles_table),
    SeriesSum: _Kind(
        lambda result: f"{result.fit.name} at {len(result.betas)} β",
        lambda x: [finite_beta_tables.sum_table(x), *finite_beta_tables.remainder_tables(x)],
        lambda result: result.warnings,
    ),
    NullTest: _Kind(
        lambda test: (
            f"{test.name}: {test.verdict}" + ", of a fit that is NOT VALID" * (not test.valid)
        ),
        tables.beta0_table,
        lambda test: test.warnings,
    ),
    Scan: _Kind(lambda scan: f"{scan.parameter}, {tables.interval(scan)}", tables.profile_table),
    PairScan: _Kind(lambda scan: " and ".join(scan.parameters), tables.profile_table),
}
VIEWS.update(
    {cls: View(kind.line, kind.text, kind.html, _plot, kind.latex) for cls, kind in _KINDS.items()}
)
