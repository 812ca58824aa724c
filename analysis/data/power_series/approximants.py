"""Padé approximants and their poles, with errors to first order."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from nsptgen.analysis.data.display import Results, Shown
from nsptgen.analysis.data.history import Array
from nsptgen.analysis.data.power_series.algebra import times
from nsptgen.analysis.data.power_series.uncertainty import Kind, Uncertainty

_SINGULAR = 1e-13
"""Below this share of the largest singular value, only round-off fixes the denominator."""
_REAL = 1e-7
"""Round-off splits a double root by about this share, possibly into a complex pair."""


@dataclass(frozen=True, repr=False)
class Pole(Shown):
    """A pole of a Padé approximant. For a complex one, each error is a distance in the plane."""

    value: float | complex
    error: float
    ansatz_error: float
    residue: float | complex
    """A pole with a tiny residue lies beside a zero, and is an effect of the noise."""
    name: str = ""
    """The approximant to which the pole belongs."""


@dataclass(frozen=True, repr=False)
class Pade(Shown):
    """A ratio of two polynomials, from `PowerSeries.pade`. Call it with a value of the coupling.

    Attributes
    ----------
    numerator, denominator : tuple
        The coefficients from order zero on, each with `value` and `error`.
    poles : list of Pole
        By rising distance from zero.
    """

    name: str
    numerator: tuple[Any, ...]
    denominator: tuple[Any, ...]
    poles: Results[Pole]
    power: int = 0
    """The negative power at which the series starts, which multiplies the ratio."""

    def __call__(self, coupling: Any) -> Any:
        """Return the approximant at this value of the coupling, with `value` and `error`."""
        above, below = (
            sum(c * coupling**k for k, c in enumerate(polynomial))
            for polynomial in (self.numerator, self.denominator)
        )
        return above / below * coupling**self.power


def solve(c: Array, m: int, n: int) -> tuple[Array, Array, Array]:
    """Return the numerator and denominator of [m/n], and the derivatives of both by the series.

    If a ratio of lower degrees is exact already, this is that ratio, as the others are not unique.
    """
    size, known = m + n + 1, np.flatnonzero(c[: m + n + 1])
    # In this unit of the coupling the orders are of one size, so that the rank can be judged.
    first, last = (known[0], known[-1]) if len(known) else (0, 0)
    unit = abs(c[first] / c[last]) ** (1 / (last - first)) if last > first else 1.0
    scale = unit ** np.arange(size)
    product = times(c[:size] * scale)
    system = product[m + 1 :, 1 : n + 1]
    if n and np.linalg.matrix_rank(system, _SINGULAR * np.linalg.norm(product[:, 0])) < n:
        above, below, slopes = solve(c, max(m - 1, 0), n - 1)
        left = (times(c[:size] * scale)[:, : len(below)] @ (below * scale[: len(below)]))[m + 1 :]
        if abs(left).max() > math.sqrt(_SINGULAR) * abs(product).max():
            raise ValueError(f"the Padé approximant [{m}/{n}] does not exist: try other degrees")
        return above, below, slopes
    below = np.append(1, np.linalg.solve(system, -product[m + 1 :, 0]))
    by_series = times(np.pad(below, (0, m)))
    of_below = np.vstack([np.zeros(size), -np.linalg.solve(system, by_series[m + 1 :])])
    of_above = by_series[: m + 1] + product[: m + 1, : n + 1] @ of_below
    units = np.append(scale[: m + 1], scale[: n + 1])
    slopes = np.vstack([of_above, of_below]) * scale / units[:, None]
    above = product[: m + 1, : n + 1] @ below
    return (
        above / units[: m + 1],
        below / units[m + 1 :],
        np.pad(slopes, ((0, 0), (0, len(c) - size))),
    )


def poles(above: Array, below: Array, uncertainty: Uncertainty, name: str) -> Results[Pole]:
    """Return the roots of a denominator, whose coefficients have this uncertainty."""
    numerator, denominator, found = *map(np.polynomial.Polynomial, (above, below)), Results[Pole]()
    roots = denominator.roots().astype(complex).tolist()
    for root in sorted(roots, key=lambda z: (float(f"{abs(z):.9g}"), z.imag)):
        z = root.real if abs(root.imag) <= _REAL * abs(root) else root
        slope = denominator.deriv()(z) or np.finfo(float).eps
        slopes = -(z ** np.arange(len(below))) / slope
        own = uncertainty.through(np.array([slopes.real, slopes.imag]))
        error, ansatz_error = (math.hypot(*x) for x in (own.errors, own.size_of(Kind.ANSATZ)))
        found.append(Pole(z, error, ansatz_error, type(z)(numerator(z) / slope), name))
    return found
