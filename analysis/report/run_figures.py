"""Figures of histories, of their means, and of the extrapolation in ε."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.observables import distances
from nsptgen.analysis.data.power_series.series import INVERSE_BETA, RESOLVED, PowerSeries
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.report import style
from nsptgen.analysis.report.style import Target, drawing
from nsptgen.analysis.series.step_size import Lattice

_MOST_SETS = 8
_TRACE: dict[str, Any] = {"color": "#0072b2", "linewidth": 0.4}
_CUT: dict[str, Any] = {"color": "k", "linestyle": "--", "linewidth": 0.9}


def lattice_name(lattice: Lattice, among: Sequence[Lattice]) -> str:
    """Return a lattice's size, and the words of its family that differ `among` the lattices."""
    words = ["L=" * (len(lattice.L) == 1) + "×".join(map(str, lattice.L))]
    if len({other.family for other in among}) > 1:
        shared = set.intersection(*(set(str(other.family).split()) for other in among))
        words += [word for word in str(lattice.family).split() if word not in shared]
    # A lattice with a single step size must not pass for one at ε = 0.
    return " ".join(
        words + [run.ensemble.setting for run in lattice.runs[:1] if not lattice.reaches_zero_step]
    )


def run_names(ensembles: Sequence[Ensemble]) -> list[str]:
    """Return the names of ensembles without the words that all share. A single name stays whole."""
    names = [str(ensemble).split() for ensemble in ensembles]
    shared = set.intersection(*map(set, names)) if len(set(ensembles)) > 1 else set()
    return [", ".join(word for word in name if word not in shared) or name[-1] for name in names]


def symbol_of(result: Means | Lattice) -> str:
    return style.as_symbol(result.quantity.name)


def indexed(symbol: str, n: int) -> str:
    """Return the symbol of one order. Monte Carlo has only the order 0, which needs no index."""
    return f"{symbol}_{{{n}}}" if n else symbol


def order_of(run: History, n: int) -> np.ndarray:
    return run.ensemble.coefficients(run.energy)[:, run.ensemble.orders.index(n)]


def _time(ensemble: Ensemble) -> str:
    return r"\tau" if ensemble.is_series else r"\mathrm{trajectory}"


def _logarithmic(axes: Axes) -> None:
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.set_ylim(*((low, high) if high > 100 * low else (low / 5, high * 5)))
    axes.yaxis.set_major_locator(LogLocator(numticks=6))
    axes.yaxis.set_minor_locator(NullLocator())


def absolute_values(
    axes: Axes, sets: Iterable[tuple[str, Sequence[int], np.ndarray, np.ndarray]], symbol: str
) -> None:
    """Draw |E_n| for each label, orders, values and errors. A cross marks a negative value."""
    negative: list[tuple[int, float]] = []
    for (label, orders, values, errors), marker in zip(sets, style.markers(), strict=False):
        n = np.array(orders)
        marker["markersize"] = 3.5 if len(n) <= 25 else 2.5
        marker["zorder"] = 2.5 - 0.01 * len(axes.containers)  # The first set lies on top.
        # Matplotlib leaves a label out of the legend if it starts with an underscore.
        shown = re.sub("^_", " _", style.typeset(label))
        axes.errorbar(n, abs(values), errors, label=shown, **marker)
        negative += zip(n[values < 0], -values[values < 0], strict=True)
    if negative:
        axes.plot(*np.transpose(negative), "kx", markersize=5, zorder=3, label="negative")
    _logarithmic(axes)
    axes.set_ylabel(f"$|{symbol}_n|$")
    style.label_orders(axes)


@drawing
def coefficients(target: Target, results: Sequence[Means] | Sequence[Lattice]) -> None:
    """Draw |E_n| of each lattice or ensemble. Of many ensembles it takes each L's smallest ε."""
    (axes,) = style.panels(target, 2.6)
    if runs := [each for each in results if isinstance(each, Means)]:
        if len(runs) > _MOST_SETS:
            coarse_first = sorted(runs, key=lambda run: -run.ensemble.eps)
            finest = {(run.ensemble.family, run.ensemble.L): run for run in coarse_first}
            runs = [finest[key] for key in sorted(finest)]
        names = run_names([run.ensemble for run in runs])
        shared = [
            word for word in str(runs[0].ensemble).split() if word not in names[0].split(", ")
        ]
        title = style.typeset(", ".join(shared)) or None
        sets = [(name, x.orders, x.values, x.errors) for name, x in zip(names, runs, strict=True)]
    else:
        lattices = [each for each in results if isinstance(each, Lattice)]
        title = style.typeset("ε=0") if all(x.reaches_zero_step for x in lattices) else None
        sets = [
            (lattice_name(x, lattices), x.orders, x.values, np.sqrt(x.covariance(True).diagonal()))
            for x in lattices
        ]
    absolute_values(axes, sets, symbol_of(results[0]))
    style.legend(axes, title)


