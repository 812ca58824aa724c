"""The free modes of an action: they set the limit on ε, the slow times and the running."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

_GRID = 240
"""Many times the highest frequency in ω, and it holds the simple fractions of π."""
_FLAT = 1e-9

Waves = dict[tuple[int, int], Fraction]


@dataclass(frozen=True)
class Dispersion:
    """ω(p), normalised such that the standard action has ω = p̂²."""

    waves: Waves
    """ω = Σ_d waves[d] sin²(p·d/2)"""
    determinant: Fraction
    """det K, where ω = pᵀKp near p = 0."""
    highest: float

    @property
    def stiffness(self) -> float:
        """κ = √det K"""
        return math.sqrt(self.determinant)

    @staticmethod
    def of(terms: Mapping[tuple[tuple[int, ...], ...], Fraction]) -> "Dispersion":
        """With U = exp(iφ), N - Re tr P = ½ tr (φ_1 - φ_2 + φ_3 - …)² to second order."""
        waves: Waves = defaultdict(Fraction)
        for word, weight in terms.items():
            for (i, a), (j, b) in itertools.combinations(enumerate(word), 2):
                dt, ds = a[0] - b[0], a[1] - b[1]
                waves[max((dt, ds), (-dt, -ds))] -= 4 * (-1) ** (i + j) * weight
        waves = {hop: weight for hop, weight in waves.items() if weight and any(hop)}
        K = [[sum(w * d[i] * d[j] / 4 for d, w in waves.items()) for j in (0, 1)] for i in (0, 1)]
        if K[0][0] <= 0 or (determinant := K[0][0] * K[1][1] - K[0][1] ** 2) <= 0:
            raise ValueError(f"the dispersion is not positive near p = 0: ω = {_text(waves)}")
        omega = partial(_omega, waves)
        highest = -_minimum(lambda t, s: -omega(t, s))[0]

        def relative(t: Any, s: Any) -> Any:
            hop = np.sin(t / 2) ** 2 + np.sin(s / 2) ** 2
            return np.where(hop > 1e-12, omega(t, s) / np.maximum(hop, 1e-12), highest)

        lowest, (t, s) = _minimum(relative)
        if lowest <= _FLAT * highest:
            raise ValueError(
                f"the dispersion is not positive: ω = {omega(t, s):.2g} at p = "
                f"({t / np.pi:.3g}π, {s / np.pi:.3g}π), so that mode would not be held back"
            )
        return Dispersion(waves, Fraction(determinant), float(f"{highest:.12g}"))

    def __str__(self) -> str:
        return _text(self.waves)

    def spectrum(
        self, N: int, L: tuple[int, int], twists: tuple[bool, bool]
    ) -> NDArray[np.floating]:
        """ω at each momentum of the lattice but zero. A twist divides the momenta by N."""
        sizes = (size * N**twisted for size, twisted in zip(L, twists, strict=True))
        t, s = np.meshgrid(
            *(2 * np.pi * np.arange(n) / n for n in sizes), indexing="ij", sparse=True
        )
        allowed = np.ones((t.size, s.size), bool)
        # With two twists the whole momenta belong to the trace, which SU(N) lacks.
        allowed[(slice(None, None, N),) * 2 if all(twists) else (0, 0)] = False
        return _omega(self.waves, t, s)[allowed]


def _omega(waves: Waves, t: Any, s: Any) -> Any:
    return sum(float(w) * np.sin((dt * t + ds * s) / 2) ** 2 for (dt, ds), w in waves.items())


def _text(waves: Waves) -> str:
    return (
        " + ".join(f"{w} sin²(p·{hop}/2)" for hop, w in waves.items()).replace("+ -", "- ") or "0"
    )


def _minimum(function: Callable[[Any, Any], Any]) -> tuple[float, tuple[float, float]]:
    """Over the Brillouin zone: every dip of a grid, refined by ever finer ones around it."""
    step = 2 * np.pi / _GRID
    t, s = np.meshgrid(*[np.arange(_GRID) * step] * 2, indexing="ij")
    values = function(t, s)
    dips = np.all([values <= np.roll(values, hop, axis) for hop in (1, -1) for axis in (0, 1)], 0)
    # Symmetries and flat valleys repeat a dip, up to once for every point.
    distinct = np.unique(values[dips].astype(np.float32), return_index=True)[1]
    t, s = t[dips][distinct, None], s[dips][distinct, None]
    dt, ds = (d.ravel() for d in np.meshgrid(*[np.linspace(-1, 1, 5)] * 2))
    for _ in range(30):
        best = function(t + step * dt, s + step * ds).argmin(axis=1)[:, None]
        t, s, step = t + step * dt[best], s + step * ds[best], step / 2
    best = function(t, s).argmin()
    return float(function(t, s).min()), (float(t[best, 0]), float(s[best, 0]))
