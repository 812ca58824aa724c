"""Traces of products of unit vectors, or of their projectors."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

from nsptgen.codegen.physics.fields.notation import Hops, turns
from nsptgen.codegen.physics.terms import Offset, Word

Bond = tuple[Offset, Offset]


@dataclass(frozen=True)
class Bonds(Hops):
    """U is the column z, or else the projector z z†."""

    projector: bool

    def bonds(self, word: Word) -> list[Bond]:
        """Return the (a, b) for which tr P is the product of the z†(a) z(b)."""
        cycle = list(zip(word, word[1:] + word[:1], strict=True))
        return [(a, b) for a, b in (cycle if self.projector else cycle[1::2]) if a != b]

    def spellings(self, word: Word) -> Iterator[Word]:
        if self.projector:
            # A projector may stand twice, so that U and U† still alternate.
            reduced = tuple(a for a, _ in self.bonds(word))
            return (turn + turn[-1:] * (len(turn) % 2) for turn in turns(reduced, 1))
        if len(bonds := self.bonds(word)) > self.max_factors // 2:
            return iter(
                [_from_bonds(bonds)]
            )  # It will be refused, and has too many orders to list.
        orders = itertools.permutations(bonds)
        flips = (itertools.product(*((bond, bond[::-1]) for bond in order)) for order in orders)
        return map(_from_bonds, itertools.chain.from_iterable(flips))

    def pairs(self, word: Word) -> Iterator[tuple[Offset, Offset, Fraction]]:
        return ((a, b, Fraction(1, 1 + self.projector)) for a, b in self.bonds(word))


def _from_bonds(bonds: Iterable[tuple[Offset, ...]]) -> Word:
    ends = tuple(offset for bond in bonds for offset in bond)
    return ends[-1:] + ends[:-1]
