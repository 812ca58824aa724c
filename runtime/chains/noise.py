"""Gaussian noise as a pure function of the run's parameters and the step number."""

import hashlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from nsptgen.runtime.chains.tiles import Tiles
from nsptgen.runtime.parallel.split import Share
from nsptgen.runtime.parameters import Parameters
from numpy.typing import ArrayLike, NDArray

_CHUNK = 2**14
"""Steps share a generator up to this many numbers. Changing it changes every run."""
_MOST_AT_ONCE = 2**20
RELEASED_STREAM = "8c20e1f2525f6b78"
"""The `stream_digest` of the NumPy versions that wrote the run files which do not state one."""

Spread = Callable[[Callable[[int, int], None]], None]


class StepNoise(NamedTuple):
    """What some steps take."""

    numbers: NDArray[np.floating]
    """(steps, own sites, rows, numbers), with the rows that the program declares."""
    squares: NDArray[np.floating]
    """For each step, the square of its fresh noise less the expected value, averaged over sites."""


class Generators:
    """A numbered family of independent generators, fixed by the words that name a run."""

    def __init__(self, *words: object) -> None:
        self._key = int.from_bytes(hashlib.sha256(" ".join(map(str, words)).encode()).digest())

    def __call__(self, number: int, tile: int = 0) -> np.random.Generator:
        seed = np.random.SeedSequence(self._key, spawn_key=(number, tile) if tile else (number,))
        return np.random.Generator(np.random.SFC64(seed))


def stream_digest() -> str:
    """Return a digest of what this NumPy draws. It promises no stable stream between versions."""
    random = Generators("stream")(0)
    # The tails come from the C library, whose last digits may differ between machines.
    drawn = np.r_[random.random(4), random.standard_normal(2**14)].astype("<f4")
    return hashlib.sha256(drawn.tobytes()).hexdigest()[:16]


class NoiseStream:
    def __init__(self, p: Parameters, phase: str, share: Share | None = None) -> None:
        """`phase` tells the staged start's sweeps from the run's."""
        self._declared, self._volume = p.declaration.noise, p.volume
        self._share = share or Share(p.L)
        self._generators, self._tiles = Generators(*p.noise_words(phase)), Tiles(p, self._share)
        self._shape = (
            max(1, _CHUNK // math.prod(p.noise_shape)),
            self._tiles.sites,
            self._tiles.numbers,
        )
        self._chunks: dict[int, NDArray[np.floating]] = {}
        self._draws = round(p.eps / (p.noise_eps or p.eps))
        """The number of draws that each step sums."""

    def for_steps(self, first: int, most: int, spread: Spread | None = None) -> StepNoise:
        """Return the noise from step `first` on: for at least one step, and no more than `most`.

        `spread` calls a task with (i, n) on each of n threads.
        """
        tiles, rows = self._tiles, self._declared.rows
        steps = min(most, max(1, _MOST_AT_ONCE // (self._draws * self._volume * tiles.numbers)))
        drawn = self.take(first, steps + any(row.last for row in rows), spread)
        # The field before a step knows nothing of that step's last draw.
        last, fresh = drawn[:steps], drawn[-steps:]
        numbers = np.empty((steps, self._share.volume, len(rows), tiles.numbers))
        squares = np.zeros((steps, tiles.count))

        def arrange(thread: int, threads: int) -> None:
            own = slice(steps * thread // threads, steps * (thread + 1) // threads)
            for number, row in enumerate(rows):
                mixed = fresh[own] if row.fresh else last[own]
                if row.last and row.fresh:
                    mixed = row.last * last[own] + row.fresh * fresh[own]
                if row.centred:
                    mixed = mixed - np.einsum("txi->ti", mixed)[:, None] / self._volume
                tiles.copy_own(mixed, numbers[own, :, number])
            for tile in tiles.led:
                squares[own, tile] = self._squares(fresh[own, tiles.places[tile]])

        if spread and numbers.size > _MOST_AT_ONCE // 4:
            spread(arrange)
        else:
            arrange(0, 1)
        # One process alone has the square of each tile, so this sum is exact.
        self._share.processes.combine(squares)
        size = math.prod(self._declared.shape)
        modes = tiles.numbers // size * (size - len(self._declared.inert))
        return StepNoise(numbers, squares.sum(axis=1) / self._volume - modes)

    def _squares(self, fresh: NDArray[np.floating]) -> NDArray[np.floating]:
        """Return each step's sum of squares, without the numbers that move nothing."""
        size = math.prod(self._declared.shape)
        by_field = fresh.reshape(len(fresh), math.prod(fresh.shape[1:]) // size, size)
        # einsum would cut a long sum into pieces that depend on the number of steps.
        squares = np.square(by_field).reshape(len(fresh), math.prod(fresh.shape[1:])).sum(axis=1)
        for group in self._declared.inert:
            squares -= np.square(sum(by_field[..., i] for i in group)).sum(axis=1) / len(group)
        return squares

    def take(self, first: int, steps: int, spread: Spread | None = None) -> NDArray[np.floating]:
        """Return (steps, drawn sites, numbers). A step of several draws gets their scaled sum."""
        drawn = self._drawn(first * self._draws, steps * self._draws, spread)
        if self._draws == 1:
            return drawn
        return drawn.reshape(steps, self._draws, *drawn.shape[1:]).sum(axis=1) / self._draws**0.5

    def _drawn(self, first: int, steps: int, spread: Spread | None) -> NDArray[np.floating]:
        rows = self._shape[0]
        wanted = range(first // rows, (first + steps - 1) // rows + 1)
        chunks = {number: self._chunks[number] for number in wanted if number in self._chunks}
        empty = {number: np.empty(self._shape) for number in wanted if number not in chunks}
        chunks |= empty
        missing = [(number, *tile) for number in empty for tile in self._tiles.places.items()]

        def fill(thread: int, threads: int) -> None:
            for number, tile, place in missing[thread::threads]:
                self._generators(number, tile).standard_normal(out=chunks[number][:, place])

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
    """Check a user's η for one step, and return it in the form that NoiseStream gives."""
    try:
        eta = np.asarray(noise, np.complex128)
    except (TypeError, ValueError) as error:
        raise ValueError(f"noise must be an array of complex numbers: {error}") from error
    if eta.shape != (shape := (*p.L, *p.site_shape)):
        raise ValueError(f"noise must have the shape of the field, {shape}, not {eta.shape}")
    if not np.isfinite(eta).all():
        raise ValueError("noise must be finite")
    drawn = p.physics.target.drawn(eta).reshape(1, p.volume, -1)
    rows = [(row.last + row.fresh) * (not row.centred) * drawn for row in p.declaration.noise.rows]
    return StepNoise(np.stack(rows, axis=2), np.zeros(1))
