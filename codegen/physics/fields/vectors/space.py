"""The motion of a unit vector z. Every operation costs in proportion to its length N.

The group moves it by the rotation in the plane of z and H, so along a geodesic. Forces and kicks
are vectors like z, and lie across it.
"""

from collections.abc import Mapping
from typing import cast

import sympy
from nsptgen.codegen.physics.fields.derivation import Curvature, Fields, Procedures, Space
from nsptgen.codegen.physics.fields.vectors.notation import Bond
from nsptgen.codegen.physics.fields.vectors.target import UnitVectors
from nsptgen.codegen.physics.terms import Word
from nsptgen.codegen.program.operations import (
    Analytic,
    Dot,
    ExpI,
    Field,
    N,
    Named,
    Outer,
    Reciprocal,
    UnitVector,
    adjoint,
    at,
    real_part,
    type_of,
    x,
)
from nsptgen.codegen.program.sweeps import Sweep, assign, mean
from nsptgen.codegen.program.types import Type

POLE = UnitVector()
_COS, _SINC = sympy.cos(sympy.sqrt(x)), sympy.sin(sympy.sqrt(x)) / sympy.sqrt(x)
_DEGREE = 11
"""In x = θ². It gives cos θ to round-off up to |θ| = 2, far beyond any step."""
_GEODESIC_DEGREE = 16
"""The same up to |θ| = 4, for the longer steps of hybrid Monte Carlo."""


