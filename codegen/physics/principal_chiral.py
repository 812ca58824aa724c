"""The principal chiral model: U(x) in SU(N), with S = -2βN Σ_x Σ_j w_j Re tr P_j(x)."""

import sympy
from nsptgen.codegen.physics.action import Action
from nsptgen.codegen.physics.force import around_here, half_of_hermitian, lie_derivative
from nsptgen.codegen.physics.symbols import ReTr, U, on_field, product
from nsptgen.codegen.program.operations import (
    Analytic,
    ArgDet,
    ExpI,
    Field,
    HermitianPart,
    N,
    Trace,
    Traceless,
    adjoint,
    eps,
    type_of,
    x,
)
from nsptgen.codegen.program.sweeps import Sweep, assign, mean
from nsptgen.codegen.program.types import Type

_GROUP = Type("matrix", unitary=True, leading=sympy.S.One)
_HERMITIAN = Type("matrix", hermitian=True)
_MEAN = Field("M", Type("matrix", leading=sympy.S.One), "uniform")


class PrincipalChiral:
    U = Field("U", _GROUP)
    # The entries have unit variance, which gives <η^a η^b> = 2 δ^ab.
    noise = Traceless(Field("gη", _HERMITIAN, "noise"))
    N = casimir = N
    defect = (U * adjoint(U) - 1) / N

    def __init__(self, action: Action) -> None:
        terms = [(sympy.Rational(w), product(word)) for word, w in action.terms.items()]
        self.energy = sum(w * (1 - ReTr(P) / N) / 2 for w, P in terms)
        around = (sympy.Rational(w) * around_here(word) for word, w in action.terms.items())
        self.symmetric_energy = (sum(w for w, _ in terms) - ReTr(sum(around)) / N) / 2
        # h = Re tr M/N is close to √(tr M M†/N), since the zero mode is held fixed.
        gradient = on_field(2 * half_of_hermitian(lie_derivative(U(0, 0)) / N), self.U)
        # U moves by -i g√ε η U, and η^a ∇^a = 2 tr(η ∇).
        kick = -2 * sympy.sqrt(eps) * Field("gη'", _HERMITIAN, "noise")
        self.control = Trace(kick * Traceless(HermitianPart(gradient)))
        self._half_force = half_of_hermitian(-2 * N * lie_derivative(sum(w * P for w, P in terms)))

    def force(self, U: Field) -> sympy.Expr:
        return Traceless(HermitianPart(on_field(2 * self._half_force, U)))

    def rotate(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        return ExpI(H) * U

    def magnetisation(self) -> list[Sweep]:
        square = Trace(_MEAN * adjoint(_MEAN)) / N
        return [
            mean(_MEAN, self.U),
            assign({Field("magnetisation", type_of(square), "uniform"): square}),
        ]

    def remove_zero_mode(self) -> list[Sweep]:
        """U ← U exp(-m), where m is the traceless part of (M - M†)/2 and M is the mean of U.

        The mean of log U would serve for series, but its expansion diverges on the contour.
        """
        R = Field("R", _GROUP, "uniform")
        rotation = ExpI(Traceless(HermitianPart(sympy.I * _MEAN)))
        return [mean(_MEAN, self.U), assign({R: rotation}), assign({self.U: self.U * R})]

    def reunitarise(self) -> list[Sweep]:
        """U ← (U U†)^(-1/2) U, which removes the Hermitian part of log U as the paper does.

        It never forms log U, whose Taylor sum loses all digits to cancellation at high order. At a
        finite g the linear term is a Newton step, which squares the defect.
        """
        root = Analytic(self.U * adjoint(self.U) - 1, 1 / sympy.sqrt(1 + x), 1)
        return [assign({self.U: root * self.U})]

    def fix_determinant(self) -> list[Sweep]:
        """Divide by the N-th root of det U, which removes the trace of log U."""
        return [assign({self.U: ExpI(-ArgDet(self.U) / N) * self.U})]
