"""The free modes of an action: they set the limit on ε, the slow times and the running."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from nsptgen.codegen.physics.terms import Offset
from numpy.typing import NDArray

_GRID = {1: 240, 2: 240, 3: 48, 4: 24}
"""By dimension. Many times the highest frequency in ω, and it holds the simple fractions of π."""
_COARSE_GRID = {2: 48, 3: 24, 4: 8}
"""The same for an ω that is the eigenvalue of a matrix, and so costs more."""
_FLAT = 1e-9
_SUMMED_MOMENTA = 2**20
"""A sum over more momenta than this takes the high ones in bins."""
MAX_MOMENTA = 2**26
"""The most that a spectrum lists in full."""

Waves = dict[Offset, Fraction]
Array = NDArray[np.floating]
Function = Callable[[Any], Any]
"""It takes an array of momenta, with their components along its first axis."""


class FreeModes(NamedTuple):
    """Sums over the ω of a lattice, without the zero modes."""

    momenta: float
    softest: float
    mean: float
    mean_inverse: float


@dataclass(frozen=True)
class Dispersion:
    """ω(p), normalised such that the standard action has ω = p̂² + m²."""

    waves: Waves
    """ω = m² + Σ_d waves[d] sin²(p·d/2)"""
    mass_squared: Fraction
    determinant: Fraction
    """det K, where ω = m² + pᵀKp near p = 0. It is zero unless K is positive."""
    highest: float
    dim: int

    @property
    def stiffness(self) -> float:
        """κ, the geometric mean of K's eigenvalues: √det K in two dimensions."""
        return float(self.determinant) ** (1 / self.dim)

    @staticmethod
    def of(
        links: Iterable[tuple[Offset, Offset, Fraction]],
        dim: int,
        mass_squared: Fraction = Fraction(0),
    ) -> "Dispersion":
        """Return the ω of a quadratic form, given as links with weights. It lacks `highest`."""
        waves: Waves = defaultdict(Fraction)
        for a, b, weight in links:
            hop = tuple(i - j for i, j in zip(a, b, strict=True))
            waves[max(hop, tuple(-n for n in hop))] += 4 * weight
        waves = {hop: weight for hop, weight in waves.items() if weight and any(hop)}
        return Dispersion(waves, mass_squared, _determinant(waves, dim), 0, dim)

    def checked(self, massless: bool) -> "Dispersion":
        """Return the dispersion with its highest value, or refuse one that is not positive.

        In a massless field a symmetry protects the mode p = 0, and ω may vanish there.
        """
        if massless and not self.determinant:
            raise ValueError(f"the dispersion is not positive near p = 0: ω = {self}")
        highest = highest_of(self.omega, self.dim)
        require_positive(self.omega, highest, self.dim, massless)
        return replace(self, highest=highest)

    def over(self, other: "Dispersion") -> Array:
        """Return |ω| over the other's ω, on a coarse grid that starts next to p = 0."""
        p = (np.indices((12,) * self.dim) + 1e-3) * np.pi / 6
        return abs(self.omega(list(p))) / other.omega(list(p))

    def __str__(self) -> str:
        terms = [f"{w} sin²(p·{hop}/2)" for hop, w in self.waves.items()]
        terms = [str(self.mass_squared), *terms] if self.mass_squared else terms
        return " + ".join(terms).replace("+ -", "- ") or "0"

    def omega(self, p: Sequence[Any]) -> Any:
        """Return ω at these momenta, whose components may be arrays."""
        waves = (
            float(w) * np.sin(sum(n * each for n, each in zip(hop, p, strict=True)) / 2) ** 2
            for hop, w in self.waves.items()
        )
        return sum(waves, float(self.mass_squared) + 0 * p[0])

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
        held = (sum(n) > 0) | bool(self.mass_squared)
        omega, weights = (
            np.broadcast_to(x, np.shape(held))[held]
            for x in (self.omega(p), math.prod(np.ix_(*counts)))
        )
        return omega, weights


def highest_of(omega: Function, dim: int, coarse: bool = False) -> float:
    """Return the largest ω of the Brillouin zone."""
    return float(f"{-_minimum(lambda p: -omega(p), dim, coarse)[0]:.12g}")


def require_positive(
    omega: Function, highest: float, dim: int, massless: bool = True, coarse: bool = False
) -> None:
    """Refuse an ω that is not positive. That of a massless field is compared with p̂²."""

    def relative(p: Sequence[Any]) -> Any:
        hop = sum(np.sin(each / 2) ** 2 for each in p)
        # Near p = 0 an eigenvalue has few digits left.
        return np.where(hop > 1e-5, omega(p) / np.maximum(hop, 1e-5), highest)

    lowest, p = _minimum(relative if massless else omega, dim, coarse)
    if lowest <= _FLAT * highest:
        where = ", ".join(f"{round(each / np.pi, 6) + 0:.3g}π" for each in p)
        raise ValueError(
            f"the dispersion is not positive: ω = {omega(p):.2g} at p = ({where}), "
            "so that mode has no restoring force"
        )


def _binned(size: int, most: int) -> tuple[Array, Array]:
    """Return the centres and widths of bins over k = 0..size - 1 that widen away from p = 0."""
    if size <= most:
        return np.arange(float(size)), np.ones(size)
    # The first bins on each side of zero hold one momentum each.
    edges = np.unique(np.geomspace(2, (size + 1) // 2, most // 2).round())
    edges = np.unique(np.r_[0, 1, edges, size + 1 - edges, size])
    return (edges[1:] + edges[:-1] - 1) / 2, np.diff(edges)


def _determinant(waves: Waves, dim: int) -> Fraction:
    """Return det K by Gaussian elimination, or zero if K is not positive."""
    axes = range(dim)
    K = [[Fraction(sum(w * d[i] * d[j] for d, w in waves.items()), 4) for j in axes] for i in axes]
    for k in axes:
        if K[k][k] <= 0:
            return Fraction(0)
        for i in range(k + 1, dim):
            K[i] = [a - K[i][k] / K[k][k] * b for a, b in zip(K[i], K[k], strict=True)]
    return Fraction(math.prod(K[k][k] for k in axes))


def _minimum(function: Function, dim: int, coarse: bool) -> tuple[float, Array]:
    """Search the Brillouin zone: the dips of a grid, refined by ever finer grids around each."""
    count = (_COARSE_GRID if coarse else _GRID)[dim]
    step = 2 * np.pi / count
    p = np.indices((count,) * dim) * step
    values = function(p)
    rolled = (np.roll(values, hop, axis) for hop in (1, -1) for axis in range(dim))
    dips = np.all([values <= each for each in rolled], axis=0)
    # Symmetries and flat valleys repeat a dip, up to once for every point.
    distinct = np.unique(values[dips].astype(np.float32), return_index=True)[1]
    p, width = p[:, dips][:, distinct[: 8 if coarse else None]], 3 if coarse else 5
    around = np.indices((width,) * dim).reshape(dim, -1) / (width // 2) - 1
    for _ in range(30):
        best = function(p[:, :, None] + step * around[:, None]).argmin(axis=1)
        p, step = p + step * around[:, best], step / 2
    return float(function(p).min()), p[:, function(p).argmin()]