class Sphere(Space):
    @property
    def target(self) -> UnitVectors:
        return cast(UnitVectors, self.model.target)

    @property
    def fields(self) -> Fields:
        return [Field("U", Type("vector", self.target.real, leading=sympy.S.One))]

    @property
    def mean_field(self) -> Field:
        return Field("M", self.fields[0].type, "uniform")

    @property
    def noise_type(self) -> Type:
        return Type("vector", self.target.real)

    @property
    def mobility(self) -> sympy.Expr:
        """A projector's link has two bonds, and so holds a mode twice as firmly."""
        return self.rate / (self.model.weight(N) * (1 + self.target.projector))

    @property
    def curvature(self) -> Curvature:
        """The constants of the unit sphere, or of its quotient by the phase: docs/method.md."""
        ricci, transport = (N - 2, 1) if self.target.real else (2 * N, 2)
        return Curvature(self.mobility * ricci, self.mobility * transport)

    def unit_noise(self, U: Field) -> sympy.Expr:
        """At a finite g the field reaches the opposite pole, where `_from_pole` is singular."""
        return across(self.drawn("gη"), U)

    def noise(self, U: Field) -> sympy.Expr:
        return (
            (self._old_noise + self._fresh_noise) / 2 if self.averaged_noise else self._fresh_noise
        )

    @property
    def _fresh_noise(self) -> sympy.Expr:
        turned = _from_pole(across(self.drawn("gη"), POLE), *self.fields)
        return sympy.sqrt(2 * self.mobility) * Named(turned, "ξ")

    @property
    def _old_noise(self) -> Field:
        return Field("W", self.noise_type)

    def product(self, word: Word, fields: Fields) -> sympy.Expr:
        bonds = self.target.notation.bonds(word) or [(word[0], word[0])]
        return real_part(bond_product(bonds, *fields))

    def components(self) -> list[sympy.Expr]:
        """A projector z z† comes in blocks along and across the pole, since e e† is no unit."""
        (z,) = self.fields
        if not self.target.projector:
            return [z]
        along, rest = Dot(POLE, z), across(z, POLE)
        mixed = sympy.sqrt(2) * rest * adjoint(along)
        return [real_part(adjoint(along) * along), mixed, Outer(rest)]

    def carried(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        return across(Named(H, "H"), U)

    def rotate(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        """cos θ z + sin θ v/θ, where θ is the length of v = H."""
        v = Named(H, "v")
        cos, sinc = (Analytic(Dot(v, v), function, _DEGREE) for function in (_COS, _SINC))
        return U * cos + v * sinc

    def pushed(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        """Forces from other points do not lie across z, so the stages run in the space around."""
        return U + H

    def settled(self, value: sympy.Expr) -> sympy.Expr:
        return _normalised(value)

    def geodesic(self, U: Field, P: Field, t: sympy.Expr) -> dict[Field, sympy.Expr]:
        z, square = U, Dot(P, P)
        cos, sinc = (Analytic(t**2 * square, f, _GEODESIC_DEGREE) for f in (_COS, _SINC))
        return {z: _normalised(z * cos + t * P * sinc), P: P * cos - t * z * (square * sinc)}

    def finished(self, moved: Mapping[Field, sympy.Expr]) -> list[Sweep]:
        """The step's noise becomes the old noise W, and goes with z by parallel transport."""
        ((z, value),), W = moved.items(), self._old_noise
        if not self.averaged_noise:
            return [assign({z: _normalised(value)})]
        new = Field("new U", z.type, "temporary")
        share = Dot(new, W) * Reciprocal(1 + real_part(Dot(new, z)))
        return [
            assign({new: _normalised(value), W: self._fresh_noise}),
            assign({z: new, W: W - (z + new) * share}),
        ]

    def upkeep(self) -> Procedures:
        (z,) = self.fields
        root = Analytic(Dot(z, z) - 1, 1 / sympy.sqrt(1 + x), 1)
        return {"remove_zero_mode": self._turn_to_pole(z), "reunitarise": [assign({z: z * root})]}

    def _turn_to_pole(self, z: Field) -> list[Sweep]:
        """z ← exp(e m† - m e†) z, where m is the part of the mean of z across the pole e.

        A complex z also loses the phase of e†z, to first order, which is a random walk too.
        """
        tilt = across(self.mean_field, POLE)
        theta2 = Dot(tilt, tilt)
        values = {
            "m": tilt,
            "θ²": theta2,
            "sinc": Analytic(theta2, _SINC, 2 * _DEGREE),
            "versine": Analytic(theta2, (1 - _COS) / x, 2 * _DEGREE),
        }
        stored = {Field(name, type_of(value), "uniform"): value for name, value in values.items()}
        m, theta2, sinc, versine = stored

        def turned(v: Field) -> sympy.Expr:
            a, b = Dot(POLE, v), Dot(m, v)
            v += POLE * (sinc * b - versine * theta2 * a) - m * (sinc * a + versine * b)
            return v if self.target.real else v * ExpI(real_part(sympy.I * Dot(POLE, z)))

        vectors = (z, self._old_noise) if self.averaged_noise else (z,)
        return [mean(self.mean_field, z), assign(stored), assign({v: turned(v) for v in vectors})]


def bond_product(bonds: list[Bond], z: Field) -> sympy.Expr:
    return sympy.Mul(*(Dot(at(z, a), at(z, b)) for a, b in sorted(bonds)))


def across(v: sympy.Expr, z: sympy.Expr) -> sympy.Expr:
    return v - z * Dot(z, v)


def _normalised(value: sympy.Expr) -> sympy.Expr:
    """Round-off would grow from step to step, unless z is normalised in each."""
    rough = Named(value, "z")
    return rough * ((3 - Dot(rough, rough)) / 2)


def _from_pole(v: sympy.Expr, z: sympy.Expr) -> sympy.Expr:
    """Return a vector across the pole e, turned by the rotation that takes e to z.

    Projecting a whole vector of noise would do as well on average. But its part along e then acts
    at first order in z - e, which raises the errors at n = 10 by four decades.
    """
    height = Named(1 + Dot(POLE, z), "h")
    real = type_of(height).hermitian
    inverse = Reciprocal(height) if real else height * Reciprocal(adjoint(height) * height)
    return v - (z + POLE) * (Dot(z, v) * inverse)


PART = Sphere
