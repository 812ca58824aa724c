"""exp(X) - 1 and exp(-X) - 1 together, to the Taylor degree that the norm of X needs."""

from typing import NamedTuple

import sympy
from nsptgen.codegen.backends import taylor
from nsptgen.codegen.backends.complex.arrays import Array, new_scalar
from nsptgen.codegen.backends.instructions import Buffer, Instruction, Routine
from nsptgen.codegen.program.operations import x

MAX_DEGREE = 41
"""Enough for a norm of 6. Beyond it the result is NaN, and the run recovers."""
_FEW = (17, 25, MAX_DEGREE)
"""Sites that share a block and differ in their degree take a pass for each, so they get few."""
_TRUNCATION = sympy.Rational(1, 2**54)
_CAYLEY_HAMILTON_UP_TO = 5
"""For larger N the Taylor polynomial takes fewer operations at the usual degrees."""


class Branch(NamedTuple):
    limit: float
    """On the squared Frobenius norm of X². It bounds the first term that is left out."""
    degree: int
    schedule: str


def schedules(N: int, few: bool) -> tuple[list[Branch], dict[str, Routine]]:
    """Return which schedule serves up to which norm, and the routines by name."""
    if N <= _CAYLEY_HAMILTON_UP_TO:
        names = dict.fromkeys(
            _FEW if few else (*range(7, 23, 2), MAX_DEGREE), "exp_cayley_hamilton"
        )
        routines = {"exp_cayley_hamilton": _cayley_hamilton(N)}
    else:
        # The highest degrees that 5, 6, 7, 9 and 12 products reach.
        names = {degree: f"exp_taylor{degree}" for degree in (*(9, 13) * (not few), *_FEW)}
        routines = {name: _taylor(N, degree) for degree, name in names.items()}
    branches = [
        Branch(float((_TRUNCATION * sympy.factorial(d + 1)) ** sympy.Float(4 / (d + 1))), d, name)
        for d, name in names.items()
    ]
    return branches, routines


def weights() -> tuple[sympy.Expr, ...]:
    return taylor.coefficients(sympy.exp(x) - 1, MAX_DEGREE)


def _arguments(N: int) -> tuple[Array, Array]:
    routine = Routine(N)
    X, Y = (Array.of(routine, Buffer("matrix", address=name)) for name in ("X", "square"))
    return X, Y


def _results(even: Array, odd: Array) -> Routine:
    (even + odd).write(Buffer("matrix", address="plus"))
    (even - odd).write(Buffer("matrix", address="minus"))
    return even.routine.allocate()


def _taylor(N: int, degree: int) -> Routine:
    """cosh X and (sinh X)/X as polynomials in X², which share its powers."""
    X, Y = _arguments(N)
    half = degree // 2
    s = min(range(1, half + 1), key=lambda s: s - 1 + 2 * ((half - 1) // s))
    powers = taylor.powers_of(Y, Y.one, s)
    odd = taylor.paterson_stockmeyer(weights()[1 : degree + 1 : 2], powers) @ X
    return _results(taylor.paterson_stockmeyer(weights()[0:degree:2], powers).stored(), odd)


def _cayley_hamilton(N: int) -> Routine:
    """Return a polynomial of degree N - 1 in the traceless X, with weights up to `degree`."""
    X, Y = _arguments(N)
    routine, powers = X.routine, [X.one, X, Y][:N]
    while len(powers) < N:
        powers.append(powers[-1] @ X)
    traces = {m: powers[m].trace() for m in range(2, N)} | {N: powers[-1].trace_with(X)}
    # Newton's identities give the α_m of X^N = Σ_m α_m X^(N-m).
    alpha: dict[int, sympy.Expr] = {}
    for m in range(2, N + 1):
        known = sum(alpha[i] * traces[m - i] for i in range(2, m - 1))
        alpha[m] = new_scalar(routine, "scalar", [], (traces[m] - known) / m)
    routine.instructions.append(Instruction("reduce_powers", [], constants=list(alpha.values())))
    even, odd = (
        taylor.linear_combination([sympy.Symbol(f"{part}{j}") for j in range(N)], powers)
        for part in ("even", "odd")
    )
    return _results(even, odd)
