"""The symbols in which an action is written."""

import sympy

N = sympy.Symbol("N", integer=True, positive=True)


class Field(sympy.Function):
    """A matrix at the offset (t, s) from the site x."""

    is_commutative = False
    nargs = 2
    mark = ""

    @property
    def offset(self) -> tuple[int, int]:
        return int(self.args[0]), int(self.args[1])

    def _sympystr(self, _printer: object) -> str:
        hops = (
            f"{'-' if str(n).startswith('-') else '+'}{'' if abs(n) == 1 else abs(n)}{axis}"
            for n, axis in zip(self.args, "ts", strict=True)
            if n != 0
        )
        return f"U{self.mark}(x{''.join(hops)})"


class U(Field):
    """U(t, s) is the field at x + (t, s)."""

    def _eval_adjoint(self) -> Field:
        return Udagger(*self.args)


class Udagger(Field):
    """Udagger(t, s) is U†(x + (t, s))."""

    mark = "†"

    def _eval_adjoint(self) -> Field:
        return U(*self.args)


class ReTr(sympy.Function):
    """The real part of the trace of a product of U and Udagger."""

    is_commutative = True
    nargs = 1


def translated(expression: sympy.Expr, t: int, s: int) -> sympy.Expr:
    """The same expression with x moved by (t, s)."""
    return expression.xreplace(
        {f: f.func(f.args[0] + t, f.args[1] + s) for f in expression.atoms(Field)}
    )
