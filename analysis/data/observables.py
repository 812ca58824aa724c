"""What tells observables apart. Their name alone does not, since users choose it."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple, TypeVar

from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.problems import warn
from nsptgen.codegen.physics import observables
from nsptgen.codegen.physics.terms import total
from nsptgen.codegen.physics.theory import on_lattice

T = TypeVar("T")
_NUMBER = r"(?<=[(=,])(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"
_LONGEST_TEXT = 300
"""A longer density is known by its digest, since a table repeats it in every row."""


class Definition(NamedTuple):
    """The name and the text of an observable. Runs pool it only if both are the same."""

    name: str
    text: str
    """The density in its one spelling. Empty if a user's table does not give it."""

    @staticmethod
    def of(name: str, given: str) -> "Definition":
        text = _tidied(given)
        return Definition(name, text if len(text) <= _LONGEST_TEXT else f"sha256 {_digest(text)}")

    @staticmethod
    def checked(name: object, text: object, ensemble: Ensemble) -> "Definition":
        """Return what a user's file defines. A G(r) without a text is the built-in one."""
        if not _is_text(name, observables.MAX_NAME) or not name:
            raise ValueError(
                f"an observable's name must be 1 to {observables.MAX_NAME} printable characters, "
                f"not {name!r:.100}"
            )
        if not _is_text(text, _LONGEST_TEXT):
            raise ValueError(
                f"the definition of {name} is not a text of up to {_LONGEST_TEXT} characters"
            )
        built_in = () if text else (each for each in distances(ensemble) if each.name == name)
        return next(iter(built_in), Definition(str(name), _tidied(str(text))))

    @property
    def is_density(self) -> bool:
        """Whether the text is a sum of terms, and not the words for a built-in observable."""
        return self.text.startswith(("+", "-", "sha256 "))

    def at(self, n: int) -> str:
        """Return the name of one order in a sentence. At a finite β the only order is 0."""
        if self == ENERGY:
            return f"E_{n}" if n else "the energy"
        return f"order {n} of {self.name}" if n else self.name


ENERGY = Definition("E", "the energy")


class UnknownNameError(KeyError, ValueError):
    """A result has no series of this name."""

    __str__ = ValueError.__str__  # That of a KeyError puts the message in quotes.


def is_energy(name: str) -> bool:
    return name.strip().lower() in ("e", "energy")


def find_label(typed: str, labels: Iterable[str]) -> str | None:
    """Return the one label that is meant, in any letter case, spacing and spelling of numbers."""
    if not isinstance(typed, str):
        raise TypeError(f'a series is chosen by its name, such as "E", not by {typed!r:.60}')
    if typed in (labels := list(labels)):
        return typed

    def key(name: str) -> str:
        plain = "e" if is_energy(name) else re.sub(r"\s", "", name.lower())
        return re.sub(_NUMBER, lambda number: f"{float(number[0]):.12g}", plain)

    found = [label for label in labels if key(label) == key(typed)]
    return found[0] if len(found) == 1 else None


def _tidied(text: str) -> str:
    """Return the text of a density without the round-off in its weights."""
    weight = re.compile(r"(?<=[+-])\d+/[1-9]\d*(?= |$)")
    return weight.sub(lambda found: str(total([Fraction(found[0])], tidy=True)), text)


def _is_text(given: object, longest: int) -> bool:
    return isinstance(given, str) and given.isprintable() and len(given) <= longest


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def distances(ensemble: Ensemble) -> dict[Definition, int]:
    """Return the r of each G(r) that `two-point` measures on this lattice."""
    longest = min(ensemble.L[0], 2 * observables.MAX_VALUES)
    lattice = on_lattice(ensemble.theory, (longest, *ensemble.L[1:]))
    try:
        found = observables.measured((("two-point", ""),), lattice).values
    except ValueError:  # The model has no such observable.
        return {}
    return {Definition.of(*each): r for r, each in enumerate(found.items(), start=1)}


def labels(definitions: Iterable[Definition]) -> dict[Definition, str]:
    """Return the name of each definition, with a digest of its text if others share the name."""
    distinct = dict.fromkeys(definitions)
    count = Counter(each.name for each in distinct)
    return {x: x.name + f" [{_digest(x.text)[:6]}]" * (count[x.name] > 1) for x in distinct}


def by_label(found: Mapping[Definition, T], subject: object) -> dict[str, T]:
    """Return the values under their `labels`, and warn of the subject's ambiguous names."""
    named = labels(found)
    for name in dict.fromkeys(x.name for x, label in named.items() if label != x.name):
        warn(
            f"{subject}: its runs define the observable {name} in different ways, so these are "
            "kept apart, each with a digest after the name: give each a name of its own"
        )
    return {named[definition]: value for definition, value in found.items()}
