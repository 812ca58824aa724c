"""Traces of the products of links along closed paths."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from nsptgen.codegen.physics import dispersion
from nsptgen.codegen.physics.dispersion import Dispersion
from nsptgen.codegen.physics.fields.notation import Notation, Terms, turns
from nsptgen.codegen.physics.lattice import AXES, MAX_DIM, hop, moved
from nsptgen.codegen.physics.terms import Factors, Offset, Word

MAX_PATH = 100
_IMPROVED = {"standard": Fraction(0), "symanzik": Fraction(-1, 12), "iwasaki": Fraction("-0.331")}
"""The weight c_1 of the 1×2 rectangles. The plaquettes have 1 - 8 c_1."""


class Link(NamedTuple):
    """U_axis(site), or its adjoint if a path takes it backwards."""

    site: Offset
    axis: int
    sign: int

    @property
    def end(self) -> Offset:
        return moved(self.site, hop(self.axis, len(self.site)))


def path_text(path: Iterable[Link]) -> str:
    return "".join(AXES[x.axis] if x.sign > 0 else AXES[x.axis].upper() for x in path)


def links(word: Word) -> list[Link]:
    """Return the links along a closed path, from its first site on."""
    found = []
    for here, there in zip(word, word[1:] + word[:1], strict=True):
        axis = next(i for i, n in enumerate(moved(there, here, -1)) if n)
        found.append(Link(min(here, there), axis, there[axis] - here[axis]))
    return found


def backwards(path: list[Link]) -> list[Link]:
    return [link._replace(sign=-link.sign) for link in reversed(path)]


def walked(path: object, dim: int = MAX_DIM) -> Word:
    """Return the sites that a closed path visits, from the origin on, or refuse the path."""
    letters = AXES[:dim] + AXES[:dim].upper()
    if not (isinstance(path, str) and 0 < len(path) <= MAX_PATH):
        raise ValueError(f"a path must be a text of 1 to {MAX_PATH} steps, not {path!r:.120}")
    if wrong := [letter for letter in path if letter not in letters]:
        raise ValueError(
            f"the path {path} has the step {wrong[0]!r}, which a lattice of {dim} dimensions "
            f"lacks: use {', '.join(letters[:dim])} forwards and {', '.join(letters[dim:])} back"
        )
    steps = (hop(AXES.index(x.lower()), dim, 1 if x.islower() else -1) for x in path)
    *visited, end = itertools.accumulate(steps, moved, initial=(0,) * dim)
    if any(end):
        raise ValueError(
            f"the path {path} does not close, so it is not gauge invariant: "
            f"it ends {_steps(end)} away from its start"
        )
    return tuple(visited)


def _steps(offset: Offset) -> str:
    return "".join((x if n > 0 else x.upper()) * abs(n) for x, n in zip(AXES, offset, strict=False))


class Loops(Notation):
    """A word lists the sites along a closed path, without any that it visits and then retraces."""

    symbols = ("Loop",)
    max_terms, max_factors = 96, 32
    movable_sites = False

    def built_in(self, dim: int) -> dict[str, dict[Word, Fraction]]:
        def loop(*sides: str) -> Word:
            return walked("".join(sides) + "".join(sides).upper(), dim)

        plaquettes = [loop(a, b) for a, b in itertools.combinations(AXES[:dim], 2)]
        rectangles = [loop(2 * a, b) for a, b in itertools.permutations(AXES[:dim], 2)]
        return {
            name: dict.fromkeys(plaquettes, 1 - 8 * c_1)
            | dict.fromkeys(rectangles * bool(c_1), c_1)
            for name, c_1 in _IMPROVED.items()
        }

    def word(self, factors: Factors, dim: int) -> Word:
        word = tuple(site for _, path in factors for site in walked(path, dim))
        while len(word) > 2 and (turn := [i for i, x in enumerate(word) if x == word[i - 2]]):
            word = tuple(x for i, x in enumerate(word) if (turn[0] - i) % len(word) > 1)
        if len(word) <= 2:
            path = "".join(path for _, path in factors)
            raise ValueError(f"the path {path:.120} only retraces its steps, so it is no loop")
        return word

    def text(self, word: Word) -> str:
        tail = _steps(word[0])
        return f"ReTr(Loop({tail}{path_text(links(word))}{tail[::-1].swapcase()}))"

    def spellings(self, word: Word) -> Iterator[Word]:
        return turns(word, 1)

    def quadratic(self, terms: Terms, dim: int) -> Dispersion:
        """ω is the mean over the d - 1 transverse modes, which the standard action holds alike."""
        pairs = [
            (a.site, b.site, Fraction(-a.sign * b.sign * weight, dim - 1))
            for word, weight in terms.items()
            for a, b in itertools.combinations(links(word), 2)
            if a.axis == b.axis
        ]
        return Dispersion.of(pairs, dim)

    def dispersion(self, terms: Terms, dim: int) -> Dispersion:
        """Each transverse mode must be held back, and the stiffest one gives the highest ω."""
        mean = super().dispersion(terms, dim)
        paths = [(links(word), float(weight)) for word, weight in terms.items()]
        plaquettes = [weight for word, weight in terms.items() if len(word) == 4]
        if len(plaquettes) == len(terms) == dim * (dim - 1) // 2 and len(set(plaquettes)) == 1:
            return mean

        def eigenvalues(p: Any) -> Any:
            """Return the d values of ω at these momenta. That of the gauge mode is zero."""
            matrix = np.zeros((*np.shape(p[0]), dim, dim), complex)
            starts = {link.site for path, _ in paths for link in path}
            phases = {at: np.exp(1j * np.einsum("i,i...->...", at, p)) for at in starts}
            for path, weight in paths:
                curl: dict[int, Any] = {}
                for site, axis, sign in path:
                    curl[axis] = curl.get(axis, 0) + sign * phases[site]
                for a, b in itertools.product(curl, repeat=2):
                    matrix[..., a, b] += weight * curl[a] * curl[b].conj()
            return np.linalg.eigvalsh(matrix)

        def lowest(p: Any) -> Any:
            return eigenvalues(p)[..., :2].sum(axis=-1)

        highest = dispersion.highest_of(lambda p: eigenvalues(p)[..., -1], dim, coarse=True)
        dispersion.require_positive(lowest, highest, dim, coarse=True)
        return replace(mean, highest=highest)

    def correlator(self, distance: int, norm: int) -> str:
        raise ValueError(
            "gauge theory has no two-point, as a product of two links is not gauge invariant: "
            "measure wilson-loops or polyakov"
        )
