"""The axes of a lattice, and its sizes as users give them."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

from nsptgen.codegen.checks import whole_number
from nsptgen.codegen.program.declaration import AXES as AXES

MAX_DIM = len(AXES)
USUAL_DIM = 2
MAX_L = 10**6


def lattice_shape(L: Any, dim: int | None = None) -> tuple[int, ...]:
    """Return the sizes from 8, (4, 6), "8" or "4x6x6". One size serves `dim` axes, or two."""
    if isinstance(L, str):
        words = (word.strip() for word in re.split("[xX×]", L))
        sizes = [int(word) if re.fullmatch(r"\d{1,20}", word) else word for word in words]
    else:
        try:
            sizes = list(itertools.islice(L, MAX_DIM + 1))
        except TypeError:
            sizes = [L]
    if not 1 <= len(sizes) <= MAX_DIM:
        raise ValueError(f"L must be one size, or one for each of up to {MAX_DIM} axes, not {L!r}")
    shape = tuple(whole_number("L", size, 2, MAX_L) for size in sizes)
    dim = max(len(shape), USUAL_DIM) if dim is None else whole_number("dim", dim, 1, MAX_DIM)
    if len(shape) not in (1, dim):
        raise ValueError(f"L = {lattice_text(shape)} has {len(shape)} sizes, and dim is {dim}")
    return shape * (dim // len(shape))


def lattice_text(L: Sequence[int]) -> str:
    return "x".join(map(str, L))


def hop(axis: int, dim: int, length: int = 1) -> tuple[int, ...]:
    """Return the offset of so many sites along one axis."""
    return tuple(length * (i == axis) for i in range(dim))


def moved(offset: Sequence[int], by: Sequence[int], sign: int = 1) -> tuple[int, ...]:
    """Return offset + sign × by."""
    return tuple(a + sign * b for a, b in zip(offset, by, strict=True))


def permuted(offset: Sequence[int], axes: Sequence[int]) -> tuple[int, ...]:
    """Return the offset that has along `axes[i]` what the given one has along the axis i."""
    return tuple(offset[axes.index(axis)] for axis in range(len(axes)))
