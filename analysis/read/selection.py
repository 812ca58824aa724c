"""Which runs to use, and which range of τ: `--tau`, `--setup`, `--min-L` and the like."""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.problems import listed, warn
from nsptgen.codegen.checks import one_of, positive_number, tidy, whole_number
from nsptgen.codegen.physics.boundaries import checked_boundary
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.lattice import MAX_DIM, lattice_shape, lattice_text
from nsptgen.codegen.physics.models import MODELS
from nsptgen.runtime.io import text
from nsptgen.runtime.io.settings import SettingsFile, known_keys

Window = tuple[float | None, float]
"""The first τ to use, or None to find it from the data, and the last."""
WHOLE: Window = (None, math.inf)


def _shape(given: Any) -> tuple[int, ...]:
    """Return a lattice's shape. A single size stays single, and matches it in any dimension."""
    shape = lattice_shape(given)
    return shape[:1] if re.fullmatch(r"\W*\d+\W*", str(given)) else shape


_SELECTORS: dict[str, Callable[[Any], Any]] = {
    "N": lambda value: whole_number("N", value, 1),
    "L": _shape,
    "model": lambda value: one_of("model", value, MODELS),
    "dim": lambda value: whole_number("dim", value, 1, MAX_DIM),
    "eps": lambda value: tidy(positive_number("eps", value)),
    "beta": lambda value: tidy(positive_number("beta", value)),
    "order": lambda value: whole_number("order", value, 2),
    "integrator": lambda value: one_of("integrator", value, INTEGRATORS),
    "boundary": checked_boundary,
    "file": str,
}


def parse_window(given: Any) -> Window:
    """Return the range of τ in FROM:TO or in a pair. Without FROM the data decide the cut."""
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        given = (given, None)
    try:
        first, last = (
            (given + ":" * (":" not in given)).split(":") if isinstance(given, str) else given
        )
        automatic = first is None or str(first).strip().lower() in ("", "auto")
        start = None if automatic else text.typed_number(str(first))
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

    def __str__(self) -> str:
        def shown(value: Any) -> str:
            return lattice_text(value) if isinstance(value, tuple) else str(value)

        words = [f"{key}={'|'.join(map(shown, values))}" for key, values in self.wanted.items()]
        return " ".join([f"τ {_as_text(self.window)} for" if self.window else "without", *words])

    def matches(self, ensemble: Ensemble, path: Path) -> bool:
        def has(key: str, value: Any) -> bool:
            if key == "file":
                return path.absolute().match(value)
            return (
                ensemble.L in (value, value * ensemble.dim)
                if key == "L"
                else ensemble.record().get(key) == value
            )

        return all(any(has(key, value) for value in values) for key, values in self.wanted.items())


