"""The running coupling, and the finite-volume polynomials F_n(L) that follow from it.

dα_L/d ln L = β0 α_L² + β1 α_L³ + β2 α_L⁴,    α_L = α at L = 1
Σ_n F_n α^n = (1 + Σ_i c_i α^i) Σ_k f_k α_L^k
"""

import sympy
from sympy.polys.rings import PolyElement

RING, *_BETAS = sympy.ring("beta0:3", sympy.ZZ)


def running_powers(highest: int) -> dict[tuple[int, int], PolyElement]:
    """The coefficient of α^n in α_L^k by (n, k). A term of degree j stands with ln^j(L) / j!.

    Each derivative with respect to ln L raises the power of α_L and brings one β, so the Taylor
    series in ln L is the sum over all ways from k up to n.
    """
    powers = {}
    for n in range(1, highest + 1):
        powers[n, n] = RING.one
        for k in range(n - 1, 0, -1):
            steps = (beta * powers[n, k + 1 + i] for i, beta in enumerate(_BETAS[: n - k]))
            powers[n, k] = k * sum(steps, RING.zero)
    return powers


def volume_polynomial(n: int) -> sympy.Expr:
    """F_n(L) in the f_k, c_i, β0, β1, β2 and lnL."""
    log, powers = sympy.Symbol("lnL"), running_powers(n)
    total = sympy.S.Zero
    for (m, k), polynomial in powers.items():
        weight = sympy.Symbol(f"f{k}") * (sympy.Symbol(f"c{n - m}") if m < n else 1)
        for exponents, count in polynomial.terms():
            j, term = sum(exponents), RING({exponents: count}).as_expr()
            total += weight * term * log**j / sympy.factorial(j)
    return sympy.collect(total, log)
