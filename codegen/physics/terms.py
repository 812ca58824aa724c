"""Sums of products of traces, and the text that run files hold of them. This needs no SymPy."""

import re
from collections.abc import Iterable, Mapping
from fractions import Fraction

from nsptgen.codegen.checks import tidy_fraction

MAX_TERMS, MAX_FACTORS = 32, 8
_MAX_TEXT = 20_000
"""Characters: over twice what the longest valid sum takes."""

Offset = tuple[int, ...]
Word = tuple[Offset, ...]
"""The offsets of U, U†, U, U†, … in a product."""
Factors = tuple[tuple[bool, Offset], ...]
"""A product as it was written: whether each factor is U†, and its offset."""
Term = tuple[Fraction, tuple[Factors, ...]]
"""A weight, and the products whose Re tr it multiplies."""

_FACTOR = r"U(dagger)?\((-?\d{1,9}(?:,-?\d{1,9}){0,3})\)"
_TRACE = re.compile(rf" ReTr\(((?:{_FACTOR} ?)+)\)")
_TERM = re.compile(rf"([+-] ?\d{{1,40}}(?:/[1-9]\d{{0,39}})?)((?:{_TRACE.pattern})*)")


def parsed(text: str) -> tuple[Term, ...] | None:
    """None if this is not the text of a sum."""
    if not text.strip() or len(text) > _MAX_TEXT or _TERM.sub("", text).strip():
        return None

    def factors(product: str) -> Factors:
        found = re.findall(_FACTOR, product)
        return tuple((bool(dagger), tuple(map(int, at.split(",")))) for dagger, at in found)

    return tuple(
        (Fraction(weight.replace(" ", "")), tuple(factors(x[0]) for x in _TRACE.findall(traces)))
        for weight, traces, *_ in _TERM.findall(text)
    )


def written(terms: Mapping[tuple[Word, ...], Fraction]) -> str:
    def trace(word: Word) -> str:
        return f" ReTr({product_text((i % 2 == 1, offset) for i, offset in enumerate(word))})"

    return " ".join(
        f"{'-' if w < 0 else '+'}{abs(w)}{''.join(map(trace, words))}" for words, w in terms.items()
    )


def product_text(factors: Iterable[tuple[bool, Offset]]) -> str:
    return " ".join(f"U{'dagger' * dagger}({','.join(map(str, at))})" for dagger, at in factors)


def alternating(factors: Factors, dim: int) -> Word:
    """The product from its first U on, with offsets in this many dimensions."""
    daggers = [dagger for dagger, _ in factors]
    if any(daggers[i] == daggers[i - 1] for i in range(len(daggers))):
        raise ValueError(
            f"U and U† must alternate, and do not in {product_text(factors):.200}: such a term "
            "is not invariant under the model's symmetry, so removing the zero mode would change it"
        )
    if any(any(offset[dim:]) for _, offset in factors):
        raise ValueError(
            f"{product_text(factors):.200} has a hop along an axis that a lattice of "
            f"{dim} dimension{'s' * (dim > 1)} lacks"
        )
    word = tuple((offset + (0,) * dim)[:dim] for _, offset in factors)
    return word[1:] + word[:1] if daggers[:1] == [True] else word


def checked_weight(weight: Fraction, what: str) -> Fraction:
    """One that has a short text."""
    if weight and not 1e-12 < abs(weight) < 1e12:
        raise ValueError(f"the weights of {what} must have a size from 1e-12 to 1e12")
    return weight if weight.denominator < 10**20 else Fraction(repr(float(weight)))


def tidy_weight(weight: Fraction) -> Fraction:
    """Return 4/3 for the float 1.3333333333333333, and any short fraction as it is."""
    return weight if weight.denominator <= 10**6 else tidy_fraction(weight)
