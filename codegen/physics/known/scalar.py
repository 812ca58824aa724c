"""What is known of a scalar field with any polynomial action, by Wick's theorem.

Let S_k be the part of the action of the order g^k, to which each field adds 1 and each 1/β in a
weight 2. E is -∂(ln Z/V)/∂β at fixed weights. With the fields scaled by g, that derivative turns
S_k into S'_k, in which a term of m fields has the factor m/2 - 1. So

    E_2 = -⟨S'_4⟩ + ⟨S'_3 S_3⟩        E_3 = -⟨S'_6⟩ + ⟨S'_4 S_4⟩, if S_3 = 0

in connected means of the free field.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np
from nsptgen.codegen.physics.known.general import Knowledge
from nsptgen.codegen.physics.lattice import hop, moved
from nsptgen.codegen.physics.model import Known
from nsptgen.codegen.physics.theory import LatticeTheory, Theory

Monomial = tuple[tuple[int, ...], ...]
"""A monomial is the sorted offsets of its fields."""
Polynomial = Mapping[Monomial, float]

_MOST_SITES = 2**21
_MOST_PRODUCTS = 2e8
"""So many products of propagators take about a second. A costlier order is left out."""
_CONVERGED, _USABLE = 1e-8, 1e-4
"""The relative change between two sizes below which a limit is exact, and is stated at all."""


class ScalarField(Knowledge):
    def in_infinite_volume(self) -> dict[int, Known]:
        return dict(_limits(self.theory))

    def vanishes(self, n: int) -> bool:
        # A vertex from S_k brings the factor g^(k - 2), and E_n has g^(2n - 2) beyond E_1.
        steps, powers = {k - 2 for k in _parts(self.theory)}, {0}
        for power in range(1, 2 * n - 1):
            powers |= {power for step in steps if power - step in powers}
        return 2 * n - 2 not in powers

    @property
    def is_free(self) -> bool:
        return all(len(fields) == 2 for fields in self.theory.terms.words)

    def on_lattice(self, lattice: LatticeTheory, highest: int) -> dict[int, Known]:
        zeros = {n: 0.0 for n in range(2, highest + 1) if self.is_free or self.vanishes(n)}
        return {n: Known(E) for n, E in sorted((_energies(self.theory, lattice.L) | zeros).items())}

    def two_point(self, lattice: LatticeTheory, distance: int) -> dict[int, Known]:
        if lattice.volume > _MOST_SITES:
            return {}
        free = _free_field(self.theory, lattice.L)
        pair: Polynomial = {(hop(0, lattice.dim, 0), hop(0, lattice.dim, distance)): 1.0}
        second = math.nan if free.parts[3] else -free.connected(pair, free.parts[4])
        orders = {1: free.mean(pair), 2: second}
        return {n: Known(value) for n, value in orders.items() if math.isfinite(value)}


def _parts(theory: Theory) -> dict[int, dict[Monomial, float]]:
    """Return the parts S_k of the action, by k."""
    parts: dict[int, dict[Monomial, float]] = defaultdict(dict)
    for n, terms in enumerate((theory.terms.terms, *theory.terms.corrections)):
        for monomial, weight in terms.items():
            parts[len(monomial) + 2 * n][monomial] = float(weight)
    return parts


class _FreeField:
    """The free field takes means with the quadratic part of an action, on a periodic lattice."""

    def __init__(self, theory: Theory, L: tuple[int, ...]) -> None:
        self.parts, self._L, kernel = _parts(theory), L, np.zeros(L)
        for (a, b), weight in self.parts[2].items():
            kernel[self._between(a, b)] += weight
            kernel[self._between(b, a)] += weight
        self._G = np.fft.irfftn(1 / np.fft.rfftn(kernel).real, L, range(len(L)))

    def mean(self, polynomial: Polynomial) -> float:
        return self._normal_ordered(polynomial).get((), 0.0)

    def connected(self, first: Polynomial, second: Polynomial) -> float:
        """Return Σ_x ⟨first(0) second(x)⟩ less the product of the means, or NaN if too costly."""
        diagrams: dict[Monomial, float] = defaultdict(float)
        pairs = itertools.product(*(self._normal_ordered(x).items() for x in (first, second)))
        for (here, v), (there, w) in pairs:
            for ends in itertools.permutations(there) if 0 < len(here) == len(there) else ():
                lines = sorted(moved(b, a, -1) for a, b in zip(here, ends, strict=True))
                diagrams[tuple(moved(line, lines[0], -1) for line in lines)] += v * w
        if sum(map(len, diagrams)) * self._G.size > _MOST_PRODUCTS:
            return math.nan
        axes = tuple(range(len(self._L)))
        return sum(
            weight * float(np.sum(math.prod(np.roll(self._G, line, axes) for line in lines)))
            for lines, weight in diagrams.items()
        )

    def _normal_ordered(self, polynomial: Polynomial) -> Polynomial:
        """Return the weights of the monomials that remain when any pairs are contracted."""
        total: dict[Monomial, float] = defaultdict(float)
        for monomial, weight in polynomial.items():
            for left, factor in self._contractions(monomial):
                total[left] += weight * factor
        return total

    def _contractions(self, fields: Monomial) -> Iterator[tuple[Monomial, float]]:
        if not fields:
            yield (), 1.0
            return
        first, rest = fields[0], fields[1:]
        yield from (((first, *left), factor) for left, factor in self._contractions(rest))
        for i, other in enumerate(rest):
            line = float(self._G[self._between(first, other)])
            for left, factor in self._contractions(rest[:i] + rest[i + 1 :]):
                yield left, line * factor

    def _between(self, a: tuple[int, ...], b: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(n % size for n, size in zip(moved(b, a, -1), self._L, strict=True))


_free_field = lru_cache(maxsize=2)(_FreeField)


@lru_cache(maxsize=256)
def _energies(theory: Theory, L: tuple[int, ...]) -> dict[int, float]:
    if math.prod(L) > _MOST_SITES:
        return {1: 0.5}
    free = _free_field(theory, L)
    S = free.parts
    slope = {k: {x: (len(x) / 2 - 1) * w for x, w in S[k].items()} for k in (3, 4, 6)}
    second = free.connected(slope[3], S[3]) - free.mean(slope[4])
    third = math.nan if S[3] else free.connected(slope[4], S[4]) - free.mean(slope[6])
    return {n: E for n, E in enumerate((0.5, second, third), start=1) if math.isfinite(E)}


@lru_cache(maxsize=64)
def _limits(theory: Theory) -> dict[int, Known]:
    """Return the E_n of ever larger lattices once they agree, with the last change as the error."""
    size, found = 2 * max(theory.terms.span) + 6, {1: Known(0.5)}
    last = _energies(theory, (size,) * theory.dim)
    while (size := size * 3 // 2) ** theory.dim <= _MOST_SITES:
        energies = _energies(theory, (size,) * theory.dim)
        changes = {n: abs(E - last[n]) for n, E in energies.items() if n in last}
        errors = {n: x * (x > _CONVERGED * abs(energies[n])) for n, x in changes.items()}
        usable = (n for n, error in errors.items() if error <= _USABLE * abs(energies[n]))
        found, last = found | {n: Known(energies[n], errors[n]) for n in usable}, energies
        if not any(errors.values()):
            break
    return found


KNOWLEDGE = ScalarField
