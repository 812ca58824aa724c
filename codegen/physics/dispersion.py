"""The free modes of an action: they set the limit on ε, the slow times and the running."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from nsptgen.codegen.physics.terms import Offset
from numpy.typing import NDArray

_GRID = {1: 240, 2: 240, 3: 48, 4: 24}
"""By dimension. Many times the highest frequency in ω, and it holds the simple fractions of π."""
_FLAT = 1e-9

_SUMMED_MOMENTA = 2**20
"""A sum over more momenta than this takes the high ones in bins."""
MAX_MOMENTA = 2**26
"""Of a spectrum that is listed in full."""

Waves = dict[Offset, Fraction]
Array = NDArray[np.floating]


class FreeModes(NamedTuple):
    """Sums over the ω of a lattice, without the zero modes."""

    momenta: float
    softest: float
    mean: float
    mean_inverse: float


@dataclass(frozen=True)
class Dispersion:
    """ω(p), normalised such that the standard action has ω = p̂²."""

    waves: Waves
    """ω = Σ_d waves[d] sin²(p·d/2)"""
    determinant: Fraction
    """det K, where ω = pᵀKp near p = 0."""
    highest: float
    dim: int

    @property
    def stiffness(self) -> float:
        """κ, the geometric mean of K's eigenvalues: √det K in two dimensions."""
        return float(self.determinant) ** (1 / self.dim)

    @staticmethod
    def of(links: Sequence[tuple[Offset, Offset, Fraction]]) -> "Dispersion":
        """From the quadratic part of an action, as links with their weights."""
        waves: Waves = defaultdict(Fraction)
        dim = len(links[0][0])
        for a, b, weight in links:
            hop = tuple(i - j for i, j in zip(a, b, strict=True))
            waves[max(hop, tuple(-n for n in hop))] += 4 * weight
        waves = {hop: weight for hop, weight in waves.items() if weight and any(hop)}
        if not (determinant := _determinant_if_positive(waves, dim)):
            raise ValueError(f"the dispersion is not positive near p = 0: ω = {_text(waves)}")
        omega = partial(_omega, waves)
        highest = -_minimum(lambda p: -omega(p), dim)[0]

        def relative(p: Sequence[Any]) -> Any:
            hop = sum(np.sin(each / 2) ** 2 for each in p)
            return np.where(hop > 1e-12, omega(p) / np.maximum(hop, 1e-12), highest)

        lowest, p = _minimum(relative, dim)
        if lowest <= _FLAT * highest:
            where = ", ".join(f"{each / np.pi:.3g}π" for each in p)
            raise ValueError(
                f"the dispersion is not positive: ω = {omega(p):.2g} at p = ({where}), "
                "so that mode would not be held back"
            )
        return Dispersion(waves, determinant, float(f"{highest:.12g}"), dim)

    def __str__(self) -> str:
        return _text(self.waves)

    def at_momenta(self, L: Sequence[int], shifts: NDArray[np.int64], parts: list[int]) -> Array:
        """Return ω at the momenta 2π(k + shift/parts)/L, for each row of shifts and each k."""
        if (count := math.prod(L) * len(shifts)) > MAX_MOMENTA:
            raise ValueError(
                f"this lattice has {count:,} momenta, and the limit is {MAX_MOMENTA:,}: lower L"
            )
        return self._sampled(L, shifts, parts, max(L))[0]

    def free_modes(
        self, L: Sequence[int], shifts: NDArray[np.int64], parts: list[int]
    ) -> FreeModes:
        """Sum over the momenta of `at_momenta`."""
        most = max(L)
        while most > 4 and len(shifts) * math.prod(min(n, most) for n in L) > _SUMMED_MOMENTA:
            most = max(3 * most // 4, 4)
        omega, weights = self._sampled(L, shifts, parts, most)
        mean, inverse = (float(np.average(x, weights=weights)) for x in (omega, 1 / omega))
        return FreeModes(float(weights.sum()), float(omega.min()), mean, inverse)

    def _sampled(
        self, L: Sequence[int], shifts: NDArray[np.int64], parts: list[int], most: int
    ) -> tuple[Array, Array]:
        """Return ω at up to `most` values of each k, and how many momenta each stands for."""
        numbers, counts = zip(*(_binned(size, most) for size in L), strict=True)
        rows, *k = np.ix_(np.arange(len(shifts)), *numbers)
        n = [each * parts[axis] + shifts[rows, axis] for axis, each in enumerate(k)]
        p = [2 * np.pi * each / (L[axis] * parts[axis]) for axis, each in enumerate(n)]
        moving = sum(n) > 0
        omega, weights = (
            np.broadcast_to(x, np.shape(moving))[moving]
            for x in (_omega(self.waves, p), math.prod(np.ix_(*counts)))
        )
        return omega, weights

    def spectrum(self, N: int, L: Sequence[int], twists: Iterable[bool]) -> NDArray[np.floating]:
        """ω at each momentum of the lattice but zero. A twist divides the momenta by N."""
        parts = [N if twisted else 1 for twisted in twists] + [1] * len(L)
        sizes = [size * part for size, part in zip(L, parts, strict=False)]
        p = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in sizes), indexing="ij", sparse=True)
        allowed = np.ones(sizes, bool)
        # With two twists the whole momenta belong to the trace, which SU(N) lacks.
        allowed[(slice(None, None, N),) * 2 if parts[:2] == [N, N] else (0,) * len(L)] = False
        return _omega(self.waves, p)[allowed]


