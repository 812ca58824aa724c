"""The states of a matrix of SU(N) at each site, for the search for the ground state."""

import numpy as np
from nsptgen.codegen.physics.fields.cells import Cells
from nsptgen.codegen.physics.fields.notation import Terms
from nsptgen.codegen.physics.fields.states import (
    Array,
    Factor,
    States,
    adjoint,
    gaussian,
    product,
)
from nsptgen.codegen.physics.terms import Word


class MatrixStates(States):
    """A matrix repeats one block of SU(2) or SU(3) along its diagonal, and ends in ones."""

    @property
    def shape(self) -> tuple[int, int]:
        return (2, 2) if self.N == 2 else (3, 3)

    def factors(self, word: Word) -> list[Factor]:
        return [Factor(site, adjoint=i % 2 == 1) for i, site in enumerate(word)]

    def energy_of_trace(self, dim: int) -> tuple[float, float]:
        block = self.shape[0]
        return -(self.N // block) / self.N / self.target.terms_per_site(dim), block

    def start(self, terms: Terms, cells: Cells, random: np.random.Generator) -> Array:
        """Every other cell starts near elements of the centre, whose basins are narrow."""
        block, fields = self.shape[0], 1 + max(x.which for w in terms for x in self.factors(w))
        phases = np.exp(2j * np.pi / block * random.integers(block, size=(fields, cells.count)))
        nearness = cells.spread(np.arange(len(cells.sizes)) % 2 * 20)
        centre = np.multiply.outer(np.eye(block), nearness * phases)
        return self.constrained(centre + gaussian(centre.shape, False, random), cells)

    def tangent(self, field: Array, direction: Array, cells: Cells) -> Array:
        turn = product(adjoint(field), direction)
        turn = (turn - adjoint(turn)) / 2
        return product(field, turn) - field * np.trace(turn) / len(field)

    def constrained(self, field: Array, cells: Cells) -> Array:
        """The first rows are made orthonormal, and they determine the last."""
        a = field[0] / np.linalg.norm(field[0], axis=0)
        if len(field) == 2:
            return np.array([a, [-a[1].conj(), a[0].conj()]])
        b = field[1] - a * (a.conj() * field[1]).sum(axis=0)
        b /= np.linalg.norm(b, axis=0)
        return np.array([a, b, np.cross(a, b, axis=0).conj()])

    def spiral_angles(self, dim: int) -> int:
        return dim

    def spiral(self, word: Word, angles: Array) -> Array:
        """The diagonal holds pairs of exp(ip·x) and exp(-ip·x), and a one if N is odd."""
        phase = sum(n * each for n, each in zip(self.winding(word), angles, strict=True))
        return (1 - np.cos(phase)) * (self.N - self.N % 2) / self.N

    def winding(self, word: Word) -> Array:
        """Return how often each angle of a spiral enters the phase of the product."""
        return np.sum(word[::2], axis=0) - np.sum(word[1::2], axis=0)


of = MatrixStates
