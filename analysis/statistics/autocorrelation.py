"""Means of correlated series, with the automatic window of Madras and Sokal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

WINDOW = 5
"""The c of Madras and Sokal, J. Stat. Phys. 50 (1988) 109, appendix C."""
SLOW_TIMES = 3
"""A window of so many relaxation times holds 95% of the slowest mode's share of tau_int."""
FEW_SAMPLES = 25
"""With fewer independent samples, an error is itself uncertain by more than a third."""


class Average(NamedTuple):
    mean: NDArray[np.floating]
    covariance: NDArray[np.floating]
    """The covariance between the means of the columns."""
    tau_int: NDArray[np.floating]
    """The autocorrelation times in measurements, which are ½ if those are uncorrelated."""


def average(replicas: Sequence[NDArray[np.floating]], slow_window: int = 0) -> Average:
    """Return the mean of each column over independent histories, each (measurements, columns).

    A window of `slow_window` measurements, cut to a quarter of the longest history, replaces the
    automatic one for each column in which it finds a longer tau_int.
    """
    count = sum(len(replica) for replica in replicas)
    # Subtracting a member first makes the deviations of a constant column exactly zero.
    origin = replicas[0][0]
    shift = sum((replica - origin).sum(axis=0) for replica in replicas) / count
    deviations = [replica - origin - shift for replica in replicas]
    gamma = _autocovariance(deviations)
    variance = gamma[0]
    tau = np.cumsum(gamma / np.where(variance > 0, variance, 1), axis=0) - 0.5
    closed = np.arange(len(tau))[:, None] >= WINDOW * tau
    closed[0] = False
    window = np.where(closed.any(axis=0), closed.argmax(axis=0), tau.argmax(axis=0))
    columns, wide = np.arange(len(window)), min(slow_window, len(tau) // 2)
    window = np.where((wide > window) & (tau[wide] > tau[window, columns]), wide, window)
    tau_int = tau[window, columns]
    # Deviations from the sample's own mean fall short: Wolff, hep-lat/0306017, eq. (49).
    tau_int = np.maximum(tau_int * (1 + (2 * window + 1) / count), 0.5)
    error = np.sqrt(2 * tau_int * variance / max(count - 1, 1))
    # The slowest mode moves all orders together, so their correlation must see it too. Running
    # sums weigh the lags by a triangle, which needs twice the span of a window.
    span = max(round(2 * float(np.median(tau_int))), min(2 * slow_window, len(tau) // 2))
    correlation = _correlation(deviations, span)
    return Average(origin + shift, correlation * np.outer(error, error), tau_int)


def _autocovariance(deviations: Sequence[NDArray[np.floating]]) -> NDArray[np.floating]:
    """Return Γ(t) of each column, for lags up to half the longest history."""
    lags = max(len(d) for d in deviations) // 2 + 1
    sums, pairs = np.zeros((lags, deviations[0].shape[1])), np.zeros((lags, 1))
    for d in deviations:
        size, used = scipy.fft.next_fast_len(2 * len(d), real=True), min(lags, len(d))
        power = abs(scipy.fft.rfft(d, size, axis=0)) ** 2
        sums[:used] += scipy.fft.irfft(power, size, axis=0)[:used]
        pairs[:used, 0] += len(d) - np.arange(used)
    return sums / pairs


def _correlation(deviations: Sequence[NDArray[np.floating]], span: int) -> NDArray[np.floating]:
    """Return the correlation of sums over `span` measurements, which is never indefinite."""
    total = np.zeros(2 * deviations[0].shape[1:])
    for d in deviations:
        running = np.cumsum(np.pad(d, ((span, span - 1), (0, 0))), axis=0)
        sums = running[span:] - running[:-span]
        total += sums.T @ sums
    norm = np.sqrt(np.diag(total))
    norm[norm == 0] = 1
    return np.where(np.eye(len(norm)), 1, total / np.outer(norm, norm))
