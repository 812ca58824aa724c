"""Figures of χ² profiles."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from nsptgen.analysis.fitting.levels import LEVEL_68, LEVEL_95, REGION_LEVELS
from nsptgen.analysis.fitting.null_test import NullTest
from nsptgen.analysis.fitting.scans import PairScan, Scan
from nsptgen.analysis.report import style
from nsptgen.analysis.report.style import Target, drawing

BETA0 = r"$\beta_0$ / true $\beta_0$"


@drawing
def profile(target: Target, result: Scan | PairScan | NullTest) -> None:
    """Draw Δχ² over one parameter or over β0, or the regions of two parameters."""
    (axes,) = style.panels(target, 2.4)
    if isinstance(result, PairScan):
        _regions(axes, result)
        return
    if isinstance(result, Scan):
        axes.plot(result.values, result.delta_chi2, "k")
        axes.set_xlabel(_label(axes.xaxis, result.parameter, result.priors))
    else:
        for each, line in zip((result.all_orders, result.upper_half), style.lines(), strict=False):
            label = "$n$ = {} to {}".format(*each.orders)
            axes.plot(each.scales, each.delta_chi2, label=label, **line)
        axes.axvline(1, color="0.35", linewidth=0.6)
        best = max(result.all_orders.best, result.upper_half.best)
        axes.set(
            xlabel=BETA0.replace("true", result.beta0_name.split()[0]),
            xlim=(0, 2.5 if best < 2.2 else 4),
        )
        style.legend(axes, None if result.valid else "the fit is NOT VALID")
    levels(axes, {"68%": LEVEL_68, "95%": LEVEL_95})
    axes.set(ylabel=r"$\Delta\chi^2$", ylim=(0, 9))


def levels(axes: Axes, heights: dict[str, float]) -> None:
    """Draw a dotted line at each height, with its name in the right margin."""
    for name, height in heights.items():
        axes.axhline(height, color="0.45", linewidth=0.7, linestyle=":")
        where = axes.get_yaxis_transform()
        axes.text(1.015, height, name, transform=where, va="center", fontsize=style.SMALL)


def _regions(axes: Axes, result: PairScan) -> None:
    rise, lines = np.nan_to_num(result.delta_chi2, nan=1e3), style.LINES[: len(REGION_LEVELS)]
    heights = list(REGION_LEVELS.values())
    axes.contour(result.x, result.y, rise, heights, colors="k", linestyles=lines, linewidths=1)
    axes.plot(*result.best, "k+")
    first, second = result.parameters
    axes.set_xlabel(_label(axes.xaxis, first, result.priors))
    axes.set_ylabel(_label(axes.yaxis, second, result.priors))
    keys = [Line2D([], [], color="k", linestyle=line, linewidth=1) for line in lines]
    style.legend(axes, entries=(keys, list(REGION_LEVELS)))


def _label(axis: object, parameter: str, priors: Sequence[str]) -> str:
    if parameter == "beta0":
        return BETA0
    name, bracket, boundary = parameter.partition("[")
    symbol = style.scaled(axis, "{}_{{{}}}".format(*name.split("_")))
    return symbol + bracket + boundary + " (prior)" * (parameter in priors)
