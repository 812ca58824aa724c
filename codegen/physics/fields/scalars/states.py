"""The states of a real number at each site, for the search for the ground state."""

import itertools
from collections import Counter

import numpy as np
from nsptgen.codegen.physics.fields.cells import Cells, cell_text
from nsptgen.codegen.physics.fields.descent import Polynomial, cells_to_search, descend
from nsptgen.codegen.physics.fields.notation import Terms
from nsptgen.codegen.physics.fields.states import Array, Factor, States
from nsptgen.codegen.physics.terms import Word


class ScalarStates(States):
    """φ is any real number, so an action may be unbounded below."""

    @property
    def shape(self) -> tuple[int, int]:
        return 1, 1

    def factors(self, word: Word) -> list[Factor]:
        return [Factor(site) for site in word]

    def energy_of_trace(self, dim: int) -> tuple[float, float]:
        return 1, 0

    def cold_is_lowest(self, terms: Terms) -> bool:
        """The quadratic part has been found positive, so it is if the other terms are squares."""
        return all(
            len(word) == 2 or (weight > 0 and all(n % 2 == 0 for n in Counter(word).values()))
            for word, weight in terms.items()
        )

    def start(self, terms: Terms, cells: Cells, random: np.random.Generator) -> Array:
        """The cells have fields of all the sizes at which terms of two degrees balance."""
        pairs = itertools.combinations(((len(x), abs(w)) for x, w in terms.items()), 2)
        balances = [np.log(float(v / w)) / (n - m) for (m, v), (n, w) in pairs if m != n] or [0]
        logs = random.uniform(min(balances) - 1, max(balances) + 2, len(cells.sizes))
        amplitude = cells.spread(np.exp(logs))
        return amplitude * random.normal(size=(1, 1, 1, cells.count))

    def tangent(self, field: Array, direction: Array, cells: Cells) -> Array:
        return direction

    def constrained(self, field: Array, cells: Cells) -> Array:
        return field

    def why_unbounded(self, terms: Terms, dim: int) -> str:
        """Look for a field φ such that the action of tφ falls without limit as t grows."""
        degrees = sorted({len(word) for word in terms}, reverse=True)
        if degrees[0] % 2:
            return f"its highest power of phi, {degrees[0]}, is odd"
        rays, random = _Rays(self.target, self.N), np.random.default_rng(0)
        cells = cells_to_search(rays, terms, dim, random)
        forms = [
            Polynomial(rays, {x: w for x, w in terms.items() if len(x) == degree}, cells)
            for degree in degrees
        ]
        start = rays.constrained(random.normal(size=(1, 1, 1, cells.count)), cells)
        lowest, field = descend(forms[0], start)
        if lowest.min() < 0:
            return f"its terms of degree {degrees[0]} are negative for {_field(cells, lowest < 0)}"
        # Where the highest terms vanish, as (∇φ)⁴ does for a constant, the next ones decide.
        field, undecided = np.rint(2 * field), np.ones(len(cells.sizes), bool)
        for degree, form in zip(degrees, forms, strict=True):
            values = form(field)[0]
            if (falls := undecided & (values != 0 if degree % 2 else values < 0)).any():
                return (
                    f"its terms of degree {degree} are negative for {_field(cells, falls)}, "
                    "and no higher ones hold that field back"
                )
            undecided &= values == 0
        return ""


class _Rays(ScalarStates):
    """Fields whose mean square is one in each cell."""

    def tangent(self, field: Array, direction: Array, cells: Cells) -> Array:
        return direction - field * cells.spread(cells.mean(field * direction))

    def constrained(self, field: Array, cells: Cells) -> Array:
        return field / cells.rms(field)


def _field(cells: Cells, chosen: Array) -> str:
    return cell_text(cells.sizes[chosen].min())


of = ScalarStates
