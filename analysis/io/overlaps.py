"""Find the means that share a run, so that each measurement counts once."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from nsptgen.analysis.ensemble import Ensemble
from nsptgen.analysis.problems import warn
from nsptgen.analysis.statistics.means import Means


def counted_once(study: Iterable[Means]) -> list[Means]:
    """Of means that share a run, such as a history and its export, the one with more data."""
    kept: dict[Ensemble, list[Means]] = defaultdict(list)
    for means in sorted(study, key=lambda means: -means.measurements):
        # A table's order is only as high as its rows go.
        others = kept[replace(means.ensemble, order=2)]
        if any(_share_a_run(means, other) for other in others):
            warn("some runs were given twice, as histories or as exports, and count once")
            continue
        if others and not means.measurements:
            warn(
                f"{means.ensemble}: a table and other data both hold it. They count as "
                "independent, so leave the table out if it was exported from them"
            )
        others.append(means)
    return sorted((m for group in kept.values() for m in group), key=lambda m: m.ensemble)


def _share_a_run(a: Means, b: Means) -> bool:
    same_noise = not set(a.origins).isdisjoint(b.origins)
    return a.ensemble == b.ensemble and (same_noise or a.values.tobytes() == b.values.tobytes())
