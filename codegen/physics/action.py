"""Actions in one canonical form, and as the text that run files hold. This needs no SymPy."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from pathlib import Path

from nsptgen.codegen.physics.dispersion import Dispersion

MAX_TERMS, MAX_FACTORS, MAX_OFFSET = 32, 8, 8
_MAX_TEXT = 20_000
"""Characters: over twice what the longest valid action takes."""

Word = tuple[tuple[int, ...], ...]
"""The offsets of U, U†, U, U†, … in a product."""
Factors = tuple[tuple[bool, tuple[int, ...]], ...]
"""A product as it was written: whether each factor is U†, and its offset."""

_TERM = re.compile(
    r"([+-] ?\d{1,40}(?:/[1-9]\d{0,39})?) ReTr\(((?:U(?:dagger)?\(-?\d{1,9},-?\d{1,9}\) ?)+)\)"
)


def _hops(length: int, weight: Fraction) -> dict[Word, Fraction]:
    return {((0, 0), hop): weight for hop in ((0, length), (length, 0))}


ACTIONS = {
    "standard": _hops(1, Fraction(1)),
    "symanzik": _hops(1, Fraction(4, 3)) | _hops(2, Fraction(-1, 12)),
}


@dataclass(frozen=True)
class Action:
    """Σ_x Σ_j w_j Re tr P_j(x)"""

    name: str
    """A built-in name, or else the action in full."""
    text: str
    terms: dict[Word, Fraction]
    """The weight w_j of each product P_j."""
    span: tuple[int, int]
    """How far apart the factors of a product lie at most, in t and in s."""
    dispersion: Dispersion


def resolve(action: object, folder: Path = Path()) -> Action:
    """From a built-in name, a SymPy expression, a Python file, or the text of an action."""
    if isinstance(action, str | Path) and not str(action).lower().endswith(".py"):
        return from_text(str(action))
    from nsptgen.codegen.physics import user_action  # It imports SymPy.

    if not isinstance(action, str | Path):
        return _checked(user_action.written_terms(action))
    expression = user_action.read(folder / action)
    try:
        return _checked(user_action.written_terms(expression))
    except ValueError as error:
        raise ValueError(f"{folder / action}: {error}") from None


@cache
def from_text(text: str) -> Action:
    """From a built-in name or the text of an action. It never runs any code."""
    if text.strip().lower() in ACTIONS:
        text = _text(ACTIONS[text.strip().lower()])
    if not text.strip() or len(text) > _MAX_TEXT or _TERM.sub("", text).strip():
        raise ValueError(f"action must be {', '.join(ACTIONS)} or a .py file, not {text!r:.200}")
    terms = []
    for weight, product in _TERM.findall(text):
        found = re.findall(r"U(dagger)?\((-?\d+),(-?\d+)\)", product)
        factors = tuple((bool(dagger), (int(t), int(s))) for dagger, t, s in found)
        terms.append((Fraction(weight.replace(" ", "")), factors))
    return _checked(tuple(terms))


@cache
def _checked(written: Iterable[tuple[Fraction, Factors]]) -> Action:
    total: dict[Word, Fraction] = defaultdict(Fraction)
    for weight, factors in written:
        if weight and not 1e-12 < abs(weight) < 1e12:
            raise ValueError("the weights of an action must have a size from 1e-12 to 1e12")
        exact = weight.denominator < 10**20
        total[_word(factors)] += weight if exact else Fraction(repr(float(weight)))
    # A product that cancels to the unit matrix adds a constant to S and nothing to E.
    terms = {word: weight for word, weight in sorted(total.items()) if word and weight}
    if not 1 <= len(terms) <= MAX_TERMS:
        raise ValueError(
            f"an action must have 1 to {MAX_TERMS} terms with fields, not {len(terms)}"
        )
    text = _text(terms)
    name = next((name for name, builtin in ACTIONS.items() if builtin == terms), text)
    t, s = (max(_span(word, axis) for word in terms) for axis in (0, 1))
    return Action(name, text, terms, (t, s), Dispersion.of(terms))


def _word(factors: Factors) -> Word:
    """The one spelling of all products with the same Σ_x Re tr."""
    daggers, word = [dagger for dagger, _ in factors], [offset for _, offset in factors]
    if any(daggers[i] == daggers[i - 1] for i in range(len(daggers))):
        raise ValueError(
            f"U and U† must alternate, and do not in {_product_text(factors):.200}: "
            "such a term breaks the symmetry that the method rests on"
        )
    word = word[1:] + word[:1] if daggers[:1] == [True] else word
    while equal := [i for i in range(len(word)) if word[i] == word[i - 1]]:
        i = equal[0]
        word = word[: i - 1] + word[i + 1 :] if i else [*word[2:-1], *word[1:-1][:1]]
    if len(word) > MAX_FACTORS or any(_span(tuple(word), axis) > MAX_OFFSET for axis in (0, 1)):
        raise ValueError(
            f"a product may have {MAX_FACTORS} factors at most, no more than {MAX_OFFSET} sites "
            f"apart, and {_product_text(factors):.200} has more"
        )
    turns = (way[i:] + way[:i] for way in (word, word[::-1]) for i in range(0, len(word), 2))
    return max((tuple((t - w[0][0], s - w[0][1]) for t, s in w) for w in turns), default=())


def _span(word: Word, axis: int) -> int:
    return max((at[axis] - other[axis] for at in word for other in word), default=0)


def _product_text(factors: Iterable[tuple[bool, tuple[int, ...]]]) -> str:
    return " ".join(f"U{'dagger' * dagger}({t},{s})" for dagger, (t, s) in factors)


def _text(terms: dict[Word, Fraction]) -> str:
    def product(word: Word) -> str:
        return _product_text((i % 2 == 1, offset) for i, offset in enumerate(word))

    return " ".join(
        f"{'-' if w < 0 else '+'}{abs(w)} ReTr({product(word)})" for word, w in terms.items()
    )