@dataclass(frozen=True)
class Selection:
    default: Window = WHOLE
    cuts: tuple[Rule, ...] = ()
    exclusions: tuple[Rule, ...] = ()
    min_L: Mapping[str, int] = field(default_factory=dict)
    max_L: Mapping[str, int] = field(default_factory=dict)
    """The limits on L by boundary. The key "" stands for all other boundaries."""
    only_N: tuple[int, ...] = ()
    only_model: str | None = None
    only_dim: int | None = None

    @staticmethod
    def of(
        tau: Any = None,
        setup: Any = None,
        min_L: Any = None,
        max_L: Any = None,
        only_N: Any = None,
        only_model: Any = None,
        only_dim: Any = None,
    ) -> "Selection":
        """Check the choices. `tau` serves the runs that the setup's [[lattices]] do not name."""
        return replace(
            Selection._of_times(tau, None if setup is None else Path(setup)),
            min_L=_sizes("min-L", min_L),
            max_L=_sizes("max-L", max_L),
            only_N=_ranks(only_N),
            only_model=None if only_model is None else one_of("only-model", only_model, MODELS),
            only_dim=None if only_dim is None else _whole("only-dim", only_dim, MAX_DIM),
        )

    @staticmethod
    def _of_times(tau: Any, setup: Path | None) -> "Selection":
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

    def cuts_record(self) -> dict[str, Any]:
        """Return all choices as plain values, with the setup's content and not just its name."""
        record: dict[str, Any] = {
            "tau": _as_text(self.default),
            "setup": [str(rule) for rule in (*self.cuts, *self.exclusions)],
            "only_N": list(self.only_N),
            "only_model": self.only_model,
            "only_dim": self.only_dim,
        }
        for name, sizes in (("min_L", self.min_L), ("max_L", self.max_L)):
            record[name] = sizes[""] if list(sizes) == [""] else dict(sizes)
        return {name: value for name, value in record.items() if value}

    @property
    def limited(self) -> str:
        """The names of the parameters that `admits` looks at."""
        return "the model, " * bool(self.only_model) + "dim, " * bool(self.only_dim) + "N and L"

    def admits(self, ensemble: Ensemble) -> bool:
        """Return whether the model, the dimension, N and L are within the limits."""
        if self.only_model not in (None, ensemble.model) or self.only_dim not in (
            None,
            ensemble.dim,
        ):
            return False
        least = self.min_L.get(ensemble.boundary, self.min_L.get("", 0))
        most = self.max_L.get(ensemble.boundary, self.max_L.get("", math.inf))
        sizes_suit = least <= min(ensemble.L) and max(ensemble.L) <= most
        return sizes_suit and ensemble.N in (self.only_N or [ensemble.N])

    def excludes(self, ensemble: Ensemble, path: Path) -> bool:
        return any(rule.matches(ensemble, path) for rule in self.exclusions)

    def window(self, ensemble: Ensemble, path: Path) -> Window:
        """Return the range of τ for a run, which the last matching rule sets."""
        windows = [rule.window for rule in self.cuts if rule.matches(ensemble, path)]
        return [self.default, *windows][-1] or WHOLE

    def warn_of_unused_rules(self, runs: Sequence[tuple[Ensemble, Path]]) -> None:
        """Warn of rules that match no run, as a mistyped value would leave a run uncut."""
        rules = (*self.cuts, *self.exclusions)
        if unused := [r.where for r in rules if not any(r.matches(*run) for run in runs)]:
            warn(
                f"these entries of the setup match no run: {'; '.join(unused[:20])}: "
                "correct or remove them"
            )
        if absent := sorted(set(self.only_N) - {ensemble.N for ensemble, _ in runs}):
            warn(f"no run has N = {listed(absent)}: check --only-N and the paths")


def _as_text(window: Window) -> str:
    first, last = window
    start = "auto" if first is None else f"{first:.12g}"
    return f"{start}:{last:.12g}" if last < math.inf else start + ":" * (first is not None)


def _whole(name: str, given: Any, highest: int | None = None) -> int:
    """Return a positive whole number, which may be typed as 12, 12.0 or "12"."""
    typed = re.fullmatch(r"(\d{1,18})(\.0*)?", str(given).strip())
    return whole_number(name, int(typed[1]) if typed else given, 1, highest)


def _sizes(name: str, given: Any) -> dict[str, int]:
    """Return the limit of each boundary from 12, {"periodic": 12} or "periodic=12,twist-ts=6"."""
    if given is None:
        return {}
    if isinstance(given, str):
        given = dict(part.rpartition("=")[::2] for part in given.split(","))
    pairs = given.items() if isinstance(given, Mapping) else [("", given)]
    return {
        key and checked_boundary(key, f"the boundary in {name}"): _whole(name, size)
        for key, size in pairs
    }


def _ranks(given: Any) -> tuple[int, ...]:
    """Return the values of N from 3, [3, 4] or "3,4"."""
    if given is None:
        return ()
    ranks = given.split(",") if isinstance(given, str) else given
    found = {_whole("only-N", N) for N in (ranks if isinstance(ranks, Iterable) else [ranks])}
    if not found:
        raise ValueError("only-N must name at least one N")
    return tuple(sorted(found))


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
