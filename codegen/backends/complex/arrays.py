"""Complex scalars, vectors and matrices, whose arithmetic writes a routine.

Coefficients are SymPy expressions in eps, g, and the scalars that the routine has computed.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import sympy
from nsptgen.codegen.backends.instructions import Buffer, Instruction, Routine, View
from nsptgen.codegen.program.operations import eps
from nsptgen.codegen.program.types import Shape


@dataclass(frozen=True)
class Array:
    """Σ coefficient × buffer, where None is the unit. Sums wait until they are needed.

    A scalar has the term None alone.
    """

    routine: Routine
    terms: dict[Buffer | None, sympy.Expr] = field(default_factory=dict)
    shape: Shape = "scalar"

    @staticmethod
    def of(routine: Routine, buffer: Buffer) -> "Array":
        if buffer.shape == "scalar":
            return Array(routine, {None: new_scalar(routine, "load_scalar", [View(buffer)])})
        return Array(routine, {buffer: sympy.S.One}, buffer.shape)

    @property
    def one(self) -> "Array":
        return replace(self, terms={None: sympy.S.One})

    @property
    def unit(self) -> sympy.Expr:
        """The coefficient of the unit."""
        return self.terms.get(None, sympy.S.Zero)

    def __add__(self, other: "Array") -> "Array":
        total: dict[Buffer | None, sympy.Expr] = defaultdict(int, self.terms)
        for buffer, coefficient in other.terms.items():
            total[buffer] += coefficient
        shape = other.shape if self.shape == "scalar" else self.shape
        return Array(self.routine, {buffer: c for buffer, c in total.items() if c != 0}, shape)

    def __sub__(self, other: "Array") -> "Array":
        return self + other * -1

    def __mul__(self, factor: sympy.Expr) -> "Array":
        return replace(self, terms={buffer: c * factor for buffer, c in self.terms.items()})

    def write(self, out: Buffer) -> None:
        views = [View(buffer) for buffer in self.terms if buffer]
        constants = [*(self.terms[view.buffer] for view in views), self.unit]
        self.routine.instructions.append(Instruction("combine", [out], views, constants=constants))

    def copied(self) -> "Array":
        """Return the same value, in a buffer of its own."""
        self.write(copy := Buffer(self.shape))
        return Array.of(self.routine, copy)

    def factor(self) -> tuple[sympy.Expr, View]:
        """Return the same value as a multiple of one buffer."""
        for buffer, coefficient in self.terms.items():
            if buffer and len(self.terms) == 1:
                return coefficient, View(buffer)
        key = self.shape, frozenset(self.terms.items())
        if key not in self.routine.stored:
            self.routine.stored[key] = Buffer(self.shape)
            self.write(self.routine.stored[key])
        return sympy.S.One, View(self.routine.stored[key])

    def view(self) -> View:
        """Return a buffer that holds just this value."""
        coefficient, view = self.factor()
        if coefficient != 1:
            self.write((view := View(Buffer(self.shape))).buffer)
        return view

    def stored(self) -> "Array":
        coefficient, view = self.factor()
        return replace(self, terms={view.buffer: coefficient})

    def __matmul__(self, other: "Array") -> "Array":
        for scalar, rest in ((self, other), (other, self)):
            if set(scalar.terms) <= {None}:
                shape = scalar.shape if rest.shape == "scalar" else rest.shape
                rest = rest.named() if set(rest.terms) <= {None} else rest
                return replace(rest, shape=shape) * scalar.named().unit
        # (c + A) B = cB + AB needs no pass to form c + A, and keeps the digits of a small A.
        if len(self.terms) == 2 and None in self.terms:
            return other * self.unit + (self - self.one * self.unit) @ other
        if len(other.terms) == 2 and None in other.terms:
            return self * other.unit + self @ (other - other.one * other.unit)
        (a, left), (b, right), out = self.factor(), other.factor(), Buffer("matrix")
        self.routine.instructions.append(Instruction("product", [out], [left, right]))
        return replace(self, terms={out: a * b})

    def named(self) -> "Array":
        """Return a multiple of the unit whose factor is computed once for all its uses."""
        number, value = self.unit.as_independent(*self.unit.free_symbols - {eps}, as_Add=False)
        if value.is_Atom:
            return self
        if value not in self.routine.named:
            self.routine.named[value] = new_scalar(self.routine, "scalar", [], value)
        return replace(self, terms={None: number * self.routine.named[value]})

    def trace(self) -> sympy.Expr:
        traces = (
            c * (new_scalar(self.routine, "trace", [View(buffer)]) if buffer else self.routine.N)
            for buffer, c in self.terms.items()
        )
        return sympy.Add(*traces)

    def trace_with(self, other: "Array") -> sympy.Expr:
        """tr (self other)"""
        (a, left), (b, right) = self.factor(), other.factor()
        return a * b * new_scalar(self.routine, "trace_product", [left, right])

    def dot(self, other: "Array") -> sympy.Expr:
        """Sum the products of two vectors' entries. The unit picks the first entry."""
        for unit, rest in ((self, other), (other, self)):
            if set(unit.terms) <= {None}:
                first = (
                    c * (new_scalar(self.routine, "load_scalar", [View(buffer)]) if buffer else 1)
                    for buffer, c in rest.terms.items()
                )
                return unit.unit * sympy.Add(*first)
        (a, left), (b, right) = self.factor(), other.factor()
        return a * b * new_scalar(self.routine, "dot", [left, right])

    def traceless(self) -> "Array":
        copy = self.copied()
        self.routine.instructions.append(Instruction("remove_trace", [], [copy.view()]))
        return copy


def new_scalar(
    routine: Routine, kind: str, inputs: list[View], *values: sympy.Expr
) -> sympy.Symbol:
    """Return the result of an instruction that gives one number."""
    routine.last_scalar = len(routine.instructions)
    name = sympy.Symbol(f"scalars[{routine.last_scalar}]")
    routine.instructions.append(Instruction(kind, [], inputs, constants=[name, *values]))
    return name
