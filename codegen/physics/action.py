"""Actions in one canonical form. This needs no SymPy."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from pathlib import Path

from nsptgen.codegen.physics.dispersion import Dispersion
from nsptgen.codegen.physics.fields.notation import Notation, Terms
from nsptgen.codegen.physics.lattice import MAX_DIM, USUAL_DIM, moved
from nsptgen.codegen.physics.models import MODELS, USUAL_MODEL
from nsptgen.codegen.physics.terms import (
    Term,
    Word,
    checked_weight,
    parsed,
    total,
    written,
)

MAX_OFFSET = 8
ACTIONS = tuple(
    dict.fromkeys(name for x in MODELS.values() for name in x.target.notation.built_in(MAX_DIM))
)
"""The names of the built-in actions of all models."""


@dataclass(frozen=True)
class Action:
    """A sum over all sites x of weighted products of fields near x."""

    name: str
    """A built-in name, or else the action in full."""
    text: str
    terms: dict[Word, Fraction]
    """The weight of each product."""
    span: tuple[int, ...]
    """How far apart the sites of a product lie at most, along each axis."""
    dispersion: Dispersion


def resolve(
    action: object, model: str = USUAL_MODEL, dim: int = USUAL_DIM, folder: Path = Path()
) -> Action:
    """Return the action that a user gives as a name, an expression, a Python file or a text."""
    if isinstance(action, str | Path) and not str(action).lower().endswith(".py"):
        return tidied(str(action), model, dim)
    from nsptgen.codegen.physics import user_terms  # It imports SymPy.

    if not isinstance(action, str | Path):
        return _checked(user_terms.of_action(action), model, dim, tidy=True)
    expression = user_terms.read_action(folder / action)
    try:
        return _checked(user_terms.of_action(expression), model, dim, tidy=True)
    except ValueError as error:
        raise ValueError(f"{folder / action}: {error}") from None


@cache
def from_text(
    text: str, model: str = USUAL_MODEL, dim: int = USUAL_DIM, tidy: bool = False
) -> Action:
    """Return the action of a built-in name or a stored text. This never runs any code."""
    notation = MODELS[model].target.notation
    if (name := text.strip().lower()) in (built_in := notation.built_in(dim)):
        text = _text(built_in[name], notation)
    if not (terms := parsed(text)) or any(len(products) != 1 for _, products in terms):
        raise ValueError(f"action must be {', '.join(built_in)} or a .py file, not {text!r:.200}")
    return _checked(terms, model, dim, tidy)


def tidied(text: str, model: str, dim: int) -> Action:
    """Return the action of this name or text, without the round-off in its weights."""
    return from_text(text, model, dim, tidy=True)


@cache
def _checked(given: Iterable[Term], model: str, dim: int, tidy: bool) -> Action:
    notation = MODELS[model].target.notation
    terms = _canonical(((w, notation.read(x, dim)) for w, (x,) in given), notation, tidy)
    if not 1 <= len(terms) <= notation.max_terms:
        raise ValueError(
            f"an action must have 1 to {notation.max_terms} terms with fields, not {len(terms)}"
        )
    return _action(tuple(terms.items()), model, dim)


@cache
def _action(items: tuple[tuple[Word, Fraction], ...], model: str, dim: int) -> Action:
    """All spellings of an action share the search of its dispersion."""
    notation, terms = MODELS[model].target.notation, dict(items)
    text, names = _text(terms, notation), []
    for name, known in notation.built_in(dim).items():
        if _canonical(((w, word) for word, w in known.items()), notation, False) == terms:
            names.append(name)
    span = tuple(max(_span(word, axis) for word in terms) for axis in range(dim))
    return Action(next(iter(names), text), text, terms, span, notation.dispersion(terms, dim))


def _canonical(
    given: Iterable[tuple[Fraction, Word]], notation: Notation, tidy: bool
) -> dict[Word, Fraction]:
    weights: dict[Word, list[Fraction]] = defaultdict(list)
    for weight, word in given:
        weights[_spelt(word, notation)].append(checked_weight(weight, "an action"))
    sums = {word: total(each, tidy) for word, each in weights.items()}
    # A product in which all cancels adds a constant to S and nothing to E.
    return {word: weight for word, weight in sorted(sums.items()) if word and weight}


def _spelt(given: Word, notation: Notation) -> Word:
    """Return the one spelling of all products that have the same sum over x."""
    spellings = (tuple(moved(at, x[0], -1) for at in x) for x in notation.spellings(given))
    word = max(spellings, default=())
    if word and (
        len(word) > notation.max_factors
        or any(_span(word, axis) > MAX_OFFSET for axis in range(len(word[0])))
    ):
        raise ValueError(
            f"a product may have {notation.max_factors} factors at most, no more than "
            f"{MAX_OFFSET} sites apart, and {notation.text(given):.200} has more"
        )
    return word


def _span(word: Word, axis: int) -> int:
    return max(at[axis] for at in word) - min(at[axis] for at in word)


def _text(terms: Terms, notation: Notation) -> str:
    return written({(word,): weight for word, weight in terms.items()}, notation.text)
