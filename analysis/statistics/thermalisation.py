"""Where a history has forgotten its start."""

import math

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.history import Array, History
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.statistics import monte_carlo

_BY_CHANCE = 8
"""Uncorrelated measurements stay on one side of their median for so many rows once in 128."""


def relaxation_time(ensemble: Ensemble) -> float:
    """Return the τ by which the slowest mode has brought the highest order to equilibrium.

    That mode's energy relaxes in `slowest_time`. Order n is driven by the orders below it, so it
    follows about n such times later. Ten more leave e^-10 of the start.
    """
    return (ensemble.order // 2 + 10) * ensemble.slowest_time


def _first_crossing(columns: Array) -> int:
    """Return the row by which every column has crossed the median of its second half.

    Rare spikes do not move a median, so no excursion is cut for being one.
    """
    side = np.sign(columns - np.median(columns[len(columns) // 2 :], axis=0))
    return int((side * side[0] <= 0).argmax(axis=0).max())


def find_cut(history: History) -> float:
    """Return the τ from which to measure: after the relaxation and any drift, at most half way."""
    ensemble, columns, tau = history.ensemble, monte_carlo.watched(history), history.tau
    series, half, crossing = ensemble.is_series, tau[len(tau) // 2], _first_crossing(columns)
    relaxed = relaxation_time(ensemble) if series else monte_carlo.relaxation_time(history)
    needed = max(relaxed, tau[min(2 * crossing, len(tau) - 1)])
    # A run that is seldom measured has few rows, and must not seem to drift for that reason.
    if relaxed > half or (needed > half and crossing > _BY_CHANCE + math.log2(columns.shape[1])):
        subject, unit = ("the highest orders", "τ =") if series else ("it", "trajectory")
        warn(
            f"{history.name}: {subject} may not be thermalised before {unit} {needed:.3g}, "
            f"and the cut is at {unit} {half:.3g}, half way: run longer"
        )
    return float(min(needed, half))
