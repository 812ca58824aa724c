"""The symbolic field and the built-in actions.

An action is given by its weighted products Σ_j w_j P_j(x), which stand for

    S = -2βN Σ_x Σ_j w_j Re tr P_j(x).
"""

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
        hops = "".join(
            f"{n:+d}{axis}".replace("+1" + axis, "+" + axis).replace("-1" + axis, "-" + axis)
            for n, axis in zip(self.offset, "ts", strict=True)
            if n
        )
        return f"U{self.mark}(x{hops})"


class U(Field):
    def _eval_adjoint(self) -> Field:
        return Udagger(*self.args)


class Udagger(Field):
    mark = "†"

    def _eval_adjoint(self) -> Field:
        return U(*self.args)


def translated(expression: sympy.Expr, t: int, s: int) -> sympy.Expr:
    """The same expression with x moved by (t, s)."""
    return expression.xreplace(
        {f: f.func(f.args[0] + t, f.args[1] + s) for f in expression.atoms(Field)}
    )


ACTIONS = {"standard": U(0, 0) * Udagger(1, 0) + U(0, 0) * Udagger(0, 1)}
