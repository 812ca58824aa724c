"""The motion of a matrix of SU(N): the group acts on it from the left."""

import sympy
from nsptgen.codegen.physics.action import Action
from nsptgen.codegen.physics.force import around_here, half_of_hermitian, lie_derivative
from nsptgen.codegen.physics.manifold import Curvature
from nsptgen.codegen.physics.model import Model
from nsptgen.codegen.physics.symbols import ReTr, U, on_field, product
from nsptgen.codegen.physics.terms import Word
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


class Group:
    U = Field("U", _GROUP)
    defect = (U * adjoint(U) - 1) / N
    unit_noise = Traceless(Field("gη", _HERMITIAN, "noise"))
    has_one_algebra = True

    def __init__(self, model: Model, action: Action) -> None:
        dim, rate = len(action.span), sympy.sympify(model.rate(N))
        mobility = 2 * rate / model.weight(N)
        self.mobility = mobility / 2  # Of the entries of η, where the other is of its η^a.
        # The entries have unit variance, which gives <η^a η^b> = 2 δ^ab.
        drawn, fresh = (
            sympy.sqrt(mobility) * Field(name, _HERMITIAN, "noise") for name in ("gη", "gη'")
        )
        # The algebra is the same at every U, so the runtime can average the noise beforehand.
        self.noise = self.averaged_noise = Traceless(drawn)
        # The Casimir of the adjoint representation is N: docs/method.md.
        self.curvature = Curvature(*(mobility * N / n for n in (4, 4, 32)))
        terms = [(sympy.Rational(w), product(word)) for word, w in action.terms.items()]
        self.energy = on_field(sum(w * (1 - ReTr(P) / N) / dim for w, P in terms), self.U)
        around = (sympy.Rational(w) * around_here(word) for word, w in action.terms.items())
        symmetric = (sum(w for w, _ in terms) - ReTr(sum(around)) / N) / dim
        self.symmetric_energy = on_field(symmetric, self.U)
        # h = Re tr M/N is close to √(tr M M†/N), since the zero mode is held fixed.
        here = (0,) * dim
        gradient = on_field(2 * half_of_hermitian(lie_derivative(U(*here)) / N), self.U)
        # U moves by -i g√ε η U, and η^a ∇^a = 2 tr(η ∇).
        kick = -2 * sympy.sqrt(eps) * fresh
        self.control = Trace(kick * Traceless(HermitianPart(gradient)))
        slope = lie_derivative(sum(w * P for w, P in terms))
        self._half_force = half_of_hermitian(-2 * rate * slope)

    def trace(self, word: Word) -> sympy.Expr:
        return on_field(ReTr(product(word)), self.U)

    def finished(self, last: Sweep, averaged_noise: bool) -> list[Sweep]:
        return [last]

    def carried(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        return H

    def force(self, U: Field) -> sympy.Expr:
        return Traceless(HermitianPart(on_field(2 * self._half_force, U)))

    def rotate(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        return ExpI(H) * U

    def geodesic(self, P: Field, t: sympy.Expr) -> dict[Field, sympy.Expr]:
        return {self.U: self.rotate(t * P, self.U)}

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
