"""Truncated power series as arrays of coefficients, from the first one on."""

import numpy as np
import scipy.linalg
from nsptgen.analysis.data.history import Array


def times(a: Array) -> Array:
    """Return the matrix that multiplies a series of the same length by `a`."""
    return np.tril(scipy.linalg.toeplitz(a))


def power(a: Array, exponent: float) -> Array:
    """Return a power of a series whose first coefficient is not zero: Knuth, vol. 2, 4.7 (9)."""
    found = np.zeros(len(a))
    found[0] = a[0] ** exponent
    for n in range(1, len(a)):
        weights = (exponent + 1) * np.arange(1, n + 1) - n
        found[n] = (weights * a[1 : n + 1]) @ found[n - 1 :: -1] / (n * a[0])
    return found


def exp(a: Array) -> Array:
    """Return the exponential of a series that starts at order zero, from y' = a' y."""
    found = np.zeros(len(a))
    found[0] = np.exp(a[0])
    for n in range(1, len(a)):
        found[n] = (np.arange(1, n + 1) * a[1 : n + 1]) @ found[n - 1 :: -1] / n
    return found


def log(a: Array) -> Array:
    """Return the logarithm of a series that starts at order zero, from y' = a'/a."""
    orders = np.arange(len(a))
    found = times(power(a, -1)) @ (orders * a) / np.maximum(orders, 1)
    found[0] = np.log(a[0])
    return found


def powers_of(coupling: Array, start: int, length: int) -> Array:
    """Return the matrix whose column k is the power start + k of a coupling that starts at order 1.

    Its rows are the orders from `start` on. Missing orders of the coupling count as zero.
    """
    coupling = np.pad(coupling, (0, length))[:length]
    found, column, step = np.zeros((length, length)), power(coupling, start), times(coupling)
    for k in range(length):
        found[k:, k], column = column[: length - k], step @ column
    return found
