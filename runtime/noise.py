"""Gaussian noise as a pure function of the run's parameters and the step number.

A site's noise is an N×N real matrix R of unit normal numbers. Its symmetric part is Re η and its
antisymmetric part is Im η, once the kernel has removed the trace. That gives <η^a η^b> = 2 δ^ab.
"""

import hashlib
import math
from collections.abc import Callable

import numpy as np
from nsptgen.runtime.parameters import Parameters
from numpy.typing import ArrayLike, NDArray

_CHUNK = 2**14
"""Steps share a generator up to this many numbers. Changing it changes every run."""
_MOST_AT_ONCE = 2**20
_TOLERANCE = 1e-9

Spread = Callable[[Callable[[int, int], None]], None]


class NoiseStream:
    def __init__(self, p: Parameters, phase: str) -> None:
        """`phase` tells the staged start's sweeps from the run's."""
        key = (p.seed, p.replica, p.N, p.order, *p.L, p.eps.hex())
        words = (*key, p.integrator, p.boundary, p.action, phase)
        self._key = int.from_bytes(hashlib.sha256(" ".join(map(str, words)).encode()).digest())
        self._shape = (max(1, _CHUNK // math.prod(p.noise_shape)), *p.noise_shape)
        self._chunks: dict[int, NDArray[np.floating]] = {}

    def take(self, first: int, most: int, spread: Spread | None = None) -> NDArray[np.floating]:
        """The noise from step `first` on: at least one step, and no more than `most`.

        `spread` calls a task with (i, n) on each of n threads.
        """
        rows = self._shape[0]
        steps = min(most, max(1, _MOST_AT_ONCE // math.prod(self._shape[1:])))
        wanted = range(first // rows, (first + steps - 1) // rows + 1)
        chunks = {number: self._chunks[number] for number in wanted if number in self._chunks}
        missing = [number for number in wanted if number not in chunks]

        def fill(thread: int, threads: int) -> None:
            for number in missing[thread::threads]:
                bits = np.random.SFC64(np.random.SeedSequence(self._key, spawn_key=(number,)))
                chunks[number] = np.random.Generator(bits).standard_normal(self._shape)

        if spread and len(missing) > 1:
            spread(fill)
        else:
            fill(0, 1)
        self._chunks = {wanted[-1]: chunks[wanted[-1]]}
        parts = [chunks[n][max(first - n * rows, 0) : first + steps - n * rows] for n in wanted]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def packed(noise: ArrayLike, p: Parameters) -> NDArray[np.floating]:
    """A user's η for one step, checked, in the form that NoiseStream gives."""
    try:
        eta = np.asarray(noise, np.complex128)
    except (TypeError, ValueError) as error:
        raise ValueError(f"noise must be an array of complex numbers: {error}") from error
    shape = (*p.L, p.N, p.N)
    if eta.shape != shape:
        raise ValueError(f"noise must have the shape (Lt, Ls, N, N) = {shape}, not {eta.shape}")
    if not np.isfinite(eta).all():
        raise ValueError("noise must be finite")
    allowed = _TOLERANCE * abs(eta).max()
    if abs(eta - eta.conj().swapaxes(2, 3)).max() > allowed:
        raise ValueError("noise must be Hermitian at every site")
    if abs(np.trace(eta, axis1=2, axis2=3)).max() > allowed:
        raise ValueError("noise must be traceless at every site")
    return (eta.real + eta.imag)[np.newaxis]
