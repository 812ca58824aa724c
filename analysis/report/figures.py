"""The report's figures. Every set of points has its own marker, so that they read in print."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from nsptgen.analysis.fitting.comparisons import OverRanks
from nsptgen.analysis.fitting.levels import LEVEL_68, LEVEL_95, REGION_LEVELS
from nsptgen.analysis.fitting.null_test import NullTest
from nsptgen.analysis.fitting.results import Fit, Ratio
from nsptgen.analysis.fitting.scans import PairScan, Scan
from nsptgen.analysis.fitting.step_size import Lattice
from nsptgen.analysis.report.tables import is_input

_WIDTH = 10
_PANELS = 4
_ABOVE: dict[str, Any] = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "ncols": 2,
    "frameon": False,
    "fontsize": 9,
}


def _figure(height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.ticklabel_format(scilimits=(-3, 4), useMathText=True, useOffset=False)
        axes.locator_params(nbins=5)
    return figure, grid


def _styles() -> Iterator[dict[str, Any]]:
    for i, marker in enumerate(itertools.cycle("os^vDP<>Xhp*")):
        yield {"color": f"C{i % 10}", "marker": marker, "markersize": 4, "linestyle": ""}


def _legend(figure: Figure, axes: Axes) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)


def _orders(highest: int) -> list[int]:
    spread = {min(3, highest), (highest + 1) // 2, round(0.8 * highest), highest}
    return sorted(spread) if highest > _PANELS + 1 else list(range(1, highest + 1))[-_PANELS:]


def _name(lattice: Lattice, among: Sequence[Lattice]) -> str:
    mixed = len({other.series for other in among}) > 1
    return "{}×{}".format(*lattice.L) + (f" {lattice.series.boundary}" if mixed else "")


def _whole_ticks(axes: Axes) -> None:
    axes.locator_params(axis="x", integer=True, nbins=12)


def coefficients(fit: Fit) -> Figure:
    figure, ((axes,),) = _figure(4.5)
    styles, largest = _styles(), max(fit.lattices, key=lambda lattice: lattice.size)
    run = min(largest.runs, key=lambda run: run.ensemble.eps)
    fitted = np.array([(c.value, c.error) for c in fit.coefficients]).T
    for label, (values, errors) in {
        "ε = 0, L = ∞": (fitted[0], fitted[1]),
        f"ε = {run.ensemble.eps:g}, {_name(largest, fit.lattices)}": (run.values, run.errors),
    }.items():
        n, style = np.arange(1, len(values) + 1), next(styles)
        axes.errorbar(n, abs(values), errors, label=label, **style)
        if (negative := values < 0).any():
            axes.plot(
                n[negative], -values[negative], **style, mfc="white", zorder=3, label="negative"
            )
    for label, marker, put_in in (
        ("given", "s", [c for c in fit.coefficients if not c.error]),
        ("prior, no check", "o", [c for c in fit.coefficients if c.prior]),
    ):
        if put_in:
            points = [c.n for c in put_in], [abs(c.value) for c in put_in]
            axes.plot(*points, f"k{marker}", markersize=11, mfc="none", label=label)
    known = {c.n: c.exact for c in fit.coefficients if c.exact is not None}
    axes.plot(list(known), list(known.values()), "k_", markersize=18, label="exact")
    _whole_ticks(axes)
    axes.set(xlabel="n", ylabel="$|E_n|$", yscale="log")
    _legend(figure, axes)
    return figure


def histories(lattices: Sequence[Lattice]) -> Figure | None:
    if not (lattices := [x for x in lattices if any(run.trace for run in x.runs)]):
        return None
    figure, grid = _figure(0.7 + 1.6 * len(lattices), len(lattices), 3)
    steps = sorted({run.ensemble.eps for lattice in lattices for run in lattice.runs})
    for row, lattice in zip(grid, lattices, strict=True):
        n = max(len(run.values) for run in lattice.runs)
        for run in lattice.runs:
            if run.trace and len(run.values) == n:
                colour, (tau, *columns) = f"C{steps.index(run.ensemble.eps) % 10}", run.trace
                for axes, values in zip(row, columns, strict=True):
                    axes.plot(tau, values, color=colour, linewidth=0.5)
                    axes.axvline(run.windows[0][0], color="k", linestyle="--", linewidth=0.8)
        labels = (f"$E_{{{n}}}$", f"$E_{{{(n + 1) // 2}}}$", rf"$\Delta_{{{2 * n}}}$")
        for axes, label in zip(row, labels, strict=True):
            axes.set(xlabel="τ", ylabel=label)
        row[0].set_ylabel(f"{_name(lattice, lattices)}\n{labels[0]}")
    for i, eps in enumerate(steps[:10]):
        grid[0, 0].plot([], color=f"C{i}", label=f"ε = {eps:g}")
    grid[0, 0].plot([], "k--", label="cut")
    figure.legend(loc="outside upper center", ncols=6, frameon=False)
    return figure


def step_sizes(lattices: Sequence[Lattice]) -> Figure:
    orders, power = _orders(min(len(x.values) for x in lattices)), lattices[0].series.step_power
    columns = min(len(orders), 2)
    figure, grid = _figure(3.0 * -(-len(orders) // columns), -(-len(orders) // columns), columns)
    for axes, n in itertools.zip_longest(grid.flat, orders):
        if n is None:
            axes.set_visible(False)
            continue
        for i, (lattice, style) in enumerate(zip(lattices, _styles(), strict=False)):
            runs = [run for run in lattice.runs if len(run.values) >= n]
            x, y, dy = np.array(
                [(r.ensemble.eps**power, r.values[n - 1], r.errors[n - 1]) for r in runs]
            ).T
            ends, nudge = np.array([0, x.max()]), 0.008 * x.max() * i
            axes.errorbar(x + nudge, y, dy, label=_name(lattice, lattices), **style)
            if len(set(x)) > 1:
                value, error = lattice.values[n - 1], np.sqrt(lattice.statistical[n - 1, n - 1])
                axes.plot(
                    ends + nudge, value + lattice.slopes[n - 1] * ends, color=style["color"], lw=0.8
                )
                axes.errorbar(nudge, value, error, mfc="white", **style)
        widest = axes.dataLim.x1 or 1
        axes.set_xlim(-0.04 * widest, 1.04 * widest)
        axes.set(xlabel="ε²" if power == 2 else "ε", ylabel=f"$E_{{{n}}}$")
    _legend(figure, grid[0, 0])
    return figure


def volumes(fit: Fit) -> Figure:
    orders, minimum = _orders(len(fit.coefficients)), fit._minimum
    figure, grid = _figure(4.8, 2, len(orders), sharex=True, height_ratios=(3, 1))
    model, p = minimum.problem.model, minimum.solution.p
    for series, style in zip(fit.series, _styles(), strict=False):
        lattices = [lattice for lattice in fit.lattices if lattice.series == series]
        L = np.array([lattice.size for lattice in lattices])
        dense = np.geomspace(0.95 * L.min(), 1.5 * L.max(), 25)
        at, curve = (
            model.predict(p, model.basis([(series, x) for x in sizes], p[-1]))
            for sizes in (L, dense)
        )
        for (upper, lower), n in zip(grid.T, orders, strict=True):
            rows = [i for i, lattice in enumerate(lattices) if len(lattice.values) >= n]
            y = np.array([lattices[i].values[n - 1] for i in rows])
            dy = np.sqrt(
                [lattices[i].covariance(fit.options.systematics)[n - 1, n - 1] for i in rows]
            )
            upper.errorbar(1 / L[rows], y, dy, label=series.boundary, **style)
            upper.plot(1 / dense, curve[:, n - 1], color=style["color"], linewidth=0.8)
            lower.plot(1 / L[rows], (y - at[rows, n - 1]) / np.where(dy > 0, dy, np.nan), **style)
    for (upper, lower), n in zip(grid.T, orders, strict=True):
        limit = fit.coefficients[n - 1]
        upper.errorbar(0, limit.value, limit.error, fmt="k*", label="L = ∞")
        upper.set_ylabel(f"$E_{{{n}}}(L)$")
        if limit.prior or not limit.error:
            upper.set_title("L = ∞ " + ("has a prior" if limit.prior else "is given"), loc="right")
        lower.axhspan(-1, 1, color="0.9", zorder=0)
        lower.set(xlabel="1/L", ylabel="residual / σ")
        lower.locator_params(nbins=3)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    return figure


def ratios(curves: Mapping[str, tuple[Fit, Sequence[Ratio]]]) -> Figure:
    figure, ((axes,),) = _figure(4.5)
    inputs: list[tuple[float, float]] = []
    for i, ((label, (fit, points)), style) in enumerate(
        zip(curves.items(), _styles(), strict=False)
    ):
        n, values, errors = np.array([(r.n, r.value, r.error) for r in points]).reshape(-1, 3).T
        nudge = 0.6 * ((i + 0.5) / len(curves) - 0.5)
        axes.errorbar(
            n + nudge, 2 * values / fit.beta0, 2 * errors / fit.beta0, label=label, lw=1, **style
        )
        put_in = np.array([is_input(fit, r) for r in points], bool)
        inputs += zip(n[put_in] + nudge, 2 * values[put_in] / fit.beta0, strict=True)
    if inputs:
        axes.plot(*np.transpose(inputs), "ko", markersize=9, mfc="none", label="given or prior")
    axes.axhline(1, color="k", linestyle="--", linewidth=0.8, label="renormalon")
    low, high = axes.get_ylim()
    # One wild error bar must not flatten the rest.
    axes.set(xlabel="n", ylabel=r"$r_n\,/\,(\beta_0/2)$", ylim=(max(low, -0.5), min(high, 3)))
    _whole_ticks(axes)
    _legend(figure, axes)
    return figure


def over_ranks(result: OverRanks) -> Figure:
    upper = result.averages[len(result.averages) // 2 :]
    fit = result.fits[0]
    return ratios(
        {
            "constant fit": (fit, [a.constant for a in upper]),
            "average": (fit, [a.mean for a in upper]),
        }
    )


def profiles(results: Sequence[Scan | PairScan | NullTest]) -> Figure:
    figure, (row,) = _figure(3.6, 1, len(results))
    for axes, result in zip(row, results, strict=True):
        if isinstance(result, PairScan):
            rise = np.nan_to_num(result.delta_chi2, nan=1e3)
            lines = axes.contour(
                result.x,
                result.y,
                rise,
                list(REGION_LEVELS.values()),
                colors="k",
                linestyles=["-", "--"],
            )
            axes.legend(lines.legend_elements()[0], list(REGION_LEVELS), **_ABOVE)
            axes.plot(*result.best, "k+")
            labels = [_symbol(name, result.priors) for name in result.parameters]
            axes.set(xlabel=labels[0], ylabel=labels[1])
            continue
        if isinstance(result, Scan):
            axes.plot(result.values, result.delta_chi2, "k")
            axes.set_xlabel(_symbol(result.parameter, result.priors))
        else:
            for each, line in ((result.all_orders, "C0-"), (result.upper_half, "C1--")):
                axes.plot(
                    each.scales, each.delta_chi2, line, label="n = {}..{}".format(*each.orders)
                )
            axes.axvline(1, color="k", linewidth=0.8)
            axes.set(xlabel=_symbol("beta0", ()), xlim=(0, 2.5))
            axes.legend(**_ABOVE)
        for level in (LEVEL_68, LEVEL_95):
            axes.axhline(level, color="0.6", linewidth=0.8, linestyle=":")
        axes.set(ylabel="Δχ²", ylim=(0, 9))
    return figure


def _symbol(parameter: str, priors: Sequence[str]) -> str:
    if parameter == "beta0":
        return r"$\beta_0$ / true $\beta_0$"
    name, bracket, boundary = parameter.partition("[")
    symbol = "${}_{{{}}}$".format(*name.split("_")) + bracket + boundary
    return symbol + " (prior)" * (parameter in priors)
