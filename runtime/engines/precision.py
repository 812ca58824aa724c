"""What the contour engine can resolve: its circle, and the errors that come with it.

The stored error of a measurement is the sum of `round_off`, `aliasing`, the `conversion` at each
recovery until the run has forgotten it, and the series' own round-off. docs/contour.md gives the
method, whose a_k is c_k here, and benchmarks/contour_precision.py tests the constants.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from nsptgen.codegen.physics.model import Model
from nsptgen.codegen.physics.targets import UnitVectors
from nsptgen.codegen.spec import contour_points
from numpy.typing import NDArray

Array = NDArray[np.floating]

ROUND_OFF = 3e-17
"""Of c_k R^k, typically."""
SERIES_ROUND_OFF = 2e-14
"""Relative to the size of a coefficient."""
ALIASING_LIMIT = 1e-7
"""The most that orders P and P + 1 may add to the energy of any one site."""
SUMMED_ALIASING_LIMIT = 1e-5
"""The same for the sum over the steps between two checks. It is about the relative error of what
an excursion adds to an average."""
MAX_POINTS = 1024
MAX_RADIUS = 10.0

_ALIASING_SAFETY = 12
_CONVERSION_SAFETY = 1000
_SLOWING = 0.72
WINDOW = 8


@dataclass(frozen=True)
class Fluctuations:
    """The typical scatter of the energy's coefficients in equilibrium: A k^-1.3 ρ^-k.

    The constants are fitted to runs of SU(2) to SU(12) with L from 4 to 32, up to order 90, and of
    vectors up to N = 8 in one to three dimensions, at order 32. They follow the lower edge of the
    data: a radius that is too large only costs time.
    """

    amplitude: float
    rho: float

    @staticmethod
    def of(model: Model, N: int, omega: Array, volume: int) -> "Fluctuations":
        """From the free modes: the stiff ones, their summed variance, and the softest one.

        The last matters on a long lattice, where it carries more than on a square one.
        """
        softest = max(1 / omega.min() / (len(omega) + 1) - 0.12 / omega.mean(), 0)
        if isinstance(target := model.target, UnitVectors):
            # A projector turns by twice the angle of its vector.
            size = (2.4 + 1.35 * N) * (2.4 if target.projector else 1) / model.weight(N)
            mixed = 0.74 / omega.mean() + 0.26 * np.mean(1 / omega) + 0.7 * softest
            # In two dimensions the soft modes take over from about 10×10 on.
            variance = size * max(mixed, 0.72 * np.mean(1 / omega))
        else:
            stiff = (0.74 - 3 / (N * (len(omega) + 1))) / omega.mean()
            variance = stiff + 0.26 * np.mean(1 / omega) + 4 / N * softest
        return Fluctuations(1.2 / volume, float(variance**-0.5))

    def at(self, k: Any) -> Any:
        return self.amplitude * np.maximum(k, 1) ** -1.3 * self.rho ** -np.asarray(k, float)

    def radius_for(self, k: int, size: float) -> float:
        """The R at which order k contributes this much."""
        return self.rho * (size * k**1.3 / self.amplitude) ** (1 / k)


def choose_circle(
    order: int, typical: Fluctuations, radius: float | None, points: int | None
) -> tuple[float, int]:
    """The radius and number of points. Those that are given are checked."""
    points = contour_points(order, points)
    smallest = typical.radius_for(order, 100 * ROUND_OFF)
    if radius is None:
        # The top order stands well clear of round-off, less so at high orders, where excursions
        # span more decades. The radius may grow beyond that while aliasing is below round-off.
        wanted = typical.radius_for(order, 10 ** (-12.5 + 5 * math.exp(-order / 22)))
        radius = float(
            f"{max(wanted, min(typical.radius_for(points, 1e-16), 0.7 * typical.rho)):.3g}"
        )
        if radius > 0.9 * typical.rho:
            raise ValueError(
                f"no radius can hold order {order} in double precision on this lattice: "
                "lower the order, or use the series engine"
            )
    elif not smallest <= radius <= MAX_RADIUS:
        size = "small" if radius < smallest else "large"
        raise ValueError(
            f"radius {radius:g} is too {size}: it must be from "
            f"{smallest:.3g}, below which round-off drowns order {order}, to {MAX_RADIUS:g}"
        )
    return radius, points


def round_off(N: int, volume: int, peak: float, scales: Array) -> Array:
    """The error of each coefficient from round-off. `scales` holds R^k.

    `peak` is the largest energy that a site has had lately on the circle. An excursion magnifies
    round-off, and few sites and colours leave little to average over.
    """
    return ROUND_OFF * (10 + 400 / (N * volume**0.5)) * max(1, 2 * peak) / scales


def aliasing(top: Array, middle: Array, scales: Array, points: int) -> Array:
    """The error c_(k+P) R^P of each coefficient, by continuing each site's decay.

    The rows of `top` are the sites' |c_k| R^k for the WINDOW orders up to P + 1, and those of
    `middle` for P/2 orders less. A window bridges the zeros of a coefficient that oscillates.
    """
    tiny = np.finfo(float).tiny
    with np.errstate(all="ignore"):
        decay = np.minimum((top.max(axis=0) + tiny) / (middle.max(axis=0) + tiny), 1) ** (
            2 / points
        )
    # The decay may slow down, when a weak singularity lies nearer than the one seen so far.
    decay **= _SLOWING
    at_points = (top * decay ** np.arange(WINDOW - 2, -2, -1).clip(0)[:, None]).max(axis=0)
    beyond = at_points * decay ** np.arange(len(scales))[:, None]
    return _ALIASING_SAFETY * beyond.mean(axis=1) / scales


def conversion(field_aliasing: float) -> float:
    """The relative error that a field keeps when its coefficients are read off the circle."""
    return _CONVERSION_SAFETY * field_aliasing


def magnitude(energy: Array, typical: Fluctuations) -> Array:
    """The size of each coefficient, or of its neighbours where it happens to pass through zero."""
    k = np.arange(len(energy))
    size = np.pad(abs(energy) * typical.rho**k, 3)
    nearby = np.lib.stride_tricks.sliding_window_view(size, 7).max(axis=1)
    return np.maximum(nearby / typical.rho**k, typical.at(k))


def fits_on_circle(tail: float, order: int, points: int) -> bool:
    """Whether a series may go back on the circle. `tail` is the largest |U_k| R^k at the top.

    With coefficients 0.1 ρ^-k this expects a tenth of the limit, so a return usually lasts.
    """
    return tail < min(0.1 * ALIASING_LIMIT ** (order / points), 1e-4)
