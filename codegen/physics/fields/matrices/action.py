"""The energy and the force of a sum of traces of matrices on sites."""

from functools import cached_property

import sympy
from nsptgen.codegen.physics.fields.derivation import Action, Fields
from nsptgen.codegen.physics.fields.matrices import derivative
from nsptgen.codegen.physics.fields.matrices.derivative import on_field
from nsptgen.codegen.physics.symbols import ReTr
from nsptgen.codegen.program.operations import HermitianPart, N, Traceless


class SumOfTraces(Action):
    def energy_beside_force(self, fields: Fields) -> sympy.Expr:
        around = sum(w * derivative.around_here(word) for word, w in self.weights.items())
        return on_field((sum(self.weights.values()) - ReTr(around) / N) / self.space.dim, *fields)

    def force(self, fields: Fields) -> list[sympy.Expr]:
        return [Traceless(HermitianPart(on_field(2 * self._half_force, *fields)))]

    @cached_property
    def _half_force(self) -> sympy.Expr:
        products = sum(w * derivative.product(word) for word, w in self.weights.items())
        slope = derivative.lie_derivative(products)
        return derivative.half_of_hermitian(-2 * self.space.rate * slope)


PART = SumOfTraces
