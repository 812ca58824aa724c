"""Sums over the momenta p ≠ 0 of a periodic lattice, for the standard action."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]
MAX_TERMS = 2**22
"""Callers do without a sum that would have more terms than this."""


def _squares(L: Sequence[int]) -> list[Array]:
    """Return p̂_μ² for each axis, shaped to broadcast."""
    each = (4 * np.sin(np.pi * np.arange(size) / size) ** 2 for size in L)
    return list(np.meshgrid(*each, indexing="ij", sparse=True))


def _along(L: tuple[int, ...], axis: int) -> tuple[Array, Array]:
    """Return p̂² of each momentum across an axis, and Σ 1/p̂² along the axis in closed form."""
    size, across = L[axis], np.ravel(sum(_squares(L[:axis] + L[axis + 1 :])))
    mass = 2 * np.arcsinh(np.sqrt(across[1:]) / 2)
    massive = size / (2 * np.sinh(mass) * np.tanh(size * mass / 2))
    return across, np.append((size**2 - 1) / 12, massive)


def propagator_at_origin(L: tuple[int, ...]) -> float:
    """Return G = (1/V) Σ 1/p̂²."""
    return float(_along(L, 0)[1].sum()) / math.prod(L)


def propagator_difference(distance: int, dim: int) -> float:
    """Return G(r) - G(0) along an axis of the infinite lattice, from the heat kernel."""
    from scipy import integrate, special  # A run needs neither, and both are slow to import.

    def kernel(t: float) -> float:
        return special.ive(0, 2 * t) ** (dim - 1) * (
            special.ive(distance, 2 * t) - special.ive(0, 2 * t)
        )

    unit = distance**2
    return (
        unit * integrate.quad(lambda t: kernel(unit * t), 0, math.inf, epsabs=1e-11, limit=200)[0]
    )


def link_shares(L: tuple[int, ...]) -> list[float]:
    """Return each σ_μ = (1/V) Σ p̂_μ²/p̂². The shares add up to 1 - 1/V."""
    V = math.prod(L)
    return [1 - (1 + float(np.dot(*_along(L, axis)))) / V for axis in range(len(L))]


def _two_point_weights(L: tuple[int, ...]) -> Array:
    squares, V = _squares(L), math.prod(L)
    total = np.sum(np.broadcast_arrays(*squares), axis=0)
    inverse = np.divide(1, total, out=np.zeros(L), where=total > 0)
    weighted = sum(share * square for share, square in zip(link_shares(L), squares, strict=True))
    return np.array([inverse, inverse**2 / V, weighted * inverse**2])


@lru_cache(maxsize=16)
def two_point_sums(L: tuple[int, ...]) -> Array:
    """Return the three sums that `Model.two_point` takes, for each distance along t."""
    transformed = np.fft.fft(_two_point_weights(L).reshape(3, L[0], -1).sum(axis=2)).real.T
    return (transformed - transformed[0]) / math.prod(L)


def two_point_sums_everywhere(L: tuple[int, ...]) -> Array:
    """Return the same three sums, each by the slice and the site in it."""
    sums = np.fft.ifftn(_two_point_weights(L), axes=range(1, len(L) + 1)).real.reshape(3, L[0], -1)
    return sums - sums[:, :1, :1]
