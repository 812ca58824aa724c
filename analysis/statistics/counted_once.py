"""Let each measurement count once: among histories, among files of means, and between the two.

Everything here concerns one ensemble. A mean cannot be taken apart, so two that share some
measurements, while each has others of its own, are refused.

Of the runs on one noise, that with the most independent samples counts, among those that cover
over half of the longest τ. Of nested exports the largest counts. A table that repeats other means,
even rounded, adds only its new orders. Any other table counts, with a warning if it could overlap.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.origins import Stretch
from nsptgen.analysis.data.problems import listed, warn
from nsptgen.analysis.read.unnamed import Source, looks_like, on_the_same_noise

_ONE = "give only one of them"


def independent(histories: Iterable[History]) -> list[History]:
    """Return one history for each origin, and name the others in a warning."""
    by_ensemble: dict[Ensemble, list[History]] = defaultdict(list)
    for history in histories:
        by_ensemble[history.ensemble].append(history)
    kept = [_best(same) for group in by_ensemble.values() for same in on_the_same_noise(group)]
    return sorted(kept, key=lambda history: -len(history.step))


def _span(history: History) -> float:
    tau = history.measured.tau
    return float(tau[-1] - tau[0]) if len(tau) else -1.0


def _best(same: list[History]) -> History:
    """Return the history of one origin that says most, with what the others add at its ends."""
    if len(same) == 1:
        return same[0]
    longest, ensemble = max(map(_span, same)), same[0].ensemble
    slowest = ensemble.slowest_time if ensemble.is_series else 1

    def merit(history: History) -> tuple[float, ...]:
        # Measuring more often adds nothing below the correlation time, and never makes up for
        # half of the τ.
        averaged = bool(history.step_averages)
        span = _span(history)
        apart = max(0 if averaged else history.apart, 2 * slowest)
        error = 0 if history.numerical_error is None else float(history.numerical_error.sum())
        digits = len(np.unique(ensemble.coefficients(history.energy)[:, 0]))
        rows, observables = len(history.step), len(history.observed)
        return 2 * span > longest, span / apart, averaged, rows, observables, digits, -error

    best, *others = sorted(same, key=merit, reverse=True)
    for other in sorted(others, key=lambda history: history.step[:1].tolist()):
        if (longer := _extended(best, other)) is best:
            warn(
                f"{other.name}: left out, as it has the same noise as {best.name}: "
                "an independent run needs another seed or replica"
            )
        else:
            warn(
                f"{other.name}: it overlaps {best.name}, so they are joined, and each row counts "
                "once: check that they are pieces of one run"
            )
        best = longer
    for other in others:
        best = _with_observables_of(best, other)
    return best


def _with_observables_of(history: History, other: History) -> History:
    """Return the history with the observables of a repeat, which do not change a trajectory."""
    if not (new := [each for each in other.observed if each not in history.observed]):
        return history
    same = other.rows(np.isin(other.step, history.step))
    if np.array_equal(same.step, history.step) and np.array_equal(same.energy, history.energy):
        keys = "observed", "sampled", "sampled_energy"
        return replace(history, **{x: getattr(same, x) | getattr(history, x) for x in keys})
    warn(
        f"{other.name}: its {listed((each.name for each in new), 3)} are left out with it, as it "
        f"does not hold every measurement of {history.name}: load it alone for them"
    )
    return history


def _extended(history: History, other: History) -> History:
    """Return the history with the other's earlier and later rows, if both are of one record."""
    common, ours, theirs = np.intersect1d(history.step, other.step, return_indices=True)
    aligned = len(common) and np.array_equal(history.energy[ours], other.energy[theirs])
    alike = history.step_averages.keys() == other.step_averages.keys()
    alike &= history.monitors.keys() <= other.monitors.keys()
    alike &= history.observed.keys() <= other.observed.keys()
    if not (aligned and alike) or history.spacing != other.spacing:
        return history
    before, after = other.step < history.step[0], other.step > history.step[-1]
    if not (before.any() or after.any()):
        return history
    joined = history.mapped(
        lambda ours, more: np.concatenate([more[before], ours, more[after]]), other
    )
    return replace(joined, cut=min(history.cut, other.cut) if before.any() else history.cut)


