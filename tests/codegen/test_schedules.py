"""The routines for exp and log, run in exact arithmetic against the full expansions."""

import math
import random

import pytest
import sympy
from nsptgen.codegen.backends.instructions import Buffer, Routine
from nsptgen.codegen.backends.series import functions
from nsptgen.codegen.backends.series.matrices import Hermitian
from nsptgen.codegen.backends.series.real import Real
from nsptgen.codegen.program.operations import x


def execute(routine, source, one, transpose):
    """Run a routine on lists of coefficients. An order that it skips is None, so unusable."""
    order, zero, memory = routine.order, 0 * one, {}

    def read(view, k):
        if k < view.shift:
            return zero
        value = (source if view.buffer.address else memory[view.buffer])[k - view.shift]
        return transpose(value) if view.transposed else value

    def coefficient(instruction, k):
        if instruction.kind == "combine":
            terms = zip(instruction.constants, instruction.inputs, strict=True)
            return sum((c * read(view, k) for c, view in terms), zero)
        if instruction.kind == "trace":
            return read(instruction.inputs[0], k).trace() * one
        products = (
            read(a, j) * read(b, k - j)
            for a, b in instruction.pairs
            for j in range(a.first, k - b.first + 1)
        )
        total = sum(products, zero)
        return total.trace() * one if instruction.kind == "trace_product" else total

    def reduce_powers(instruction):
        N, g, h = routine.N, *sympy.symbols("g h")
        alphas = [sum(read(v, k)[0] * g**k for k in range(order + 1)) for v in instruction.inputs]
        modulus = h**N - sum(a * h ** (N - m) for m, a in enumerate(alphas, start=2))
        for parity in (0, 1):
            powers = [m for m in range(N, order + 1) if m % 2 == parity]
            tail = sum((instruction.constants[m] * h**m for m in powers), sympy.S.Zero)
            rest = sympy.Poly(sympy.rem(tail, modulus, h), h, g)
            for j in range(N):
                series = [rest.coeff_monomial(h**j * g**k) * one for k in range(order + 1 - j)]
                assert all(
                    term == zero for term in series[: instruction.outputs[parity * N + j].first]
                )
                memory[instruction.outputs[parity * N + j]] = series + [None] * j

    for instruction in routine.instructions:
        if instruction.kind == "reduce_powers":
            reduce_powers(instruction)
            continue
        out = instruction.outputs[0]
        memory[out] = [
            coefficient(instruction, k).expand() if k <= order - out.unread_orders else None
            for k in range(order + 1)
        ]
    return [values for buffer, values in memory.items() if buffer.address == "out"]


def routine_for(function, N, order):
    """A routine that writes the real and the imaginary part of function(H)."""
    routine = Routine(N, order)
    result = function(Hermitian(Real.of(routine, Buffer("matrix", 1, "here"))))
    for part in (result.re, result.im):
        part.write(Buffer("matrix", 1, "out", unread_orders=0))
    return routine.drop_unread_orders()


def assert_exact(routine, packed, weights, one, transpose):
    H = [((1 + sympy.I) * R + (1 - sympy.I) * transpose(R)) / 2 for R in packed]
    power, full = [one] + [0 * one] * routine.order, [0 * one] * len(H)
    for weight in weights:
        power = [
            sum((power[j] * H[k - j] for j in range(k)), 0 * one).expand() for k in range(len(H))
        ]
        full = [total + weight * term for total, term in zip(full, power, strict=True)]
    re, im = execute(routine, packed, one, transpose)
    for k in range(1, len(H)):
        assert (re[k] + sympy.I * im[k] - full[k]).expand() == 0 * one


def exp_i_weights(order):
    return [sympy.I**n / math.factorial(n) for n in range(1, order + 1)]


def log(H):
    return functions.function_of(sympy.log(1 + x), H).complex()


def log_weights(order):
    return [sympy.Rational((-1) ** (n + 1), n) for n in range(1, order + 1)]


@pytest.mark.parametrize(
    ("function", "weights"), [(functions.exp_i_taylor, exp_i_weights), (log, log_weights)]
)
def test_against_the_noncommutative_expansion(function, weights):
    order = 5
    R, Rt = (sympy.symbols(f"{name}1:{order + 1}", commutative=False) for name in ("R", "Rt"))
    flip = dict(zip(R + Rt, Rt + R, strict=True))

    def transpose(polynomial):
        words = (term.args_cnc() for term in sympy.Add.make_args(polynomial))
        return sympy.Add(*(sympy.Mul(*c, *word[::-1]) for c, word in words)).xreplace(flip)

    routine = routine_for(function, 3, order)
    assert_exact(routine, [sympy.S.Zero, *R], weights(order), sympy.S.One, transpose)


@pytest.mark.parametrize(
    ("function", "weights", "N", "order"),
    [
        (functions.exp_i_taylor, exp_i_weights, 2, 15),
        (log, log_weights, 2, 11),
        (functions.exp_i_cayley_hamilton, exp_i_weights, 2, 2),
        (functions.exp_i_cayley_hamilton, exp_i_weights, 2, 7),
        (functions.exp_i_cayley_hamilton, exp_i_weights, 3, 8),
        (functions.exp_i_cayley_hamilton, exp_i_weights, 5, 7),
    ],
)
def test_on_integer_matrices(function, weights, N, order):
    rng, one = random.Random(order), sympy.eye(N)
    drawn = [sympy.Matrix(N, N, lambda i, j: rng.randint(-3, 3)) for _ in range(order)]
    packed = [0 * one] + [N * R - R.trace() * one for R in drawn]
    assert_exact(routine_for(function, N, order), packed, weights(order), one, lambda R: R.T)


def test_cayley_hamilton_is_chosen_where_it_saves_work():
    assert functions.cheapest_exponential(3, 40) is functions.exp_i_cayley_hamilton
    assert functions.cheapest_exponential(12, 20) is functions.exp_i_taylor
