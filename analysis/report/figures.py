"""Figures of volume fits."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from nsptgen.analysis.fitting.comparisons import OverRanks
from nsptgen.analysis.fitting.results import Fit, Ratio
from nsptgen.analysis.report import style
from nsptgen.analysis.report.run_figures import absolute_values, lattice_name, symbol_of
from nsptgen.analysis.report.style import Target, drawing
from nsptgen.analysis.report.tables import is_input, limit_label, ratio_unit
from nsptgen.analysis.series.step_size import Lattice

_RING: dict[str, Any] = {"color": "k", "linestyle": "", "markersize": 7.5, "mfc": "none"}


def _scaled_ratio(n: object, fits: Iterable[Fit]) -> str:
    return rf"$r_{{{n}}}\,/\,(\beta_0{limit_label(fits).removeprefix('β0')})$"


def caveat(*fits: Fit) -> str | None:
    """Return the title of the legend, which names the fits that are not valid or are poor."""
    kinds = {"NOT VALID": [x.name for x in fits if not x.valid]}
    kinds["POOR FIT"] = [x.name for x in fits if x.valid and x.poor]
    lines = (f"{kind}: {style.typeset(', '.join(names))}" for kind, names in kinds.items() if names)
    return "\n".join(lines) or None


@drawing
def coefficients(target: Target, fit: Fit) -> None:
    """Draw |E_n| before and after both extrapolations."""
    (axes,) = style.panels(target, 2.75)
    largest = max(fit.lattices, key=lambda lattice: lattice.size)
    run = min(largest.runs, key=lambda run: run.ensemble.eps)
    measured = f"{run.ensemble.setting}, " * largest.reaches_zero_step
    measured += lattice_name(largest, fit.lattices)
    limit = "ε=0, " * all(x.reaches_zero_step for x in fit.lattices) + "L=∞"
    sets = [(limit, *_points(fit)), (measured, run.orders, run.values, run.errors)]
    absolute_values(axes, sets, symbol_of(largest))
    _with_totals(axes, [fit])
    for label, marker, put_in in (
        ("given", "D", [c for c in fit.coefficients if not c.error]),
        ("prior, no check", "o", [c for c in fit.coefficients if c.prior]),
    ):
        if put_in:
            points = [c.n for c in put_in], [abs(c.value) for c in put_in]
            axes.plot(*points, marker=marker, label=label, **_RING)
    if known := {c.n: abs(c.exact) for c in fit.coefficients if c.exact is not None}:
        axes.plot(list(known), list(known.values()), "k_", markersize=12, label="exact")
    style.legend(axes, caveat(fit))


@drawing
def compared(target: Target, fits: Mapping[str, Fit]) -> None:
    """Draw |E_n| in infinite volume, for each labelled fit."""
    (axes,) = style.panels(target, 2.75)
    symbols = {symbol_of(fit.lattices[0]) for fit in fits.values()}
    sets = [(name, *_points(fit)) for name, fit in fits.items()]
    absolute_values(axes, sets, symbols.pop() if len(symbols) == 1 else "c")
    _with_totals(axes, fits.values())
    style.legend(axes, caveat(*fits.values()))


def _points(fit: Fit) -> tuple[list[int], np.ndarray, np.ndarray]:
    values, errors = np.array([(c.value, c.error) for c in fit.coefficients]).T
    return [c.n for c in fit.coefficients], values, errors


def _with_totals(axes: Axes, fits: Iterable[Fit]) -> None:
    limits = axes.get_ylim()
    for fit, marker in zip(fits, style.markers(), strict=False):
        n, values, errors = _points(fit)
        totals = np.hypot(errors, [c.ansatz_error for c in fit.coefficients])
        style.total_errors(axes, n, abs(values), totals, marker["color"])
    axes.set_ylim(limits)


def _predicted(fit: Fit, points: list[tuple[Any, float]]) -> np.ndarray:
    model, p = fit._minimum.problem.model, fit._minimum.solution.p
    return model.predict(p, model.basis(points, p[-1]))


def _errors(fit: Fit, lattice: Lattice) -> np.ndarray:
    return np.sqrt(lattice.covariance(fit.options.systematics).diagonal())


@drawing
def volumes(target: Target, fit: Fit, orders: Sequence[int]) -> None:
    """Draw E_n(L) against 1/L with the fitted curve, in a panel for each order."""
    column = style.panels(target, 1.2 + 1.15 * len(orders), len(orders))
    places = [n - fit.coefficients[0].n for n in orders]
    for family, marker, line in zip(fit.families, style.markers(), style.lines(), strict=False):
        lattices = [lattice for lattice in fit.lattices if lattice.family == family]
        sizes = [lattice.size for lattice in lattices]
        # Powers of ln L would swing far out of the panel on the way to infinity.
        beyond, count = (1.5, 25) if fit.beta0 else (30, 100)
        dense = np.geomspace(0.95 * min(sizes), beyond * max(sizes), count)
        curve = _predicted(fit, [(family, L) for L in dense])
        for axes, i in zip(column, places, strict=True):
            having = (x for x in lattices if len(x.values) > i)
            points = [(1 / x.size, x.values[i], _errors(fit, x)[i]) for x in having]
            axes.errorbar(*np.reshape(points, (-1, 3)).T, label=family.boundary, **marker)
            axes.plot(1 / dense, curve[:, i], linewidth=0.8, **line)
    for axes, i in zip(column, places, strict=True):
        limit = fit.coefficients[i]
        axes.errorbar(0, limit.value, limit.error, fmt="k*", lw=0.7, label=r"$L = \infty$")
        style.total_errors(axes, 0, limit.value, np.hypot(limit.error, limit.ansatz_error), "k")
        label = style.scaled(axes.yaxis, f"{symbol_of(fit.lattices[0])}_{{{limit.n}}}(L)")
        note = "\n(limit has a prior)" if limit.prior else "" if limit.error else "\n(limit given)"
        axes.set_ylabel(label + note)
    style.label_x(column, "1/L")
    style.legend(column[0], caveat(fit))


@drawing
def residuals(target: Target, fit: Fit) -> None:
    """Draw how many errors each E_n(L) lies from the fit."""
    (axes,) = style.panels(target, 2.5)
    predicted = _predicted(fit, [(x.family, x.size) for x in fit.lattices])
    for lattice, expected, marker in zip(fit.lattices, predicted, style.markers(), strict=False):
        count = min(len(lattice.values), len(expected))
        errors = _errors(fit, lattice)[:count]
        pulls = (lattice.values[:count] - expected[:count]) / np.where(errors > 0, errors, np.nan)
        axes.plot(
            lattice.orders[:count],
            pulls,
            label=style.typeset(lattice_name(lattice, fit.lattices)),
            **marker,
        )
    axes.axhspan(-1, 1, color="0.9", zorder=0, linewidth=0)
    axes.set_ylabel(r"(data $-$ fit) / error")
    style.label_orders(axes)
    style.legend(axes, caveat(fit))


@drawing
def ratios(target: Target, curves: Mapping[str, tuple[Fit, Sequence[Ratio]]]) -> None:
    """Draw r_n for each labelled set, in units of the renormalon's limit if every set has one."""
    scaled, resolved = all(fit.beta0 for fit, _ in curves.values()), []
    (axes,) = style.panels(target, 2.6)
    inputs: list[tuple[float, float]] = []
    # The sets are moved apart by a share of the axis, so that few orders stay at their n.
    spread = min(0.7, 0.035 * max(len(fit.coefficients) for fit, _ in curves.values()))
    for i, (label, marker) in enumerate(zip(curves, style.markers(), strict=False)):
        fit, points = curves[label]
        n, values, errors = np.array([(r.n, r.value, r.error) for r in points]).reshape(-1, 3).T
        x, unit = n + spread * ((i + 0.5) / len(curves) - 0.5), fit.ratio_limit if scaled else 1
        resolved += list(values[3 * errors < abs(values)] / unit)
        axes.errorbar(x, values / unit, errors / unit, label=style.typeset(label), **marker)
        totals = np.hypot(errors, [r.ansatz_error for r in points])
        style.total_errors(axes, x, values / unit, totals / unit, marker["color"])
        put_in = np.array([is_input(fit, r) for r in points], bool)
        inputs += zip(x[put_in], values[put_in] / unit, strict=True)
    if inputs:
        axes.plot(*np.transpose(inputs), marker="o", label="given or prior", **_RING)
    if scaled:
        axes.axhline(1, label="renormalon", **style.GUIDE)
    axes.set_ylim(_without_wild_errors(axes.get_ylim(), resolved, scaled))
    axes.set_ylabel(_scaled_ratio("n", (fit for fit, _ in curves.values())) if scaled else "$r_n$")
    style.label_orders(axes)
    style.legend(axes, caveat(*(fit for fit, _ in curves.values())))


