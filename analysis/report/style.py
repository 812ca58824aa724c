"""How every figure looks: one column wide, readable in grey, with its legend above the data."""

import functools
import itertools
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from unicodedata import normalize

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.textpath import text_to_path
from matplotlib.ticker import ScalarFormatter
from nsptgen.analysis.data.provenance import installed_version

COLUMN = 8.6 / 2.54
"""The width of a journal's column in inches, the unit of all sizes of figures."""
SMALL = 8.5
"""The size in points of text without indices. Other text has 10, so that its indices have 7."""
GUIDE: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 0.7}
LINES: tuple[Any, ...] = ("-", "--", ":", "-.")
_ROW = 0.16
"""The height of a line in a legend."""
_MARKERS = "os^vDP<>Xhp*"
_COLOURS = ("#0072b2", "#d55e00", "#007a5a", "#b0508a", "#000000", "#b07800", "#3f95c8")
_STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",  # It comes with Matplotlib, and matches the Times of journals.
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "font.size": 10,
    **dict.fromkeys(("axes.labelsize", "axes.titlesize", "xtick.labelsize", "ytick.labelsize"), 10),
    "axes.linewidth": 0.6,
    "lines.linewidth": 1,
    "lines.markeredgewidth": 0.7,
}
_EMBEDDED: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}
"""The settings for TrueType fonts. Publishers refuse Matplotlib's usual Type 3."""
_WITH_METADATA = ("pdf", "png", "svg", "svgz", "ps", "eps")
"""The formats that can name their creator. Matplotlib refuses metadata for the others."""

Target = Figure | Sequence[Axes]
"""An empty figure, or the user's axes."""


class PaperFigure(Figure):
    """A figure that is saved to its own file with TrueType fonts and the version of nsptgen."""

    def __init__(self, **options: Any) -> None:
        options.update(dpi=150, layout="constrained")
        super().__init__(**options)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        if matplotlib.rcParams["savefig.dpi"] == "figure":
            options.setdefault("dpi", 300)
        # PdfPages embeds its fonts only when it is closed, and with the user's font type then. If
        # a page was drawn with another type, it loses every character outside ASCII.
        own_file = not any(isinstance(x, PdfPages) for x in (*arguments, *options.values()))
        if own_file and _format(*arguments, **options) in _WITH_METADATA:
            given = options.get("metadata") or {}
            options["metadata"] = {"Creator": f"nsptgen {installed_version()}", **given}
        with matplotlib.rc_context(_STYLE | (_EMBEDDED if own_file else {})):
            super().savefig(*arguments, **options)


def _format(fname: Any = None, *_: Any, **options: Any) -> str:
    """Return the format in which `savefig` writes with these arguments."""
    ending = Path(fname).suffix[1:] if isinstance(fname, str | os.PathLike) else ""
    return str(options.get("format") or ending or matplotlib.rcParams["savefig.format"]).lower()


def drawing(draw: Callable[..., None]) -> Callable[..., Figure]:
    """Turn `draw(target, ...)` into a function that takes the target as `on` and gives a figure.

    Without `on` the figure is new, and unknown to pyplot.
    """

    @functools.wraps(draw)
    def figure_of(*arguments: Any, on: Target | None = None) -> Any:
        target = PaperFigure() if on is None else on
        if not isinstance(target, Figure):
            draw(target, *arguments)
            return target[0].figure.figure  # The second step leaves a subfigure.
        with matplotlib.rc_context(_STYLE):
            draw(target, *arguments)
        return target

    return figure_of


def panels(target: Target, height: float, count: int = 1, share_x: bool = True) -> list[Axes]:
    """Return axes above each other in a figure of this height, or else the user's axes."""
    if not isinstance(target, Figure):
        if len(target) != count:
            raise ValueError(f"this plot needs {count} axes, and ax holds {len(target)}")
        return list(target)
    target.set_size_inches(COLUMN, height)
    column = list(target.subplots(count, squeeze=False, sharex=share_x).flat)
    for axes in column:
        axes.tick_params(which="both", labelsize=10, labelfontfamily=_STYLE["font.family"])
        axes.locator_params(nbins=5)
    return column


def label_x(column: Sequence[Axes], symbol: str, rescale: bool = False) -> None:
    """Label the lowest of our own panels, or each of the user's."""
    for axes in column:
        label = scaled(axes.xaxis, symbol) if rescale else f"${symbol}$"
        if axes is column[-1] or not isinstance(axes.figure, PaperFigure):
            axes.set_xlabel(label)


