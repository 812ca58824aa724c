"""Real series of scalars, vectors or matrices, whose arithmetic writes a routine.

Sums, transposes and multiples stay symbolic until a product needs its factor in memory, so a chain
of them costs one pass over the data.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import sympy
from nsptgen.codegen.backends.instructions import NOISE, UNIT, Buffer, Instruction, Routine, View
from nsptgen.codegen.program.types import Shape


@dataclass(frozen=True)
class Real:
    """constant + Σ coefficient × view. Scalars stand for multiples of the unit."""

    routine: Routine
    constant: sympy.Expr = sympy.S.Zero
    terms: dict[View, sympy.Expr] = field(default_factory=dict)

    @staticmethod
    def of(routine: Routine, buffer: Buffer) -> "Real":
        return Real(routine)._with(0, [(View(buffer), sympy.S.One)])

    def _with(self, constant: sympy.Expr, terms: Iterable[tuple[View, sympy.Expr]]) -> "Real":
        total: dict[View, sympy.Expr] = defaultdict(int)
        for view, coefficient in terms:
            total[view] += coefficient
        kept = {v: c for v, c in total.items() if c != 0 and v.first <= self.routine.order}
        return Real(self.routine, sympy.sympify(constant), kept)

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
            (v._replace(transposed=not v.transposed and v.buffer.shape == "matrix"), c)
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
        return Real(self.routine, terms=self.terms)

    @property
    def first(self) -> int:
        """The lowest order above 0 that need not vanish."""
        return min((view.first for view in self.terms), default=self.routine.order + 1)

    @property
    def shape(self) -> Shape:
        return next((v.buffer.shape for v in self.terms if v.buffer.shape != "scalar"), "scalar")

    def shifted(self, power: int) -> "Real":
        """Return g^power times the series."""
        if not power:
            return self
        unit = self.routine.stored.setdefault(UNIT, Buffer("scalar", address=UNIT))
        terms = self.terms | {View(unit): self.constant}
        return self._with(0, ((v._replace(shift=v.shift + power), c) for v, c in terms.items()))

    def write(self, out: Buffer) -> None:
        """Put the orders from 1 up into a buffer."""
        views = list(self.terms)
        raised_by = [view.shift for view in views]
        self.routine.instructions.append(
            Instruction("combine", [out], views, raised_by, list(self.terms.values()))
        )

    def copied(self) -> "Real":
        """Return the same value, in a buffer of its own."""
        self.write(copy := Buffer(self.shape, self.first))
        return self._with(self.constant, [(View(copy), sympy.S.One)])

    def stored(self) -> "Real":
        """Return the same value, as at most one term that a product can read."""
        if len(self.terms) <= 1 and not any(view.shift for view in self.terms):
            return self
        return self._with(self.constant, [(View(self.buffer()), sympy.S.One)])

    def buffer(self) -> Buffer:
        """Return a buffer that holds the orders from 1 up."""
        for view, coefficient in self.terms.items():
            if len(self.terms) == 1 and coefficient == 1 and view == View(view.buffer):
                return view.buffer
        key = frozenset(self.terms.items())
        if key not in self.routine.stored:
            self.routine.stored[key] = Buffer(self.shape, self.first)
            self.write(self.routine.stored[key])
        return self.routine.stored[key]

    def apply(self, kind: str, shape: Shape, *constants: sympy.Expr) -> "Real":
        """Apply an instruction that works order by order to the orders from 1 up."""
        if not self.terms:
            return Real(self.routine)
        source, out = View(self.buffer()), Buffer(shape, self.first)
        self.routine.instructions.append(Instruction(kind, [out], [source], [0], list(constants)))
        return Real.of(self.routine, out)

    def trace(self, unit: int) -> "Real":
        """Return the summed product with the unit, which is `unit` for the unit itself.

        So it is a matrix's trace for N, and a vector's first entry for 1.
        """
        total = Real(self.routine, self.constant * unit)
        noisy = any(view.buffer.address == NOISE for view in self.terms)
        for view, coefficient in (self.stored() if noisy else self).terms.items():
            if view.buffer.shape == "scalar":
                total += self._with(0, [(view, coefficient * unit)])
            else:
                diagonal = Real.of(self.routine, view.buffer).apply("trace", "scalar")
                total += diagonal.shifted(view.shift) * coefficient
        return total

    def __matmul__(self, other: "Real") -> "Real":
        return sum_of_products(self.routine, [(self, other)])


def sum_of_products(routine: Routine, pairs: Iterable[tuple[Real, Real]], traced: int = 0) -> Real:
    """Σ a b. Products with equal coefficients accumulate in one buffer.

    With `traced`, the `unit` of `Real.trace`, it is the trace of that, or the sum over the entries
    of two vectors. Without it two vectors, which must vanish at g = 0, give their outer product.
    """
    linear = total = Real(routine)
    groups: dict[tuple[sympy.Expr, Shape], list[tuple[View, View]]] = defaultdict(list)
    for a, b in pairs:
        if a.first + b.first <= routine.order:
            # A scalar commutes, and the kernel wants it on the right.
            a, b = sorted((a.stored(), b.stored()), key=lambda factor: factor.shape == "scalar")
            if traced and b.shape == "scalar":
                total += a.varying.trace(traced) @ b.varying
            else:
                ((left, c_left),), ((right, c_right),) = a.terms.items(), b.terms.items()
                shape = "scalar" if traced else "matrix" if b.shape == "vector" else a.shape
                groups[c_left * c_right, shape].append((left, right))
        linear += a * b.constant + b.varying * a.constant
    total += linear.trace(traced) if traced else linear
    for (coefficient, shape), factors in groups.items():
        factors.sort(key=lambda pair: pair[0].first + pair[1].first)
        out = Buffer(shape, factors[0][0].first + factors[0][1].first)
        inputs = [view for pair in factors for view in pair]
        raised_by = [view.first for pair in factors for view in reversed(pair)]
        kind = "trace_product" if traced else "product"
        routine.instructions.append(Instruction(kind, [out], inputs, raised_by))
        total += Real.of(routine, out) * coefficient
    return total
