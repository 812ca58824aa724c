"""The series of twisted gauge theory in two dimensions, at every order.

The sum over characters, expanded about the twist's one flat field, leaves Z = z^V with

    z = ∫ dθ δ(Σ θ_i) exp(x Σ cos θ_i) Π_{i<j} (θ_i - θ_j) sin((θ_i - θ_j)/2),    x = β/N.

Both products are determinants. With θ = φ/√x the second is that of the functions

    f_k(φ) = φ^k sinc^k(θ/2) cos^(N-1-k)(θ/2) exp(x (cos θ - 1) + φ²/2),    k = 0..N-1,

where the last factor makes the weight a Gaussian. Gaussian φ_i with Σ φ_i = 0 are independent ones
plus a common y of variance -1/N. Andréief's identity and partial integration then give

    z ∝ x^(-(N²-1)/2) ⟨det M(y)⟩,    M_jk(y) = ⟨d^j f_k/dφ^j at φ = u + y⟩ over a unit Gaussian u.

Order m of det M in 1/x is a polynomial of degree 2m in y², so 2m + 1 values fix its mean.
"""

import decimal
import math
from decimal import Decimal
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.object_]
"""An array of Decimal, since the terms cancel to far more digits than doubles have."""

_MOST_WORK = 180
"""The limit of N times the order. The cost grows as its cube, and is then a few seconds."""


@lru_cache(maxsize=64)
def twisted_series(N: int, highest: int) -> tuple[float, ...]:
    """Return E_1..E_highest of SU(N), or as many as take a few seconds."""
    first, count = (N * N - 1) / 2, min(highest, _MOST_WORK // N)
    if count < 2:
        return (first,)
    # With values of y at this spacing, the terms cancel to about two digits for each order.
    with decimal.localcontext(decimal.Context(prec=30 + 3 * count + N)):
        y = np.array([Decimal(i) / math.isqrt(count) for i in range(2 * count - 1)])
        z = _gaussian_mean(_determinant(_matrix(N, count, y)), y * y, Decimal(-1) / N)
        # E = -∂ ln z/∂β, and order n of (1/x) ∂ ln z/∂(1/x) stands with (N/β)^n.
        slope = _quotient(z * np.arange(count).astype(object), z)
        return first, *(float(slope[n] * N**n) for n in range(1, count))


def _matrix(N: int, count: int, y: Numbers) -> Numbers:
    """Return M, indexed by the order in 1/x, the value of y, j and k."""

    def taylor(first: int, factor: Decimal) -> Numbers:
        return np.array([factor**m / math.factorial(2 * m + first) for m in range(count)])

    # These are series in θ², and the potential is (cos θ - 1 + θ²/2)/θ².
    cosine, sinc = taylor(0, Decimal("-0.25")), taylor(1, Decimal("-0.25"))
    potential = -taylor(2, Decimal(-1))
    potential[0] = Decimal(0)
    moments = [y * 0 + 1, y]
    for p in range(1, 4 * count + N):
        moments.append(y * moments[p] + p * moments[p - 1])
    matrix, of_power = np.zeros((count, len(y), N, N), object), np.array(moments)
    for k in range(N):
        # Entry [r][m] is the weight of φ^(k + 2r + 2m)/x^m in f_k.
        weights = [np.array([Decimal(m == 0) for m in range(count)])]
        for factor in [sinc] * k + [cosine] * (N - 1 - k):
            weights[0] = _product(weights[0], factor)
        for r in range(1, count):
            weights.append(_product(weights[-1], potential) / r)
        for j, m in np.ndindex(N, count):
            powers = [p for p in range(k + 2 * m, k + 4 * m + 1, 2) if p >= j]
            terms = [weights[(p - k) // 2 - m][m] * math.perm(p, j) for p in powers]
            matrix[m, :, j, k] = np.array(terms, object) @ of_power[[p - j for p in powers]]
    return matrix


def _determinant(matrix: Numbers) -> Numbers:
    """Return det M by Gaussian elimination. No pivot vanishes, as order zero is triangular."""
    pivot = matrix[:, :, 0, 0]
    if matrix.shape[-1] == 1:
        return pivot
    column = _quotient(matrix[:, :, 1:, :1], pivot[:, :, None, None])
    rest = matrix[:, :, 1:, 1:] - _product(column, matrix[:, :, :1, 1:])
    return _product(pivot, _determinant(rest))


def _gaussian_mean(values: Numbers, squares: Numbers, variance: Decimal) -> Numbers:
    """Return the mean of each row, a polynomial in y², from Newton's interpolation of it."""
    moments = np.cumprod([Decimal(1), *((2 * m - 1) * variance for m in range(1, len(squares)))])
    total = values[:, 0]
    for i in range(1, len(squares)):
        values = (values[:, 1:] - values[:, :-1]) / (squares[i:] - squares[:-i])
        moments = moments[1:] - squares[i - 1] * moments[:-1]
        total = total + values[:, 0] * moments[0]
    return total


def _product(a: Numbers, b: Numbers) -> Numbers:
    """Multiply two series, whose orders lie along the first axis."""
    return np.array([(a[: m + 1] * b[m::-1]).sum(axis=0) for m in range(len(a))])


def _quotient(a: Numbers, b: Numbers) -> Numbers:
    """Divide two series, whose orders lie along the first axis."""
    result = a.copy()
    for m in range(len(a)):
        result[m] = (a[m] - (result[:m] * b[m:0:-1]).sum(axis=0)) / b[0]
    return result
