"""The symbols in which actions and observables are written."""

import sympy
from nsptgen.codegen.program.operations import Field, HermitianPart, Trace, adjoint, at


class FieldAtOffset(sympy.Function):
    """What U and Udagger share."""

    is_commutative = False
    nargs = (1, 2, 3)
    mark = ""

    @property
    def offset(self) -> tuple[int, ...]:
        return tuple(map(int, self.args))

    def _sympystr(self, _printer: object) -> str:
        hops = (
            f"{'-' if str(n).startswith('-') else '+'}{'' if abs(n) == 1 else abs(n)}{axis}"
            for n, axis in zip(self.args, "tsr", strict=False)
            if n != 0
        )
        return f"U{self.mark}(x{''.join(hops)})"


class U(FieldAtOffset):
    """The field at an offset from the site x.

    Parameters
    ----------
    t, s, r : int
        The offset along each axis. Those that are left out are zero.

    Examples
    --------
    >>> U(1, 0)
    U(x+t)
    """

    def _eval_adjoint(self) -> FieldAtOffset:
        return Udagger(*self.args)


class Udagger(FieldAtOffset):
    """The adjoint of the field at an offset from the site x.

    Parameters
    ----------
    t, s, r : int
        The offset along each axis. Those that are left out are zero.

    Examples
    --------
    >>> Udagger(0, -2)
    U†(x-2s)
    """

    mark = "†"

    def _eval_adjoint(self) -> FieldAtOffset:
        return U(*self.args)


class ReTr(sympy.Function):
    """The real part of a trace.

    Parameters
    ----------
    product : sympy.Expr
        A product in which `U` and `Udagger` alternate, or a sum of such products.

    Examples
    --------
    The standard action:

    >>> action = ReTr(U(0, 0) * Udagger(1, 0)) + ReTr(U(0, 0) * Udagger(0, 1))
    """

    is_commutative = True
    nargs = 1


def product(offsets: tuple[tuple[int, ...], ...]) -> sympy.Expr:
    """U U† U U† … at these offsets."""
    return sympy.Mul(*((U, Udagger)[i % 2](*offset) for i, offset in enumerate(offsets)))


def translated(expression: sympy.Expr, hop: tuple[int, ...]) -> sympy.Expr:
    """The same expression with x moved by this hop."""
    moved = {
        each: each.func(*(n + step for n, step in zip(each.offset, hop, strict=True)))
        for each in expression.atoms(FieldAtOffset)
    }
    return expression.xreplace(moved)


def on_field(expression: sympy.Expr, field: Field) -> sympy.Expr:
    """The expression in the operations of a program, with this field for U."""
    values = {each: at(field, each.offset) for each in expression.atoms(FieldAtOffset)}
    values |= {each: adjoint(value) for each, value in values.items() if isinstance(each, Udagger)}
    values |= {
        each: HermitianPart(Trace(each.args[0].xreplace(values))) for each in expression.atoms(ReTr)
    }
    return expression.xreplace(values)
