"""Weigh files of means against runs and against each other, so that each measurement counts once.

Everything here concerns one lattice and step size. A mean cannot be taken apart, so two that
share some measurements, while each has others of its own, are refused.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from nsptgen.analysis.data.origins import Stretch, stretches
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.statistics.means import Means
from numpy.typing import NDArray

_ONE = "give only one of them"
_ROUNDING = 0.06
"""Printing an error with two digits moves the value by up to a twentieth of it."""


@dataclass(frozen=True, eq=False)
class Source:
    """Means, and where they come from."""

    name: str
    means: Means
    exported: bool = False
    """Whether nsptgen wrote the file."""
    untraced: bool = False
    """Whether it is an exported table that does not name its runs."""

    @cached_property
    def stretches(self) -> list[Stretch]:
        return stretches(self.means)

    @cached_property
    def orders(self) -> NDArray[np.intp]:
        """The indices of the E_n that it has."""
        return np.flatnonzero(np.isfinite(self.means.values))


def against_runs(
    runs: Sequence[tuple[str, Stretch]], sources: Iterable[Source]
) -> tuple[set[tuple[str, int]], list[Source]]:
    """The runs that exports replace, and the sources that the runs do not replace.

    Each run comes with its name and its whole extent, before any cut. Histories go before their
    exports, unless an export holds all of them and more.
    """
    furthest = {s.run: (name, s) for name, s in sorted(runs, key=lambda run: run[1].last)}
    replaced, kept = dict[tuple[str, int], str](), []
    for source in sources:
        shared = [(*furthest[s.run], s) for s in source.stretches if s.run in furthest]
        if len(shared) == len(source.stretches) and all(r.reaches(s) for _, r, s in shared):
            what = f"its means of {source.means.ensemble}"
            warn(
                f"{source.name}: {what} are left out, as the runs behind them are here too: {_ONE}"
            )
            continue
        for name, run, stretch in shared:
            if not stretch.reaches(run):
                raise _entangled(source, name)
            replaced[run.run] = source.name
        kept.append(source)
    for name, run in runs:
        if run.run in replaced:
            warn(f"{name}: left out, as {replaced[run.run]} holds this run and more: {_ONE}")
    return set(replaced), kept


def counted_once(from_runs: Sequence[Source], from_files: Iterable[Source]) -> list[Source]:
    """The means from files that add to those from runs, the fullest first, without repeats."""
    kept = list(from_runs)
    for source in sorted(from_files, key=_fullness, reverse=True):
        rivals = [other for other in kept if len(_common(source, other))]
        repeated = _repeated(source, rivals)
        if len(rivals) > len(repeated) and not _names_its_runs(source, *rivals):
            warn(
                f"{source.means.ensemble}: {source.name} and {rivals[0].name} both hold it. They "
                "count as independent, so leave a table out if it was made from the same runs"
            )
        if rest := _without(source, repeated):
            kept.append(rest)
    return kept[len(from_runs) :]


def _fullness(source: Source) -> tuple[float, ...]:
    """Reduced data go before a table of the same runs, as they have the covariance."""
    means, parts = source.means, source.stretches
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


def _common(a: Source, b: Source) -> NDArray[np.intp]:
    return np.intersect1d(a.orders, b.orders, assume_unique=True)


def _names_its_runs(*sources: Source) -> bool:
    return all(stretch.order for source in sources for stretch in source.stretches)


def _repeated(source: Source, rivals: Sequence[Source]) -> list[Source]:
    """The rivals that hold the source's measurements already."""
    theirs: dict[tuple[str, int], list[tuple[Source, Stretch]]] = defaultdict(list)
    for rival in rivals:
        for stretch in rival.stretches:
            theirs[stretch.run].append((rival, stretch))
    sharing = [rival for s in source.stretches for rival, t in theirs[s.run] if t.overlaps(s)]
    if not sharing:
        return [rival for rival in rivals if _looks_like(source, rival)]
    holds = Stretch.covers if source.means.measurements else Stretch.reaches
    if not all(any(holds(t, s) for _, t in theirs[s.run]) for s in source.stretches):
        raise _entangled(source, sharing[0].name)
    return list(dict.fromkeys(sharing))


def _entangled(source: Source, other: str) -> ValueError:
    return ValueError(
        f"{source.name} and {other} share some measurements of {source.means.ensemble}, and each "
        "has others too. Means cannot be taken apart: give one of them, or the runs themselves"
    )


def _looks_like(source: Source, rival: Source) -> bool:
    """Whether the numbers show two sources to be the same data, where the origins do not."""
    a, b, common = source.means, rival.means, _common(source, rival)
    if source.untraced and _names_its_runs(rival):
        return True
    if _traces_meet(a, b):
        ours, theirs = source.stretches[0], rival.stretches[0]
        if len(source.stretches) > 1 or not theirs.covers(ours._replace(origin=theirs.origin)):
            raise _entangled(source, rival.name)
        return True
    x, y = a.values[common], b.values[common]
    distance, errors = abs(x - y), np.maximum(a.errors[common], b.errors[common])
    equal = distance <= _ROUNDING * errors
    if _names_its_runs(source, rival):
        return bool((distance == 0).all())
    if len(common) < 3:
        # So few values can be that close by chance, and then their errors or digits differ.
        same_errors = abs(a.errors[common] - b.errors[common]) <= _ROUNDING * errors
        return bool((equal & (same_errors | (distance == 0))).all())
    equal |= [_rounds_to(*pair) or _rounds_to(*pair[::-1]) for pair in zip(x, y, strict=True)]
    if 2 * equal.sum() <= len(common) or (equal.sum() < 4 and not equal.all()):
        return False
    if not (equal.all() or source.exported or rival.exported or b.measurements):
        raise ValueError(
            f"{source.name} and {rival.name} are two versions of one table, and differ in "
            f"E_{common[~equal][0] + 1} of {a.ensemble}: give one of them"
        )
    return True


def _traces_meet(a: Means, b: Means) -> bool:
    """Whether their first histories have measurements in common, as two pieces of a file do."""
    if not (a.trace and b.trace and a.windows and b.windows and a.ensemble == b.ensemble):
        return False
    first, last = max(a.windows[0][0], b.windows[0][0]), min(a.windows[0][1], b.windows[0][1])
    ours, theirs = (
        {f"{t:.5g} {x:.5g}" for t, x in zip(m.tau, m.highest, strict=True) if x}
        for m in (a.trace, b.trace)
    )
    return first <= last and len(ours & theirs) >= 5


def _rounds_to(full: float, short: float) -> bool:
    digits = len(np.format_float_scientific(short).partition("e")[0].lstrip("-")) - 2
    return float(f"{full:.{max(digits, 0)}e}") == short


def _without(source: Source, repeated: Sequence[Source]) -> Source | None:
    """What is left of a source without the orders that these others hold."""
    if not repeated:
        return source
    means, names = source.means, ", ".join(dict.fromkeys(other.name for other in repeated))
    new = np.zeros(len(means.values), bool)
    new[source.orders] = not means.measurements
    for other in repeated:
        new[_common(source, other)] = False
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
