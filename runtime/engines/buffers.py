"""NumPy arrays in the form in which a kernel takes them."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from nsptgen.codegen.build.kernel import Kernel
from nsptgen.codegen.program.declaration import Variable
from nsptgen.runtime.io.site_arrays import SiteArray
from nsptgen.runtime.parallel.split import Sites
from numpy.typing import DTypeLike, NDArray


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64, shift: int = 0) -> NDArray:
    """Return zeros that start on a cache line, as vector loads require."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64 + shift, np.uint8)
    start = -raw.ctypes.data % 64 + shift
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned_copy(values: NDArray) -> NDArray:
    copy = aligned_zeros(values.shape, values.dtype)
    copy[...] = values
    return copy


def address(array: NDArray | None) -> int:
    return 0 if array is None else array.ctypes.data


def unit(shape: Sequence[int]) -> NDArray[np.floating]:
    """Return 1, the vector (1, 0, …, 0), or the unit matrix."""
    rows, columns = (*shape, 1, 1)[:2]
    return np.eye(rows, columns).reshape(shape)


def joined(variable: Variable, take: Callable[[str], NDArray], axis: int) -> NDArray:
    """Return the arrays of a variable's fields as one. Several get a new axis at this place."""
    arrays = [take(name) for name in variable.fields]
    return np.stack(arrays, axis) if arrays[1:] else arrays[0]


def stored(
    variable: Variable,
    before: tuple[int, ...],
    after: tuple[int, ...],
    take: Callable[[str, Sites], NDArray],
    put: Callable[[str, Sites, NDArray], None],
) -> SiteArray:
    """Return the dataset of a variable, from the functions that take and put one of its fields."""
    axis = len(before) + 1

    def take_all(sites: Sites) -> NDArray:
        return joined(variable, lambda name: take(name, sites), axis)

    def put_all(sites: Sites, values: NDArray) -> None:
        parts = np.moveaxis(values, axis, 0) if variable.fields[1:] else [values]
        for name, part in zip(variable.fields, parts, strict=True):
            put(name, sites, part)

    return SiteArray(before, after, np.complex128, take_all, put_all)


def checked_noise(
    kernel: Kernel, volume: int, procedure: str, noise: NDArray | None
) -> tuple[NDArray | None, int]:
    """Return noise as the kernel reads it, and how often the procedure runs: once for each row.

    A Hermitian matrix is drawn as Re + Im. Any other complex value has its real parts first.
    """
    if procedure not in kernel.noisy:
        return None, 1
    draws = volume * kernel.draws
    if noise is None or math.prod(noise.shape[1:]) != draws:
        raise ValueError(f"{procedure} takes {draws} normal numbers in each step")
    return np.ascontiguousarray(noise, np.float64), len(noise)
