"""Truncated functions: exact Taylor coefficients, and how to sum them in few products."""

from collections.abc import Sequence
from functools import cache
from typing import Protocol, Self, TypeVar

import sympy
from nsptgen.codegen.program.operations import x


class Algebra(Protocol):
    def __add__(self, other: Self, /) -> Self: ...
    def __mul__(self, factor: sympy.Expr, /) -> Self: ...
    def __matmul__(self, other: Self, /) -> Self: ...


A = TypeVar("A", bound=Algebra)


@cache
def coefficients(function: sympy.Expr, degree: int) -> tuple[sympy.Expr, ...]:
    """Return the Taylor coefficients of a function of x, from x^0 to x^degree."""
    if function.has(sympy.sqrt(x)):
        # Such as sin(√x)/√x: an even function of y = √x, whose divisor is a power of y.
        y = sympy.Dummy(positive=True)
        above, below = function.subs(x, y**2).as_numer_denom()
        scale, power = below.as_coeff_exponent(y)
        return coefficients(above.subs(y, x) / scale, 2 * degree + power)[power::2]
    found = []
    for n in range(degree + 1):
        found.append(function.subs(x, 0) / sympy.factorial(n))
        function = function.diff(x)
    return tuple(found)


def powers_of(argument: A, one: A, highest: int) -> list[A]:
    powers = [one, argument]
    while len(powers) <= highest:
        powers.append(powers[-1] @ argument)
    return powers


def linear_combination(weights: Sequence[sympy.Expr], terms: Sequence[A]) -> A:
    total = terms[0] * weights[0]
    for weight, term in zip(weights[1:], terms[1:], strict=False):
        total = total + term * weight
    return total


def paterson_stockmeyer(weights: Sequence[sympy.Expr], powers: Sequence[A]) -> A:
    """Σ_n weights[n] y^n from powers = (1, y, …, y^s), by Horner's rule in y^s."""
    s = len(powers) - 1
    if len(weights) <= s + 1:
        return linear_combination(weights, powers)
    higher = paterson_stockmeyer(weights[s:], powers)
    return linear_combination(weights[:s], powers) + higher @ powers[s]
