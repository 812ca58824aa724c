"""The operations of a sweep, as SymPy expressions.

SymPy's own sums, products and whole powers combine them, with coefficients in g, eps and N. A
plain number in a sum is that multiple of the unit. Each operation says what type it gives.
"""

from dataclasses import replace
from functools import cache, reduce
from typing import Any, Literal

import sympy
from nsptgen.codegen.program.types import CONSTANT, Type

g = sympy.Symbol("g", real=True)
eps = sympy.Symbol("eps", positive=True)
N = sympy.Symbol("N", integer=True, positive=True)
"""The size of vectors and matrices."""
x = sympy.Symbol("x", real=True)
"""The argument of a function in `Analytic`."""

Role = Literal["kept", "temporary", "uniform", "sliced", "noise"]
Offset = tuple[int, ...]


class Field(sympy.Symbol):
    """A stored value. In an expression it stands for the value at the site itself.

    Its role says how it is stored:

    - kept: at each site, from one procedure to the next
    - temporary: at each site, within one procedure
    - uniform: one value for all sites
    - sliced: one value for each slice of the lattice. Only the runtime reads it
    - noise: g times Gaussian numbers, which are new in each step
    """

    __slots__ = ("role", "type")
    role: Role
    type: Type

    def __new__(cls, name: str, type: Type, role: Role = "kept") -> "Field":
        field = sympy.Symbol.__xnew__(cls, name, commutative=False)
        field.type, field.role = type, role
        return field

    def _hashable_content(self) -> tuple[object, ...]:
        return self.name, repr(self.type), self.role


class Shared(Field):
    """A value that several sites read. A program stores it in a sweep before the first of them."""

    __slots__ = ("definition",)
    definition: sympy.Expr

    def __new__(cls, name: str, definition: sympy.Expr) -> "Shared":
        field = sympy.Symbol.__xnew__(cls, name, commutative=False)
        field.type, field.role, field.definition = type_of(definition), "temporary", definition
        return field

    def _hashable_content(self) -> tuple[object, ...]:
        return self.name, self.definition


class Operation(sympy.Expr):
    is_commutative = False

    def __new__(cls, *arguments: Any) -> "Operation":
        return sympy.Expr.__new__(cls, *map(sympy.sympify, arguments))

    def result(self, operand: Type) -> Type:
        """Return the type of the result, given that of the first argument."""
        return operand

    def require(self, condition: bool, what: str) -> None:
        if not condition:
            name, found = type(self).__name__, type_of(self.args[0])
            raise ValueError(f"{name} needs {what}, and {self.args[0]} is a {found}")


class Neighbours(Operation):
    """Σ weight × field(x + offset), with real weights. `at` makes one with a single term."""

    @staticmethod
    def of(field: Field, stencil: dict[Offset, sympy.Expr]) -> "Neighbours":
        return Neighbours(field, tuple(sorted(stencil.items())))

    @property
    def stencil(self) -> dict[Offset, sympy.Expr]:
        return {tuple(map(int, offset)): weight for offset, weight in self.args[1]}

    def result(self, operand: Type) -> Type:
        self.require(self.args[0].role in ("kept", "temporary"), "a field that is stored by site")
        weights = list(self.stencil.values())
        kind = operand if weights == [1] else _off_the_group(operand)
        return replace(kind, leading=operand.leading * sum(weights))


def at(field: Field, offset: Offset) -> sympy.Expr:
    """Return the field at x + offset, in any number of dimensions."""
    return Neighbours.of(field, {offset: sympy.S.One}) if any(offset) else field


class Named(Operation):
    """Named(X, name) is X. A back end forms it once, and a listing writes it out once."""

    def __new__(cls, value: sympy.Expr, name: str | sympy.Symbol) -> "Named":
        return sympy.Expr.__new__(cls, value, sympy.Symbol(str(name)))


class UnitVector(Operation):
    """(1, 0, …, 0)"""


class Dagger(Operation):
    """The adjoint of a field, a neighbour sum, an exponential or a named matrix of SU(N)."""

    def result(self, operand: Type) -> Type:
        return replace(operand, leading=sympy.conjugate(operand.leading))


