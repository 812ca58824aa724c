"""The motion of a real number. Its space is flat, so every force and kick is simply added."""

import sympy
from nsptgen.codegen.physics.fields.derivation import Fields, Space
from nsptgen.codegen.physics.terms import Word
from nsptgen.codegen.program.operations import Field, N, at
from nsptgen.codegen.program.types import REAL


class Line(Space):
    fields = (Field("φ", REAL),)
    noise_type = REAL

    @property
    def mobility(self) -> sympy.Expr:
        return self.rate / self.model.weight(N)

    def unit_noise(self, U: Field) -> sympy.Expr:
        return self.drawn("gη")

    def noise(self, U: Field) -> sympy.Expr:
        return sympy.sqrt(2 * self.mobility) * self.drawn("gη")

    def rotate(self, H: sympy.Expr, U: sympy.Expr) -> sympy.Expr:
        return U + H

    def product(self, word: Word, fields: Fields) -> sympy.Expr:
        """The factors at x come first, so that a sum of products multiplies by each only once."""
        return sympy.Mul(*(at(fields[0], offset) for offset in sorted(word, key=any)))


PART = Line
