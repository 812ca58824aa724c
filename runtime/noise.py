"""Gaussian noise as a pure function of the run's parameters and the step number."""

import hashlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.runtime.parameters import Parameters
from numpy.typing import ArrayLike, NDArray

_CHUNK = 2**14
"""Steps share a generator up to this many numbers. Changing it changes every run."""
_MOST_AT_ONCE = 2**20

Spread = Callable[[Callable[[int, int], None]], None]


class StepNoise(NamedTuple):
    """What some steps take."""

    numbers: NDArray[np.floating]
    """(steps, sites, 2, numbers): those that move the field, then the control variate's."""
    squares: NDArray[np.floating]
    """For each step, the square of its fresh noise less the expected value, averaged over sites."""


class Generators:
    """A numbered family of independent generators, fixed by the words that name a run."""

    def __init__(self, *words: object) -> None:
        self._key = int.from_bytes(hashlib.sha256(" ".join(map(str, words)).encode()).digest())

    def __getitem__(self, number: int) -> np.random.Generator:
        seed = np.random.SeedSequence(self._key, spawn_key=(number,))
        return np.random.Generator(np.random.SFC64(seed))


class NoiseStream:
    def __init__(self, p: Parameters, phase: str) -> None:
        """`phase` tells the staged start's sweeps from the run's."""
        key = (p.seed, p.replica, p.N, p.order, *p.L, (p.noise_eps or p.eps).hex())
        words = (*key, p.integrator, p.boundary, p.action, phase)
        words += (p.model,) * (p.model != "pcm")
        self._target, self._N, self._volume = p.physics.target, p.N, p.volume
        self._generators = Generators(*words)
        self._shape = (max(1, _CHUNK // math.prod(p.noise_shape)), *p.noise_shape)
        self._chunks: dict[int, NDArray[np.floating]] = {}
        self._draws = round(p.eps / (p.noise_eps or p.eps))
        """For each step."""
        self._averaged = INTEGRATORS[p.integrator].averaged_noise and self._target.is_group

    def for_steps(self, first: int, most: int, spread: Spread | None = None) -> StepNoise:
        """From step `first` on: at least one step, and no more than `most`.

        `spread` calls a task with (i, n) on each of n threads.
        """
        steps = min(most, max(1, _MOST_AT_ONCE // (self._draws * math.prod(self._shape[1:]))))
        drawn = self.take(first, steps + self._averaged, spread)
        drawn = drawn.reshape(len(drawn), self._volume, -1)
        # The field before a step knows nothing of that step's last draw.
        fresh = drawn[-steps:]
        numbers = np.empty((steps, self._volume, 2, fresh.shape[-1]))
        numbers[:, :, 0] = (drawn[:-1] + fresh) / 2 if self._averaged else fresh
        # The lattice mean of η only turns the field as a whole, so it would add nothing but noise.
        mean = np.einsum("txi->ti", fresh)[:, None] / self._volume
        np.subtract(fresh, mean, out=numbers[:, :, 1])
        squares = self._target.noise_squares(fresh, self._N) / self._volume
        return StepNoise(numbers, squares - self._target.modes(self._N))

    def take(self, first: int, steps: int, spread: Spread | None = None) -> NDArray[np.floating]:
        """The numbers of these steps. One that spans several draws gets their scaled sum."""
        drawn = self._drawn(first * self._draws, steps * self._draws, spread)
        if self._draws == 1:
            return drawn
        return drawn.reshape(steps, self._draws, *drawn.shape[1:]).sum(axis=1) / self._draws**0.5

    def _drawn(self, first: int, steps: int, spread: Spread | None) -> NDArray[np.floating]:
        rows = self._shape[0]
        wanted = range(first // rows, (first + steps - 1) // rows + 1)
        chunks = {number: self._chunks[number] for number in wanted if number in self._chunks}
        missing = [number for number in wanted if number not in chunks]

        def fill(thread: int, threads: int) -> None:
            for number in missing[thread::threads]:
                chunks[number] = self._generators[number].standard_normal(self._shape)

        if spread and len(missing) > 1:
            spread(fill)
        else:
            fill(0, 1)
        # The next call begins within the last step of this one, at the earliest.
        self._chunks = {
            n: chunks[n] for n in wanted if (n + 1) * rows > first + steps - self._draws
        }
        parts = [chunks[n][max(first - n * rows, 0) : first + steps - n * rows] for n in wanted]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def packed(noise: ArrayLike, p: Parameters) -> StepNoise:
    """A user's η for one step, checked, in the form that NoiseStream gives.

    It need not be Gaussian, so it gives no control variate.
    """
    try:
        eta = np.asarray(noise, np.complex128)
    except (TypeError, ValueError) as error:
        raise ValueError(f"noise must be an array of complex numbers: {error}") from error
    if eta.shape != (shape := (*p.L, *p.site_shape)):
        raise ValueError(f"noise must have the shape of the field, {shape}, not {eta.shape}")
    if not np.isfinite(eta).all():
        raise ValueError("noise must be finite")
    drawn = p.physics.target.drawn(eta).reshape(1, p.volume, -1)
    return StepNoise(without_control(drawn), np.zeros(1))


def without_control(drawn: NDArray[np.floating]) -> NDArray[np.floating]:
    """From (steps, sites, a site's numbers)."""
    return np.stack([drawn, np.zeros_like(drawn)], axis=2)
