"""Minimise an action on many small periodic cells at once."""

from collections import defaultdict

import numpy as np
from nsptgen.codegen.physics.fields.cells import Cells
from nsptgen.codegen.physics.fields.notation import Terms
from nsptgen.codegen.physics.fields.states import Array, Factor, States, adjoint, product

ROUND_OFF = 1e-11
"""An energy counts as zero if it is below this share of the sizes of its terms."""
_STEPS = 50
_MULTIPLICATIONS, _MOST_SITES = 250_000, 1500
"""The size of the search. A step takes about three times so many multiplications."""


def cells_to_search(states: States, terms: Terms, dim: int, random: np.random.Generator) -> Cells:
    """Return as many cells as a fixed amount of work allows."""
    rows, columns = states.shape
    cost = rows * columns**2 * sum(len(states.factors(word)) for word in terms)
    return Cells.varied(max(min(_MULTIPLICATIONS // cost, _MOST_SITES), 1), dim, random)


class Polynomial:
    """The energy density of each cell, as a function of the field."""

    def __init__(self, states: States, terms: Terms, cells: Cells) -> None:
        self.states, self.cells = states, cells
        unit, self._cold = states.energy_of_trace(cells.dim)
        # Products with their adjoints in the same places are multiplied together.
        alike: dict[tuple[bool, ...], list[tuple[float, list[Factor]]]] = defaultdict(list)
        for word, weight in terms.items():
            factors = states.factors(word)
            alike[tuple(x.adjoint for x in factors)].append((unit * float(weight), factors))
        sites = {x.site for word in terms for x in states.factors(word)}
        neighbours = {site: cells.neighbours(site) for site in sites}
        self._groups = []
        for adjoints, group in alike.items():
            places = [[x.which * cells.count + neighbours[x.site] for x in row] for _, row in group]
            weights = np.array([[weight] for weight, _ in group])
            self._groups.append((adjoints, weights, np.array(places).swapaxes(0, 1)))
        # Every field of every site stands in some product, or it would have no restoring force.
        used = np.concatenate([places.ravel() for *_, places in self._groups])
        self._order = used.argsort(kind="stable")
        self._firsts = np.unique(used[self._order], return_index=True)[1]

    def __call__(self, field: Array) -> tuple[Array, Array]:
        """Return the energies, which are zero within round-off, and their gradient."""
        flat = field.reshape(*field.shape[:2], -1)
        energy, size = np.zeros((2, self.cells.count))
        pulls = []
        for adjoints, weights, places in self._groups:
            taken = (flat.take(at, axis=-1) for at in places)
            factors = [adjoint(x) if a else x for a, x in zip(adjoints, taken, strict=True)]
            rests = _all_but_each(factors)
            trace = (factors[0] * rests[0].swapaxes(0, 1)).real.sum(axis=(0, 1))
            energy += (weights * (trace - self._cold)).sum(axis=0)
            size += (abs(weights) * (abs(trace) + self._cold)).sum(axis=0)
            for is_adjoint, rest in zip(adjoints, rests, strict=True):
                pull = weights * (rest if is_adjoint else adjoint(rest))
                pulls.append(pull.reshape(*field.shape[:2], -1))
        ordered = np.concatenate(pulls, axis=-1).take(self._order, axis=-1)
        gradient = np.add.reduceat(ordered, self._firsts, axis=-1).reshape(field.shape)
        energy = self.cells.mean(energy)
        return np.where(abs(energy) > ROUND_OFF * self.cells.mean(size), energy, 0), gradient


def descend(polynomial: Polynomial, field: Array) -> tuple[Array, Array]:
    """Return the lowest energy that each cell met on its way down, and the field at the end.

    The steps are Barzilai and Borwein's, and none moves a field by over a third of its size. They
    may go uphill, but every field on the way is a state of the theory.
    """
    states, cells = polynomial.states, polynomial.cells
    lowest, last = np.full(len(cells.sizes), np.inf), None
    # A cell at rest divides zero by zero, and one with absurd weights may overflow.
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            energy, gradient = polynomial(field)
            lowest, slope = np.fmin(lowest, energy), states.tangent(field, gradient, cells)
            step = cells.rms(field) / cells.rms(slope) / 3
            if last is not None:
                move, change = field - last[0], slope - last[1]
                curvature = cells.mean((move.conj() * change).real) / cells.mean(abs(move) ** 2)
                step = np.fmin(step, cells.spread(np.where(curvature > 0, 1 / curvature, np.inf)))
            last = field, slope
            field = states.constrained(field - np.nan_to_num(step, posinf=0) * slope, cells)
    return lowest, field


def _all_but_each(factors: list[Array]) -> list[Array]:
    """Return, for each factor of a trace, the product of the others, from the next one on."""
    before, after = [factors[0]], [factors[-1]]
    for i in range(1, len(factors) - 1):
        before.append(product(before[-1], factors[i]))
        after.insert(0, product(factors[-1 - i], after[0]))
    return [after[0], *map(product, after[1:], before), before[-1]]
