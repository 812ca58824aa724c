"""Schedules for exp and other functions of a Hermitian series without order 0. All are exact."""

from collections.abc import Callable
from functools import cache

import sympy
from nsptgen.codegen.backends import taylor
from nsptgen.codegen.backends.instructions import Buffer, Instruction, Routine, View
from nsptgen.codegen.backends.series.cost import multiply_adds, triangle
from nsptgen.codegen.backends.series.matrices import Complex, Hermitian
from nsptgen.codegen.backends.series.real import Real, sum_of_products
from nsptgen.codegen.program.operations import x

Exponential = Callable[[Hermitian], Complex]


def function_of(function: sympy.Expr, H: Hermitian) -> Hermitian:
    """Return a real function of x at x = H."""
    order, H = H.packed.routine.order, H.stored()
    weights = taylor.coefficients(function, order // H.packed.first)
    return taylor.paterson_stockmeyer(weights, _powers(H, [order]))


def exp_i_taylor(H: Hermitian) -> Complex:
    """exp(iH) = cos H + i sin H, with cos H and (sin H)/H as polynomials in H²."""
    order, H = H.packed.routine.order, H.stored()
    weights = _exp_i_weights(order)
    powers = _powers(H @ H, [order, order - 1])
    cos = taylor.paterson_stockmeyer(weights[0::2], powers).stored()
    sin = taylor.paterson_stockmeyer(weights[1::2], powers) @ H
    return cos.complex() + sin.stored().complex() * sympy.I


def exp_i_cayley_hamilton(H: Hermitian) -> Complex:
    """exp(iH) for traceless H, as a polynomial of degree N - 1 with scalar series for weights."""
    routine = H.packed.routine
    N, weights = routine.N, _exp_i_weights(routine.order)
    powers = taylor.powers_of(H.stored(), H.one, N - 1)
    traces = [power.packed.trace(N) for power in powers] + [powers[-1].trace_with(powers[1])]
    # Newton's identities give the α_m of H^N = Σ_m α_m H^(N-m). α_1 = tr H vanishes.
    alpha: dict[int, Real] = {}
    for m in range(2, N + 1):
        known = sum_of_products(routine, [(alpha[i], traces[m - i]) for i in range(2, m - 1)])
        alpha[m] = (traces[m] - known) * sympy.Rational(1, m)
    parts = []
    for parity, remainders in enumerate(_reduce_powers(routine, list(alpha.values()), weights)):
        low = taylor.linear_combination(weights[parity:N:2], powers[parity::2])
        high = zip((power.packed for power in powers), remainders, strict=True)
        parts.append((low + Hermitian(sum_of_products(routine, high))).stored().complex())
    return parts[0] + parts[1] * sympy.I


@cache
def cheapest_exponential(N: int, order: int) -> Exponential:
    """Return the schedule for exp(iH), H traceless, with the fewest multiply-adds."""

    def cost(exponential: Exponential) -> int:
        routine = Routine(N, order)
        result = exponential(Hermitian(Real.of(routine, Buffer("matrix", 1, "here"))))
        for part in (result.re, result.im):
            part.write(Buffer("matrix", 1, "out", unread_orders=0))
        return multiply_adds(routine.drop_unread_orders())

    return min(exp_i_taylor, exp_i_cayley_hamilton, key=cost) if order >= N else exp_i_taylor


def _exp_i_weights(degree: int) -> list[sympy.Expr]:
    """Return the Taylor coefficients of cos x at even powers, and of sin x at odd ones."""
    return [sum(c.as_real_imag()) for c in taylor.coefficients(sympy.exp(sympy.I * x), degree)]


def _powers(Y: Hermitian, needed_orders: list[int]) -> list[Hermitian]:
    """1, Y, …, Y^s, with the s that makes one polynomial for each of these orders cheapest."""
    order, first = Y.packed.routine.order, Y.packed.first

    def products(s: int) -> int:
        powers = sum(triangle(order - j * first + 1) for j in range(2, s + 1))
        horner = sum(
            triangle(needed - (level * s + 1) * first + 1)
            for needed in needed_orders
            for level in range(1, order)
        )
        return powers + horner

    return taylor.powers_of(Y, Y.one, min(range(1, order + 1), key=products))


def _reduce_powers(
    routine: Routine, alpha: list[Real], weights: list[sympy.Expr]
) -> list[list[Real]]:
    """Σ_{m≥N} weights[m] H^m = Σ_{j<N} r_j H^j: the r_j for even m, and those for odd m."""
    N = routine.N
    # H^m starts at order m, so its share of r_j starts at order m - j.
    remainders = [
        [Buffer("scalar", N + (N + parity) % 2 - j) for j in range(N)] for parity in (0, 1)
    ]
    routine.instructions.append(
        Instruction(
            "reduce_powers",
            outputs=[*remainders[0], *remainders[1]],
            inputs=[View(a.buffer()) for a in alpha],
            raised_by=[0] * len(alpha),
            constants=weights,
            scratch=2 * N,
        )
    )
    return [[Real.of(routine, buffer) for buffer in part] for part in remainders]
