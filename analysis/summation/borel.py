"""The sum of a series Σ E_n/βⁿ whose terms grow in the end, as weights on its terms.

A renormalon of dimension two has E_n → K (β0/2)ⁿ Γ(n + b), with b = 2β1/β0². Its terms are smallest
near n = x = 2β/β0. docs/monte-carlo.md gives the method.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.integrate
import scipy.special
from numpy.typing import NDArray

Array = NDArray[np.floating]
_BEYOND_SMALLEST = 1.5
"""Fitted terms count up to this multiple of x. Later ones would cancel against the tail."""


class Renormalon(NamedTuple):
    beta0: float
    b: float

    def smallest_order(self, beta: float) -> float:
        return 2 * beta / self.beta0

    def log_lambda(self, beta: Array | float) -> Array:
        """ln Λ at two loops, in lattice units: Λ = (β/β0)^(β1/β0²) exp(-β/β0)."""
        return self.b / 2 * np.log(beta / self.beta0) - beta / self.beta0

    def matching_order(self, beta: float, highest: int) -> int:
        """The last fitted term of a Borel sum. It gives K to all the following."""
        return min(max(round(_BEYOND_SMALLEST * self.smallest_order(beta)), 4), highest)

    def tail(self, beta: float, n: int) -> complex:
        """The Borel sum of all terms after the n-th, over that term, passing below the pole.

        With the density p(t) of a Γ distribution of shape n + b, it is ∫ p(t) t/(x - t) dt.
        """
        x, shape = self.smallest_order(beta), n + self.b

        def weight(t: float) -> float:
            return math.exp(scipy.special.xlogy(shape, t) - t - scipy.special.gammaln(shape))

        # The weight has fallen by twenty decades here. A pole beyond that is not felt.
        end = shape + 10 * math.sqrt(shape) + 50
        end += abs(end - x) < 0.5
        found = scipy.integrate.quad(
            weight,
            0,
            end,
            weight="cauchy",
            wvar=x,
            epsabs=0,
            limit=200,
            epsrel=1e-10,
            full_output=True,
        )
        return complex(-found[0], math.pi * weight(x))


def cut_weights(n: int, highest: int) -> Array:
    """Of the terms 1..highest, in the sum up to and with the n-th."""
    return (np.arange(1, highest + 1) <= n).astype(float)


def borel_weights(renormalon: Renormalon, beta: float, n: int, highest: int) -> Array:
    """The same for the principal value, with the terms after the n-th from the asymptotic form."""
    weights = cut_weights(n, highest)
    weights[n - 1] += renormalon.tail(beta, n).real
    return weights


def smallest_term(terms: Array, errors: Array, expected: float = 0.0) -> int:
    """Its order. A term counts with its error, since noise can bring any of them near zero.

    One under half the `expected` order is small by accident, as where the signs change.
    """
    first = min(max(math.ceil(expected / 2), 1), len(terms))
    return first + int(np.argmin(np.hypot(terms, errors)[first - 1 :]))
