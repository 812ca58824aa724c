"""What can spoil the result of an exact algorithm. A run warns of it, and so does the analysis."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from nsptgen.runtime.io.history import Measurements
from numpy.typing import NDArray

Array = NDArray[np.floating]
LEAST_WIDTH = 6
"""In correlation lengths. Finite-volume effects then fall as exp(-L/ξ)."""
LEAST_SAMPLES = 50
"""In units of tau_int. Shorter runs underestimate it."""
_LEAST_ACCEPTANCE = 0.5


def correlation_length(susceptibilities: Array, L: tuple[int, ...]) -> Array:
    """ξ² = (χ(0)/χ(p) - 1)/p̂² at the least p, linearised about the means in each measurement."""
    zero, least = susceptibilities.mean(axis=0)
    if not zero > least > 0:
        return np.full(len(susceptibilities), np.nan)
    ratio = zero / least
    change = ratio * np.einsum("ti,i->t", susceptibilities, [1 / zero, -1 / least])
    momentum = 2 * math.sin(math.pi / max(L))
    return math.sqrt(ratio - 1) * (1 + change / (2 * (ratio - 1))) / momentum


def about_acceptance(share: float) -> Iterator[str]:
    if share < _LEAST_ACCEPTANCE:
        yield (
            f"the acceptance is only {share:.0%}, as the tuned step does not suit the field that "
            "came later: run another replica"
        )


def is_small(L: tuple[int, ...], xi: float) -> bool:
    return min(L) < LEAST_WIDTH * xi


def about_width(L: tuple[int, ...], xi: float) -> Iterator[str]:
    if is_small(L, xi):
        width = min(min(L) / xi, LEAST_WIDTH - 0.1)  # It must not round up to the limit.
        yield (
            f"the lattice is small, only {width:.2g} correlation lengths wide, so its energy is "
            "not that of infinite volume: raise L"
        )


def about_topology(rows: Mapping[str, Array] | Measurements, tau_int: float = 0.5) -> Iterator[str]:
    """Warn of a charge that rarely changes. `tau_int` is that of the charge, in rows."""
    charge = rows["charge"]
    # A run that counts its changes gives the same count however often it is measured.
    counted = rows["charge_changes"].sum() if "charge_changes" in rows else 0
    changes = int(max(counted, np.count_nonzero(abs(np.diff(charge)) > 0.5)))
    samples = len(charge) / tau_int if tau_int > 1 else math.inf
    if np.isfinite(charge).all() and min(changes, samples) < LEAST_SAMPLES:
        yield (
            f"the topology is frozen or slow, with {changes} changes of the charge, so the errors "
            "miss the other sectors: run longer, or lower β"
        )


def about_run(history: Measurements, L: tuple[int, ...]) -> Iterator[str]:
    """Yield all that shows without an error analysis. A very short run shows nothing."""
    if len(history) and history["step"][-1] >= LEAST_SAMPLES:
        yield from about_acceptance(history["accepted"].mean())
        yield from about_topology(history)
    if len(history) >= LEAST_SAMPLES:
        yield from about_width(L, correlation_length(history["susceptibility"], L).mean())
