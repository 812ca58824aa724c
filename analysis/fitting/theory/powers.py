"""The finite-volume ansatz where no coupling runs: E_n(L) is a series in 1/L."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from nsptgen.analysis.data.ensemble import Family
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.fitting.theory.model import Array, Point

LETTERS = "abcdpq"
"""In three dimensions, the names of the amplitudes of 1/L³ to 1/L⁸."""


class PowerModel:
    """E_n + a_n/L³ + b_n/L⁴ + … in three dimensions, and E_n - f_n/L² - h_n/L⁴ in two.

    It stands in for a `VolumeModel`. Its vector holds the named parameters themselves, and then the
    entry that is β0 there, on which nothing depends here.
    """

    def __init__(self, counts: Mapping[Family, Sequence[int]]) -> None:
        """`counts` says for each family how many powers each order has."""
        self.counts, first = counts, next(iter(counts))
        self.highest = len(counts[first])
        self._sign, powers = (
            (-1, {"f": 2, "h": 4})
            if first.dim == 2
            else (1, {letter: power for power, letter in enumerate(LETTERS, start=3)})
        )
        self._terms = {
            f"{letter}_{n}{self._label(family)}": (family, n, power)
            for family, each in counts.items()
            for i, (letter, power) in enumerate(powers.items())
            for n, count in enumerate(each, start=1)
            if i < count
        }
        self.names = [*(f"E_{n + 1}" for n in range(self.highest)), *self._terms]
        self.size, self.wilson = len(self.names) + 1, slice(0)
        self.derived: list[str] = []
        self.nonlinear: dict[str, int] = {}

    def __str__(self) -> str:
        """The ansatz of the order with the most terms."""
        terms = {name[0]: power for name, (_, _, power) in self._terms.items()}
        sign = " + " if self._sign > 0 else " − "
        powers = (f"{letter}_n/L{'⁰¹²³⁴⁵⁶⁷⁸'[power]}" for letter, power in terms.items())
        return sign.join(["E_n(L) = E_n", *powers])

    def exact_amplitudes(self, k: int) -> dict[str, float]:
        """f_k by name, for each family for which it is known."""
        known = {f"f_{k}{self._label(x)}": exact.amplitudes(x) for x in self.counts}
        return {name: f[k] for name, f in known.items() if k in f and name in self._terms}

    def basis(self, points: Sequence[Point], scale: float) -> Array:
        """The linear map from the vector to E_n(L) on these lattices."""
        maps = np.tile(np.eye(self.highest, self.size), (len(points), 1, 1))
        for entry, (family, n, power) in enumerate(self._terms.values(), start=self.highest):
            maps[:, n - 1, entry] = [self._sign * (own == family) / L**power for own, L in points]
        return maps

    def predict(self, p: Array, basis: Array) -> Array:
        return basis @ p

    def jacobian(self, p: Array, basis: Array) -> Array:
        return basis

    def to_named(self, scale: float) -> Array:
        return np.eye(len(self.names), self.size)

    def from_named(self, values: Array) -> Array:
        return np.append(values, 1.0)

    def _label(self, family: Family) -> str:
        return f"[{family.boundary}]" if len(self.counts) > 1 else ""


def power_counts(
    measured: Sequence[tuple[Family, int]], highest: int, given: Collection[int], asked: int | None
) -> dict[Family, list[int]]:
    """How many powers each order gets in three dimensions, from a pair for each E_n(L).

    Unless a number is `asked`, one lattice of each order is left over to test the fit, and another
    pays for E_n if that is not `given`. Equipartition leaves E_1(L) no term but 1/V.
    """
    lattices = Counter(measured)

    def count(family: Family, n: int) -> int:
        supported = min(max(lattices[family, n] - 1 - (n not in given), 1), len(LETTERS))
        return 0 if not lattices[family, n] else 1 if n == 1 else asked or supported

    families = sorted({family for family, _ in measured})
    return {family: [count(family, n + 1) for n in range(highest)] for family in families}
