"""What a model must say about itself."""

from typing import Protocol

import sympy
from nsptgen.codegen.program.operations import Field
from nsptgen.codegen.program.sweeps import Sweep


class Model(Protocol):
    """A field, its action, and the group that moves it. `principal_chiral.py` is an example."""

    @property
    def U(self) -> Field:
        """The field that is simulated."""

    @property
    def noise(self) -> sympy.Expr:
        """gη, in the algebra."""

    @property
    def casimir(self) -> sympy.Expr:
        """The quadratic Casimir of the adjoint representation."""

    @property
    def energy(self) -> sympy.Expr:
        """The energy density, in the symbols of an action."""

    @property
    def defect(self) -> sympy.Expr:
        """A Hermitian value that vanishes if the field keeps its constraint."""

    def force(self, U: Field) -> sympy.Expr:
        """∇S/β on this field, in the algebra."""

    def rotate(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        """The field, moved by exp(iH)."""

    def remove_zero_mode(self) -> list[Sweep]:
        """Turn all sites alike, such that the mean field is near the unit again."""

    def reunitarise(self) -> list[Sweep]:
        """Remove the defect that round-off leaves. It is cheap enough to be done often."""

    def fix_determinant(self) -> list[Sweep]:
        """Remove the drift that the defect does not show, if the model has one."""
