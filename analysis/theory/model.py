"""The finite-volume ansatz E_n(L) = E_n - F_n(L)/L², on the generated F_n."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.special
from nsptgen.analysis.ensemble import Family
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.step_size import Lattice
from nsptgen.analysis.theory import exact
from nsptgen.codegen import finite_volume
from numpy.typing import NDArray

Array = NDArray[np.floating]
_NODES_FOR_THE_POWER = 24


class VolumeModel:
    """The parameters are one vector: offsets for n = 1..M, then c_1..c_M, then sets of amplitudes.

    They are linear combinations of the paper's parameters, which doubles could not hold: E_50 and
    F_50(L)/L² cancel to twelve digits on a small lattice. So each term f(α_L)/L^p, the 1/L² term of
    one series of lattices or its 1/L⁴ term, is written as the integral over ln L of a slope
    s(α_L)/L^p. The amplitudes are the s_k, and they refer to α_L at a lattice of typical size. The
    offsets are the E_n(L) of the first series at that size with the c_i at zero, except that an E_n
    which is known stays a parameter itself, so that it can be given.
    """

    def __init__(self, lattices: Sequence[Lattice], highest: int, options: FitOptions) -> None:
        self.highest = M = highest
        self._betas = exact.beta_function(lattices[0].series)[: options.loops]
        if len(self._betas) < options.loops:
            raise ValueError(f"{lattices[0].series}: β2 is not known for this action: use 2 loops")
        self._lags = np.subtract.outer(np.arange(M), np.arange(M))
        # β_i scales as x^(i+1) and raises the power of α by i + 1.
        self._scaling = float(options.beta0_scale) ** self._lags.clip(0)
        self._reference = {
            series: float(np.exp(np.mean([np.log(x.size) for x in lattices if x.series == series])))
            for series in sorted({lattice.series for lattice in lattices})
        }
        sets = [(series, power) for series in self._reference for power in (2, 4)[: 1 + options.l4]]
        self.amplitudes = {key: slice(i * M, (i + 1) * M) for i, key in enumerate(sets, start=2)}
        self.wilson, self.size = slice(M, 2 * M), (2 + len(sets)) * M

        self._first = next(iter(self._reference))
        self._on_lattice = np.arange(1, M + 1)[:, None] > max(exact.infinite_volume(self._first))
        self.energies = np.eye(M, self.size)
        """The E_n, as weights on the vector."""
        self.energies += self._on_lattice * self._growth(self._first, math.inf)

    def basis(self, points: Sequence[tuple[Family, float]]) -> Array:
        """For these (series, L), two linear maps: E_n(L) with the c_i at zero, and -F_n/L²."""
        maps = np.zeros((2, len(points), self.highest, self.size))
        for i, (series, L) in enumerate(points):
            growth = self._growth(series, L)
            missing = growth - self._growth(series, math.inf)
            maps[0, i] = self.energies + missing
            if series == self._first:  # The same, without the cancellation.
                direct = np.eye(self.highest, self.size) + growth
                maps[0, i] = np.where(self._on_lattice, direct, maps[0, i])
            soft = self.amplitudes[series, 2]
            maps[1, i, :, soft] = missing[:, soft]
        return maps

    def predict(self, p: Array, basis: Array) -> Array:
        """E_n(L) as (points, orders)."""
        plain, soft = basis @ p
        return plain + soft @ self._delayed(p[self.wilson]).T

    def jacobian(self, p: Array, basis: Array) -> Array:
        """(points, orders, parameters)"""
        jacobian = basis[0] + self._delayed(p[self.wilson]) @ basis[1]
        jacobian[:, :, self.wilson] = self._delayed(basis[1] @ p)
        return jacobian

    def named(self) -> dict[str, Array]:
        """Each of the paper's parameters, as weights on the vector."""
        unit, M = np.eye(self.size), self.highest
        rows: dict[str, Array] = {f"E_{n + 1}": row for n, row in enumerate(self.energies)}
        rows |= {f"c_{i + 1}": unit[M + i] for i in range(M)}
        for (series, power), amplitudes in self.amplitudes.items():
            letter = "f" if power == 2 else "h"
            label = f"[{series.boundary}]" if len(self._reference) > 1 else ""
            back = finite_volume.load(M).running(1 / self._reference[series], *self._betas)
            whole = _integral(M, math.inf, power, self._betas)
            at_one = (back @ whole * self._scaling) @ unit[amplitudes]
            rows |= {f"{letter}_{k + 1}{label}": at_one[k] for k in range(M)}
        return rows

    def _growth(self, series: Family, L: float) -> Array:
        """The map to the change of E_n(L) from the typical size to L, with the c_i at zero."""
        growth, typical = np.zeros((self.highest, self.size)), self._reference[series]
        for (owner, power), amplitudes in self.amplitudes.items():
            if owner == series:
                integral = _integral(self.highest, L / typical, power, self._betas)
                growth[:, amplitudes] = integral * self._scaling / typical**power
        return growth

    def _delayed(self, series: Array) -> Array:
        """The matrix that multiplies by a power series, given from its α¹ term on."""
        return series[..., self._lags - 1] * (self._lags > 0)


@lru_cache(maxsize=512)
def _integral(highest: int, ratio: float, power: int, betas: tuple[float, ...]) -> Array:
    """Entry [n - 1, k - 1] is the coefficient of α^n in ∫ α_L^k / L^power d ln L, from 1 to ratio.

    α_L^k is a polynomial in ln L at each order, so Gauss's rules hold to round-off.
    """
    if math.isinf(ratio):
        nodes, weights = scipy.special.roots_laguerre(highest // 2 + 1)
        logs, weights = nodes / power, weights / power
    else:
        nodes, weights = scipy.special.roots_sh_legendre(highest // 2 + _NODES_FOR_THE_POWER)
        logs = nodes * math.log(ratio)
        weights = weights * math.log(ratio) * np.exp(-power * logs)
    running = finite_volume.load(highest).running
    return np.tensordot(weights, [running(L, *betas) for L in np.exp(logs)], 1)
