"""The running coupling, and the finite-volume polynomials F_n(L) that follow from it.

dα_L/d ln L = β0 α_L² + β1 α_L³ + β2 α_L⁴,    α_L = α at L = 1
Σ_n F_n α^n = (1 + Σ_i c_i α^i) Σ_k f_k α_L^k

codegen/finite_volume.py writes all of this into the module on which the volume fit runs.
"""

import sympy
from sympy.polys.ring_series import rs_mul, rs_series_inversion
from sympy.polys.rings import PolyElement

RING, *_BETAS = sympy.ring("beta0:3", sympy.ZZ)


def running_powers(highest: int) -> dict[tuple[int, int], PolyElement]:
    """Return the coefficient of α^n in α_L^k by (n, k). A term of degree j has ln^j(L)/j! too.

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


def flow_term(k: sympy.Expr, i: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """Return (n, w) for the term w β_i α_L^n of dα_L^k/d ln L. It holds for any loop."""
    x = sympy.Symbol("x", positive=True)
    weight, power = sympy.powsimp((x**k).diff(x) * x ** (i + 2)).as_independent(x)
    return power.as_base_exp()[1], weight


def extra_logarithms() -> int:
    """Return how many powers of ln L the next power of 1/L has beyond those of the running.

    That power comes from operators whose anomalous dimensions give it the factors (α_L/α)^γ. At
    N = ∞ they have γ = 0 and 1, and one loop is exact. There α_L/α is a polynomial in α_L and
    ln L, and the amplitudes absorb its powers of α_L.
    """
    alpha, alpha_L, x, log = sympy.symbols("alpha alpha_L x lnL", positive=True)
    log_L = sympy.integrate(1 / (RING.symbols[0] * x**2), (x, alpha, alpha_L))
    (bare,) = sympy.solve(log_L - log, alpha)
    return int(sympy.Poly(sympy.cancel(alpha_L / bare), log).degree())


def prefactor_terms(highest: int) -> list[tuple[int, int, int]]:
    """Return (n, m, i) for each term c_i a_m α^n of (Σ c_i α^i)(Σ a_m α^m), up to n = highest."""
    names = f"alpha, c1:{highest + 1}, a1:{highest + 1}"
    ring, alpha, *symbols = sympy.ring(names, sympy.ZZ)
    c, a = (
        sum((x * alpha**n for n, x in enumerate(half, start=1)), ring.zero)
        for half in (symbols[:highest], symbols[highest:])
    )
    return sorted(
        (n, exponents[highest:].index(1) + 1, exponents.index(1) + 1)
        for n, *exponents in (c * a).monoms()
        if n <= highest
    )


def rg_prefactor() -> sympy.Expr:
    """Return 1 + Σ c_i α^i in alpha, β0, β1 and β2, as it follows from ln Z = V f(α) + Φ(α_L).

    E is the derivative of ln Z / V in β = 1/α. Its 1/V term splits into a function of α_L, which
    the f_k describe, and a function of α, which is the prefactor.
    """
    alpha, alpha_L, x = sympy.symbols("alpha alpha_L x")
    flow = sum(beta * x ** (i + 2) for i, beta in enumerate(RING.symbols))
    log_L = sympy.Integral(1 / flow, (x, alpha, alpha_L))
    at_fixed_L = -log_L.diff(alpha) / log_L.diff(alpha_L)  # ∂α_L/∂α
    energy = sympy.Function("Phi")(alpha_L).diff(alpha_L) * at_fixed_L / (1 / alpha).diff(alpha)
    factor = sympy.factor(energy).as_independent(alpha, as_Add=False)[1]
    return factor / factor.subs(alpha, 0)


def rg_terms(highest: int) -> list[tuple[int, int, int, int]]:
    """Return (i, b, c, w) for each term w (β1/β0)^b (β2/β0)^c of c_i, up to i = highest."""
    ring, alpha, *ratios = sympy.ring("alpha, b1, b2", sympy.QQ)
    beta0, *others = RING.symbols
    in_ratios = {beta: beta0 * x.as_expr() for beta, x in zip(others, ratios, strict=True)}
    above, below = map(ring, sympy.cancel(rg_prefactor().subs(in_ratios)).as_numer_denom())
    series = rs_mul(above, rs_series_inversion(below, alpha, highest + 1), alpha, highest + 1)
    return sorted((i, b, c, int(weight)) for (i, b, c), weight in series.items() if i)


def log_moment(j: sympy.Expr, power: sympy.Expr, end: sympy.Expr) -> sympy.Expr:
    """Return ∫ ln^j(L) / L^power d ln L, from ln L = 0 to `end`, which may be negative or infinite.

    A fit needs the change of F_n(L)/L^D between lattices. As a difference it loses twelve digits
    at n = 50, and as the integral of its slope it loses none. So this is written with Kummer's
    function (DLMF 8.5.1) and not as the elementary antiderivative, which is such a difference.
    """
    if end == sympy.oo:
        return sympy.gamma(j + 1) / power ** (j + 1)
    return end ** (j + 1) / (j + 1) * sympy.hyper([j + 1], [j + 2], -power * end)


def volume_polynomial(n: int) -> sympy.Expr:
    """Return F_n(L) in the f_k, c_i, β0, β1, β2 and lnL."""
    log, powers = sympy.Symbol("lnL"), running_powers(n)
    total = sympy.S.Zero
    for (m, k), polynomial in powers.items():
        weight = sympy.Symbol(f"f{k}") * (sympy.Symbol(f"c{n - m}") if m < n else 1)
        for exponents, count in polynomial.terms():
            j, term = sum(exponents), RING({exponents: count}).as_expr()
            total += weight * term * log**j / sympy.factorial(j)
    return sympy.collect(total, log)
