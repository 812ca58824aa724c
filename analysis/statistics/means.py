"""From histories to means. Every quantity of a series and of Monte Carlo takes this one path."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.history import Array, History
from nsptgen.analysis.data.means import Means, Trace
from nsptgen.analysis.data.measured import assembled
from nsptgen.analysis.data.observables import ENERGY, Definition
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.read.selection import WHOLE, Window
from nsptgen.analysis.read.unnamed import Source
from nsptgen.analysis.statistics import langevin, monte_carlo
from nsptgen.analysis.statistics.autocorrelation import average
from nsptgen.analysis.statistics.control_variates import Rows, estimates, has_averages
from nsptgen.analysis.statistics.correlations import Batch, correlated
from nsptgen.analysis.statistics.counted_once import independent
from nsptgen.analysis.statistics.pooling import covering, pooled
from nsptgen.analysis.statistics.thermalisation import find_cut

_ROUND_OFF = 1e-10
"""The contour engine may leave this share of an observable's low orders in its order 0."""
_TRACE_POINTS = 300


def thermalised(history: History, window: Window = WHOLE) -> History:
    """Return the history up to the end of the window, with its cut."""
    first, last = window
    history = history.cleaned()
    history = history.rows(history.tau <= last * (1 + 1e-12))
    if first is None and len(history.step):
        first = find_cut(history)
    return replace(history, cut=first or 0.0)


def combine(histories: Iterable[History], slow_modes: bool = True) -> list[Means]:
    """Return the means of each ensemble, from each history's cut on."""
    return finished([Source("", means) for means in correlated(averaged(histories, slow_modes))])


def finished(sources: Iterable[Source]) -> list[Means]:
    """Return the entries of a study from independent means, and give all their warnings.

    An ensemble of Monte Carlo is one entry. A series has one for each measuring interval and
    stored record, as its tau_int counts measurements. The fit in ε pools those.
    """
    entries: dict[Ensemble, list[list[Means]]] = defaultdict(list)
    for source in sorted(sources, key=lambda source: source.rounded):
        means, own = source.means, entries[source.means.ensemble]
        alike = (entry for entry in own if bool(entry[0].measurements) == bool(means.measurements))
        if own and not means.ensemble.is_series:
            own[0].append(means)
        elif source.rounded and (entry := next(alike, None)):
            entry.append(means)
        else:
            own.append([means])
    study = []
    for ensemble, own in sorted(entries.items()):
        same = [pooled(sorted(entry, key=lambda means: means.stretches)) for entry in own]
        said = {text for means in same for text in means.warnings}
        remarks = [text for text in pooled(same).warnings if text not in said]
        remarks += [f"{ensemble.family}: {text}" for text in ensemble.doubts]
        for means in same:
            more = remarks + [f"{ensemble}: {text}" for text in monte_carlo.about_width(means)]
            parts = means.parts or (means,)
            study.append(replace(means.with_warnings(more), parts=parts) if more else means)
    for message in (message for means in study for message in means.warnings):
        warn(message)
    return study


def averaged(histories: Iterable[History], slow_modes: bool) -> list[Batch]:
    """Average the independent histories in batches. The means hold their warnings unsaid.

    The runs of a series with one spacing form a batch, as they share the weights of their control
    variates. A Monte Carlo run tunes its own step, so its autocorrelation is its own.
    """
    batches = defaultdict(list)
    for history in independent(histories):
        if len(history.measured.step) < 2:
            warn(
                f"{history.name}: left out, as it has fewer than 2 measurements in the τ range: "
                "run longer, or widen the range"
            )
        else:
            alone = "" if history.ensemble.is_series else history.origin
            batches[history.ensemble, history.spacing, has_averages(history), alone].append(history)
    return [_batch(same, slow_modes) for _, same in sorted(batches.items())]


def measured(history: History) -> History:
    """Return the history from its cut on, with each quantity that can be averaged."""
    kept = replace(history.measured, seeded=history.origin)
    finite = {x: column for x, column in kept.observed.items() if np.isfinite(column).all()}
    for definition in kept.observed.keys() - finite.keys():
        warn(f"{kept.name}: its {definition.name} is left out, as it is not finite: check the file")
    return replace(kept, observed=monte_carlo.derived(kept) | finite)


def rows_by_quantity(runs: Sequence[History]) -> dict[Definition, list[tuple[int, Rows]]]:
    """Return what is averaged of each quantity, with the indices of the runs that measured it."""
    having = defaultdict(list)
    for i, run in enumerate(runs):
        for quantity in run.quantities:
            having[quantity].append(i)
    return {
        quantity: list(zip(at, estimates([runs[i] for i in at], quantity=quantity), strict=True))
        for quantity, at in having.items()
    }


def _batch(whole: list[History], slow_modes: bool) -> Batch:
    ensemble, runs = whole[0].ensemble, list(map(measured, whole))
    chain = langevin if ensemble.is_series else monte_carlo
    slow_window = chain.slow_window(runs)

    def mean(quantity: Definition, used: Sequence[tuple[int, Rows]]) -> Means:
        own = [runs[i] for i, _ in used]
        return Means(
            ensemble,
            *average([rows.values for _, rows in used], slow_window * slow_modes),
            measurements=sum(len(run.step) for run in own),
            windows=tuple((float(run.tau[0]), float(run.tau[-1])) for run in own),
            origins=tuple(run.origin for run in own),
            names=tuple(run.name for run in own),
            definition=None if quantity == ENERGY else quantity,
        )

    found, having = [], rows_by_quantity(runs)
    for quantity, used in having.items():
        means, first = mean(quantity, used), used[0][0]
        if len(used) > 1:
            means = covering(means, [mean(quantity, [each]) for each in used], len(having))
        drawn = whole[first] if quantity in whole[first].quantities else runs[first]
        zero = order_zero(runs[first].quantities[quantity]) if ensemble.is_series else 0.0
        found.append(replace(means, trace=_trace(drawn, quantity), order_zero=zero))
    rows = {quantity: [each for _, each in used] for quantity, used in having.items()}
    means = replace(assembled(found, ensemble), acceptance=monte_carlo.acceptance(runs))
    remarks = [f"{ensemble}: {text}" for text in chain.remarks(means, runs, rows, slow_modes)]
    means = means.with_warnings([*(text for each in found for text in each.warnings), *remarks])
    return Batch(means, rows, chain.correlation_span(means))


def _trace(history: History, quantity: Definition) -> Trace:
    """Return the measurement that strays most in each stretch, so that no spike is lost."""
    column = history.ensemble.coefficients(history.quantities[quantity])
    stray = np.nan_to_num(abs(column[:, -1] - np.median(column[:, -1])))
    points = min(_TRACE_POINTS, len(stray))
    sizes = len(stray) // points + (np.arange(points) < len(stray) % points)
    starts = np.cumsum(sizes) - sizes
    peaks = np.flatnonzero(stray == np.repeat(np.maximum.reduceat(stray, starts), sizes))
    rows = peaks[np.searchsorted(peaks, starts)]
    highest, middle = column[rows, -1], column[rows, (column.shape[1] - 1) // 2]
    top = 0 * highest if history.unitarity is None else history.unitarity[rows, 2 * len(column.T)]
    return Trace(history.tau[rows].astype(float), highest, middle, top)


def order_zero(column: Array) -> float:
    """Return the value on the cold field. Within round-off of a simple fraction, it is that one."""
    value = float(np.median(column[:, 0]))
    simple = float(Fraction(value).limit_denominator(100)) if np.isfinite(value) else value
    return value if abs(value - simple) > _ROUND_OFF * abs(column[:, :5]).max() else simple
