"""Which runs to use, and which range of τ: `--tau` and `--setup`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nsptgen.analysis.ensemble import Ensemble
from nsptgen.analysis.problems import warn
from nsptgen.analysis.statistics.means import WHOLE, Window
from nsptgen.codegen.physics.boundaries import BOUNDARIES
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.spec import one_of, whole_number
from nsptgen.runtime.io import text
from nsptgen.runtime.io.settings import SettingsFile, known_keys
from nsptgen.runtime.parameters import lattice_shape, positive_number

_SELECTORS = {
    "N": lambda value: whole_number("N", value, 2),
    "L": lattice_shape,
    "eps": lambda value: positive_number("eps", value),
    "order": lambda value: whole_number("order", value, 2),
    "integrator": lambda value: one_of("integrator", value, INTEGRATORS),
    "boundary": lambda value: one_of("boundary", value, BOUNDARIES),
    "file": str,
}


def parse_window(given: Any) -> Window:
    """FROM:TO or a pair. Without FROM the cut is found from the data, and TO may be left out."""
    if isinstance(given, int | float) and not isinstance(given, bool):
        given = (given, None)
    try:
        first, last = (
            (given + ":" * (":" not in given)).split(":") if isinstance(given, str) else given
        )
        start = None if first is None or not str(first).strip() else text.typed_number(str(first))
        end = math.inf if str(last).strip() in ("", "inf", "None") else text.typed_number(str(last))
    except text.AmbiguousNumberError as error:
        raise ValueError(f"tau: {error}") from None
    except (TypeError, ValueError):
        raise ValueError(f"tau must be FROM:TO, such as 100:500 or 100:, not {given!r}") from None
    if not 0 <= (start or 0) < end:
        raise ValueError(f"tau must have 0 ≤ FROM < TO, not {given!r}")
    return start, end


@dataclass(frozen=True)
class Rule:
    """An entry of a setup. It matches a run that has one of the listed values for every key."""

    wanted: dict[str, list[Any]]
    window: Window | None
    where: str
    """The file and line, for messages."""

    def matches(self, ensemble: Ensemble, path: Path) -> bool:
        return all(
            any(path.absolute().match(pattern) for pattern in values)
            if key == "file"
            else getattr(ensemble, key) in values
            for key, values in self.wanted.items()
        )


@dataclass(frozen=True)
class Selection:
    default: Window = WHOLE
    cuts: tuple[Rule, ...] = ()
    exclusions: tuple[Rule, ...] = ()

    @staticmethod
    def of(tau: Any = None, setup: Path | None = None) -> "Selection":
        """`tau` serves the runs that the setup's [[lattices]] do not name."""
        window = None if tau is None else parse_window(tau)
        if setup is None:
            return Selection(window or WHOLE)
        file = SettingsFile.read(setup, ("tau",), ("lattices", "exclude"))
        document = file.values
        own = _rule({"tau": document.get("tau", ":")}, str(setup), timed=True).window
        cuts, exclusions = (
            tuple(_rule(table, where, name == "lattices") for where, table in file.entries(name))
            for name in ("lattices", "exclude")
        )
        if not document:
            raise ValueError(f"{setup} has no tau, [[lattices]] or [[exclude]]")
        file.warn_of_doubts()
        return Selection(window or own or WHOLE, cuts, exclusions)

    def excludes(self, ensemble: Ensemble, path: Path) -> bool:
        return any(rule.matches(ensemble, path) for rule in self.exclusions)

    def window(self, ensemble: Ensemble, path: Path) -> Window:
        """The last rule that matches counts."""
        windows = [rule.window for rule in self.cuts if rule.matches(ensemble, path)]
        return [self.default, *windows][-1] or WHOLE

    def warn_of_unused_rules(self, runs: Sequence[tuple[Ensemble, Path]]) -> None:
        """A mistyped value would otherwise leave a run uncut, or in the fit."""
        rules = (*self.cuts, *self.exclusions)
        if unused := [r.where for r in rules if not any(r.matches(*run) for run in runs)]:
            warn(f"these entries of the setup match no run: {'; '.join(unused[:20])}")


def _rule(table: object, where: str, timed: bool) -> Rule:
    given = known_keys(table, (*_SELECTORS, *(("tau",) if timed else ())), where)
    if not given or (timed and "tau" not in given):
        raise ValueError(f"{where}: {'tau is missing' if timed else 'it would exclude every run'}")
    try:
        window = parse_window(given.pop("tau")) if timed else None
        wanted = {
            key: [
                _SELECTORS[key](value)
                for value in (values if isinstance(values, list) else [values])
            ]
            for key, values in given.items()
        }
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
    return Rule(wanted, window, where)
