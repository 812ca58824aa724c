"""The figures of docs/results.md."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from nsptgen.analysis.fitting.levels import LEVEL_95

from examples.paper import study
from nsptgen import analysis

MARKERS = "os^vD"
GUIDE: dict[str, Any] = {"color": "k", "linestyle": "--", "linewidth": 0.8}


def _panels(**options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, 4), layout="constrained")
    return figure, figure.subplots(1, 2, **options)


def _in_renormalon_units(ratios: Any) -> np.ndarray:
    return np.array([(r.n, 16 * math.pi * r.value, 16 * math.pi * r.error) for r in ratios]).T


def ratios() -> Figure:
    figure, (whole, high) = _panels()
    fits = study.periodic()
    for i, fit in enumerate(fits.values()):
        n, values, errors = _in_renormalon_units(fit.ratios[2:])  # r_2 and r_3 are put in.
        style = {"fmt": f"C{i}{MARKERS[i]}", "markersize": 4, "linewidth": 1}
        whole.errorbar(n + 0.12 * (i - 2), values, errors, label=f"N = {fit.N}", **style)
        high.errorbar(n + 0.12 * (i - 2), values, errors, **style)
    (over,) = analysis.over_ranks(study.to_order_20(fits))
    n, values, errors = _in_renormalon_units(average.constant for average in over.averages)
    high.errorbar(n + 0.24, values, errors, fmt="k*", linewidth=1, label="constant over N")
    whole.set(xticks=range(4, 21, 2))
    high.set(xlim=(14.5, 20.5), ylim=(0.95, 1.12))
    for axes in (whole, high):
        axes.axhline(1, **GUIDE, label="renormalon")
        axes.set(xlabel="n", ylabel=r"$16\pi\,r_n$")
        axes.legend(frameon=False, ncols=2)
    return figure


def beta0() -> Figure:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    panels = figure.subplots(1, 4, sharey=True)
    for axes, N in zip(panels, (3, 4, 5, 6), strict=True):
        for L, line in zip(study.CUTS, ("C1--", "C0-", "C2:"), strict=True):
            scan = study.null_tests()[f"N = {N}, L ≥ {L}"].upper_half
            axes.plot(scan.scales, scan.delta_chi2, line, label=f"L ≥ {L}")
        axes.axvline(1, color="0.6", linewidth=0.8)
        axes.axhline(LEVEL_95, color="0.6", linewidth=0.8)
        axes.set(xlabel=r"$\beta_0$ / true $\beta_0$", xlim=(0, 2.4), ylim=(0, 12))
        axes.set_title(f"N = {N}")
    panels[0].set_ylabel("Δχ² of n = 11..20")
    panels[1].text(2.37, LEVEL_95 + 0.1, "95%", color="0.4", ha="right")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def order100() -> Figure:
    figure, (signal, growth) = _panels()
    for marker, run in zip(MARKERS, study.means("order100"), strict=False):
        n, E = np.arange(1, len(run.values) + 1), run.values
        style: dict[str, Any] = {"marker": marker, "markersize": 3, "linestyle": ""}
        signal.plot(n, E / run.errors, label=f"L = {run.ensemble.L[0]}", **style)
        last = study.resolved(E, run.errors)
        relative = run.covariance / np.outer(E, E)
        variance = relative.diagonal()[1:] + relative.diagonal()[:-1] - 2 * relative.diagonal(1)
        step = (E[1:] / E[:-1])[: last - 1]
        growth.errorbar(n[1:last], step, abs(step) * np.sqrt(variance[: last - 1]), lw=1, **style)
    for scale, line in ((2, ":"), (1, "-"), (0.5, "-.")):
        n, steps = np.array([(r.n, r.n * r.value) for r in study.order100(scale).ratios]).T
        growth.plot(
            n, steps, f"k{line}", linewidth=1, label=rf"L = ∞, fitted with {scale} $\beta_0$"
        )
    signal.axhspan(-3, 3, color="0.9", zorder=0)
    signal.set_yscale("symlog", linthresh=3)
    signal.set_yticks(ticks := [-3, 0, 3, 10, 100, 1000], map(str, ticks))
    signal.set(xlabel="n", ylabel="$E_n(L)$ / its error")
    growth.axhline(1, **GUIDE, label="the turn")
    growth.set(xlabel="n", ylabel="$E_n / E_{n-1}$", ylim=(0, 1.6))
    signal.legend(frameon=False)
    growth.legend(loc="upper left", framealpha=1)
    return figure


ALL = (ratios, beta0, order100)
