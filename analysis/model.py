"""The finite-volume ansatz E_n(L) = E_n - F_n(L)/L², on the generated F_n."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from analysis import exact
from analysis.ensemble import Series
from analysis.options import FitOptions
from analysis.step_size import Lattice
from codegen import finite_volume

Array = NDArray[np.floating]


class VolumeModel:
    """The parameters are one vector: E_1..E_M, then c_1..c_M, then each set of amplitudes.

    A set of amplitudes is the f_k of one series of lattices, or the h_k of its 1/L⁴ term, which
    runs with α_L in the same way. Inside the vector they refer to α_L at a lattice of typical
    size. The paper's f_k refer to L = 1, where they cancel to many digits at high order.
    """

    def __init__(self, lattices: Sequence[Lattice], highest: int, options: FitOptions) -> None:
        self.highest = M = highest
        self._betas = exact.beta_function(lattices[0].series)[: options.loops]
        if len(self._betas) < options.loops:
            raise ValueError(f"{lattices[0].series}: β2 is not known for this action: use 2 loops")
        self._lags = np.subtract.outer(np.arange(M), np.arange(M))
        # β_i scales as x^(i+1) and raises the power of α by i + 1.
        self._scaling = options.beta0_scale ** self._lags.clip(0)
        self._reference = {
            series: float(np.exp(np.mean([np.log(x.size) for x in lattices if x.series == series])))
            for series in sorted({lattice.series for lattice in lattices})
        }
        sets = [(series, power) for series in self._reference for power in (2, 4)[: 1 + options.l4]]
        self.amplitudes = {key: slice(i * M, (i + 1) * M) for i, key in enumerate(sets, start=2)}
        self.wilson, self.size = slice(M, 2 * M), (2 + len(sets)) * M

    def running(self, ratio: float) -> Array:
        """Entry [n - 1, k - 1] is the coefficient of α^n in α^k at a size `ratio` times larger."""
        return _running(self.highest, ratio, self._betas) * self._scaling

    def basis(self, points: Sequence[tuple[Series, float]]) -> Array:
        """For these (series, L), two linear maps: the terms without the c_i, and those with."""
        maps = np.zeros((2, len(points), self.highest, self.size))
        maps[0, :, :, : self.highest] = np.eye(self.highest)
        for i, (series, L) in enumerate(points):
            for (owner, power), amplitudes in self.amplitudes.items():
                if owner == series:
                    running = self.running(L / self._reference[series])
                    maps[int(power == 2), i, :, amplitudes] = -running / L**power
        return maps

    def predict(self, p: Array, basis: Array) -> Array:
        """E_n(L) as (points, orders)."""
        plain, soft = basis @ p
        return plain + soft + soft @ self._delayed(p[self.wilson]).T

    def jacobian(self, p: Array, basis: Array) -> Array:
        """(points, orders, parameters)"""
        jacobian = basis[0] + basis[1] + self._delayed(p[self.wilson]) @ basis[1]
        jacobian[:, :, self.wilson] = self._delayed(basis[1] @ p)
        return jacobian

    def named(self) -> dict[str, Array]:
        """Each of the paper's parameters, as weights on the vector."""
        unit, M = np.eye(self.size), self.highest
        rows = {f"E_{n + 1}": unit[n] for n in range(M)}
        rows |= {f"c_{i + 1}": unit[M + i] for i in range(M)}
        for (series, power), amplitudes in self.amplitudes.items():
            letter = "f" if power == 2 else "h"
            label = f"[{series.boundary}]" if len(self._reference) > 1 else ""
            at_one = self.running(1 / self._reference[series]) @ unit[amplitudes]
            rows |= {f"{letter}_{k + 1}{label}": at_one[k] for k in range(M)}
        return rows

    def _delayed(self, series: Array) -> Array:
        """The matrix that multiplies by a power series, given from its α¹ term on."""
        return series[..., self._lags - 1] * (self._lags > 0)


@lru_cache(maxsize=512)
def _running(highest: int, ratio: float, betas: tuple[float, ...]) -> Array:
    return finite_volume.load(highest).running(ratio, *betas)
