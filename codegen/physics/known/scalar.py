"""What is known of a scalar field with any polynomial action, by Wick's theorem.

Let S_k be the part of the action with k fields. Then ln Z/V = -½ ln β + l_1/β + l_2/β² + …, with

    l_1 = -⟨S_4⟩ + ½⟨S_3 S_3⟩        l_2 = -⟨S_6⟩ + ½⟨S_4 S_4⟩, if S_3 = 0

in connected means of the free field. E = -∂(ln Z/V)/∂β gives E_2 = l_1 and E_3 = 2 l_2.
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
        # A vertex with k fields brings the factor g^(k - 2), and E_n has g^(2n - 2) beyond E_1.
        steps, powers = {len(fields) - 2 for fields in self.theory.terms.terms}, {0}
        for power in range(1, 2 * n - 1):
            powers |= {power for step in steps if power - step in powers}
        return 2 * n - 2 not in powers

    @property
    def is_free(self) -> bool:
        return all(len(fields) <= 2 for fields in self.theory.terms.terms)

    def on_lattice(self, lattice: LatticeTheory, highest: int) -> dict[int, Known]:
        zeros = dict.fromkeys(filter(self.vanishes, range(1, highest + 1)), 0.0)
        return {n: Known(E) for n, E in sorted((_energies(self.theory, lattice.L) | zeros).items())}

    def two_point(self, lattice: LatticeTheory, distance: int) -> dict[int, Known]:
        if lattice.volume > _MOST_SITES:
            return {}
        free = _free_field(self.theory, lattice.L)
        pair: Polynomial = {(hop(0, lattice.dim, 0), hop(0, lattice.dim, distance)): 1.0}
        second = math.nan if free.parts[3] else -free.connected(pair, free.parts[4])
        orders = {1: free.mean(pair), 2: second}
        return {n: Known(value) for n, value in orders.items() if math.isfinite(value)}


class _FreeField:
    """The free field takes means with the quadratic part of an action, on a periodic lattice."""

    def __init__(self, theory: Theory, L: tuple[int, ...]) -> None:
        self.parts: dict[int, dict[Monomial, float]] = defaultdict(dict)
        """The parts S_k of the action, by k."""
        for monomial, fraction in theory.terms.terms.items():
            self.parts[len(monomial)][monomial] = float(fraction)
        self._L, kernel = L, np.zeros(L)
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
    cubic, quartic, sextic = (free.parts[k] for k in (3, 4, 6))
    second = free.connected(cubic, cubic) / 2 - free.mean(quartic)
    third = math.nan if cubic else free.connected(quartic, quartic) - 2 * free.mean(sextic)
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