class HermitianPart(Operation):
    """(X + X†)/2: the real part of a scalar or a vector."""

    def result(self, operand: Type) -> Type:
        return replace(_off_the_group(operand), hermitian=True, leading=sympy.re(operand.leading))


class Traceless(Operation):
    """X - tr X / N. With `HermitianPart` it projects on the algebra su(N)."""

    def result(self, operand: Type) -> Type:
        self.require(operand.shape == "matrix", "a matrix")
        return replace(_off_the_group(operand), traceless=True, leading=sympy.S.Zero)


class Turned(Operation):
    """Turned(X, V) is V X V†, for a unitary V. It keeps the properties of X."""

    def result(self, operand: Type) -> Type:
        V = type_of(self.args[1])
        self.require(operand.shape == V.shape == "matrix" and V.unitary, "a unitary matrix")
        return operand


class Trace(Operation):
    def result(self, operand: Type) -> Type:
        self.require(operand.shape == "matrix", "a matrix")
        # The product of two Hermitian matrices is not Hermitian, but its trace is real.
        pair = all(
            len(factors) == 2 and all(type_of(x).hermitian for x in (coefficient, *factors))
            for coefficient, factors in map(split, sympy.Add.make_args(self.args[0]))
        )
        return Type(
            "scalar", operand.hermitian or pair, leading=N * operand.leading, start=operand.start
        )


class Dot(Operation):
    """a†b of two vectors."""

    def result(self, operand: Type) -> Type:
        a, b = self.args
        self.require(operand.shape == type_of(b).shape == "vector", "two vectors")
        factors = (replace(type_of(each), shape="scalar") for each in (adjoint(a), b))
        product = _product_type(*factors)
        return replace(product, hermitian=product.hermitian or a == b)


class Outer(Operation):
    """The matrix v v† of a vector."""

    def result(self, operand: Type) -> Type:
        small = operand.shape == "vector" and operand.leading == 0
        self.require(small, "a vector that vanishes at g = 0")
        return Type("matrix", hermitian=True, start=2 * operand.start)


class ExpI(Operation):
    """exp(iH) of a real scalar, or of a Hermitian and traceless matrix."""

    def result(self, operand: Type) -> Type:
        in_algebra = operand.hermitian and (operand.shape == "scalar" or operand.traceless)
        self.require(in_algebra, "a real scalar or a Hermitian, traceless matrix")
        self.require(operand.leading == 0, "an argument that vanishes at g = 0")
        unitary = Type(operand.shape, unitary=True, leading=sympy.S.One, start=operand.start)
        return replace(unitary, unimodular=operand.shape == "matrix")


class Analytic(Operation):
    """Analytic(H, f, degree) is the real function f of the symbol x, at x = H.

    A series in g takes all of f's Taylor series. At a finite g, `degree` must reach round-off.
    """

    def result(self, operand: Type) -> Type:
        small = operand.hermitian and operand.shape != "vector" and operand.leading == 0
        self.require(small, "a real scalar or a Hermitian matrix that vanishes at g = 0")
        leading = sympy.limit(self.args[1], x, 0)
        return replace(_off_the_group(operand), traceless=False, leading=leading)


class Reciprocal(Operation):
    """1/X of a real scalar that does not vanish at g = 0."""

    def result(self, operand: Type) -> Type:
        regular = operand.shape == "scalar" and operand.hermitian and operand.leading != 0
        self.require(regular, "a real scalar that does not vanish at g = 0")
        return replace(operand, leading=1 / operand.leading)


class ArgDet(Operation):
    """The phase of the determinant of a unitary matrix."""

    def result(self, operand: Type) -> Type:
        self.require(operand.unitary and operand.leading == 1, "a unitary matrix 1 + O(g)")
        return Type("scalar", hermitian=True, start=operand.start)


class Entry(Operation):
    """Entry(v, i) is one component of a vector. Only a back end at a real g has it."""

    def result(self, operand: Type) -> Type:
        self.require(operand.shape == "vector", "a vector")
        leading = operand.leading if self.args[1] == 0 else sympy.S.Zero
        return replace(operand, shape="scalar", leading=leading)


class Arg(Operation):
    """The phase of a scalar, from -π to π. Only a back end at a real g has it."""

    def result(self, operand: Type) -> Type:
        self.require(operand.shape == "scalar", "a scalar")
        return Type("scalar", hermitian=True)


