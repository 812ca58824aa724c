"""The states of a unit vector at each site, for the search for the ground state."""

from dataclasses import dataclass

import numpy as np
from nsptgen.codegen.physics.fields.cells import Cells
from nsptgen.codegen.physics.fields.notation import Terms
from nsptgen.codegen.physics.fields.states import Array, Factor, States, gaussian
from nsptgen.codegen.physics.fields.vectors.target import UnitVectors
from nsptgen.codegen.physics.lattice import moved
from nsptgen.codegen.physics.terms import Word


@dataclass(frozen=True)
class VectorStates(States):
    """Only the first four entries of a vector are searched."""

    target: UnitVectors

    @property
    def shape(self) -> tuple[int, int]:
        return min(self.N, 4), 1

    def factors(self, word: Word) -> list[Factor]:
        bonds = self.target.notation.bonds(word)
        return [factor for a, b in bonds for factor in (Factor(a, adjoint=True), Factor(b))]

    def start(self, terms: Terms, cells: Cells, random: np.random.Generator) -> Array:
        shape = (*self.shape, 1, cells.count)
        return self.constrained(gaussian(shape, self.target.real, random), cells)

    def tangent(self, field: Array, direction: Array, cells: Cells) -> Array:
        return direction - field * (field.conj() * direction).sum(axis=0)

    def constrained(self, field: Array, cells: Cells) -> Array:
        return field / np.linalg.norm(field, axis=0)

    def spiral_angles(self, dim: int) -> int:
        return dim + 1

    def spiral(self, word: Word, angles: Array) -> Array:
        """The vector is (sin θ, cos θ exp(ip·x)). A real one needs three entries for that cone."""
        *p, theta = angles
        real = self.target.real
        fixed = 0 if real and self.N == 2 else np.sin(theta) ** 2

        def overlap(hop: tuple[int, ...]) -> Array:
            phase = sum(n * each for n, each in zip(hop, p, strict=True))
            return fixed + (1 - fixed) * (np.cos(phase) if real else np.exp(1j * phase))

        overlaps = [overlap(moved(b, a, -1)) for a, b in self.target.notation.bonds(word)]
        return 1 - np.prod(overlaps, axis=0).real


of = VectorStates
