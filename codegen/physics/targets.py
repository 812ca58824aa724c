"""The spaces in which a field lives, as far as they can be told without SymPy.

`group.py` and `sphere.py` derive the motion on them.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from nsptgen.codegen.physics.terms import Offset, Word
from numpy.typing import NDArray

Array = NDArray[np.floating]
_TOLERANCE = 1e-9


class Target(ABC):
    real: bool
    is_group: bool
    """Only a group has twists, and one algebra at all its points, in which noise can be added."""

    @abstractmethod
    def shape(self, N: int) -> tuple[int, ...]: ...

    @abstractmethod
    def modes(self, N: int) -> int:
        """The dimension of the space."""

    @abstractmethod
    def norm(self, N: Any) -> Any:
        """Re tr U U†"""

    @abstractmethod
    def reduced(self, word: Word) -> Word:
        """The product U U† U U† … without the factors that cancel."""

    @abstractmethod
    def spellings(self, word: Word) -> Iterator[Word]:
        """The orders of its factors that leave Re tr as it is."""

    @abstractmethod
    def pairs(self, word: Word) -> Iterator[tuple[Offset, Offset, Fraction]]:
        """To second order, 1 - Re tr P / norm is this sum of links, each with its weight."""

    @abstractmethod
    def noise_shape(self, N: int) -> tuple[int, ...]:
        """Of the unit normal numbers that a site takes in a step."""

    @abstractmethod
    def noise_squares(self, drawn: Array, N: int) -> Array:
        """From (steps, sites, numbers): for each step, Σ of the squares that move a cold field."""

    @abstractmethod
    def drawn(self, eta: NDArray[np.complex128]) -> Array:
        """The unit normal numbers that stand for a user's η. A ValueError if it is none."""

    @abstractmethod
    def slice_sums(self, field: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """From (slices, sites, *shape): for each slice, the sum of the order parameter φ.

        Re φ†(x) φ(y) is the connected two-point function, up to a constant factor.
        """

    def charge(self, field: NDArray[np.complex128]) -> float:
        """The topological charge of a field (*L, *shape), or NaN if it is not measured."""
        return np.nan


@dataclass(frozen=True)
class SpecialUnitary(Target):
    """U is a matrix of SU(N).

    Its noise is a real matrix, whose symmetric part is Re η and whose antisymmetric part is Im η,
    once the kernel has removed the trace. That gives <η^a η^b> = 2 δ^ab.
    """

    real, is_group = False, True

    def shape(self, N: int) -> tuple[int, ...]:
        return N, N

    noise_shape = shape

    def modes(self, N: int) -> int:
        return N * N - 1

    def norm(self, N: Any) -> Any:
        return N

    def reduced(self, word: Word) -> Word:
        while equal := [i for i in range(len(word)) if word[i] == word[i - 1]]:
            i = equal[0]
            word = word[: i - 1] + word[i + 1 :] if i else word[2:-1] + word[1:-1][:1]
        return word

    def spellings(self, word: Word) -> Iterator[Word]:
        return _turns(word, 2)

    def pairs(self, word: Word) -> Iterator[tuple[Offset, Offset, Fraction]]:
        """With U = exp(iφ), N - Re tr P = ½ tr (φ_1 - φ_2 + φ_3 - …)² to second order."""
        for (i, a), (j, b) in itertools.combinations(enumerate(word), 2):
            yield a, b, Fraction(-((-1) ** (i + j)))

    def noise_squares(self, drawn: Array, N: int) -> Array:
        traces = np.einsum("txi->tx", drawn[..., :: N + 1])
        return np.einsum("txi,txi->t", drawn, drawn) - np.einsum("tx,tx->t", traces, traces) / N

    def drawn(self, eta: NDArray[np.complex128]) -> Array:
        allowed = _TOLERANCE * abs(eta).max()
        if abs(eta - eta.conj().swapaxes(-1, -2)).max() > allowed:
            raise ValueError("noise must be Hermitian at every site")
        if abs(np.trace(eta, axis1=-2, axis2=-1)).max() > allowed:
            raise ValueError("noise must be traceless at every site")
        return eta.real + eta.imag

    def slice_sums(self, field: NDArray[np.complex128]) -> NDArray[np.complex128]:
        return field.sum(axis=1).reshape(len(field), -1)


@dataclass(frozen=True)
class UnitVectors(Target):
    """The field is a unit vector z. In an action U is that column, or else the projector z z†.

    Its noise η is a vector like it, whose first entry is not used. Each real component has the
    variance 2.
    """

    real: bool
    projector: bool
    is_group = False

    def __post_init__(self) -> None:
        if not (self.real or self.projector):
            raise ValueError("a complex vector that keeps its phase is a real one of length 2N")

    def shape(self, N: int) -> tuple[int, ...]:
        return (N,)

    def modes(self, N: int) -> int:
        return (N - 1) * (1 if self.real else 2)

    def norm(self, N: Any) -> Any:
        return 1

    def bonds(self, word: Word) -> list[tuple[Offset, Offset]]:
        """tr P is the product of z†(a) z(b) over these (a, b)."""
        cycle = list(zip(word, word[1:] + word[:1], strict=True))
        return [(a, b) for a, b in (cycle if self.projector else cycle[1::2]) if a != b]

    def reduced(self, word: Word) -> Word:
        if not self.projector:
            return _from_bonds(self.bonds(word))
        return tuple(a for a, _ in self.bonds(word))

    def spellings(self, word: Word) -> Iterator[Word]:
        if self.projector:
            # A projector may stand twice, so that U and U† still alternate.
            return (turn + turn[-1:] * (len(turn) % 2) for turn in _turns(word, 1))
        orders = itertools.permutations(self.bonds(word))
        flips = (itertools.product(*((bond, bond[::-1]) for bond in order)) for order in orders)
        return map(_from_bonds, itertools.chain.from_iterable(flips))

    def pairs(self, word: Word) -> Iterator[tuple[Offset, Offset, Fraction]]:
        return ((a, b, Fraction(1, 1 + self.projector)) for a, b in self.bonds(word))

    def noise_shape(self, N: int) -> tuple[int, ...]:
        return (N,) if self.real else (2, N)

    def noise_squares(self, drawn: Array, N: int) -> Array:
        along = drawn[..., ::N]
        return np.einsum("txi,txi->t", drawn, drawn) - np.einsum("txi,txi->t", along, along)

    def drawn(self, eta: NDArray[np.complex128]) -> Array:
        if self.real and abs(eta.imag).max() > _TOLERANCE * abs(eta).max():
            raise ValueError("noise must be real, as the field is")
        return (eta.real if self.real else np.stack([eta.real, eta.imag], axis=-2)) / 2**0.5

    def slice_sums(self, field: NDArray[np.complex128]) -> NDArray[np.complex128]:
        if not self.projector:
            return field.sum(axis=1)
        slices, sites, N = field.shape
        projectors = np.einsum("txi,txj->tij", field, field.conj())
        return (projectors - sites / N * np.eye(N)).reshape(slices, -1)

    def charge(self, field: NDArray[np.complex128]) -> float:
        """The phases of all triangles: Berg and Lüscher, Nucl. Phys. B 190 (1981) 412."""
        if self.real or field.ndim != 3:
            return np.nan
        t, s, diagonal = (
            np.einsum("tsi,tsi->ts", field.conj(), np.roll(field, -1, axes))
            for axes in (0, 1, (0, 1))
        )
        lower, upper = t * np.roll(s, -1, 0), s * np.roll(t, -1, 1)
        phases = np.angle(lower * diagonal.conj()) - np.angle(upper * diagonal.conj())
        return float(np.rint(phases.sum() / (2 * np.pi)))


def _turns(word: Word, step: int) -> Iterator[Word]:
    return (way[i:] + way[:i] for way in (word, word[::-1]) for i in range(0, len(word), step))


def _from_bonds(bonds: Any) -> Word:
    ends = tuple(offset for bond in bonds for offset in bond)
    return ends[-1:] + ends[:-1]
