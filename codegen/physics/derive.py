"""The force and the energy that follow from an action."""

from collections import defaultdict
from dataclasses import dataclass

import sympy
from nsptgen.codegen.physics.fields import Field, N, U, Udagger, translated


@dataclass(frozen=True)
class Physics:
    """What an engine evaluates at each site, collected into few matrix products."""

    half_force: sympy.Expr
    """K, where the force is the traceless part of K + K†."""
    energy_offset: sympy.Expr
    energy_product: sympy.Expr
    """The energy density is energy_offset + Re tr energy_product."""


def derive(products: sympy.Expr) -> Physics:
    """Force and energy of the action with these weighted products."""
    weights = products.xreplace(dict.fromkeys(products.atoms(Field), 1))
    return Physics(
        half_force=collect_products(_half_of_hermitian(force(products))),
        energy_offset=weights / 2,
        energy_product=collect_products(-products / (2 * N)),
    )


def force(products: sympy.Expr) -> sympy.Expr:
    """Σ_a T^a ∇^a S/β at the site x, before its trace is removed."""
    omega = sympy.Dummy("omega", real=True)
    T = sympy.Dummy("T", commutative=False)
    # S/β is the trace of this, since 2 Re tr P = tr (P + P†). Only products that hold x matter.
    density = -N * sympy.Add(
        *(
            translated(term + sympy.adjoint(term), -t, -s)
            for term in sympy.Add.make_args(sympy.expand(products))
            for t, s in {field.offset for field in term.atoms(Field)}
        )
    )
    # The Lie derivative: U(x) → exp(iωT) U(x), to first order in ω.
    varied = density.xreplace(
        {
            U(0, 0): (1 + sympy.I * omega * T) * U(0, 0),
            Udagger(0, 0): Udagger(0, 0) * (1 - sympy.I * omega * T),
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


def _half_of_hermitian(expression: sympy.Expr) -> sympy.Expr:
    """K with K + K† = expression. Every term of a force starts with U(x) or ends with U†(x)."""
    half = sympy.S.Zero
    for term in sympy.Add.make_args(expression):
        word = term.args_cnc()[1]
        if word[0] == U(0, 0):
            half += term / 2 if word[-1] == Udagger(0, 0) else term
    if sympy.expand(half + sympy.adjoint(half) - expression) != 0:
        raise ValueError(f"the force is not Hermitian: {expression}")
    return half


def collect_products(expression: sympy.Expr) -> sympy.Expr:
    """Pull out common left factors, so that sums come before products (Horner's rule)."""
    tails: dict[sympy.Expr, sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
    for term in sympy.Add.make_args(sympy.expand(expression)):
        scalars, word = term.args_cnc()
        tails[word[0] if word else sympy.S.One] += sympy.Mul(*scalars, *word[1:])
    total = tails.pop(sympy.S.One, sympy.S.Zero)
    for head, tail in tails.items():
        common = sympy.Add.make_args(tail)[0].as_independent(Field, as_Add=False)[0]
        total += common * head * collect_products(tail / common)
    return total
