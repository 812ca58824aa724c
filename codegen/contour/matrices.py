"""Complex matrices whose arithmetic writes a program.

Coefficients are SymPy expressions in eps, g, and the scalars that the program has computed.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import sympy
from nsptgen.codegen.program import Buffer, Operation, Program, View


@dataclass(frozen=True)
class Matrix:
    """Σ coefficient × buffer, where None is the unit matrix. Sums wait until they are needed."""

    program: Program
    terms: dict[Buffer | None, sympy.Expr] = field(default_factory=dict)

    @staticmethod
    def of(program: Program, buffer: Buffer | None) -> "Matrix":
        return Matrix(program, {buffer: sympy.S.One})

    @property
    def one(self) -> "Matrix":
        return Matrix.of(self.program, None)

    def __add__(self, other: "Matrix") -> "Matrix":
        total: dict[Buffer | None, sympy.Expr] = defaultdict(int, self.terms)
        for buffer, coefficient in other.terms.items():
            total[buffer] += coefficient
        return Matrix(self.program, {buffer: c for buffer, c in total.items() if c != 0})

    def __sub__(self, other: "Matrix") -> "Matrix":
        return self + other * -1

    def __mul__(self, factor: sympy.Expr) -> "Matrix":
        return Matrix(self.program, {buffer: c * factor for buffer, c in self.terms.items()})

    def write(self, out: Buffer) -> None:
        views = [View(buffer) for buffer in self.terms if buffer]
        constants = [
            *(self.terms[view.buffer] for view in views),
            self.terms.get(None, sympy.S.Zero),
        ]
        self.program.operations.append(Operation("combine", [out], views, constants=constants))

    def factor(self) -> tuple[sympy.Expr, View]:
        """The same value as a multiple of one buffer."""
        for buffer, coefficient in self.terms.items():
            if buffer and len(self.terms) == 1:
                return coefficient, View(buffer)
        key = frozenset(self.terms.items())
        if key not in self.program.stored:
            self.program.stored[key] = Buffer("matrix")
            self.write(self.program.stored[key])
        return sympy.S.One, View(self.program.stored[key])

    def stored(self) -> "Matrix":
        coefficient, view = self.factor()
        return Matrix(self.program, {view.buffer: coefficient})

    def __matmul__(self, other: "Matrix") -> "Matrix":
        (a, left), (b, right), out = self.factor(), other.factor(), Buffer("matrix")
        self.program.operations.append(Operation("product", [out], [left, right]))
        return Matrix(self.program, {out: a * b})

    def trace(self) -> sympy.Expr:
        coefficient, view = self.factor()
        return coefficient * new_scalar(self.program, "trace", [view])

    def trace_with(self, other: "Matrix") -> sympy.Expr:
        (a, left), (b, right) = self.factor(), other.factor()
        return a * b * new_scalar(self.program, "trace_product", [left, right])

    def traceless(self) -> "Matrix":
        out = Buffer("matrix")
        self.write(out)
        self.program.operations.append(Operation("remove_trace", [], [View(out)]))
        return Matrix.of(self.program, out)


def new_scalar(
    program: Program, kind: str, inputs: list[View], *values: sympy.Expr
) -> sympy.Symbol:
    """The result of an operation that gives one number."""
    name = sympy.Symbol(f"scalars[{len(program.operations)}]")
    program.operations.append(Operation(kind, [], inputs, constants=[name, *values]))
    return name
