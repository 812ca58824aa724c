"""Figures of Monte Carlo runs, of sums of the series and of their difference."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from nsptgen.analysis.data.provenance import installed_version
from nsptgen.analysis.export import outputs
from nsptgen.analysis.report import style
from nsptgen.analysis.report.figures import caveat
from nsptgen.analysis.report.finite_beta_tables import SUMS
from nsptgen.analysis.report.run_figures import symbol_of
from nsptgen.analysis.report.style import Target, drawing
from nsptgen.analysis.summation.comparison import SeriesSum, estimate_of
from nsptgen.analysis.summation.sums import renormalon_of


@drawing
def summed(target: Target, results: Sequence[SeriesSum], remainders: bool) -> None:
    """Draw the remainder of each series if it has one and `remainders` is set, or else its sums."""
    column = style.panels(target, 2.9 * len(results), len(results), share_x=False)
    for axes, result in zip(column, results, strict=True):
        (_remainder if remainders and result.remainders else _sums)(axes, result)
        axes.set_xlabel(r"$\beta$")
        style.legend(axes, caveat(result.fit) or style.typeset(result.fit.name))


def _sums(axes: Axes, result: SeriesSum) -> None:
    markers = style.markers()
    for kind, series in result.sums.items():
        marker, totals = next(markers), np.hypot(series.errors, series.ansatz_errors)
        axes.errorbar(result.betas, series.values, series.errors, label=SUMS[kind], **marker)
        style.total_errors(axes, result.betas, series.values, totals, marker["color"])
    if result.monte_carlo:
        points = [
            (run.ensemble.beta, *estimate_of(result.fit, run)[:2]) for run in result.monte_carlo
        ]
        axes.errorbar(*np.array(points).T, label="Monte Carlo", **next(markers))
    axes.set_ylabel(f"${symbol_of(result.fit.lattices[0])}$")


def _remainder(axes: Axes, result: SeriesSum) -> None:
    betas = np.array([run.ensemble.beta for run in result.monte_carlo])
    for (kind, each), marker in zip(result.remainders.items(), style.markers(), strict=False):
        axes.errorbar(betas, each.values, each.errors, label=SUMS[kind], **marker)
        style.total_errors(
            axes, betas, each.values, (each.with_ansatz or each).errors, marker["color"]
        )
    axes.axhline(0, **style.GUIDE)
    main, renormalon = result.remainders.get("borel"), renormalon_of(result.fit)
    if main and renormalon and len(fitted := betas[betas >= result.min_beta]) > 1:
        fine = np.linspace(fitted[0], fitted[-1], 100)
        for fit, line in ((main.fixed_power, "-"), (main.free_power, ":")):
            if fit:
                curve = fit.amplitude * np.exp(fit.d * renormalon.log_lambda(fine))
                axes.plot(fine, curve, "k", linestyle=line, label=rf"$A\,\Lambda^{{{fit.d:.2g}}}$")
    symbol = symbol_of(result.fit.lattices[0])
    axes.set_ylabel(style.scaled(axes.yaxis, rf"({symbol} - \mathrm{{series}})"))


def write(path: Path, results: Sequence[SeriesSum]) -> None:
    figure, content = summed(results, True), io.BytesIO()
    form = path.suffix.lower()[1:]
    creator = f"{outputs.PLOT_CREATOR} {installed_version()}"
    figure.savefig(content, format=form, metadata={"Creator": creator})
    outputs.write_all({path: (content.getvalue(), outputs.is_plot)}, ())
