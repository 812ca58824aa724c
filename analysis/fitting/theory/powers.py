"""The finite-volume ansatz where no coupling runs: E_n(L) is E_n and some powers of 1/L."""

from collections.abc import Mapping, Sequence

import numpy as np
from nsptgen.analysis.data.ensemble import Family
from nsptgen.analysis.fitting.theory.model import Array, Point, label, raised

LETTERS = "abcdpq"
"""The names of an order's amplitudes, from its lowest power of 1/L on."""


class PowerModel:
    """E_n + a_n/L³ + b_n/L⁴ + …, with any powers or none. It stands in for a `VolumeModel`.

    Its vector holds the named parameters themselves, and then an unused entry in the place of β0.
    """

    def __init__(
        self,
        powers: Mapping[Family, Sequence[Sequence[int]]],
        letters: str = LETTERS,
        sign: int = 1,
    ) -> None:
        """`powers` holds, for each family and order, the powers of 1/L."""
        self.powers, self.families, self._sign = powers, list(powers), sign
        self.highest = len(powers[self.families[0]])
        self._terms = {
            f"{letter}_{n}{label(family, powers)}": (family, n, own[i])
            for family, each in powers.items()
            for i, letter in enumerate(letters)
            for n, own in enumerate(each, start=1)
            if i < len(own)
        }
        self.names = [*(f"E_{n + 1}" for n in range(self.highest)), *self._terms]
        self.size, self.wilson = len(self.names) + 1, slice(0)
        self.derived: list[str] = []
        self.nonlinear: dict[str, int] = {}

    def __str__(self) -> str:
        """Return one formula for all orders, or one for each if their powers start differently."""
        shared = len({(name[0], p) for name, (_, _, p) in self._terms.items()}) == len(
            {name[0] for name in self._terms}
        )
        orders: dict[object, dict[str, int]] = {"n": {}} if shared else {}
        for name, (_, n, power) in self._terms.items():
            orders.setdefault("n" if shared else n, {})[name[0]] = power
        sign = " + " if self._sign > 0 else " − "
        return " and ".join(
            sign.join([f"E_{n}(L) = E_{n}", *(f"{x}_{n}/{raised('L', p)}" for x, p in own.items())])
            for n, own in orders.items()
        )

    def basis(self, points: Sequence[Point], scale: float) -> Array:
        """Return the linear map from the vector to E_n(L) on these lattices."""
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