def _binned(size: int, most: int) -> tuple[Array, Array]:
    """Return the centres and widths of bins over k = 0..size - 1 that widen away from p = 0."""
    if size <= most:
        return np.arange(float(size)), np.ones(size)
    # The first bins on each side of zero hold one momentum each.
    edges = np.unique(np.geomspace(2, (size + 1) // 2, most // 2).round())
    edges = np.unique(np.r_[0, 1, edges, size + 1 - edges, size])
    return (edges[1:] + edges[:-1] - 1) / 2, np.diff(edges)


def _determinant_if_positive(waves: Waves, dim: int) -> Fraction:
    """det K by Gaussian elimination, or zero if K is not positive."""
    axes = range(dim)
    K = [[Fraction(sum(w * d[i] * d[j] for d, w in waves.items()), 4) for j in axes] for i in axes]
    for k in axes:
        if K[k][k] <= 0:
            return Fraction(0)
        for i in range(k + 1, dim):
            K[i] = [a - K[i][k] / K[k][k] * b for a, b in zip(K[i], K[k], strict=True)]
    return Fraction(math.prod(K[k][k] for k in axes))


def _omega(waves: Waves, p: Iterable[Any]) -> Any:
    return sum(
        float(w) * np.sin(sum(n * each for n, each in zip(hop, p, strict=True)) / 2) ** 2
        for hop, w in waves.items()
    )


def _text(waves: Waves) -> str:
    return (
        " + ".join(f"{w} sin²(p·{hop}/2)" for hop, w in waves.items()).replace("+ -", "- ") or "0"
    )


def _minimum(function: Callable[[Any], Any], dim: int) -> tuple[float, NDArray[np.floating]]:
    """Over the Brillouin zone: every dip of a grid, refined by ever finer ones around it."""
    step = 2 * np.pi / _GRID[dim]
    p = np.indices((_GRID[dim],) * dim) * step
    values = function(p)
    rolled = (np.roll(values, hop, axis) for hop in (1, -1) for axis in range(dim))
    dips = np.all([values <= each for each in rolled], axis=0)
    # Symmetries and flat valleys repeat a dip, up to once for every point.
    p = p[:, dips][:, np.unique(values[dips].astype(np.float32), return_index=True)[1]]
    around = np.indices((5,) * dim).reshape(dim, -1) / 2 - 1
    for _ in range(30):
        best = function(p[:, :, None] + step * around[:, None]).argmin(axis=1)
        p, step = p + step * around[:, best], step / 2
    return float(function(p).min()), p[:, function(p).argmin()]
