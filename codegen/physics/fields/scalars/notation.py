"""Monomials in a real scalar field."""

from collections import defaultdict
from fractions import Fraction

from nsptgen.codegen.physics.dispersion import Dispersion
from nsptgen.codegen.physics.fields.notation import Notation, Terms, sites
from nsptgen.codegen.physics.lattice import hop
from nsptgen.codegen.physics.terms import Factors, Word, factors_text


class Monomials(Notation):
    """A word lists the site of each factor φ, in their natural order."""

    symbols = ("phi",)
    max_terms, max_factors = 64, 12

    def built_in(self, dim: int) -> dict[str, dict[Word, Fraction]]:
        """½ Σ_μ (φ(x + μ) - φ(x))² + ½ φ² + ¼ φ⁴, multiplied out."""
        here = ((0,) * dim,)
        terms: dict[Word, Fraction] = {here * 2: dim + Fraction(1, 2), here * 4: Fraction(1, 4)}
        return {"standard": terms | {(*here, hop(axis, dim)): Fraction(-1) for axis in range(dim)}}

    def word(self, factors: Factors, dim: int) -> Word:
        return tuple(sorted(sites(factors, dim)))

    def text(self, word: Word) -> str:
        return factors_text(tuple(("phi", offset) for offset in word))

    def spellings(self, word: Word) -> list[Word]:
        return [word]

    def dispersion(self, terms: Terms, dim: int) -> Dispersion:
        by_degree: dict[int, dict[Word, Fraction]] = defaultdict(dict)
        for word, weight in terms.items():
            by_degree[len(word)][word] = weight
        if by_degree[1]:
            raise ValueError(
                "the action has a term that is linear in phi, so phi = 0 is not its minimum, and "
                "there is no series about it: shift phi to the minimum"
            )
        # w φ(a) φ(b) = w φ² - ½ w (φ(a) - φ(b))², and the action is ½ Σ ω |φ(p)|².
        links = [(a, b, -weight) for (a, b), weight in by_degree[2].items()]
        return Dispersion.of(links, dim, mass_squared=2 * sum(by_degree[2].values(), Fraction(0)))

    def correlator(self, distance: int, norm: int) -> str:
        return f"+1 phi(0) phi({distance})"
