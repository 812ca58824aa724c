"""The motion of a matrix of SU(N): the group acts on it from the left."""

import sympy
from nsptgen.codegen.physics.fields.derivation import Curvature, Fields, Procedures, Space
from nsptgen.codegen.physics.fields.matrices.derivative import on_field, product
from nsptgen.codegen.physics.symbols import ReTr
from nsptgen.codegen.physics.terms import Word
from nsptgen.codegen.program.operations import (
    Analytic,
    ArgDet,
    ExpI,
    Field,
    HermitianPart,
    N,
    Traceless,
    adjoint,
    x,
)
from nsptgen.codegen.program.sweeps import assign, mean
from nsptgen.codegen.program.types import Type

GROUP = Type("matrix", unitary=True, leading=sympy.S.One)
MEAN = Field("M", Type("matrix", leading=sympy.S.One), "uniform")


class Group(Space):
    """What matrices of SU(N) on sites and on links share."""

    noise_type = Type("matrix", hermitian=True)

    @property
    def component_mobility(self) -> sympy.Expr:
        """The mobility of the η^a. Entries of unit variance give <η^a η^b> = 2 δ^ab."""
        return 2 * self.rate / self.model.weight(N)

    @property
    def mobility(self) -> sympy.Expr:
        """The mobility of the entries of η."""
        return self.component_mobility / 2

    @property
    def curvature(self) -> Curvature:
        """The Casimir of the adjoint representation is N: docs/method.md."""
        return Curvature(*(self.component_mobility * N / n for n in (4, 4, 32)))

    def scaled(self, name: str) -> sympy.Expr:
        """Return a noise field with the variance of a Langevin step."""
        return sympy.sqrt(self.component_mobility) * self.drawn(name)

    def rotate(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        return ExpI(H) * U

    def upkeep(self) -> Procedures:
        """U ← (U U†)^(-1/2) U removes the Hermitian part of log U, as the paper does.

        It never forms log U, whose Taylor sum loses all digits to cancellation at high order. At a
        finite g the linear term is a Newton step, which squares the defect. Dividing by the N-th
        root of det U removes the trace of log U.
        """
        roots = {U: Analytic(U * adjoint(U) - 1, 1 / sympy.sqrt(1 + x), 1) * U for U in self.fields}
        phases = {U: ExpI(-ArgDet(U) / N) * U for U in self.fields}
        return {
            "reunitarise": [assign(roots, restores=True)],
            "fix_determinant": [assign(phases, restores=True)],
        }


class GroupOnSites(Group):
    fields = (Field("U", GROUP),)

    def unit_noise(self, U: Field) -> sympy.Expr:
        return Traceless(self.drawn("gη"))

    def noise(self, U: Field) -> sympy.Expr:
        return Traceless(self.scaled("gη"))

    def product(self, word: Word, fields: Fields) -> sympy.Expr:
        return on_field(ReTr(product(word)), *fields)

    def upkeep(self) -> Procedures:
        """U ← U exp(-m) removes the zero mode, with m the traceless part of (M - M†)/2.

        M is the mean of U. That of log U would serve for series, but diverges on the contour.
        """
        (U,), R = self.fields, Field("R", GROUP, "uniform")
        rotation = ExpI(Traceless(HermitianPart(sympy.I * MEAN)))
        turn = [mean(MEAN, U), assign({R: rotation}), assign({U: U * R})]
        return {"remove_zero_mode": turn} | super().upkeep()


PART = GroupOnSites