def markers() -> Iterator[dict[str, Any]]:
    """Yield the style of each set of points. Shape and filling tell them apart, also in grey."""
    for i in itertools.count():
        colour = _COLOURS[i % len(_COLOURS)]
        yield {
            "color": colour,
            "marker": _MARKERS[i % len(_MARKERS)],
            "markerfacecolor": "white" if (i + i // len(_MARKERS)) % 2 else colour,
            "markersize": 3.5,
            "linestyle": "",
            "linewidth": 0.7,
        }


def total_errors(
    axes: Axes, x: Any, y: Any, totals: Any, colour: str, across: bool = False
) -> None:
    """Draw a pale bar behind each point, for its error with that of the ansatz."""
    label = "with the ansatz error"
    named = label in axes.get_legend_handles_labels()[1]
    at, middle = (y, x) if across else (x, y)
    ends = np.subtract(middle, totals), np.add(middle, totals)
    bars = axes.hlines if across else axes.vlines
    bars(at, *ends, color=colour, linewidth=2.6, alpha=0.3, zorder=1)
    if not named:
        axes.plot([], "|", color="0.7", markersize=8, markeredgewidth=2.6, label=label)


def lines() -> Iterator[dict[str, Any]]:
    for colour, line in zip(itertools.cycle(_COLOURS), itertools.cycle(LINES)):
        yield {"color": colour, "linestyle": line}


def legend(axes: Axes, title: str | None = None, entries: Any = None) -> None:
    """Put the legend above the axes, where it hides nothing, in as many columns as fit."""
    handles, labels = entries or axes.get_legend_handles_labels()
    if not labels:
        return
    # Matplotlib would list the guides before the points with error bars.
    pairs = sorted(zip(handles, labels, strict=True), key=lambda p: not isinstance(p[0], Container))
    handles, labels = zip(*pairs, strict=True)
    figure = axes.figure
    own = isinstance(figure, PaperFigure) and figure.get_figwidth() <= COLUMN
    room = 72 * (COLUMN - 0.3 if own else axes.bbox.width / figure.dpi)
    widths = [_width(label) + 2.5 * SMALL for label in labels]
    fitting = [
        count
        for count in range(1, len(labels) + 1)
        if sum(part.max() for part in np.array_split(widths, count)) <= room
    ]
    rows = math.ceil(len(labels) / max(fitting, default=1))
    before = _height(axes.get_legend())
    new = axes.legend(
        handles,
        labels,
        title=title,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=math.ceil(len(labels) / rows),
        frameon=False,
        fontsize=10 if any(re.search(r"[_^]", label) for label in labels) else SMALL,
        title_fontsize=SMALL,
        borderaxespad=0.2,
        borderpad=0.1,
        columnspacing=0.8,
        handlelength=1.5,
        handletextpad=0.3,
        labelspacing=0.25,
    )
    whole = figure.figure
    if own and not before:
        whole.set_figheight(whole.get_figheight() + _ROW * (rows + bool(title) - 1))
    elif whole.get_layout_engine() is None:
        # Nothing else will make room for it, so the axes give up as much as it needs.
        left, bottom, width, height = axes.get_position().bounds
        axes.set_position((left, bottom, width, max(height - _height(new) + before, height / 3)))
        axes.set_in_layout(True)


def _height(legend: Legend | None) -> float:
    """Return the height of a legend as a share of its figure's."""
    return legend.get_window_extent().height / legend.figure.bbox.height if legend else 0


def _width(label: str) -> float:
    """Return roughly how many points wide a label is. Typesetting it would take too long."""
    plain = re.sub(r"[${}_^]", "", re.sub(r"\\[a-zA-Z]+", "M", label))
    font = FontProperties(size=10 if "_" in label else SMALL)
    return text_to_path.get_text_width_height_descent(plain, font, False)[0]


class _ScaledTicks(ScalarFormatter):
    def __init__(self, unit: float) -> None:
        super().__init__(useOffset=False, useMathText=False)
        self.set_scientific(False)
        self._unit = unit

    def set_locs(self, locs: Any) -> None:
        super().set_locs(np.divide(locs, self._unit))

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x / self._unit, pos)


def scaled(axis: Any, symbol: str) -> str:
    """Take a power of ten out of the ticks, and give the label that holds it."""
    largest = max(map(abs, axis.get_view_interval()))
    power = 0 if 0.05 < largest < 1000 else math.floor(math.log10(largest))
    axis.set_major_formatter(_ScaledTicks(10.0**power))
    return rf"$10^{{{-power}}}\,{symbol}$" if power else f"${symbol}$"


def label_orders(axes: Axes) -> None:
    axes.locator_params(axis="x", integer=True, nbins=6, steps=[1, 2, 5, 10], min_n_ticks=1)
    axes.set_xlabel("$n$")


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)


def as_text(words: str) -> str:
    """Return a user's words in a form that Matplotlib does not take for mathematics."""
    return words.replace("\\", "∖").replace("$", r"\$")


def as_symbol(name: str) -> str:
    """Return a name for use inside $…$. It leaves the mathematics, and an index can follow it."""
    return "E" if name == "E" else f"{{}}${as_text(name)}${{}}"


def typeset(words: str) -> str:
    """Set the symbols in the name of a fit, of a lattice or of a variant."""
    words = as_text(words)
    for plain, symbol in (
        (r"\b([A-Za-z])_([A-Za-z0-9]+)\b", r"$\1_{\2}$"),
        (r"\b([NL]) ?= ?", r"$\1$ = "),
        (r"(?<=\d)x(?=\d)", "×"),
        (r"([εβ])=", r"\1 = "),
        (r"ε", r"$\\varepsilon$"),
        (r"β", r"$\\beta$"),
        (r"∞", r"$\\infty$"),
        (r"1/L⁴", r"$1/L^4$"),
    ):
        words = re.sub(plain, symbol, words)
    # The font lacks most raised digits.
    return re.sub("¹?[⁰⁵-⁹]", lambda found: f"$^{{{normalize('NFKC', found[0])}}}$", words)