def against_runs(
    runs: Sequence[tuple[str, Stretch]], sources: Iterable[Source]
) -> tuple[set[tuple[str, int]], list[Source]]:
    """Return the runs that exports replace, and the sources that the runs do not replace.

    Each run comes with its name and its whole extent, before any cut. Histories go before their
    exports, unless an export holds all of them and more.
    """
    furthest = {s.run: (name, s) for name, s in sorted(runs, key=lambda run: run[1].last)}
    replaced, kept = dict[tuple[str, int], str](), []
    for source in sources:
        shared = [(*furthest[s.run], s) for s in source.means.stretches if s.run in furthest]
        if len(shared) == len(source.means.stretches) and all(
            r.goes_as_far_as(s) for _, r, s in shared
        ):
            what = f"its means of {source.means.ensemble}"
            warn(
                f"{source.name}: {what} are left out, as the runs behind them are here too: {_ONE}"
            )
            continue
        for name, run, stretch in shared:
            if not stretch.goes_as_far_as(run):
                raise source.entangled_with(name)
            replaced[run.run] = source.name
        kept.append(source)
    for name, run in runs:
        if run.run in replaced:
            warn(f"{name}: left out, as {replaced[run.run]} holds this run and more: {_ONE}")
    return set(replaced), kept


def counted_once(from_runs: Sequence[Source], from_files: Iterable[Source]) -> list[Source]:
    """Return the means from files that add to those from runs, the fullest first."""
    kept = list(from_runs)
    for source in sorted(from_files, key=_fullness, reverse=True):
        rivals = [other for other in kept if source.orders & other.orders]
        repeated = _repeated(source, rivals)
        if len(rivals) > len(repeated) and not all(x.names_its_runs for x in (source, *rivals)):
            warn(
                f"{source.means.ensemble}: {source.name} and {rivals[0].name} both hold it. They "
                "count as independent, so leave a table out if it was made from the same runs"
            )
        if rest := _without(source, repeated):
            kept.append(rest)
    return kept[len(from_runs) :]


def _fullness(source: Source) -> tuple[float, ...]:
    """Rank a source. Reduced data have the covariance, so they go before their table."""
    means, parts = source.means, source.means.stretches
    return (
        round(sum(s.last for s in parts), 6),
        len(parts),
        bool(means.measurements),
        -round(sum(s.first for s in parts), 6),
        means.measurements,
        len(source.orders),
        len(means.observables),
        not source.exported,
        len(repr(means.values.tolist())),
    )


def _repeated(source: Source, rivals: Sequence[Source]) -> list[Source]:
    """Return the rivals that hold the source's measurements already."""
    theirs: dict[tuple[str, int], list[tuple[Source, Stretch]]] = defaultdict(list)
    for rival in rivals:
        for stretch in rival.means.stretches:
            theirs[stretch.run].append((rival, stretch))
    sharing = [rival for s in source.means.stretches for rival, t in theirs[s.run] if t.overlaps(s)]
    if not sharing:
        return [rival for rival in rivals if looks_like(source, rival)]
    # The cut of Monte Carlo moves with its estimate of tau_int, and a table's may be any.
    strict = source.means.measurements and source.means.ensemble.is_series
    holds = Stretch.covers if strict else Stretch.goes_as_far_as
    if not all(any(holds(t, s) for _, t in theirs[s.run]) for s in source.means.stretches):
        raise source.entangled_with(sharing[0].name)
    return list(dict.fromkeys(sharing))


def _without(source: Source, repeated: Sequence[Source]) -> Source | None:
    """Return what is left of a source without the orders that the repeated sources hold."""
    if not repeated:
        return source
    means, names = source.means, ", ".join(dict.fromkeys(other.name for other in repeated))
    new = np.zeros(len(means.values), bool)
    new[list(source.orders)] = not means.measurements
    for other in repeated:
        new[list(source.orders & other.orders)] = False
    verb = "may have been exported from" if source.untraced else "repeat"
    part = "some of its" if new.any() else "its"
    warn(
        f"{source.name}: {part} means of {means.ensemble} are left out, "
        f"as they {verb} {names}: {_ONE}"
    )
    if not new.any():
        return None
    values, covariance = np.where(new, means.values, np.nan), means.covariance * np.outer(new, new)
    held = {definition for other in repeated for definition in other.means.observed}
    observables = {k: each for k, each in means.observables.items() if each.definition not in held}
    rest = replace(means, values=values, covariance=covariance, observables=observables)
    return replace(source, means=rest)
