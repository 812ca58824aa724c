"""The energy and the force of a sum of products of unit vectors."""

from collections import defaultdict

import sympy
from nsptgen.codegen.physics.fields.derivation import Action, Fields
from nsptgen.codegen.physics.fields.vectors.space import across, bond_product
from nsptgen.codegen.physics.lattice import moved
from nsptgen.codegen.program.operations import Dot, Field, N, Named, at, real_part


class SumOfBonds(Action):
    def energy_beside_force(self, fields: Fields) -> sympy.Expr:
        """Σ_x z†∇P is Σ_x P times its degree (Euler), and the force holds z†∇P already."""
        (z,) = fields
        products = sum(real_part(Dot(z, slope)) / n for n, slope in self._gradients(z).items())
        return (sum(self.weights.values()) - products) / self.space.dim

    def force(self, fields: Fields) -> list[sympy.Expr]:
        (z,), pull = fields, self.space.mobility * self.space.model.weight(N)
        return [-pull * across(sympy.Add(*self._gradients(z).values()), z)]

    def _gradients(self, z: Field) -> dict[int, sympy.Expr]:
        """Return 2 ∂/∂z†(x) of Σ_y Σ_j w_j Re tr P_j(y), apart for each degree in z.

        2 Re tr P is a product of bonds z†(a) z(b) plus its conjugate. The derivative takes each
        z†(a) in turn, with y such that it lies at x.
        """
        total: dict[int, sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
        for word, weight in self.weights.items():
            bonds = self.space.target.notation.bonds(word)
            for product in (bonds, [(b, a) for a, b in bonds]):
                for i, (origin, _) in enumerate(product):
                    here = [(moved(a, origin, -1), moved(b, origin, -1)) for a, b in product]
                    rest = bond_product(here[:i] + here[i + 1 :], z)
                    total[2 * len(bonds)] += weight * at(z, here[i][1]) * rest
        return {n: Named(slope, f"∇{n}[{z}]") for n, slope in total.items()}


PART = SumOfBonds
