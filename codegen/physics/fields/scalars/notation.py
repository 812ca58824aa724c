"""Monomials in a real scalar field."""

from fractions import Fraction

from nsptgen.codegen.physics.dispersion import Dispersion
from nsptgen.codegen.physics.fields.notation import Notation, Terms, sites
from nsptgen.codegen.physics.lattice import hop
from nsptgen.codegen.physics.terms import Factors, Word, factors_text


class Monomials(Notation):
    """A word lists the site of each factor φ, in their natural order."""

    symbols = ("phi",)
    max_terms, max_factors = 64, 12
    massless = False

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
        return [tuple(sorted(word))]

    def require_stationary(self, terms: Terms) -> None:
        if any(len(word) == 1 for word in terms):
            raise ValueError(
                "the action has a term that is linear in phi, so phi = 0 is not its minimum, and "
                "there is no series about it: shift phi to the minimum"
            )

    def quadratic(self, terms: Terms, dim: int) -> Dispersion:
        pairs = {word: weight for word, weight in terms.items() if len(word) == 2}
        # w φ(a) φ(b) = w φ² - ½ w (φ(a) - φ(b))², and the action is ½ Σ ω |φ(p)|².
        links = [(a, b, -weight) for (a, b), weight in pairs.items()]
        return Dispersion.of(links, dim, mass_squared=2 * sum(pairs.values(), Fraction(0)))

    def correlator(self, distance: int, norm: int) -> str:
        return f"+1 phi(0) phi({distance})"
