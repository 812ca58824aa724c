"""Find the histories that repeat others, so that each measurement counts once."""

from collections.abc import Iterable

from nsptgen.analysis.io.history import History
from nsptgen.analysis.problems import warn


def independent(histories: Iterable[History]) -> list[History]:
    longest: dict[object, History] = {}
    for history in sorted(histories, key=lambda history: -len(history.step)):
        key = history.ensemble, history.noise or history.energy.tobytes() or history.name
        if key in longest:
            warn(f"{history.name}: left out, as it has the same noise as {longest[key].name}")
        longest.setdefault(key, history)
    return list(longest.values())
