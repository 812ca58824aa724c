"""The motion of a unit vector z. Every operation costs in proportion to its length N.

The group moves it by the rotation in the plane of z and H, so along a geodesic. Of forces and of
the noise, which are vectors like z, only the part across z counts.
"""

from collections import defaultdict
from collections.abc import Callable

import sympy
from nsptgen.codegen.physics.action import Action
from nsptgen.codegen.physics.manifold import Curvature
from nsptgen.codegen.physics.model import Model
from nsptgen.codegen.physics.targets import UnitVectors
from nsptgen.codegen.physics.terms import Offset, Word
from nsptgen.codegen.program.operations import (
    Analytic,
    Dot,
    ExpI,
    Field,
    HermitianPart,
    N,
    UnitVector,
    adjoint,
    at,
    eps,
    type_of,
    x,
)
from nsptgen.codegen.program.sweeps import Sweep, assign, mean
from nsptgen.codegen.program.types import Type

_POLE = UnitVector()
_COS, _SINC = sympy.cos(sympy.sqrt(x)), sympy.sin(sympy.sqrt(x)) / sympy.sqrt(x)
_DEGREE = 11
"""In x = θ². It gives cos θ to round-off up to |θ| = 2, far beyond any step."""

Bonds = list[tuple[Offset, Offset]]


class Sphere:
    def __init__(self, model: Model, target: UnitVectors, action: Action) -> None:
        self._target, self._dim, self._action = target, len(action.span), action
        self.U = z = Field("U", Type("vector", target.real, leading=sympy.S.One))
        self._mean = Field("M", z.type, "uniform")
        self.defect = Dot(z, z) - 1
        # A projector's link has two bonds, and so holds a mode twice as firmly.
        mobility = sympy.sympify(model.rate(N)) / (model.weight(N) * (1 + target.projector))
        self._pull = mobility * model.weight(N)
        self.noise, self.fresh_noise = (
            sympy.sqrt(2 * mobility) * Field(name, Type("vector", target.real), "noise")
            for name in ("gη", "gη'")
        )
        # Of the unit sphere, and of its quotient by the phase: docs/method.md.
        ricci, force, noise = (N - 2, 1, sympy.Rational(-3, 4)) if target.real else (2 * N, 2, 0)
        self.curvature = Curvature(mobility * ricci, mobility * force, mobility * noise)

        weights = {word: sympy.Rational(w) for word, w in action.terms.items()}
        self.energy = sum(w * (1 - self.trace(word)) for word, w in weights.items()) / self._dim
        # Σ_x z†∇P is Σ_x P times its degree (Euler), and the force holds z†∇P already.
        products = sum(_real(Dot(z, slope)) / n for n, slope in self._gradients(z).items())
        self.symmetric_energy = (sum(weights.values()) - products) / self._dim
        # h = Re e†M is close to √(M†M), since the zero mode is held fixed.
        self.control = -sympy.sqrt(eps) * _real(Dot(self.fresh_noise, _across(_POLE, z)))

    def trace(self, word: Word) -> sympy.Expr:
        return _real(_product(self._target.bonds(word) or [(word[0], word[0])], self.U))

    def force(self, U: Field) -> sympy.Expr:
        return -self._pull * _across(sympy.Add(*self._gradients(U).values()), U)

    def rotate(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        """cos θ z + sin θ v/θ, where v is the part of H across z, and θ its length.

        The factors with z†z are 1. Without them each step would magnify its round-off.
        """
        along, square = Dot(U, H), Dot(U, U)
        theta2 = Dot(H, H) - adjoint(along) * along
        cos, sinc = (Analytic(theta2, function, _DEGREE) for function in (_COS, _SINC))
        return U * (cos * (3 - square) / 2 - sinc * along * (2 - square)) + H * sinc

    def magnetisation(self) -> list[Sweep]:
        square = Dot(self._mean, self._mean)
        target = Field("magnetisation", type_of(square), "uniform")
        return [mean(self._mean, self.U), assign({target: square})]

    def remove_zero_mode(self) -> list[Sweep]:
        found, turn = self.zero_mode_rotation()
        return [*found, assign({self.U: turn(self.U, 1)})]

    def zero_mode_rotation(self) -> tuple[list[Sweep], Callable[[sympy.Expr, int], sympy.Expr]]:
        """exp(e m† - m e†), where m is the part of the mean of z across the pole e.

        A complex z also loses the phase of e†z, to first order, which is a random walk too.
        """
        across = _across(self._mean, _POLE)
        theta2 = Dot(across, across)
        values = {
            "m": across,
            "θ²": theta2,
            "sinc": Analytic(theta2, _SINC, 2 * _DEGREE),
            "versine": Analytic(theta2, (1 - _COS) / x, 2 * _DEGREE),
        }
        stored = {Field(name, type_of(value), "uniform"): value for name, value in values.items()}
        m, theta2, sinc, versine = stored

        def turn(v: sympy.Expr, sign: int) -> sympy.Expr:
            a, b = Dot(_POLE, v), Dot(m, v)
            turned = v + _POLE * (sign * sinc * b - versine * theta2 * a)
            turned -= m * (sign * sinc * a + versine * b)
            if self._target.real:
                return turned
            phase = ExpI(HermitianPart(sympy.I * Dot(_POLE, self.U)))
            return turned * (phase if sign > 0 else adjoint(phase))

        return [mean(self._mean, self.U), assign(stored)], turn

    def reunitarise(self) -> list[Sweep]:
        return [assign({self.U: self.U * Analytic(self.defect, 1 / sympy.sqrt(1 + x), 1)})]

    def fix_determinant(self) -> list[Sweep]:
        return []

    def _gradients(self, z: Field) -> dict[int, sympy.Expr]:
        """2 ∂/∂z†(x) of Σ_y Σ_j w_j Re tr P_j(y), apart for each degree in z.

        2 Re tr P is a product of bonds z†(a) z(b) plus its conjugate. The derivative takes each
        z†(a) in turn, with y such that it lies at x.
        """
        total: dict[int, sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
        for word, weight in self._action.terms.items():
            bonds = self._target.bonds(word)
            for product in (bonds, [(b, a) for a, b in bonds]):
                for i, (origin, _) in enumerate(product):
                    moved = [(_less(a, origin), _less(b, origin)) for a, b in product]
                    rest = _product(moved[:i] + moved[i + 1 :], z)
                    total[2 * len(bonds)] += sympy.Rational(weight) * at(z, moved[i][1]) * rest
        return total


def _less(offset: Offset, origin: Offset) -> Offset:
    return tuple(a - b for a, b in zip(offset, origin, strict=True))


def _product(bonds: Bonds, z: Field) -> sympy.Expr:
    return sympy.Mul(*(Dot(at(z, a), at(z, b)) for a, b in sorted(bonds)))


def _across(v: sympy.Expr, z: sympy.Expr) -> sympy.Expr:
    return v - z * Dot(z, v)


def _real(scalar: sympy.Expr) -> sympy.Expr:
    return scalar if type_of(scalar).hermitian else HermitianPart(scalar)
