"""Each operation of a sweep, on truncated series."""

import sympy
from nsptgen.codegen.backends.instructions import NOISE, Buffer, Instruction, Routine, View
from nsptgen.codegen.backends.series.functions import (
    cheapest_exponential,
    exp_i_taylor,
    function_of,
)
from nsptgen.codegen.backends.series.matrices import Complex, Hermitian
from nsptgen.codegen.backends.series.real import Real, sum_of_products
from nsptgen.codegen.backends.site import Site, factorised
from nsptgen.codegen.program.operations import Field, Neighbours, g, type_of, x
from nsptgen.codegen.program.sweeps import Sweep
from nsptgen.codegen.program.types import Type, entries


def parts(field: Field) -> int:
    """A Hermitian value is packed into one real array, and any other takes two."""
    return 1 if field.type.hermitian else 2


class SeriesSite(Site[Complex]):
    def one(self) -> Complex:
        return Complex(Real(self.routine, sympy.S.One), Real(self.routine))

    unit_vector = one

    def field(self, field: Field) -> Complex:
        return self._loaded(field.type, self._places(field))

    def noise(self, field: Field) -> Complex:
        places = [
            Buffer(place.shape, 0, NOISE, self.first_draw(field) + place.offset)
            for place in self._places(field)
        ]
        return self.scaled(self._loaded(field.type, places), g)

    def neighbours(self, field: Field, stencil: sympy.Tuple) -> Complex:
        total = Neighbours(field, stencil)
        planes = [Buffer(field.type.shape, field.type.start) for _ in range(parts(field))]
        constants = [self.index(field), self.stencil_index(total.stencil)]
        self.routine.instructions.append(Instruction("gather", planes, constants=constants))
        return self._loaded(type_of(total), planes)

    def scaled(self, value: Complex, coefficient: sympy.Expr) -> Complex:
        total = value * 0
        for (power,), factor in sympy.Poly(coefficient, g).terms():
            total += Complex(value.re.shifted(power), value.im.shifted(power)) * factor
        return total

    def product(self, left: sympy.Expr, right: sympy.Expr) -> Complex:
        power = right.as_base_exp()[0] == left
        if power and type_of(left).hermitian:
            return (self._hermitian(left) @ self._hermitian(right)).complex()
        return super().product(left, right)

    def named(self, operand: sympy.Expr, _name: sympy.Symbol) -> Complex:
        return self.value(operand).stored()

    def dagger(self, operand: sympy.Expr) -> Complex:
        return self.value(operand).dagger

    def hermitian_part(self, operand: sympy.Expr) -> Complex:
        return self._hermitian(operand).complex()

    def traceless(self, operand: sympy.Expr) -> Complex:
        if type_of(operand).hermitian:
            return self._hermitian(operand).traceless().complex()
        return self.value(operand) + self.trace(operand) * sympy.Rational(-1, self.routine.N)

    def trace(self, operand: sympy.Expr) -> Complex:
        total, N = self.one() * 0, self.routine.N
        for term in sympy.Add.make_args(operand):
            coefficient, head, tail = (term, 1, 1) if term.is_commutative else factorised(term)
            if tail == 1 or self.is_known(head * tail):
                whole = self.value(sympy.Mul(head, tail))
                traced = Complex(whole.re.trace(N), whole.im.trace(N))
            elif type_of(head).hermitian and type_of(tail).hermitian:
                real = self._hermitian(head).trace_with(self._hermitian(tail))
                traced = Complex(real, Real(self.routine))
            else:
                traced = self.value(head).trace_with(self.value(tail), N)
            total += self.scaled(traced, self.number(coefficient))
        return total

    def dot(self, a: sympy.Expr, b: sympy.Expr) -> Complex:
        return self.value(a).dagger.trace_with(self.value(b), 1)

    def outer(self, vector: sympy.Expr) -> Complex:
        """With v = a + ib, the packed form of v v† is (a + b) aᵀ + (b - a) bᵀ."""
        v = self.value(vector).stored()
        pairs = [(v.re + v.im, v.re), (v.im - v.re, v.im)]
        return Hermitian(sum_of_products(self.routine, pairs)).complex()

    def exp_i(self, H: sympy.Expr) -> Complex:
        if type_of(H).shape == "scalar":
            return exp_i_taylor(self._hermitian(H))
        return cheapest_exponential(self.routine.N, self.routine.order)(self._hermitian(H))

    def analytic(self, H: sympy.Expr, function: sympy.Expr, _degree: sympy.Integer) -> Complex:
        return function_of(function, self._hermitian(H)).stored().complex()

    def reciprocal(self, operand: sympy.Expr) -> Complex:
        leading = type_of(operand).leading
        return self.analytic(operand - leading, 1 / (self.number(leading) + x), sympy.oo)

    def arg_det(self, operand: sympy.Expr) -> Complex:
        """g d/dg log det U = tr (U† g dU/dg), as U is unitary."""
        U = self.value(operand).stored()
        slope = Complex(*(part.apply("order_power", "matrix", 1) for part in (U.re, U.im)))
        phase = U.dagger.trace_with(slope, self.routine.N).im.apply("order_power", "scalar", -1)
        return Complex(phase, Real(self.routine))

    def write(self, sweep: Sweep) -> Routine:
        results: list[tuple[Real, Buffer]] = []
        for target, expression in zip(sweep.targets, sweep.values, strict=True):
            value = self.value(expression)
            planes = [value.hermitian_part().packed] if parts(target) == 1 else [value.re, value.im]
            if sweep.kind == "norm":
                planes = [self._squared_norm(planes[0], type_of(expression))]
            results += zip(planes, self._places(target), strict=True)
        changed = {place.address for _, place in results}

        def safe(view: View, place: Buffer) -> bool:
            """A target that is being overwritten may be read only at the entry that is replaced."""
            same = (view.buffer.address, view.buffer.offset) == (place.address, place.offset)
            return view.buffer.address not in changed or (same and view == View(view.buffer))

        results = [
            (plane if all(safe(view, place) for view in plane.terms) else plane.copied(), place)
            for plane, place in results
        ]
        for plane, place in results:
            place.unread_orders = 0
            plane.write(place)
        return self.routine.drop_unread_orders().allocate()

    def _squared_norm(self, packed: Real, kind: Type) -> Real:
        # A scalar that stands for a multiple of the unit matrix fills the whole diagonal.
        copies = self.routine.N if (kind.shape, packed.shape) == ("matrix", "scalar") else 1
        return packed.apply("squared_norm", "scalar") * copies

    def _hermitian(self, operand: sympy.Expr) -> Hermitian:
        return self.value(operand).hermitian_part()

    def _places(self, field: Field) -> list[Buffer]:
        shape, first, address = field.type.shape, field.type.start, self.address(field)
        size = entries(shape, self.routine.N)
        return [Buffer(shape, first, address, part * size) for part in range(parts(field))]

    def _loaded(self, kind: Type, buffers: list[Buffer]) -> Complex:
        re, *im = (Real.of(self.routine, buffer) for buffer in buffers)
        value = Complex(re, im[0]) if im else Hermitian(re).complex()
        return value + self.one() * self.number(kind.leading)
