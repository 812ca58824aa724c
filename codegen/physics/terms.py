"""Actions and observables as sums of terms, and the text that run files hold of them."""

import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from nsptgen.codegen.checks import tidy_fraction
from nsptgen.codegen.physics.lattice import AXES, MAX_DIM
from nsptgen.codegen.program.declaration import Offset as Offset

MAX_TEXT = 20_000
"""Characters: over twice what the longest valid sum takes."""

Word = tuple[Offset, ...]
"""The sites that a product of fields visits. A notation says what that product is."""
Factors = tuple[tuple[str, Any], ...]
"""A product as it was written: the name of each symbol, and its offset or path."""


class Term(NamedTuple):
    """A weight, and the invariant products that it multiplies."""

    weight: Fraction
    products: tuple[Factors, ...]
    power: int = 0
    """The weight has the factor 1/β to this power."""


_OFFSET = rf"-?\d{{1,9}}(?:,-?\d{{1,9}}){{0,{MAX_DIM - 1}}}"
_FACTOR = rf"([A-Za-z]{{1,20}})\(({_OFFSET}|[{AXES}{AXES.upper()}]{{1,200}})\)"
_PRODUCT = re.compile(rf" ReTr\((?:{_FACTOR} ?)+\)|(?: {_FACTOR})+")
_WEIGHT = r"([+-] ?\d{1,40}(?:/[1-9]\d{0,39})?)(/beta(?:\^([1-9]\d?))?)?"
_TERM = re.compile(rf"{_WEIGHT}((?>{_PRODUCT.pattern})*)")


def parsed(text: str) -> tuple[Term, ...] | None:
    """Return the terms of a sum, or None if the text is not that of one."""
    if not text.strip() or len(text) > MAX_TEXT or _TERM.sub("", text).strip():
        return None

    def factors(product: re.Match[str]) -> Factors:
        found = re.findall(_FACTOR, product[0])
        return tuple((s, at if at.isalpha() else tuple(map(int, at.split(",")))) for s, at in found)

    return tuple(
        Term(
            Fraction(weight.replace(" ", "")),
            tuple(map(factors, _PRODUCT.finditer(products))),
            int(power or bool(divisor)),
        )
        for weight, divisor, power, products, *_ in _TERM.findall(text)
    )


def written(
    terms: Mapping[tuple[Word, ...], Fraction], text_of: Callable[[Word], str], power: int = 0
) -> str:
    """Return the text of a sum over β to this power, given the text of each product."""
    divisor = "/beta" * (power > 0) + f"^{power}" * (power > 1)
    return " ".join(
        " ".join([f"{'-' if weight < 0 else '+'}{abs(weight)}{divisor}", *map(text_of, words)])
        for words, weight in terms.items()
    )


def factors_text(factors: Factors) -> str:
    return " ".join(
        f"{symbol}({at if isinstance(at, str) else ','.join(map(str, at))})"
        for symbol, at in factors
    )


def checked_weight(weight: Fraction, what: str) -> Fraction:
    """Return a weight with a short text, or refuse one of an absurd size."""
    if weight and not 1e-12 < abs(weight) < 1e12:
        raise ValueError(f"the weights of {what} must have a size from 1e-12 to 1e12")
    return weight if weight.denominator < 10**20 else Fraction(repr(float(weight)))


def total(weights: list[Fraction], tidy: bool) -> Fraction:
    """Add the weights of equal terms. `tidy` gives 4/3 for 1.3333333333333333, and 0 for 1e-17."""
    exact = sum(weights, Fraction(0))
    if not tidy or exact.denominator <= 10**6:
        return exact
    return tidy_fraction(exact) if abs(exact) > 1e-13 * max(map(abs, weights)) else Fraction(0)
