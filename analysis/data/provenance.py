"""What made a result: the version, the command and the cuts."""

import dataclasses
import importlib.metadata
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.problems import listed

_MOST_EARLIER = 100


@cache
def installed_version() -> str:
    try:
        return importlib.metadata.version("nsptgen")
    except importlib.metadata.PackageNotFoundError:
        return "(not installed)"


@dataclass(frozen=True)
class Provenance:
    """What made a result. Printing it gives a line for each part.

    Attributes
    ----------
    version : str
        Of nsptgen.
    command : str
        The shell command, or the call in Python.
    cuts : dict
        The range of τ, the entries of the setup, and the other choices of data.
    earlier : tuple of Provenance
        The same for the reduced data that were read.

    Examples
    --------
    >>> (fit,) = nsptgen.fit(nsptgen.load("example:n3", min_L=12))
    >>> print(fit.provenance.command)
    nsptgen.fit(nsptgen.load('example:n3', min_L=12))
    """

    command: str = ""
    cuts: Mapping[str, Any] = field(default_factory=dict, hash=False)
    version: str = field(default_factory=installed_version)
    earlier: tuple["Provenance", ...] = ()
    loaded: tuple[Ensemble, ...] = field(default=(), repr=False, compare=False)
    """The ensembles that the command gave, by which a fit sees what was dropped afterwards."""

    def lines(self) -> list[str]:
        """Return printable lines without line breaks, whatever the names of the files are."""
        cuts = "; ".join(f"{name} = {_in_words(value)}" for name, value in self.cuts.items())
        own = [f"nsptgen {self.version}: {self.command}", *([f"cuts: {cuts}"] if cuts else [])]
        earlier = [f"data from {'; '.join(each.lines())}" for each in self.earlier]
        return [_printable(line) for line in own + earlier]

    def __str__(self) -> str:
        return "\n".join(self.lines())

    def record(self) -> dict[str, Any]:
        """Return the provenance as plain values for JSON."""
        own = {"version": self.version, "command": self.command, "cuts": dict(self.cuts)}
        return own | ({"earlier": [each.record() for each in self.earlier]} if self.earlier else {})

    def after(self, others: Iterable["Provenance"]) -> "Provenance":
        """Return the provenance with the `others`, and all before those, as its earlier steps."""
        steps = [replace(each, earlier=()) for last in others for each in (last, *last.earlier)]
        return replace(self, earlier=tuple(dict.fromkeys(steps))[:_MOST_EARLIER])


def from_record(record: Any) -> list[Provenance]:
    """Return the steps in a stored record, the last one first. A damaged record gives none."""
    earlier = record.get("earlier") if isinstance(record, dict) else None
    return [
        Provenance(str(each.get("command")), each["cuts"], str(each.get("version")))
        for each in (record, *(earlier if isinstance(earlier, list) else ()))
        if isinstance(each, dict) and isinstance(each.get("cuts"), dict)
    ]


def merged(parts: Iterable[Provenance]) -> Provenance:
    """Return one provenance for means that may come from several calls of `load`."""
    distinct = list(dict.fromkeys(parts)) or [Provenance()]
    if len(distinct) == 1:
        return distinct[0]
    command = " + ".join(part.command or "..." for part in distinct)
    shared = {
        k: v for k, v in distinct[0].cuts.items() if all(p.cuts.get(k) == v for p in distinct)
    }
    loaded = tuple(ensemble for part in distinct for ensemble in part.loaded)
    return Provenance(command, shared, loaded=loaded).after(distinct)


def of_fit(means: Provenance, used: Iterable[Ensemble], options: Any) -> Provenance:
    """Return the provenance of a fit with these FitOptions to the `used` ensembles."""
    used = set(used)
    families, cuts = {ensemble.family for ensemble in used}, dict(means.cuts)
    if dropped := [each for each in means.loaded if each.family in families and each not in used]:
        cuts["left out after loading"] = listed(dropped, 100)
    if means.command.startswith("nsptgen "):  # A shell command holds the options already.
        return replace(means, cuts=cuts)
    changed = ", ".join(
        f"{each.name}={value!r}"
        for each in dataclasses.fields(options)
        if (value := getattr(options, each.name)) != each.default
    )
    changed = re.sub(r"-?\binf\b", "None", changed)  # The open end of a limit.
    arguments = (means.command or "...") + (f", nsptgen.FitOptions({changed})" if changed else "")
    return replace(means, command=f"nsptgen.fit({arguments})", cuts=cuts)


def _in_words(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{item} ({key})" for key, item in value.items())
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
