"""What the contour engine can resolve: its circle, and the errors that come with it.

The stored error of a measurement is the sum of `round_off`, `aliasing`, the `conversion` at each
recovery until the run has forgotten it, and the series' own round-off. docs/contour.md gives the
method, whose a_k is c_k here, and benchmarks/contour_precision.py tests the constants.

In that benchmark the stored error is at least 13 times the true one, also with twists, the
Symanzik action and vectors. The true error then stays under 4e-5 of a history's scatter.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from nsptgen.codegen.checks import one_of, positive_number, tidy, whole_number
from nsptgen.codegen.physics import declarations
from nsptgen.codegen.program.declaration import Precision
from nsptgen.codegen.spec import ENGINES, contour_points
from nsptgen.runtime.parameters import MAX_POINTS, Parameters
from numpy.typing import NDArray

Array = NDArray[np.floating]

ROUND_OFF = 3e-17
"""The typical error of c_k R^k."""
SERIES_ROUND_OFF = 2e-14
"""The error of a series, relative to the size of a coefficient."""
ALIASING_LIMIT = 1e-7
"""The most that orders P and P + 1 may add to the energy of any one site."""
SUMMED_ALIASING_LIMIT = 1e-5
"""The same for the sum over the steps between two checks. It is about the relative error of what
an excursion adds to an average."""
MAX_RADIUS = 10.0
RESOLUTION = 1e-4
"""The largest estimated error, as a share of each order, of a value that may fade."""

_ALIASING_SAFETY = 12
_CONVERSION_SAFETY = 1000
_SLOWING = 0.72
WINDOW = 8


def typical_size(typical: Precision, k: Any) -> Any:
    """Return the typical scatter of the energy's coefficient of g^k."""
    return typical.amplitude * np.maximum(k, 1) ** -1.3 * typical.rho ** -np.asarray(k, float)


def _radius_for(typical: Precision, k: int, size: float) -> float:
    """Return the R at which order k contributes this much, in the unit of the energy."""
    return typical.rho * (size * typical.energy_unit * k**1.3 / typical.amplitude) ** (1 / k)


def with_engine(p: Parameters, engine: object, radius: Any, points: Any) -> Parameters:
    """Give a series the engine and the circle that a user asks for, or else the fastest."""
    engine = one_of("engine", engine, ENGINES)
    radius = None if radius is None else tidy(positive_number("radius", radius))
    points = None if points is None else whole_number("points", points, p.order + 2, MAX_POINTS)
    if radius or points:
        if engine == "series":
            raise ValueError("radius and points belong to the contour engine, not to series")
        engine = "contour"
    # Tiny and very long lattices make so many excursions that the series would do the work.
    compact = p.dim > 1 and 4 <= min(p.L) >= max(p.L) / 4
    if engine == "series" or (engine == "auto" and not compact):
        return p
    typical = declarations.precision(p)
    if engine == "auto" and p.order < typical.from_order:
        return p
    try:
        radius, points = choose_circle(p.order, typical, radius, points)
    except ValueError:
        if engine == "auto":
            return p
        raise
    return replace(p, engine="contour", radius=radius, points=points)


def choose_circle(
    order: int, typical: Precision, radius: float | None, points: int | None
) -> tuple[float, int]:
    """Return the radius and the number of points. Those that are given are checked."""
    points = contour_points(order, points)
    smallest, largest = _radius_for(typical, order, 100 * ROUND_OFF), MAX_RADIUS * typical.g_unit
    if radius is None:
        # The top order stands well clear of round-off, less so at high orders, where excursions
        # span more decades. The radius may grow beyond that while aliasing is below round-off.
        wanted = _radius_for(typical, order, 10 ** (-12.5 + 5 * math.exp(-order / 22)))
        radius = float(
            f"{max(wanted, min(_radius_for(typical, points, 1e-16), 0.7 * typical.rho)):.3g}"
        )
        if radius > 0.9 * typical.rho:
            raise ValueError(
                f"no radius can hold order {order} in double precision on this lattice: "
                "lower the order, or use the series engine"
            )
    elif not smallest <= radius <= largest:
        size = "small" if radius < smallest else "large"
        raise ValueError(
            f"radius {radius:g} is too {size}: it must be from "
            f"{smallest:.3g}, below which round-off drowns order {order}, to {largest:.3g}"
        )
    return radius, points


def round_off(typical: Precision, peak: float, scales: Array) -> Array:
    """Return the error of each coefficient from round-off. `scales` holds R^k.

    `peak` is the largest energy that a site has had lately on the circle. An excursion magnifies
    round-off.
    """
    return ROUND_OFF * typical.round_off * max(typical.energy_unit, 2 * peak) / scales


def aliasing(top: Array, middle: Array, scales: Array, points: int) -> Array:
    """Return the error c_(k+P) R^P as (sites, orders), by continuing each site's decay.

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
    return _ALIASING_SAFETY * beyond.T / scales


def conversion(field_aliasing: float) -> float:
    """Return the relative error that a field keeps when its orders are read off the circle."""
    return _CONVERSION_SAFETY * field_aliasing


def magnitude(energy: Array, typical: Precision) -> Array:
    """Return the size of each coefficient, or of its neighbours where it passes through zero."""
    return np.maximum(_nearby(energy, typical, 3), typical_size(typical, np.arange(len(energy))))


def _nearby(values: Array, typical: Precision, reach: int) -> Array:
    """Return the largest size within so many orders, each scaled by the typical growth."""
    growth = typical.rho ** np.arange(values.shape[-1])
    size = np.pad(abs(values) * growth, [(0, 0)] * (values.ndim - 1) + [(reach, reach)])
    return np.lib.stride_tricks.sliding_window_view(size, 2 * reach + 1, -1).max(axis=-1) / growth


def resolved(values: Array, typical: Precision, scales: Array) -> bool:
    """Return whether the circle holds every order of values whose orders 0 and 1 should vanish.

    What those two orders hold is round-off and aliasing, and no higher order has more of either.
    """
    with np.errstate(all="ignore"):
        error = abs(values[:, :2] * scales[:2]).sum(axis=1) + ROUND_OFF * typical.energy_unit
        sizes = (_nearby(values, typical, 2) * scales)[:, 2:]
        return bool((error < RESOLUTION * sizes.min(axis=1)).all())


def fits_on_circle(tail: float, order: int, points: int) -> bool:
    """Return whether a series may go back on the circle. `tail` is the largest top |U_k| R^k.

    With coefficients 0.1 ρ^-k this expects a tenth of the limit, so a return usually lasts.
    """
    return tail < min(0.1 * ALIASING_LIMIT ** (order / points), 1e-4)
