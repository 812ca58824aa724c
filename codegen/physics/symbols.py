"""The symbols in which actions and observables are written."""

import sympy
from nsptgen.codegen.physics.fields.links.notation import walked
from nsptgen.codegen.physics.lattice import MAX_DIM
from nsptgen.codegen.program.printing import site


class InverseCoupling(sympy.Symbol):
    """The β that multiplies the action. An action's weights may be polynomials in 1/β.

    Examples
    --------
    >>> from nsptgen import ReTr, U, Udagger, beta
    >>> action = (1 + 0.3 / beta) * (ReTr(U(0, 0) * Udagger(1, 0)) + ReTr(U(0, 0) * Udagger(0, 1)))
    """


beta = InverseCoupling("beta", positive=True)


class FieldAtOffset(sympy.Function):
    """What U, Udagger and phi share."""

    is_commutative = False
    nargs = tuple(range(1, MAX_DIM + 1))
    is_number = False
    letter = "U"

    def _eval_evalf(self, prec: int) -> None:
        """Keep SymPy from taking phi for mpmath's golden ratio, which has the same name."""

    @property
    def offset(self) -> tuple[int, ...]:
        return tuple(map(int, self.args))

    def _sympystr(self, _printer: object) -> str:
        whole = all(n.is_Integer for n in self.args)
        return f"{self.letter}({site(self.offset) if whole else ', '.join(map(str, self.args))})"


class U(FieldAtOffset):
    """The field at an offset from the site x.

    Parameters
    ----------
    t, s, r, q : int
        The offset along each axis. Those that are left out are zero.

    Examples
    --------
    >>> nsptgen.U(1, 0)
    U(x+t)
    """

    def _eval_adjoint(self) -> FieldAtOffset:
        return Udagger(*self.args)


class Udagger(FieldAtOffset):
    """The adjoint of the field at an offset from the site x.

    Parameters
    ----------
    t, s, r, q : int
        The offset along each axis. Those that are left out are zero.

    Examples
    --------
    >>> nsptgen.Udagger(0, -2)
    U†(x-2s)
    """

    letter = "U†"

    def _eval_adjoint(self) -> FieldAtOffset:
        return U(*self.args)


class phi(FieldAtOffset):
    """The scalar field at an offset from the site x.

    Parameters
    ----------
    t, s, r, q : int
        The offset along each axis. Those that are left out are zero.

    Examples
    --------
    The standard action in one dimension:

    >>> from nsptgen import phi
    >>> action = (phi(1) - phi(0)) ** 2 / 2 + phi(0) ** 2 / 2 + phi(0) ** 4 / 4
    """

    is_commutative = True
    letter = "φ"

    def _eval_is_commutative(self) -> bool:
        return True


class Loop(sympy.Symbol):
    """The product of the links of a gauge field along a closed path from the site x.

    Parameters
    ----------
    path : str
        One letter for each step: t, s, r or q forwards, and its capital backwards.

    Raises
    ------
    ValueError
        If the path does not close.

    Examples
    --------
    >>> nsptgen.ReTr(nsptgen.Loop("tssTSS"))
    ReTr(Loop("tssTSS"))
    """

    def __new__(cls, path: str, **_assumptions: bool) -> "Loop":
        walked(path)
        return sympy.Symbol.__xnew__(cls, path, commutative=False)

    def _sympystr(self, _printer: object) -> str:
        return f'Loop("{self.name}")'


class ReTr(sympy.Function):
    """The real part of a trace.

    Parameters
    ----------
    product : sympy.Expr
        A product in which `U` and `Udagger` alternate, a product of `Loop`, or a sum of such.

    Examples
    --------
    The standard action:

    >>> from nsptgen import ReTr, U, Udagger
    >>> action = ReTr(U(0, 0) * Udagger(1, 0)) + ReTr(U(0, 0) * Udagger(0, 1))
    """

    is_commutative = True
    nargs = 1
