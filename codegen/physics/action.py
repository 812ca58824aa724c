"""Actions in one canonical form. This needs no SymPy."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from pathlib import Path

from nsptgen.codegen.physics.dispersion import Dispersion
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.physics.targets import Target
from nsptgen.codegen.physics.terms import (
    MAX_FACTORS,
    MAX_TERMS,
    Factors,
    Term,
    Word,
    alternating,
    checked_weight,
    parsed,
    product_text,
    tidy_weight,
    written,
)

MAX_OFFSET = 8
ACTIONS = {"standard": {1: Fraction(1)}, "symanzik": {1: Fraction(4, 3), 2: Fraction(-1, 12)}}
"""The weight of a hop of each length, along every axis."""


@dataclass(frozen=True)
class Action:
    """Σ_x Σ_j w_j Re tr P_j(x)"""

    name: str
    """A built-in name, or else the action in full."""
    text: str
    terms: dict[Word, Fraction]
    """The weight w_j of each product P_j."""
    span: tuple[int, ...]
    """How far apart the factors of a product lie at most, along each axis."""
    dispersion: Dispersion


def built_in(name: str, dim: int) -> dict[Word, Fraction]:
    return {
        ((0,) * dim, tuple(length * (i == axis) for i in range(dim))): weight
        for length, weight in ACTIONS[name].items()
        for axis in reversed(range(dim))
    }


def resolve(action: object, model: str = "pcm", dim: int = 2, folder: Path = Path()) -> Action:
    """From a built-in name, a SymPy expression, a Python file, or the text of an action."""
    if isinstance(action, str | Path) and not str(action).lower().endswith(".py"):
        return from_text(str(action), model, dim)
    from nsptgen.codegen.physics import user_terms  # It imports SymPy.

    if not isinstance(action, str | Path):
        return _checked(user_terms.of_action(action), model, dim)
    expression = user_terms.read_action(folder / action)
    try:
        return _checked(user_terms.of_action(expression), model, dim)
    except ValueError as error:
        raise ValueError(f"{folder / action}: {error}") from None


@cache
def from_text(text: str, model: str = "pcm", dim: int = 2) -> Action:
    """From a built-in name or the text of an action. It never runs any code."""
    if text.strip().lower() in ACTIONS:
        text = _text(built_in(text.strip().lower(), dim))
    if not (terms := parsed(text)) or any(len(traces) != 1 for _, traces in terms):
        raise ValueError(f"action must be {', '.join(ACTIONS)} or a .py file, not {text!r:.200}")
    return _checked(terms, model, dim)


@cache
def tidied(text: str, model: str, dim: int) -> Action:
    """Return the action of this name or text, without the round-off in its weights."""
    terms = from_text(text, model, dim).terms
    return from_text(_text({word: tidy_weight(w) for word, w in terms.items()}), model, dim)


@cache
def _checked(given: Iterable[Term], model: str, dim: int) -> Action:
    target = MODELS[model].target
    total: dict[Word, Fraction] = defaultdict(Fraction)
    for weight, (factors,) in given:
        total[_word(factors, target, dim)] += checked_weight(weight, "an action")
    # A product in which all cancels adds a constant to S and nothing to E.
    terms = {word: weight for word, weight in sorted(total.items()) if word and weight}
    if not 1 <= len(terms) <= MAX_TERMS:
        raise ValueError(
            f"an action must have 1 to {MAX_TERMS} terms with fields, not {len(terms)}"
        )
    text = _text(terms)
    name = next((name for name in ACTIONS if built_in(name, dim) == terms), text)
    span = tuple(max(_span(word, axis) for word in terms) for axis in range(dim))
    links = [(a, b, w * share) for word, w in terms.items() for a, b, share in target.pairs(word)]
    return Action(name, text, terms, span, Dispersion.of(links))


def _word(factors: Factors, target: Target, dim: int) -> Word:
    """The one spelling of all products with the same Σ_x Re tr."""
    word = target.reduced(alternating(factors, dim))
    if len(word) > MAX_FACTORS or any(_span(word, axis) > MAX_OFFSET for axis in range(dim)):
        raise ValueError(
            f"a product may have {MAX_FACTORS} factors at most, no more than {MAX_OFFSET} sites "
            f"apart, and {product_text(factors):.200} has more"
        )
    return max(map(_from_origin, target.spellings(word)), default=())


def _from_origin(word: Word) -> Word:
    return tuple(tuple(n - first for n, first in zip(at, word[0], strict=True)) for at in word)


def _span(word: Word, axis: int) -> int:
    return max((at[axis] - other[axis] for at in word for other in word), default=0)


def _text(terms: dict[Word, Fraction]) -> str:
    return written({(word,): weight for word, weight in terms.items()})