def _without_wild_errors(
    limits: tuple[float, float], resolved: Sequence[float], scaled: bool
) -> tuple[float, float]:
    """Return limits that show every `resolved` value, and that no wild error bar stretches."""
    if not (scaled or resolved):
        return limits
    margin = 0.5 * max(map(abs, resolved), default=0)
    wanted = [*(x + side * margin for x in resolved for side in (-1, 1)), *(-0.5, 3) * scaled]
    return max(limits[0], min(wanted)), min(limits[1], max(wanted))


def over_ranks(result: OverRanks, on: Target | None = None) -> Any:
    """Draw the upper half of the r_n, combined over N."""
    upper, fit = result.averages[len(result.averages) // 2 :], result.first
    curves = {
        "constant fit": (fit, [result.at_first_rank(a.constant) for a in upper]),
        "average": (fit, [result.at_first_rank(a.mean) for a in upper]),
    }
    return ratios(curves, on=on)


@drawing
def variants(target: Target, fits: Mapping[str, Fit]) -> None:
    """Draw the highest r_n that all fits have, in a row for each, with the first fit's band."""
    (axes,) = style.panels(target, 0.7 + 0.19 * len(fits))
    n = min(fit.ratios[-1].n for fit in fits.values())
    last = [(fit.ratios[n - fit.ratios[0].n], ratio_unit(fit)) for fit in fits.values()]
    values, errors = np.array([(r.value / unit, r.error / unit) for r, unit in last]).T
    axes.errorbar(values, range(len(fits)), xerr=errors, **(marker := next(style.markers())))
    totals = np.hypot(errors, [r.ansatz_error / unit for r, unit in last])
    style.total_errors(axes, values, range(len(fits)), totals, marker["color"], across=True)
    axes.axvspan(values[0] - errors[0], values[0] + errors[0], color="0.9", zorder=0, linewidth=0)
    if limit := [1] * all(fit.beta0 for fit in fits.values()):
        axes.axvline(1, **style.GUIDE)
    style.name_rows(axes, [style.typeset(name) for name in fits])
    # Every value shows, but one wild error bar must not squeeze the rest.
    (low, high), margin = axes.get_xlim(), max(3 * np.median(errors), np.median(totals)) or np.inf
    axes.set_xlim(
        max(low, min([*values, *limit]) - margin), min(high, max([*values, *limit]) + margin)
    )
    axes.locator_params(axis="x", nbins=3)
    axes.set_xlabel(_scaled_ratio(n, fits.values()) if limit else f"$r_{{{n}}}$")
