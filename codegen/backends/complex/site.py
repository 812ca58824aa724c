"""Each operation of a sweep, on complex numbers. Where the adjoint comes from is left open."""

from abc import abstractmethod
from dataclasses import replace

import sympy
from nsptgen.codegen.backends import taylor
from nsptgen.codegen.backends.complex.arrays import Array, new_scalar
from nsptgen.codegen.backends.complex.shortcuts import shortened
from nsptgen.codegen.backends.instructions import Buffer, Instruction, Routine
from nsptgen.codegen.backends.site import Site, factorised
from nsptgen.codegen.program.operations import Field, Traceless, g, type_of
from nsptgen.codegen.program.sweeps import Sweep

_POWERS = 4


class ComplexSite(Site[Array]):
    @abstractmethod
    def adjoint(self, operand: sympy.Expr) -> Array:
        """Return the value of the operand's adjoint."""

    @abstractmethod
    def results(self, sweep: Sweep) -> list[tuple[Array, Buffer]]:
        """Each value that the sweep stores, with its place."""

    def one(self) -> Array:
        return self.scalar(sympy.S.One)

    def unit_vector(self) -> Array:
        return replace(self.one(), shape="vector")

    def field(self, field: Field) -> Array:
        return Array.of(self.routine, Buffer(field.type.shape, address=self.address(field)))

    def noise(self, field: Field) -> Array:
        constants = self.first_draw(field), field.type.hermitian
        return self.new("noise", Buffer(field.type.shape), constants=constants) * g

    def named(self, operand: sympy.Expr, _name: sympy.Symbol) -> Array:
        value = self.value(operand)
        return value.named() if value.shape == "scalar" else value.stored()

    def hermitian_part(self, operand: sympy.Expr) -> Array:
        return (self.value(operand) + self.adjoint(operand)) * sympy.S.Half

    def traceless(self, operand: sympy.Expr) -> Array:
        return self.value(operand).traceless()

    def trace(self, operand: sympy.Expr) -> Array:
        total = sympy.S.Zero
        for term in sympy.Add.make_args(operand):
            coefficient, head, tail = (term, 1, 1) if term.is_commutative else factorised(term)
            matrices = tail != 1 and type_of(head).shape == type_of(tail).shape == "matrix"
            if matrices and not self.is_known(head * tail):
                total += self.number(coefficient) * self.value(head).trace_with(self.value(tail))
            else:
                total += self.value(term).trace()
        return self.scalar(total)

    def dot(self, a: sympy.Expr, b: sympy.Expr) -> Array:
        return self.scalar(self.adjoint(a).dot(self.value(b)))

    def outer(self, vector: sympy.Expr) -> Array:
        return self.new("outer", Buffer("matrix"), self.value(vector), self.adjoint(vector))

    def exp_i(self, H: sympy.Expr) -> Array:
        return self.exponentials(H)[0]

    def exponentials(self, H: sympy.Expr) -> list[Array]:
        """exp(iH) and exp(-iH), which share nearly all their work."""
        if type_of(H).shape == "scalar":
            arguments = (sign * sympy.I * self.value(H).unit for sign in (1, -1))
            return [self.scalar(new_scalar(self.routine, "exp_scalar", [], z)) for z in arguments]
        stored = self.routine.stored
        if ("plus", H) not in stored:
            # The factor i goes into the pass that forms H.
            projected = isinstance(H, Traceless)
            X = self.value(Traceless(sympy.I * H.args[0]) if projected else sympy.I * H)
            outputs = [stored.setdefault((sign, H), Buffer("matrix")) for sign in ("plus", "minus")]
            self.routine.instructions.append(Instruction("exponential", outputs, [X.view()]))
        return [self.one() + Array.of(self.routine, stored[sign, H]) for sign in ("plus", "minus")]

    def analytic(self, H: sympy.Expr, function: sympy.Expr, degree: sympy.Integer) -> Array:
        weights, argument = taylor.coefficients(function, int(degree)), self.value(H)
        if argument.shape == "matrix":
            return taylor.paterson_stockmeyer(weights, [argument.one, argument.stored()])
        # Real multiples of a few shared powers cost half of Horner's products, and wait less.
        powers = taylor.powers_of(argument.named(), argument.one, min(int(degree), _POWERS))
        return taylor.paterson_stockmeyer(weights, [power.named() for power in powers]).named()

    def reciprocal(self, operand: sympy.Expr) -> Array:
        return self.scalar(new_scalar(self.routine, "reciprocal", [], self.value(operand).unit))

    def arg_det(self, operand: sympy.Expr) -> Array:
        logarithm = new_scalar(self.routine, "log_determinant", [self.value(operand).view()])
        return self.scalar(-sympy.I * logarithm)

    def write(self, sweep: Sweep) -> Routine:
        results = self.results(sweep)
        changed = {place.address for _, place in results}

        def safe(buffer: Buffer | None, place: Buffer) -> bool:
            """A target that is being overwritten may be read only at the entry that is replaced."""
            if buffer is None or buffer.address not in changed:
                return True
            return (buffer.address, buffer.offset) == (place.address, place.offset)

        results = [
            (value if all(safe(buffer, place) for buffer in value.terms) else value.copied(), place)
            for value, place in results
        ]
        for value, place in results:
            value.write(place)
        return shortened(self.routine).allocate()

    def new(self, kind: str, out: Buffer, *inputs: Array, constants: tuple[int, ...] = ()) -> Array:
        """Return the result of one instruction."""
        views = [each.view() for each in inputs]
        self.routine.instructions.append(Instruction(kind, [out], views, constants=[*constants]))
        return Array.of(self.routine, out)

    def scalar(self, value: sympy.Expr) -> Array:
        return Array(self.routine, {None: value})
