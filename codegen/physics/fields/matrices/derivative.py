"""The force that follows from an action, for a field that the group moves from the left."""

import sympy
from nsptgen.codegen.physics.fields.notation import turns
from nsptgen.codegen.physics.lattice import moved
from nsptgen.codegen.physics.symbols import FieldAtOffset, ReTr, U, Udagger
from nsptgen.codegen.physics.terms import Offset, Word
from nsptgen.codegen.program.operations import Field, HermitianPart, Trace, adjoint, at


def product(word: Word) -> sympy.Expr:
    """Return U U† U U† … at these offsets."""
    return sympy.Mul(*((U, Udagger)[i % 2](*offset) for i, offset in enumerate(word)))


def on_field(expression: sympy.Expr, field: Field) -> sympy.Expr:
    """Return the expression in the operations of a program, with this field for U."""
    values = {each: at(field, each.offset) for each in expression.atoms(FieldAtOffset)}
    values |= {each: adjoint(value) for each, value in values.items() if isinstance(each, Udagger)}
    values |= {
        each: HermitianPart(Trace(each.args[0].xreplace(values))) for each in expression.atoms(ReTr)
    }
    return expression.xreplace(values)


def gradient_of_trace(P: sympy.Expr, weight: sympy.Expr) -> sympy.Expr:
    """Return the Lie derivative of weight × Re tr P, for a product P that starts with the field."""
    half = half_of_hermitian(weight * lie_derivative(U(0)))
    return HermitianPart((2 * half).xreplace({U(0): P}))


def lie_derivative(products: sympy.Expr) -> sympy.Expr:
    """Return Σ_a T^a ∇^a Σ_y Re tr products(y) at the site x, before its trace is removed."""
    here = _origin(products)
    omega = sympy.Dummy("omega", real=True)
    T = sympy.Dummy("T", commutative=False)
    # The sum is the trace of this, since 2 Re tr P = tr (P + P†). Only products that hold x matter.
    density = sympy.Add(
        *(
            _seen_from(offset, term + sympy.adjoint(term)) / 2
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
        place = word.index(T)
        # tr(A T B) = tr(T BA), and Σ_a T^a tr(T^a M) is the traceless part of M/2 (Fierz).
        total += sympy.Mul(*scalars, *word[place + 1 :], *word[:place]) / 2
    return total


def around_here(word: Word) -> sympy.Expr:
    """Return a product U U† …, averaged over the ways to put one of its factors first and at x.

    Σ_x Re tr of it is that of the product. These are the terms that the force holds too.
    """
    ways = [_seen_from(turn[0], product(turn)) for turn in turns(word, 2)]
    return sympy.Add(*ways) / len(ways)


def half_of_hermitian(force: sympy.Expr) -> sympy.Expr:
    """Return K with K + K† = force. Every term of a force starts with U(x) or ends with U†(x)."""
    half, here = sympy.S.Zero, _origin(force)
    for term in sympy.Add.make_args(sympy.expand(force)):
        word = term.args_cnc()[1]
        if word[0] == U(*here):
            half += term / 2 if word[-1] == Udagger(*here) else term
    if sympy.expand(half + sympy.adjoint(half) - force) != 0:
        raise ValueError(f"the force is not Hermitian: {force}")
    return half


def _seen_from(site: Offset, expression: sympy.Expr) -> sympy.Expr:
    fields = expression.atoms(FieldAtOffset)
    return expression.xreplace({each: each.func(*moved(each.offset, site, -1)) for each in fields})


def _origin(expression: sympy.Expr) -> tuple[int, ...]:
    return (0,) * max(len(field.args) for field in expression.atoms(FieldAtOffset))