@drawing
def series(target: Target, every: Sequence[PowerSeries]) -> None:
    """Draw the size of the coefficients of each series, under its own name."""
    (axes,) = style.panels(target, 2.6)
    sets = ((x.title, x.orders, x.values, np.hypot(x.errors, x.ansatz_errors)) for x in every)
    absolute_values(axes, sets, style.as_symbol(every[0].name) if len(every) == 1 else "c")
    _legend_of_series(axes, every)


@drawing
def series_ratios(target: Target, every: Sequence[PowerSeries]) -> None:
    """Draw r_n of each series, where the order below is resolved from zero."""
    (axes,) = style.panels(target, 2.6)
    for x, marker in zip(every, style.markers(), strict=False):
        sizes = abs(x.values) - RESOLVED * np.hypot(x.errors, x.ansatz_errors)
        orders = (n for n, size in zip(x.orders[1:], sizes, strict=False) if n > 0 and size > 0)
        ratios: dict[int, Any] = {n: x[n] / (n * x[n - 1]) for n in orders}
        points = [(n, r.value, np.hypot(r.error, r.ansatz_error)) for n, r in ratios.items()]
        axes.errorbar(*np.reshape(points, (-1, 3)).T, label=style.typeset(x.title), **marker)
    axes.set_ylabel("$r_n$")
    style.label_orders(axes)
    _legend_of_series(axes, every)


def _legend_of_series(axes: Axes, every: Sequence[PowerSeries]) -> None:
    others = dict.fromkeys(x.variable for x in every if x.variable not in (INVERSE_BETA, ""))
    style.legend(axes, style.typeset(f"in powers of {', '.join(others)}") if others else None)


@drawing
def against_beta(target: Target, study: Sequence[Means]) -> None:
    """Draw a quantity of Monte Carlo against β, with a symbol for each lattice."""
    (axes,) = style.panels(target, 2.5)
    sets: dict[str, list[tuple[float, float, float]]] = {}
    for x, name in zip(study, run_names([replace(x.ensemble, beta=1) for x in study]), strict=True):
        point = x.ensemble.beta, x.values[0], x.errors[0]
        sets.setdefault(name.removesuffix(", β=1"), []).append(point)
    for (name, points), marker in zip(sets.items(), style.markers(), strict=False):
        axes.errorbar(*np.transpose(points), label=style.typeset(name), **marker)
    axes.set(xlabel=r"$\beta$", ylabel=style.scaled(axes.yaxis, symbol_of(study[0])))
    style.legend(axes)


@drawing
def history(target: Target, run: History, orders: Sequence[int]) -> None:
    """Draw E_n against τ with the cut and the mean, in a panel for each order."""
    column = style.panels(target, 1.1 + 0.95 * len(orders), len(orders))
    kept = run.measured
    for axes, n in zip(column, orders, strict=True):
        axes.plot(run.tau, order_of(run, n), **_TRACE)
        axes.axvline(run.cut, label="cut", **_CUT)
        if len(kept.step):
            mean = order_of(kept, n).mean()
            axes.plot(kept.tau[[0, -1]], [mean, mean], "k", linewidth=1, label="their mean")
        axes.set_ylabel(style.scaled(axes.yaxis, indexed("E", n)))
    style.label_x(column, _time(run.ensemble))
    style.legend(column[0], style.typeset(run_names([run.ensemble])[0]))


@drawing
def lanes(
    target: Target, symbol: str, traces: Sequence[tuple[Ensemble, np.ndarray, np.ndarray, float]]
) -> None:
    """Draw histories below each other, each scaled to its range. A trace is ensemble, τ, y, cut."""
    (axes,) = style.panels(target, 0.9 + 0.24 * len(traces))
    for row, (_, tau, values, _) in enumerate(traces):
        if len(values):
            middle, span = (values.max() + values.min()) / 2, np.ptp(values) or 1
            axes.plot(tau, row - 0.85 * (values - middle) / span, **_TRACE)
    rows, cuts = np.arange(len(traces)), [cut for *_, cut in traces]
    axes.plot([], **_TRACE, label=f"${symbol}$, rescaled")
    axes.vlines(cuts, rows - 0.45, rows + 0.45, color="k", linewidth=1.2, zorder=3)
    axes.plot([], "k|", markersize=8, markeredgewidth=1.2, label="cut")
    names = run_names([ensemble for ensemble, *_ in traces])
    style.name_rows(axes, [style.typeset(re.sub(r"\b[Lεβ]=", "", name)) for name in names])
    keys = {"lattice": "L=", r"$\varepsilon$": "ε=", r"$\beta$": "β="}
    axes.set_ylabel(", ".join(word for word, key in keys.items() if key in names[0]))
    axes.tick_params(axis="y", labelsize=style.SMALL)
    axes.locator_params(axis="x", nbins=4)
    axes.set_xlabel(f"${_time(traces[0][0])}$")
    style.legend(axes)


