"""The energy and the force of a polynomial in a real scalar field."""

import sympy
from nsptgen.codegen.physics.fields.derivation import Action, Fields
from nsptgen.codegen.physics.lattice import moved
from nsptgen.codegen.physics.symbols import phi
from nsptgen.codegen.physics.terms import Word
from nsptgen.codegen.program.operations import g


class Polynomial(Action):
    @property
    def weights(self) -> dict[Word, sympy.Expr]:
        """A force must vanish at g = 0, so a linear term among the `terms` gets the factor g.

        Only Monte Carlo has such a term, from a counterterm at its β, and its kernels run at g = 1.
        """
        linear = [word for word in self.terms if len(word) == 1]
        return {word: w * g if word in linear else w for word, w in super().weights.items()}

    def energy(self, fields: Fields) -> sympy.Expr:
        products = (w * self.space.product(word, fields) for word, w in self.weights.items())
        return sympy.Add(*products)

    def force(self, fields: Fields) -> list[sympy.Expr]:
        """Only the terms s(y) that hold the site x add to ∂/∂φ(x) of Σ_y s(y)."""
        terms = (
            weight * sympy.Mul(*(phi(*moved(site, here, -1)) for site in word))
            for word, weight in self.weights.items()
            for here in set(word)
        )
        around = sympy.Add(*terms)
        slope = sympy.Poly(around, *around.atoms(phi)).diff(phi(*[0] * self.space.dim))
        words = (
            (tuple(f.offset for f, n in zip(slope.gens, powers, strict=True) for _ in range(n)), w)
            for powers, w in slope.terms()
        )
        products = (w * self.space.product(tuple(sorted(word)), fields) for word, w in words)
        return [self.space.rate * sympy.Add(*products)]


PART = Polynomial
