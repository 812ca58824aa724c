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
    def N(self) -> sympy.Expr:
        """The size of the field."""

    @property
    def casimir(self) -> sympy.Expr:
        """The quadratic Casimir of the adjoint representation."""

    @property
    def energy(self) -> sympy.Expr:
        """The energy density, in the symbols of an action."""

    @property
    def symmetric_energy(self) -> sympy.Expr:
        """A density with the same lattice mean, made of the products that the force holds."""

    @property
    def control(self) -> sympy.Expr:
        """A site's share of the change in h = √magnetisation that the step's fresh noise makes.

        That noise is independent of U, so this has the mean zero at every order and any ε.
        """

    def magnetisation(self) -> list[Sweep]:
        """Put |mean of U|² into the uniform field of that name."""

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
