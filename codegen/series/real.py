"""Real matrix series whose arithmetic writes a program.

Sums, transposes and multiples stay symbolic until a product needs its factor in memory, so a chain
of them costs one pass over the data.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import sympy
from nsptgen.codegen.program import Buffer, Operation, Program, Shape, View


@dataclass(frozen=True)
class Real:
    """constant + Σ coefficient × view. Scalars stand for multiples of the unit matrix."""

    program: Program
    constant: sympy.Expr = sympy.S.Zero
    terms: dict[View, sympy.Expr] = field(default_factory=dict)

    @staticmethod
    def of(program: Program, buffer: Buffer) -> "Real":
        return Real(program)._with(0, [(View(buffer), sympy.S.One)])

    def _with(self, constant: sympy.Expr, terms: Iterable[tuple[View, sympy.Expr]]) -> "Real":
        total: dict[View, sympy.Expr] = defaultdict(int)
        for view, coefficient in terms:
            total[view] += coefficient
        kept = {v: c for v, c in total.items() if c != 0 and v.first <= self.program.order}
        return Real(self.program, sympy.sympify(constant), kept)

    def __add__(self, other: "Real") -> "Real":
        terms = [*self.terms.items(), *other.terms.items()]
        return self._with(self.constant + other.constant, terms)

    def __sub__(self, other: "Real") -> "Real":
        return self + other * -1

    def __mul__(self, factor: sympy.Expr) -> "Real":
        return self._with(self.constant * factor, ((v, c * factor) for v, c in self.terms.items()))

    @property
    def T(self) -> "Real":
        flipped = (
            (v._replace(transposed=not v.transposed and v.buffer.shape != "scalar"), c)
            for v, c in self.terms.items()
        )
        return self._with(self.constant, flipped)

    @property
    def symmetric(self) -> "Real":
        return (self + self.T) * sympy.S.Half

    @property
    def antisymmetric(self) -> "Real":
        return (self - self.T) * sympy.S.Half

    @property
    def varying(self) -> "Real":
        """All but order 0."""
        return Real(self.program, terms=self.terms)

    @property
    def first(self) -> int:
        """The lowest order above 0 that need not vanish."""
        return min((view.first for view in self.terms), default=self.program.order + 1)

    @property
    def shape(self) -> Shape:
        return "scalar" if all(v.buffer.shape == "scalar" for v in self.terms) else "matrix"

    def shifted(self, power: int) -> "Real":
        """g^power times a series without order 0."""
        assert self.constant == 0
        moved = ((v._replace(shift=v.shift + power), c) for v, c in self.terms.items())
        return self._with(0, moved)

    def write(self, out: Buffer) -> None:
        """Put the orders from 1 up into a buffer."""
        views = list(self.terms)
        reach = [view.shift for view in views]
        self.program.operations.append(
            Operation("combine", [out], views, reach, list(self.terms.values()))
        )

    def stored(self) -> "Real":
        """The same value, as at most one term that a product can read."""
        if len(self.terms) <= 1 and not any(view.shift for view in self.terms):
            return self
        return self._with(self.constant, [(View(self.buffer()), sympy.S.One)])

    def buffer(self) -> Buffer:
        """A buffer that holds the orders from 1 up."""
        for view, coefficient in self.terms.items():
            if len(self.terms) == 1 and coefficient == 1 and view == View(view.buffer):
                return view.buffer
        key = frozenset(self.terms.items())
        if key not in self.program.stored:
            self.program.stored[key] = Buffer(self.shape, self.first)
            self.write(self.program.stored[key])
        return self.program.stored[key]

    def apply(self, kind: str, shape: Shape, *constants: sympy.Expr) -> "Real":
        """An operation that works order by order, on the orders from 1 up."""
        if not self.terms:
            return Real(self.program)
        source, out = View(self.buffer()), Buffer(shape, self.first)
        self.program.operations.append(Operation(kind, [out], [source], [0], list(constants)))
        return Real.of(self.program, out)

    def trace(self) -> "Real":
        total = Real(self.program, self.constant * self.program.N)
        for view, coefficient in self.terms.items():
            if view.buffer.shape == "scalar":
                total += self._with(0, [(view, coefficient * self.program.N)])
            else:
                diagonal = Real.of(self.program, view.buffer).apply("trace", "scalar")
                total += diagonal.shifted(view.shift) * coefficient
        return total

    def __matmul__(self, other: "Real") -> "Real":
        return sum_of_products(self.program, [(self, other)])


def sum_of_products(
    program: Program, pairs: Iterable[tuple[Real, Real]], traced: bool = False
) -> Real:
    """Σ a b, or its trace. Products with equal coefficients accumulate in one buffer."""
    linear = Real(program)
    groups: dict[tuple[sympy.Expr, Shape], list[tuple[View, View]]] = defaultdict(list)
    for a, b in pairs:
        if a.first + b.first <= program.order:
            # A scalar commutes, and the kernel wants it on the right.
            a, b = sorted((a.stored(), b.stored()), key=lambda factor: factor.shape == "scalar")
            ((left, c_left),), ((right, c_right),) = a.terms.items(), b.terms.items()
            assert not traced or b.shape == "matrix"
            groups[c_left * c_right, "scalar" if traced else a.shape].append((left, right))
        linear += a * b.constant + b.varying * a.constant
    total = linear.trace() if traced else linear
    for (coefficient, shape), factors in groups.items():
        factors.sort(key=lambda pair: pair[0].first + pair[1].first)
        out = Buffer(shape, factors[0][0].first + factors[0][1].first)
        inputs = [view for pair in factors for view in pair]
        reach = [view.first for pair in factors for view in reversed(pair)]
        kind = "trace_product" if traced else "product"
        program.operations.append(Operation(kind, [out], inputs, reach))
        total += Real.of(program, out) * coefficient
    return total
