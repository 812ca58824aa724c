"""What the search for the ground state must know of a kind of field.

A kind may have a `states.py`, whose `of(target, N)` returns its `States`. The actions of a kind
without one are not searched.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from nsptgen.codegen.physics.fields.cells import Cells
from nsptgen.codegen.physics.fields.notation import Terms
from nsptgen.codegen.physics.fields.target import Target
from nsptgen.codegen.physics.terms import Offset, Word
from numpy.typing import NDArray

Array = NDArray[Any]
"""A field has the axes (row, column, field of a site, site). A number is a 1×1 matrix."""


class Factor(NamedTuple):
    """One matrix of a product."""

    site: Offset
    adjoint: bool = False
    which: int = 0
    """The number of the field, among those of its site."""


@dataclass(frozen=True)
class States(ABC):
    """The values that a field can take, as small matrices."""

    target: Target
    N: int
    spiral_name: ClassVar[str] = "a spiral"

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The shape of the matrices in the search. For a large N they span a subspace."""

    @abstractmethod
    def factors(self, word: Word) -> list[Factor]:
        """Return the matrices of the product P."""

    @abstractmethod
    def start(self, terms: Terms, cells: Cells, random: np.random.Generator) -> Array:
        """Return a random field on these cells."""

    @abstractmethod
    def tangent(self, field: Array, direction: Array, cells: Cells) -> Array:
        """Return the part of a direction in which the field can move."""

    @abstractmethod
    def constrained(self, field: Array, cells: Cells) -> Array:
        """Return a nearby field that obeys the constraint."""

    def energy_of_trace(self, dim: int) -> tuple[float, float]:
        """Return the a and b for which a term of unit weight adds a (Re tr P - b) to E."""
        return -1 / self.target.terms_per_site(dim), 1

    def cold_is_lowest(self, terms: Terms) -> bool:
        """Return whether that is evident without a search.

        No product exceeds its cold value. And a bilinear action is a sum of ω(p) |U(p)|², whose
        ω has been found positive.
        """
        return min(terms.values()) > 0 or all(len(word) == 2 for word in terms)

    def why_unbounded(self, terms: Terms, dim: int) -> str:
        """Return the reason why the action is unbounded below, as it never is if U is compact."""
        return ""

    def spiral_angles(self, dim: int) -> int:
        """Return the number of angles that define a spiral, a field that need not be periodic."""
        return 0

    def spiral(self, word: Word, angles: Array) -> Array:
        """Return 1 - Re tr P/norm for the spirals whose angles lie along the first axis."""
        raise NotImplementedError


def product(a: Array, b: Array) -> Array:
    """Multiply matrices whose rows and columns are the first two axes."""
    total = a[:, 0, None] * b[0]
    for i in range(1, len(b)):
        total += a[:, i, None] * b[i]
    return total


def adjoint(a: Array) -> Array:
    return a.swapaxes(0, 1).conj()


def gaussian(shape: tuple[int, ...], real: bool, random: np.random.Generator) -> Array:
    return random.normal(size=shape) + (0 if real else 1j * random.normal(size=shape))