def real_part(value: sympy.Expr) -> sympy.Expr:
    return value if type_of(value).hermitian else HermitianPart(value)


def _off_the_group(kind: Type) -> Type:
    return replace(kind, unitary=False, unimodular=False)


def split(product: sympy.Expr) -> tuple[sympy.Expr, list[sympy.Expr]]:
    """Return the coefficient of a product, and its other factors in their order."""
    coefficients, factors = product.args_cnc()
    return sympy.Mul(*coefficients), factors


@cache
def adjoint(value: sympy.Expr) -> sympy.Expr:
    """Return X†, with the dagger moved inwards as far as it goes. g counts as real."""
    if value.is_commutative:
        return value.xreplace({sympy.I: -sympy.I})
    if type_of(value).hermitian:
        return value
    if value.is_Add or value.is_Mul:
        return value.func(*map(adjoint, reversed(value.args)))
    if value.is_Pow or isinstance(value, Trace | Traceless | Turned | Entry):
        return value.func(adjoint(value.args[0]), *value.args[1:])
    if isinstance(value, Named) and not type_of(value).unimodular:
        name = f"{value.args[1]}†".removesuffix("††")
        return Named(adjoint(value.args[0]), name)
    if isinstance(value, Dot):
        return Dot(*reversed(value.args))
    return value.args[0] if isinstance(value, Dagger) else Dagger(value)


@cache
def type_of(value: sympy.Expr) -> Type:
    """Return what is known of a value. Refuse an operation that does not suit its operands."""
    if isinstance(value, Field):
        return value.type
    if isinstance(value, UnitVector):
        return Type("vector", hermitian=True, leading=sympy.S.One, start=CONSTANT)
    if isinstance(value, Operation):
        return value.result(type_of(value.args[0]))
    if value.is_commutative:
        return _coefficient_type(value)
    if value.is_Add:
        return reduce(_sum_type, map(type_of, value.args))
    if value.is_Mul:
        coefficient, factors = split(value)
        product = reduce(_product_type, map(type_of, factors))
        if len(factors) == 2 and factors[0] == adjoint(factors[1]):
            product = replace(product, hermitian=True)
        return product if coefficient == 1 else _product_type(type_of(coefficient), product)
    if value.is_Pow and value.exp.is_Integer and value.exp > 0:
        base = type_of(value.base)
        return replace(reduce(_product_type, [base] * value.exp), hermitian=base.hermitian)
    raise ValueError(f"{value} is not an operation that a sweep can hold")


def _coefficient_type(value: sympy.Expr) -> Type:
    if not (value.free_symbols <= {g, eps, N} and value.is_polynomial(g)):
        raise ValueError(f"a coefficient must be a polynomial in g, of eps and N, not {value}")
    powers = [power for (power,) in sympy.Poly(value, g).monoms() if power]
    real = not value.has(sympy.I)
    return Type("scalar", real, leading=value.subs(g, 0), start=min(powers, default=CONSTANT))


def _sum_type(a: Type, b: Type) -> Type:
    if a.shape != b.shape and "vector" in (a.shape, b.shape):
        raise ValueError(f"a {a.shape} and a {b.shape} cannot be added")
    return Type(
        b.shape if a.shape == "scalar" else a.shape,
        hermitian=a.hermitian and b.hermitian,
        traceless=a.traceless and b.traceless,
        leading=sympy.expand(a.leading + b.leading),
        start=min(a.start, b.start),
    )


def _product_type(a: Type, b: Type) -> Type:
    a, b = sorted((a, b), key=lambda factor: factor.shape != "scalar")
    scaled = a.shape == "scalar"
    if not scaled and "vector" in (a.shape, b.shape):
        raise ValueError("a vector is multiplied by a scalar, or by another vector through Dot")
    starts = [one.start for one, other in ((a, b), (b, a)) if other.leading != 0]
    return Type(
        b.shape,
        hermitian=scaled and a.hermitian and b.hermitian,
        traceless=scaled and b.traceless,
        unitary=a.unitary and b.unitary,
        leading=sympy.expand(a.leading * b.leading),
        start=min([*starts, a.start + b.start, CONSTANT]),
        unimodular=a.unimodular and b.unimodular,
    )
