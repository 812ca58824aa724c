"""The finite-volume ansatz E_n(L) = E_n - F_n(L)/L², on the generated F_n."""

import math
from collections.abc import Sequence
from functools import lru_cache
from types import ModuleType

import numpy as np
from nsptgen.analysis.data.ensemble import Family
from nsptgen.analysis.fitting.theory import exact
from nsptgen.codegen import finite_volume
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

Array = NDArray[np.floating]
Point = tuple[Family, float]
"""A lattice: its family and its L."""


class VolumeModel:
    """The ansatz as a function of one vector: M offsets, M c_i, sets of M amplitudes, and β0.

    Offsets and amplitudes are linear combinations of the paper's E_n and f_k, which doubles could
    not hold: E_50 and F_50(L)/L² cancel to twelve digits on a small lattice. So each term
    f(α_L)/L^p, the 1/L² term of one family of lattices or its 1/L⁴ term, is written as the integral
    over ln L of a slope s(α_L)/L^p. The amplitudes are the s_k, and they refer to α_L at a lattice
    of typical size. The offsets are the E_n(L) of the first family at that size with the c_i at
    zero, except that an E_n which is known is its own offset.

    β0 is in units of the true one, and is called `scale` where it is passed alone.

    With `wilson_rg` the c_i are functions of β0. Their prefactor then multiplies the integral
    itself and is part of the offsets, so it costs no digits, and the vector's c_i stay zero.
    """

    def __init__(
        self,
        points: Sequence[Point],
        highest: int,
        loops: int,
        l4: bool,
        wilson_rg: bool = False,
        betas: tuple[float, ...] = (),
    ) -> None:
        """`betas` replaces the model's own β function."""
        self.highest = M = highest
        self._generated = finite_volume.load(M)
        self._true_betas = (betas or exact.beta_function(points[0][0]))[:loops]
        self._typical = {
            family: float(np.exp(np.mean([np.log(L) for own, L in points if own == family])))
            for family in sorted({family for family, _ in points})
        }
        self._first = next(iter(self._typical))
        self._on_lattice = np.arange(1, M + 1)[:, None] > max(exact.infinite_volume(self._first))

        sets = [(family, power) for family in self._typical for power in (2, 4)[: 1 + l4]]
        self.amplitudes = {key: slice(i * M, (i + 1) * M) for i, key in enumerate(sets, start=2)}
        self.wilson, self.size = slice(M, 2 * M), (2 + len(sets)) * M + 1
        c_i = {f"c_{i}": M + i - 1 for i in range(1, M)}
        self.derived = list(c_i) if wilson_rg else []
        """The parameters that follow from β0."""
        self._true_c = self._generated.wilson_rg(*self._true_betas) if wilson_rg else np.zeros(M)
        self.nonlinear = ({} if wilson_rg else c_i) | {"beta0": self.size - 1}
        """Where these parameters stand in the vector. The ansatz is linear in the others."""
        self.names = [f"E_{n + 1}" for n in range(M)]
        for family, power in sets:
            label = self._label(family)
            self.names += [f"{'f' if power == 2 else 'h'}_{k + 1}{label}" for k in range(M)]
        self.names += [*self.derived, *self.nonlinear]

    def exact_amplitudes(self, k: int) -> dict[str, float]:
        """f_k by name, for each family for which it is known. f_2 holds at the true β0 only."""
        known = {x: exact.amplitudes(x, float(self._true_c[0])) for x in self._typical}
        return {
            f"f_{k}{self._label(family)}": values[k]
            for family, values in known.items()
            if k in values and k <= self.highest
        }

    def basis(self, points: Sequence[Point], scale: float) -> Array:
        """For these lattices, two linear maps: E_n(L) with the c_i at zero, and -F_n/L²."""
        maps = np.zeros((2, len(points), self.highest, self.size))
        to_infinity = {family: self._growth(family, math.inf, scale) for family in self._typical}
        energies = self._energies(scale)
        for i, (family, L) in enumerate(points):
            growth = self._growth(family, L, scale)
            missing = growth - to_infinity[family]
            maps[0, i] = energies + missing
            if family == self._first:  # The same, without the cancellation.
                direct = np.eye(self.highest, self.size) + growth
                maps[0, i] = np.where(self._on_lattice, direct, maps[0, i])
            soft = self.amplitudes[family, 2]
            maps[1, i, :, soft] = missing[:, soft]
        return maps

    def predict(self, p: Array, basis: Array) -> Array:
        """E_n(L) as (points, orders)."""
        plain, soft = basis @ p
        return plain + soft @ self._generated.times(p[self.wilson]).T

    def jacobian(self, p: Array, basis: Array) -> Array:
        """The derivative of `predict` at a fixed β0, as (points, orders, entries of the vector)."""
        jacobian = basis[0] + self._generated.times(p[self.wilson]) @ basis[1]
        jacobian[:, :, self.wilson] = self._generated.times(basis[1] @ p)
        return jacobian

    def to_named(self, scale: float) -> Array:
        """The matrix that turns the vector into the paper's parameters, in the order of `names`."""
        unit, betas = np.eye(self.size), self._betas(scale)
        rows = [self._energies(scale)]
        for (family, power), amplitudes in self.amplitudes.items():
            back = self._generated.running(1 / self._typical[family], *betas)
            whole = _integral(self._generated, math.inf, power, betas)
            rows.append(back @ whole @ unit[amplitudes])
        # A derived c_i is its true value times scale^i, and the vector supplies one such factor.
        powers = np.arange(len(self.derived))
        rows.append(np.outer(self._true_c[powers] * scale**powers, unit[-1]))
        return np.vstack([*rows, unit[list(self.nonlinear.values())]])

    def from_named(self, values: Array) -> Array:
        """The vector for these values of the paper's parameters."""
        matrix, p, M = self.to_named(values[-1]), np.zeros(self.size), self.highest
        p[list(self.nonlinear.values())] = values[-len(self.nonlinear) :]
        for i, amplitudes in enumerate(self.amplitudes.values(), start=1):
            own = slice(i * M, (i + 1) * M)
            p[amplitudes] = solve_triangular(matrix[own, amplitudes], values[own], lower=True)
        p[:M] = values[:M] - matrix[:M] @ p
        return p

    def _label(self, family: Family) -> str:
        return f"[{family.boundary}]" if len(self._typical) > 1 else ""

    def _betas(self, scale: float) -> tuple[float, ...]:
        return tuple(beta * scale**i for i, beta in enumerate(self._true_betas, start=1))

    def _energies(self, scale: float) -> Array:
        to_infinity = self._growth(self._first, math.inf, scale)
        return np.eye(self.highest, self.size) + self._on_lattice * to_infinity

    def _growth(self, family: Family, L: float, scale: float) -> Array:
        """The map to the change of E_n(L) from the typical size to L, with the c_i at zero."""
        growth, typical = np.zeros((self.highest, self.size)), self._typical[family]
        for (owner, power), amplitudes in self.amplitudes.items():
            if owner == family:
                integral = _integral(self._generated, L / typical, power, self._betas(scale))
                if self.derived and power == 2:
                    c = self._true_c * scale ** np.arange(1, self.highest + 1)
                    integral = integral + self._generated.times(c) @ integral
                growth[:, amplitudes] = integral / typical**power
        return growth


@lru_cache(maxsize=512)
def _integral(generated: ModuleType, ratio: float, power: int, betas: tuple[float, ...]) -> Array:
    return generated.integral(ratio, power, *betas)
