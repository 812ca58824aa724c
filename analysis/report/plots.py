"""What `plot` draws for each kind of result, and how its figure reaches the screen."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.monte_carlo import without_face
from nsptgen.analysis.data.power_series.approximants import Pade, Pole
from nsptgen.analysis.data.power_series.series import PowerSeries
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.report import figures, finite_beta_figures, run_figures, scan_figures
from nsptgen.analysis.report.style import PaperFigure
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.analysis.summation.comparison import SeriesSum

Draw = Callable[..., Figure]
"""A function that draws a plot, and takes its target as `on`."""
Orders = Callable[..., list[int]]
"""A function that chooses the orders to draw, from the highest one and a default count."""


def plot(results: Sequence[Any], kind: str | None, n: Any, ax: Any) -> Figure:
    """Draw results of one kind, with the arguments of `Shown.plot`."""
    given = None if ax is None else list(np.ravel(np.array(ax, object)))
    if given is not None and not (given and all(isinstance(each, Axes) for each in given)):
        raise TypeError(f"ax must be Matplotlib axes or a list of them, not {ax!r:.60}")
    asked, results = [], [without_face(each) for each in results]
    if len({x.ensemble.is_series for x in results if isinstance(x, History)}) > 1:
        raise ValueError("histories of a series and of Monte Carlo cannot be drawn together")

    def orders(highest: int, count: int = 3, lowest: int = 1) -> list[int]:
        if highest < lowest:  # Monte Carlo has no orders to choose from.
            return [0]
        asked.append(True)
        if n is None:
            return spread(highest, len(given) if given else count, lowest)
        return _checked(n, lowest, highest)

    kinds = _kinds(results, orders)
    name = (
        next(iter(kinds)) if kind is None else str(kind).lower().replace("_", " ").replace("-", " ")
    )
    if name not in kinds:
        raise ValueError(f"kind must be {' or '.join(map(repr, kinds))} here, not {kind!r}")
    draw = kinds[name]()
    if n is not None and not asked:
        raise ValueError(f"n does not apply to a plot of the {name}")
    figure = draw(on=given) if given else _in_pyplot(draw)
    figure._repr_mimebundle_ = functools.partial(_show_once, figure)  # type: ignore[attr-defined]
    return figure


def spread(highest: int, count: int = 3, lowest: int = 1) -> list[int]:
    """Return `count` orders that are evenly spaced and end at the highest."""
    below = lowest - 1
    return sorted({below - (below - highest) * i // count for i in range(1, count + 1)})


def _checked(n: Any, lowest: int, highest: int) -> list[int]:
    orders = list(np.ravel(np.array(n, object)))
    if not orders or not all(
        isinstance(x, int | np.integer) and lowest <= x <= highest for x in orders
    ):
        raise ValueError(
            f"n must be one or more whole numbers from {lowest} to {highest}, not {n!r}"
        )
    return list(map(int, orders))


def _kinds(results: Sequence[Any], orders: Orders) -> dict[str, Callable[[], Draw]]:
    """Return the plots that the results have, with the default first."""
    first, bind = results[0], functools.partial
    if isinstance(first, PowerSeries):
        return {
            "coefficients": lambda: bind(run_figures.series, results),
            "ratios": lambda: bind(run_figures.series_ratios, results),
        }
    if isinstance(first, Pade | Pole):
        raise ValueError("a Padé approximant has no plot: draw its values or its poles yourself")
    if isinstance(first, History):
        return {"histories": lambda: _histories(results, orders)}
    if isinstance(first, Means) and not first.ensemble.is_series:
        return {
            "histories": lambda: _traces(_with_traces(results), orders),
            "energy": lambda: bind(run_figures.against_beta, results),
            "two point": lambda: _two_point(results, orders),
        }
    if isinstance(first, Means):
        return {
            "coefficients": lambda: bind(run_figures.coefficients, results),
            "histories": lambda: _traces(_with_traces(results), orders),
            "unitarity": lambda: bind(run_figures.unitarity, _with_traces(results)),
            "two point": lambda: _two_point(results, orders),
        }
    if isinstance(first, Lattice):
        return {
            "step size": lambda: _step_sizes(results, orders),
            "coefficients": lambda: bind(run_figures.coefficients, results),
            "two point": lambda: _two_point(results, orders),
        }
    if isinstance(first, SeriesSum):
        return {
            "remainder": lambda: bind(finite_beta_figures.summed, results, True),
            "sums": lambda: bind(finite_beta_figures.summed, results, False),
        }
    if not isinstance(first, Fit):
        return {"profile": lambda: bind(scan_figures.profile, first)}
    curves = {_label(fit, results): (fit, fit.ratios) for fit in results}
    if len(results) > 1:
        fits = {label: fit for label, (fit, _) in curves.items()}
        return {
            "ratios": lambda: bind(figures.ratios, curves),
            "coefficients": lambda: bind(figures.compared, fits),
        }
    return {
        "coefficients": lambda: bind(figures.coefficients, first),
        "ratios": lambda: bind(figures.ratios, curves),
        "volume": lambda: bind(
            figures.volumes, first, orders(first.coefficients[-1].n, 3, first.coefficients[0].n)
        ),
        "residuals": lambda: bind(figures.residuals, first),
        "step size": lambda: _step_sizes(first.lattices, orders, figures.caveat(first)),
    }


def _label(fit: Fit, among: Sequence[Fit]) -> str:
    namesakes = [id(other) for other in among if other.name == fit.name]
    return f"{fit.name} ({namesakes.index(id(fit)) + 1})" if namesakes[1:] else fit.name


def _step_sizes(lattices: Sequence[Lattice], orders: Orders, caveat: str | None = None) -> Draw:
    chosen = orders(max(x.orders[-1] for x in lattices), 3, lattices[0].lowest)
    return functools.partial(run_figures.step_sizes, lattices, chosen, caveat)


def _two_point(results: Sequence[Any], orders: Orders) -> Draw:
    if not (having := [each for each in results if run_figures.two_point_of(each)]):
        raise ValueError("these runs have no G(r): ask for the observable two-point")
    chosen = orders(max(len(x.values) for x in having) * having[0].ensemble.is_series)
    return functools.partial(run_figures.two_point, having, chosen)


def _one(orders: list[int]) -> int:
    if len(orders) > 1:
        raise ValueError("several histories are drawn for one order, into one axes")
    return orders[0]


def _histories(runs: Sequence[History], orders: Orders) -> Draw:
    highest = min(run.ensemble.order for run in runs) // 2
    if len(runs) == 1:
        return functools.partial(run_figures.history, runs[0], orders(highest))
    n = _one(orders(highest, 1))
    traces = [(run.ensemble, run.tau, run_figures.order_of(run, n), run.cut) for run in runs]
    return functools.partial(run_figures.lanes, run_figures.indexed("E", n), traces)


def _with_traces(runs: Sequence[Means]) -> list[Means]:
    if not (traced := [run for run in runs if run.trace]):
        raise ValueError("these means come from a file that holds no history of them")
    return traced


def _traces(runs: Sequence[Means], orders: Orders) -> Draw:
    kept = sorted({n for run in runs for n in run_figures.traced_orders(run)})
    if (n := _one(orders(kept[-1], 1))) not in kept:
        raise ValueError(f"means keep the history of n = {kept} only: nsptgen.histories has all")
    return functools.partial(run_figures.traces, runs, n)


def _in_pyplot(draw: Draw) -> Figure:
    from matplotlib import pyplot  # The report does without it.

    # Not inside our style: the first figure starts the back end, whose settings must last.
    figure = pyplot.figure(FigureClass=PaperFigure)
    try:
        return draw(on=figure)
    except BaseException:
        pyplot.close(figure)
        raise


def _show_once(figure: Figure, **_: Any) -> dict[str, Any]:
    """Close a figure that is the value of a notebook's cell, which would otherwise show twice.

    It adds no form of its own: the notebook's back end supplies the picture.
    """
    from matplotlib import pyplot

    if "inline" in matplotlib.get_backend():
        pyplot.close(figure)
    return {}
