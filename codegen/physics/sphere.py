"""The motion of a unit vector z. Every operation costs in proportion to its length N.

The group moves it by the rotation in the plane of z and H, so along a geodesic. Forces and kicks
are vectors like z, and lie across it.
"""

from collections import defaultdict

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
    Named,
    Reciprocal,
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
_GEODESIC_DEGREE = 16
"""The same up to |θ| = 4, for the longer steps of hybrid Monte Carlo."""

Bonds = list[tuple[Offset, Offset]]


class Sphere:
    has_one_algebra = False

    def __init__(self, model: Model, target: UnitVectors, action: Action) -> None:
        self._target, self._dim, self._action = target, len(action.span), action
        self.U = z = Field("U", Type("vector", target.real, leading=sympy.S.One))
        self._mean = Field("M", z.type, "uniform")
        self.defect = Dot(z, z) - 1
        # A projector's link has two bonds, and so holds a mode twice as firmly.
        mobility = sympy.sympify(model.rate(N)) / (model.weight(N) * (1 + target.projector))
        self._pull = mobility * model.weight(N)
        size, kind = sympy.sqrt(2 * mobility), Type("vector", target.real)
        drawn, for_control = (_across(Field(n, kind, "noise"), _POLE) for n in ("gη", "gη'"))
        self.noise = size * Named(_from_pole(drawn, z), "ξ")
        self._old_noise = Field("W", kind)
        # At a finite g the field reaches the opposite pole, where that rotation is singular.
        self.unit_noise, self.mobility = _across(Field("gη", kind, "noise"), z), mobility
        # Of the unit sphere, and of its quotient by the phase: docs/method.md.
        ricci, transport = (N - 2, 1) if target.real else (2 * N, 2)
        self.curvature = Curvature(mobility * ricci, mobility * transport, sympy.S.Zero)

        weights = {word: sympy.Rational(w) for word, w in action.terms.items()}
        self.energy = sum(w * (1 - self.trace(word)) for word, w in weights.items()) / self._dim
        # Σ_x z†∇P is Σ_x P times its degree (Euler), and the force holds z†∇P already.
        products = sum(_real(Dot(z, slope)) / n for n, slope in self._gradients(z).items())
        self.symmetric_energy = (sum(weights.values()) - products) / self._dim
        # h = Re e†M is close to √(M†M), since the zero mode is held fixed.
        self.control = size * sympy.sqrt(eps) * _real(Dot(for_control, z))

    def trace(self, word: Word) -> sympy.Expr:
        return _real(_product(self._target.bonds(word) or [(word[0], word[0])], self.U))

    def force(self, U: Field) -> sympy.Expr:
        return -self._pull * _across(sympy.Add(*self._gradients(U).values()), U)

    def carried(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        return _across(Named(H, "H"), U)

    def rotate(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        """cos θ z + sin θ v/θ, where θ is the length of v = H."""
        v = Named(H, "v")
        cos, sinc = (Analytic(Dot(v, v), function, _DEGREE) for function in (_COS, _SINC))
        return U * cos + v * sinc

    def geodesic(self, P: Field, t: sympy.Expr) -> dict[Field, sympy.Expr]:
        z, square = self.U, Dot(P, P)
        cos, sinc = (Analytic(t**2 * square, f, _GEODESIC_DEGREE) for f in (_COS, _SINC))
        # Round-off would grow from step to step, unless z is normalised in each.
        rough = Named(z * cos + t * P * sinc, "z")
        return {z: rough * ((3 - Dot(rough, rough)) / 2), P: P * cos - t * z * (square * sinc)}

    @property
    def averaged_noise(self) -> sympy.Expr:
        return (self._old_noise + self.noise) / 2

    def finished(self, last: Sweep, averaged_noise: bool) -> list[Sweep]:
        """z is normalised, or steps would magnify its defect. W goes by parallel transport."""
        z, W, moved = self.U, self._old_noise, Field("new U", self.U.type, "temporary")
        rough = Named(last.values[0], "z")
        value = rough * ((3 - Dot(rough, rough)) / 2)
        if not averaged_noise:
            return [assign({z: value})]
        share = Dot(moved, W) * Reciprocal(1 + _real(Dot(moved, z)))
        return [
            assign({moved: value, W: self.noise}),
            assign({z: moved, W: W - (z + moved) * share}),
        ]

    def magnetisation(self) -> list[Sweep]:
        square = Dot(self._mean, self._mean)
        target = Field("magnetisation", type_of(square), "uniform")
        return [mean(self._mean, self.U), assign({target: square})]

    def remove_zero_mode(self) -> list[Sweep]:
        """z ← exp(e m† - m e†) z, where m is the part of the mean of z across the pole e.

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

        def turned(v: Field) -> sympy.Expr:
            a, b = Dot(_POLE, v), Dot(m, v)
            v += _POLE * (sinc * b - versine * theta2 * a) - m * (sinc * a + versine * b)
            return v if self._target.real else v * ExpI(_real(sympy.I * Dot(_POLE, self.U)))

        turn = assign({v: turned(v) for v in (self.U, self._old_noise)})
        return [mean(self._mean, self.U), assign(stored), turn]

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
        return {n: Named(slope, f"∇{n}[{z}]") for n, slope in total.items()}


def _less(offset: Offset, origin: Offset) -> Offset:
    return tuple(a - b for a, b in zip(offset, origin, strict=True))


def _product(bonds: Bonds, z: Field) -> sympy.Expr:
    return sympy.Mul(*(Dot(at(z, a), at(z, b)) for a, b in sorted(bonds)))


def _across(v: sympy.Expr, z: sympy.Expr) -> sympy.Expr:
    return v - z * Dot(z, v)


def _from_pole(v: sympy.Expr, z: sympy.Expr) -> sympy.Expr:
    """A vector across the pole e, turned by the rotation that takes e to z.

    Projecting a whole vector of noise would do as well on average. But its part along e then acts
    at first order in z - e, which raises the errors at n = 10 by four decades.
    """
    height = Named(1 + Dot(_POLE, z), "h")
    real = type_of(height).hermitian
    inverse = Reciprocal(height) if real else height * Reciprocal(adjoint(height) * height)
    return v - (z + _POLE) * (Dot(z, v) * inverse)


def _real(scalar: sympy.Expr) -> sympy.Expr:
    return scalar if type_of(scalar).hermitian else HermitianPart(scalar)
