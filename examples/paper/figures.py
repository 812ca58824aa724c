"""The figures of the results, one column of a journal wide."""

import math
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from nsptgen.analysis.fitting.levels import LEVEL_95
from nsptgen.analysis.report import finite_beta_figures, scan_figures, style
from nsptgen.analysis.report.style import Target, drawing

from examples.paper import full_theory, gauge, models, study
from examples.paper.tables import total_error
from nsptgen import analysis


def _in_renormalon_units(ratios: Any, beta0: float = 1 / (8 * math.pi)) -> np.ndarray:
    return np.array([(r.n, 2 * r.value / beta0, 2 * r.error / beta0) for r in ratios]).T


@drawing
def renormalons(target: Target) -> None:
    """Draw the ratios of three series, while their total errors resolve them."""
    (axes,) = style.panels(target, 2.7)
    series = (
        ("SU(3) gauge theory: plaquette", gauge.chosen(gauge.PLAQUETTE), 35),
        ("SU(3) chiral model: energy", full_theory.main_fit("SU(3)"), 20),
        # Beyond n = 20 the lattices hold nothing of the self-energy.
        ("SU(3) gauge theory: self-energy", gauge.chosen(gauge.SELF_ENERGY), 20),
    )
    for (label, fit, last), marker in zip(series, style.markers(), strict=False):
        resolved = takewhile(partial(gauge.is_resolved, fit), fit.ratios[2 : last - 1])
        n, values, errors = np.array([(r.n, r.value, total_error(r)) for r in resolved]).T
        axes.errorbar(n, values / fit.ratio_limit, errors / fit.ratio_limit, label=label, **marker)
    axes.axhline(1, **style.GUIDE, label="renormalon")
    axes.set(
        xlabel="order $n$", ylabel=r"$E_n / (n\,E_{n-1})$ in units of $\beta_0/D$", ylim=(0, None)
    )
    axes.set_xticks(range(5, 36, 5))
    style.legend(axes)


@drawing
def ratios(target: Target) -> None:
    whole, high = style.panels(target, 4.4, 2, share_x=False)
    fits = study.periodic()
    for i, (fit, marker) in enumerate(zip(fits.values(), style.markers(), strict=False)):
        n, values, errors = _in_renormalon_units(fit.ratios[2:])  # r_2 and r_3 are put in.
        whole.errorbar(n + 0.16 * (i - 2), values, errors, label=f"$N$ = {fit.N}", **marker)
        high.errorbar(n + 0.14 * (i - 2), values, errors, **marker)
    (over,) = analysis.over_ranks(study.to_order_20(fits))
    n, values, errors = _in_renormalon_units(average.constant for average in over.averages)
    high.errorbar(n + 0.28, values, errors, fmt="k*", linewidth=0.7, label="constant over $N$")
    whole.axhline(1, **style.GUIDE, label="renormalon")
    high.axhline(1, **style.GUIDE)
    whole.set(xticks=range(4, 21, 2))
    high.set(xlim=(14.5, 20.5), xticks=range(15, 21), ylim=(0.94, 1.12))
    for axes in (whole, high):
        axes.set(xlabel="$n$", ylabel=r"$16\pi\,r_n$")
        style.legend(axes)


@drawing
def beta0(target: Target) -> None:
    column = style.panels(target, 4.6, 4)
    for axes, N in zip(column, (3, 4, 5, 6), strict=True):
        for L, line in zip(study.CUTS, style.lines(), strict=False):
            scan = study.null_tests()[f"N = {N}, L ≥ {L}"].upper_half
            axes.plot(scan.scales, scan.delta_chi2, label=rf"$L \geq {L}$", **line)
        axes.axvline(1, color="0.35", linewidth=0.6)
        scan_figures.levels(axes, {"95%": LEVEL_95})
        axes.set(
            xlim=(0, 2.4), ylim=(0, 12), yticks=[0, 5, 10], ylabel=rf"$\Delta\chi^2$, $N$ = {N}"
        )
    column[-1].set_xlabel(scan_figures.BETA0)
    style.legend(column[0], "from $n$ = 11 to 20")


@drawing
def order100(target: Target) -> None:
    signal, growth = style.panels(target, 4.6, 2)
    for run, marker in zip(study.means("order100"), style.markers(), strict=False):
        n, E = np.arange(1, len(run.values) + 1), run.values
        marker["markersize"] = 2.8
        signal.plot(n, E / run.errors, label=f"$L$ = {run.ensemble.L[0]}", **marker)
        last = study.resolved(E, run.errors)
        relative = run.covariance / np.outer(E, E)
        variance = relative.diagonal()[1:] + relative.diagonal()[:-1] - 2 * relative.diagonal(1)
        step = (E[1:] / E[:-1])[: last - 1]
        growth.errorbar(n[1:last], step, abs(step) * np.sqrt(variance[: last - 1]), **marker)
    for scale, line in ((2, ":"), (1, "-"), (0.5, "-.")):
        n, steps = np.array([(r.n, r.n * r.value) for r in study.order100(scale).ratios]).T
        growth.plot(n, steps, f"k{line}", linewidth=0.9, label=rf"${scale}\,\beta_0$")
    signal.axhspan(-3, 3, color="0.9", zorder=0, linewidth=0)
    signal.set_yscale("symlog", linthresh=3)
    signal.set_yticks(ticks := [-3, 0, 3, 10, 100, 1000], [f"${tick}$" for tick in ticks])
    signal.set_ylabel("$E_n(L)$ / its error")
    growth.axhline(1, **style.GUIDE, label="the turn")
    growth.set(xlabel="$n$", ylabel="$E_n / E_{n-1}$", ylim=(0, 1.6))
    style.legend(signal)
    style.legend(growth, r"lines: $L = \infty$, fitted with")


@drawing
def universality(target: Target) -> None:
    (axes,) = style.panels(target, 2.9)
    fits = map(models.fitted, models.RUNNING)
    for i, (fit, marker) in enumerate(zip(fits, style.markers(), strict=False)):
        n, values, errors = _in_renormalon_units(fit.ratios[1:], fit.beta0)  # r_2 is put in.
        axes.errorbar(n + 0.12 * (i - 1.5), values, errors, label=fit.families[0].title, **marker)
    axes.axhline(1, **style.GUIDE, label="renormalon")
    axes.set(xlabel="$n$", ylabel=r"$2r_n/\beta_0$", xticks=range(3, 16, 2))
    style.legend(axes)


def remainder() -> Figure:
    fits = {model: full_theory.main_fit(model) for model in full_theory.MODELS}
    return finite_beta_figures.summed([full_theory.summed(*pair) for pair in fits.items()], True)


ALL = (renormalons, remainder, ratios, beta0, order100, universality)
