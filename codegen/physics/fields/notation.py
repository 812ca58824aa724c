"""How the terms of an action or an observable are written for one kind of field."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from typing import ClassVar

from nsptgen.codegen.physics.dispersion import Dispersion
from nsptgen.codegen.physics.lattice import hop
from nsptgen.codegen.physics.terms import Factors, Offset, Word, factors_text

Terms = Mapping[Word, Fraction]


class Notation(ABC):
    symbols: ClassVar[tuple[str, ...]]
    """The public names in which users write a product."""
    max_terms: ClassVar[int]
    max_factors: ClassVar[int]
    massless: ClassVar[bool] = True
    """Whether a symmetry leaves the constant mode without a restoring force."""
    movable_sites: ClassVar[bool] = True
    """Whether a product keeps its form when its sites move, so that one kernel serves them all."""

    @abstractmethod
    def built_in(self, dim: int) -> dict[str, dict[Word, Fraction]]:
        """Return the terms of each built-in action, by its name."""

    @abstractmethod
    def word(self, factors: Factors, dim: int) -> Word:
        """Return the sites of a product in these symbols. Refuse one that is not invariant."""

    @abstractmethod
    def text(self, word: Word) -> str:
        """Return the text from which `word` gives these sites back."""

    @abstractmethod
    def spellings(self, word: Word) -> Iterable[Word]:
        """Return the equal products that have no factors left to cancel."""

    @abstractmethod
    def quadratic(self, terms: Terms, dim: int) -> Dispersion:
        """Return the ω of any sum of terms, which need not be positive."""

    @abstractmethod
    def correlator(self, distance: int, norm: int) -> str:
        """Return the text of the two-point function along t."""

    def dispersion(self, terms: Terms, dim: int) -> Dispersion:
        """Return the free modes of an action. Refuse one that does not hold all of them back."""
        return self.quadratic(terms, dim).checked(self.massless)

    def require_stationary(self, terms: Terms) -> None:  # noqa: B027
        """Refuse an action that pulls on the cold field. A symmetry may rule that out."""

    def read(self, factors: Factors, dim: int) -> Word:
        """Return the sites of a product that a user wrote, perhaps for another kind of field."""
        if foreign := [symbol for symbol, _ in factors if symbol not in self.symbols]:
            raise ValueError(
                f"this model's terms are written in {' and '.join(self.symbols)}, "
                f"not in {foreign[0]}"
            )
        return self.word(factors, dim)


def sites(factors: Factors, dim: int) -> Word:
    """Return the offsets of the factors in this many dimensions."""
    if any(isinstance(offset, str) or any(offset[dim:]) for _, offset in factors):
        raise ValueError(
            f"{factors_text(factors):.200} has a hop along an axis that a lattice of "
            f"{dim} dimension{'s' * (dim > 1)} lacks"
        )
    return tuple((offset + (0,) * dim)[:dim] for _, offset in factors)


def turns(word: Word, step: int) -> Iterator[Word]:
    """Yield the word forwards and backwards, from every `step`-th site on."""
    return (way[i:] + way[:i] for way in (word, word[::-1]) for i in range(0, len(word), step))


class Hops(Notation):
    """The notation of the sigma models: Re tr of a product in which U and U† alternate."""

    symbols = ("U", "Udagger")
    max_terms, max_factors = 32, 8

    @abstractmethod
    def pairs(self, word: Word) -> Iterable[tuple[Offset, Offset, Fraction]]:
        """Return the weighted links whose sum is 1 - Re tr P/norm to second order."""

    def built_in(self, dim: int) -> dict[str, dict[Word, Fraction]]:
        by_length = {
            "standard": {1: Fraction(1)},
            "symanzik": {1: Fraction(4, 3), 2: Fraction(-1, 12)},
        }
        return {
            name: {
                ((0,) * dim, hop(axis, dim, length)): weight
                for length, weight in weights.items()
                for axis in reversed(range(dim))
            }
            for name, weights in by_length.items()
        }

    def word(self, factors: Factors, dim: int) -> Word:
        """The word starts at the product's first U."""
        symbols = [symbol for symbol, _ in factors]
        if any(symbols[i] == symbols[i - 1] for i in range(len(symbols))):
            raise ValueError(
                f"U and U† must alternate, and do not in {factors_text(factors):.200}: such a "
                "term is not invariant under the model's symmetry, so removing the zero mode "
                "would change it"
            )
        word = sites(factors, dim)
        return word[1:] + word[:1] if symbols[:1] == ["Udagger"] else word

    def text(self, word: Word) -> str:
        factors = tuple((self.symbols[i % 2], offset) for i, offset in enumerate(word))
        return f"ReTr({factors_text(factors)})"

    def quadratic(self, terms: Terms, dim: int) -> Dispersion:
        links = [(a, b, w * share) for word, w in terms.items() for a, b, share in self.pairs(word)]
        return Dispersion.of(links, dim)

    def correlator(self, distance: int, norm: int) -> str:
        """One minus the energy of a link, for two sites so far apart."""
        return f"+1/{norm} ReTr(U(0) Udagger({distance}))"
