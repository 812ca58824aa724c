"""Traces of products of unitary matrices."""

import itertools
from collections.abc import Iterator
from fractions import Fraction

from nsptgen.codegen.physics.fields.notation import Hops, turns
from nsptgen.codegen.physics.terms import Offset, Word


class Traces(Hops):
    def spellings(self, word: Word) -> Iterator[Word]:
        while equal := [i for i in range(len(word)) if word[i] == word[i - 1]]:
            i = equal[0]
            word = word[: i - 1] + word[i + 1 :] if i else word[2:-1] + word[1:-1][:1]
        return turns(word, 2)

    def pairs(self, word: Word) -> Iterator[tuple[Offset, Offset, Fraction]]:
        """With U = exp(iφ), N - Re tr P = ½ tr (φ_1 - φ_2 + φ_3 - …)² to second order."""
        for (i, a), (j, b) in itertools.combinations(enumerate(word), 2):
            yield a, b, Fraction(-((-1) ** (i + j)))