def traced_orders(run: Means) -> dict[int, np.ndarray]:
    """Return the histories that the means keep, by their order."""
    n = run.ensemble.order // 2
    return {(n + 1) // 2: run.trace.middle, n: run.trace.highest} if run.trace else {}


def traces(runs: Sequence[Means], n: int, on: Target | None = None) -> Any:
    """Draw the histories of order n, of those means that keep one."""
    found = [
        (run.ensemble, run.trace.tau, traced_orders(run)[n], run.windows[0][0])
        for run in runs
        if run.trace and n in traced_orders(run)
    ]
    return lanes(indexed(symbol_of(runs[0]), n), found, on=on)


@drawing
def unitarity(target: Target, runs: Sequence[Means]) -> None:
    """Draw each trace's largest violation of the constraint at the highest order, against L."""
    (axes,) = style.panels(target, 2.3)
    sets: dict[str, list[tuple[float, float]]] = {}
    mixed = len({run.ensemble.order // 2 for run in runs}) > 1
    for run in runs:
        if run.trace:
            ensemble = run.ensemble
            label = ensemble.setting + f", order {ensemble.order}" * mixed
            sets.setdefault(label, []).append((min(ensemble.L), run.trace.unitarity.max()))
    for label, marker in zip(sorted(sets), style.markers(), strict=False):
        axes.plot(*np.transpose(sets[label]), label=style.typeset(label), **marker)
    if axes.dataLim.y1 > 0:
        _logarithmic(axes)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    top = "k" if mixed else 2 * (runs[0].ensemble.order // 2)
    axes.set(xlabel="$L$", ylabel=rf"largest $\Delta_{{{top}}}$")
    style.legend(axes)


@drawing
def step_sizes(
    target: Target, lattices: Sequence[Lattice], orders: Sequence[int], caveat: str | None = None
) -> None:
    """Draw E_n against the leading power of ε with the fitted lines, in a panel for each order."""
    column = style.panels(target, 1.2 + 1.3 * len(orders), len(orders))
    power = min(lattice.family.step_power for lattice in lattices)
    widest = max(run.ensemble.eps for x in lattices for run in x.runs) ** power or 1
    apart = widest * min(0.015, 0.06 / len(lattices))
    for axes, n in zip(column, orders, strict=True):
        for i, (lattice, marker) in enumerate(zip(lattices, style.markers(), strict=False)):
            if not (runs := [run for run in lattice.runs if n in run.orders]):
                continue
            points = [
                (r.ensemble.eps, r.values[n - r.lowest], r.errors[n - r.lowest]) for r in runs
            ]
            nudge = apart * i
            if len({eps for eps, _, _ in points}) > 1:
                at = n - lattice.lowest
                value, error = lattice.values[at], lattice.errors[at]
                steps = np.linspace(0, max(points)[0], 20)
                line = value + lattice.slopes[at] * steps**lattice.family.step_power
                axes.plot(steps**power + nudge, line, color=marker["color"], linewidth=0.6)
                points.append((0, value, error))
            eps, y, dy = np.transpose(points)
            label = style.typeset(lattice_name(lattice, lattices))
            axes.errorbar(eps**power + nudge, y, dy, label=label, **marker)
        edge = apart * len(lattices) + 0.01 * widest
        axes.axvspan(-0.04 * widest, edge, color="0.92", zorder=0, linewidth=0)
        axes.set_xlim(-0.04 * widest, 1.03 * widest + edge)
        axes.set_ylabel(style.scaled(axes.yaxis, f"{symbol_of(lattices[0])}_{{{n}}}"))
    style.label_x(column, r"\varepsilon^2" if power == 2 else r"\varepsilon", rescale=True)
    style.legend(column[0], caveat)


def two_point_of(result: Means | Lattice) -> dict[int, Means | Lattice]:
    """Return the G(r) of a result by r."""
    known = distances(result.ensemble) if result.observables else {}
    return {known[x.definition]: x for x in result.observables.values() if x.definition in known}


@drawing
def two_point(target: Target, results: Sequence[Any], orders: Sequence[int]) -> None:
    """Draw the coefficients of G(r) against r, for means or lattices, in a panel for each order."""
    column = style.panels(target, 1.2 + 1.15 * len(orders), len(orders))
    if isinstance(results[0], Means):
        names = run_names([means.ensemble for means in results])
    else:
        names = [lattice_name(lattice, results) for lattice in results]
    for axes, n in zip(column, orders, strict=True):
        known = []
        for i, (result, marker) in enumerate(zip(results, style.markers(), strict=False)):
            nudge = 0.4 * ((i + 0.5) / len(results) - 0.5)
            own = {r: x for r, x in two_point_of(result).items() if len(x.values) >= n}
            at = max(n - 1, 0)
            points = [(r + nudge, x.values[at], x.errors[at]) for r, x in own.items()]
            axes.errorbar(*np.reshape(points, (-1, 3)).T, label=style.typeset(names[i]), **marker)
            for r in own if n else ():
                if value := exact.two_point(result.ensemble, r).get(n):
                    known.append((r + nudge, value.value))
        if known:
            label = style.typeset("exact at ε=0")
            axes.plot(*np.transpose(known), "k_", markersize=9, zorder=1, label=label)
        axes.set_ylabel(style.scaled(axes.yaxis, indexed("G", n) + "(r)"))
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    style.label_x(column, "r")
    style.legend(column[0])
