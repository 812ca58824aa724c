"""The force that follows from an action, for a field that the group moves from the left."""

import sympy
from nsptgen.codegen.physics.symbols import FieldAtOffset, U, Udagger, product, translated


def lie_derivative(products: sympy.Expr) -> sympy.Expr:
    """Σ_a T^a ∇^a Σ_y Re tr products(y) at the site x, before its trace is removed."""
    here = _origin(products)
    omega = sympy.Dummy("omega", real=True)
    T = sympy.Dummy("T", commutative=False)
    # The sum is the trace of this, since 2 Re tr P = tr (P + P†). Only products that hold x matter.
    density = sympy.Add(
        *(
            translated(term + sympy.adjoint(term), tuple(-n for n in offset)) / 2
            for term in sympy.Add.make_args(sympy.expand(products))
            for offset in {field.offset for field in term.atoms(FieldAtOffset)}
        )
    )
    # U(x) → exp(iωT) U(x), to first order in ω.
    varied = density.xreplace(
        {
            U(*here): (1 + sympy.I * omega * T) * U(*here),
            Udagger(*here): Udagger(*here) * (1 - sympy.I * omega * T),
        }
    )
    gradient = sympy.expand(sympy.diff(varied, omega).subs(omega, 0))
    total = sympy.S.Zero
    for term in sympy.Add.make_args(gradient):
        scalars, word = term.args_cnc()
        at = word.index(T)
        # tr(A T B) = tr(T BA), and Σ_a T^a tr(T^a M) is the traceless part of M/2 (Fierz).
        total += sympy.Mul(*scalars, *word[at + 1 :], *word[:at]) / 2
    return total


def around_here(word: tuple[tuple[int, ...], ...]) -> sympy.Expr:
    """A product U U† …, averaged over the ways to put one of its factors first and at x.

    Σ_x Re tr of it is that of the product. These are the terms that the force holds too.
    """
    turns = [way[i:] + way[:i] for way in (word, word[::-1]) for i in range(0, len(word), 2)]
    moved = (translated(product(turn), tuple(-n for n in turn[0])) for turn in turns)
    return sympy.Add(*moved) / len(turns)


def half_of_hermitian(force: sympy.Expr) -> sympy.Expr:
    """K with K + K† = force. Every term of a force starts with U(x) or ends with U†(x)."""
    half, here = sympy.S.Zero, _origin(force)
    for term in sympy.Add.make_args(sympy.expand(force)):
        word = term.args_cnc()[1]
        if word[0] == U(*here):
            half += term / 2 if word[-1] == Udagger(*here) else term
    if sympy.expand(half + sympy.adjoint(half) - force) != 0:
        raise ValueError(f"the force is not Hermitian: {force}")
    return half


def _origin(expression: sympy.Expr) -> tuple[int, ...]:
    return (0,) * max(len(field.args) for field in expression.atoms(FieldAtOffset))
