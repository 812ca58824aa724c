"""The plain-float back end: complex numbers at one real g, with one site in each vector lane."""

import sympy
from nsptgen.codegen.backends.complex.arrays import Array, new_scalar
from nsptgen.codegen.backends.complex.backend import ComplexBackend
from nsptgen.codegen.backends.complex.site import ComplexSite
from nsptgen.codegen.backends.instructions import Buffer, Instruction
from nsptgen.codegen.program.operations import Dot, Field, Neighbours, Trace, type_of
from nsptgen.codegen.program.sweeps import Sweep


class PlainSite(ComplexSite):
    def adjoint(self, operand: sympy.Expr) -> Array:
        value = self.value(operand)
        return self.new("conjugate", Buffer(value.shape), value)

    dagger = adjoint

    def entry(self, vector: sympy.Expr, index: sympy.Integer) -> Array:
        view = self.value(vector).view()
        return self.scalar(new_scalar(self.routine, "load_entry", [view], index))

    def arg(self, operand: sympy.Expr) -> Array:
        return self.scalar(new_scalar(self.routine, "phase", [], self.value(operand).unit))

    def neighbours(self, field: Field, stencil: sympy.Tuple) -> Array:
        """A single neighbour is read where it lies, if its lanes are in the order of the site's."""
        weights, routine = Neighbours(field, stencil).stencil, self.routine
        constants = self.index(field), self.stencil_index(weights)
        if list(weights.values()) != [1]:
            return self.new("gather", Buffer(field.type.shape), constants=constants)
        found = Buffer(field.type.shape, address="neighbour{}_{}".format(*constants))
        spare, routine.workspace = routine.workspace, routine.workspace + routine.size(found)
        routine.instructions.append(Instruction("look_up", [found], constants=[*constants, spare]))
        return Array.of(routine, found)

    def results(self, sweep: Sweep) -> list[tuple[Array, Buffer]]:
        values = sweep.values
        if sweep.kind == "norm":
            (X,) = values
            squares = {"scalar": X * X, "vector": Dot(X, X), "matrix": Trace(X * X)}
            values = (squares[type_of(X).shape],)
        return [
            (self.value(value), Buffer(target.type.shape, address=self.address(target)))
            for target, value in zip(sweep.targets, values, strict=True)
        ]


class Plain(ComplexBackend):
    layout, site = "site_lanes", PlainSite

    def parts(self, field: Field) -> int:
        return 1
