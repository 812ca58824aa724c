"""Walk through the values of a sweep. Arithmetic on them writes the routine for one site."""

import operator
import re
from abc import ABC, abstractmethod
from functools import reduce
from typing import Generic, TypeVar

import sympy
from nsptgen.codegen.backends.instructions import Routine
from nsptgen.codegen.backends.taylor import Algebra
from nsptgen.codegen.program.operations import Field, N, Offset, adjoint, split
from nsptgen.codegen.program.sweeps import Program, Sweep
from nsptgen.codegen.program.types import entries

Value = TypeVar("Value", bound=Algebra)
Stencil = tuple[tuple[Offset, float], ...]


class Site(ABC, Generic[Value]):
    """A subclass has a method for each operation, such as `hermitian_part` for `HermitianPart`.

    The method gets the operation's arguments unevaluated, so it may pick a schedule by their types.
    """

    def __init__(self, routine: Routine, program: Program, stencils: list[Stencil]) -> None:
        """`stencils` collects the neighbour sums that the routines of a kernel read."""
        self.routine, self._program, self._stencils = routine, program, stencils
        self._known: dict[sympy.Expr, Value] = {}

    def value(self, expression: sympy.Expr) -> Value:
        """An expression that comes twice is computed once."""
        if expression not in self._known:
            self._known[expression] = self._evaluate(expression)
        return self._known[expression]

    def _evaluate(self, expression: sympy.Expr) -> Value:
        if isinstance(expression, Field):
            return self.noise(expression) if expression.role == "noise" else self.field(expression)
        if expression.is_commutative:
            return self.scaled(self.one(), self.number(expression))
        if expression.is_Add:
            return reduce(operator.add, map(self.value, expression.args))
        if expression.is_Mul or expression.is_Pow:
            coefficient, head, tail = factorised(expression)
            if coefficient != 1:
                return self.scaled(self.value(head * tail), self.number(coefficient))
            return self.product(head, tail)
        name = re.sub(r"(?<!^)(?=[A-Z])", "_", type(expression).__name__).lower()
        if not hasattr(self, name):
            raise ValueError(f"this back end has no operation {type(expression).__name__}")
        return getattr(self, name)(*expression.args)

    def number(self, coefficient: sympy.Expr) -> sympy.Expr:
        return sympy.expand(coefficient.subs(N, self.routine.N))

    def address(self, field: Field) -> str:
        """Return the template's name for the field at this site."""
        return f"field{self.index(field)}"

    def index(self, field: Field) -> int:
        return list(self._program.fields).index(field.name)

    def first_draw(self, noise: Field) -> int:
        """Return where this field's numbers start among those of a site."""
        before = self._program.noise[: self._program.noise.index(noise)]
        return sum(draws(field, self.routine.N) for field in before)

    def is_known(self, expression: sympy.Expr) -> bool:
        return expression in self._known

    def stencil_index(self, stencil: dict[Offset, sympy.Expr]) -> int:
        plain = tuple((offset, float(weight)) for offset, weight in stencil.items())
        if plain not in self._stencils:
            self._stencils.append(plain)
        return self._stencils.index(plain)

    def product(self, left: sympy.Expr, right: sympy.Expr) -> Value:
        return self.value(left) @ self.value(right)

    def turned(self, X: sympy.Expr, V: sympy.Expr) -> Value:
        return self.value(V) @ (self.value(X) @ self.value(adjoint(V)))

    def scaled(self, value: Value, coefficient: sympy.Expr) -> Value:
        """The coefficient is complex, and a polynomial in g."""
        return value * coefficient

    @abstractmethod
    def one(self) -> Value: ...

    @abstractmethod
    def field(self, field: Field) -> Value: ...

    @abstractmethod
    def noise(self, field: Field) -> Value: ...

    @abstractmethod
    def write(self, sweep: Sweep) -> Routine:
        """Return the finished routine that assigns the sweep's targets, or takes its norm."""


def draws(noise: Field, N: int) -> int:
    """Return the real numbers that a noise field takes at one site."""
    return entries(noise.type.shape, N) * (1 if noise.type.hermitian else 2)


def factorised(product: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr, sympy.Expr]:
    """Return the coefficient, the first factor, and the product of the other factors."""
    coefficient, (head, *tail) = split(product)
    if head.is_Pow:
        head, tail = head.base, [head.base ** (head.exp - 1), *tail]
    return coefficient, head, sympy.Mul(*tail)
