"""The sum of a series Σ E_n/βⁿ whose terms grow in the end, as weights on its terms.

A renormalon of dimension D has E_n → K (β0/D)ⁿ Γ(n + b), with b = Dβ1/β0². Its terms are smallest
near n = x = Dβ/β0. docs/monte-carlo.md gives the method.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.integrate
import scipy.special
from nsptgen.analysis.fitting.theory.model import Array

_BEYOND_SMALLEST = 1.5
"""Fitted terms count up to this multiple of x. Later ones would cancel against the tail."""


class Renormalon(NamedTuple):
    beta0: float
    b: float
    dimension: int = 2

    def smallest_order(self, beta: float) -> float:
        return self.dimension * beta / self.beta0

    def log_lambda(self, beta: Array | float) -> Array:
        """Return ln Λ at two loops, in lattice units: Λ = (β/β0)^(β1/β0²) exp(-β/β0)."""
        return self.b / self.dimension * np.log(beta / self.beta0) - beta / self.beta0

    def matching_order(self, beta: float, highest: int) -> int:
        """Return the order of a Borel sum's last fitted term, which gives K to all later ones."""
        return min(max(round(_BEYOND_SMALLEST * self.smallest_order(beta)), 4), highest)

    def tail(self, beta: float, n: int) -> complex:
        """Return the Borel sum of the terms after the n-th, over that term, from below the pole.

        With the density p(t) of a Γ distribution of shape n + b, it is ∫ p(t) t/(x - t) dt.
        """
        x, shape = self.smallest_order(beta), n + self.b

        def weight(t: float) -> float:
            return math.exp(scipy.special.xlogy(shape, t) - t - scipy.special.gammaln(shape))

        # The weight has fallen by twenty decades here. A pole beyond that is not felt.
        end = shape + 10 * math.sqrt(shape) + 50
        end += abs(end - x) < 0.5
        precision = {"epsabs": 0, "epsrel": 1e-10, "limit": 200, "full_output": True}
        found = scipy.integrate.quad(weight, 0, end, weight="cauchy", wvar=x, **precision)
        return complex(-found[0], math.pi * weight(x))


def cut_weights(n: int, highest: int) -> Array:
    """Return the weights of the terms 1..highest in the sum that ends with the n-th."""
    return (np.arange(1, highest + 1) <= n).astype(float)


def borel_weights(renormalon: Renormalon, beta: float, n: int, highest: int) -> Array:
    """Return the weights of the principal value, whose terms after the n-th are asymptotic."""
    weights = cut_weights(n, highest)
    weights[n - 1] += renormalon.tail(beta, n).real
    return weights


def smallest_term(terms: Array, errors: Array, expected: float = 0.0) -> int:
    """Return the smallest term's order. Terms count with their errors, as noise may cancel one.

    A term under half the `expected` order is small by accident, as where the signs change. So is
    one that vanishes exactly before one that does not.
    """
    sizes = np.hypot(terms, errors)
    before_others = np.cumsum(sizes[::-1])[::-1] > 0
    first = min(max(math.ceil(expected / 2), 1), len(terms))
    return first + int(
        np.argmin(np.where((sizes == 0) & before_others, np.inf, sizes)[first - 1 :])
    )
