"""Tables with a row for each of several results."""

from collections.abc import Sequence

from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.notation import error_text, with_error
from nsptgen.analysis.export.wording import heading
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.report import tables
from nsptgen.analysis.report.tables import Table
from nsptgen.analysis.series.step_size import Lattice


def _headings(results: Sequence[Means | Lattice]) -> tuple[str, str, str]:
    if any(each.definition for each in results):
        return "n = 1", "highest n", "coefficient"
    return "E_1", "highest n", "E_n"


def _ends(result: Means | Lattice) -> tuple[str, str, str]:
    first, last = (with_error(result.values[i], result.errors[i]) for i in (0, -1))
    return first, str(result.orders[-1]), last


def histories(runs: Sequence[History]) -> Table:
    rows = [
        (h.name, str(h.ensemble), str(len(h.step)), f"{h.cut:g}", f"{h.tau.max(initial=0):g}")
        for h in runs
    ]
    header = ("run", "ensemble", "measurements", "cut at τ", "last τ")
    return Table(f"{len(runs)} histories", "", header, rows)


def means(runs: Sequence[Means]) -> Table:
    rows = [(tables.title_of(run), str(run.measurements or ""), *_ends(run)) for run in runs]
    return Table(
        f"Means of {len(runs)} ensembles", "", ("ensemble", "measurements", *_headings(runs)), rows
    )


def lattices(results: Sequence[Lattice]) -> Table:
    rows = [(tables.title_of(x), tables.step_sizes(x), *_ends(x)) for x in results]
    single = not all(x.reaches_zero_step for x in results)
    note = "A lattice with a single step size is shown at that step size." * single
    header = ("lattice", "from ε", *_headings(results))
    return Table("Each lattice, extrapolated to ε = 0", note, header, rows)


def fits(results: Sequence[Fit]) -> Table:
    scaled = any(fit.beta0 for fit in results)
    rows = [
        (
            fit.name,
            tables.validity(fit),
            f"{fit.p_value:.2g}" if fit.dof else "",
            str(fit.coefficients[-1].n),
            tables.coefficient(fit.coefficients[-1]),
            error_text(fit.coefficients[-1].ansatz_error),
            f"{fit.coefficients[-1].extrapolated:.1%}",
            tables.ratio(fit, fit.ratios[-1]) + " (r_n)" * (scaled and not fit.beta0)
            if fit.ratios
            else "",
        )
        for fit in results
    ]
    header = (
        "fit",
        "validity",
        "p",
        "highest n",
        max(map(heading, results)),
        tables.ANSATZ,
        "extrapolated",
        "r_n" + f" / ({tables.limit_label(results)})" * scaled,
    )
    return Table(f"{len(results)} fits in infinite volume", "", header, rows)
