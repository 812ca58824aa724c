"""Where a history has forgotten its start."""

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.problems import warn
from numpy.typing import NDArray


def relaxation_time(ensemble: Ensemble) -> float:
    """The τ by which the slowest mode has brought the highest order to equilibrium.

    That mode's energy relaxes in `slowest_time`. Order n is driven by the orders below it, so it
    follows about n such times later. Ten more leave e^-10 of the start.
    """
    return (ensemble.order // 2 + 10) * ensemble.slowest_time


def end_of_drift(columns: NDArray[np.floating]) -> int:
    """Twice the row by which every column has crossed the median of its second half.

    Rare spikes do not move a median, so no excursion is cut for being one.
    """
    side = np.sign(columns - np.median(columns[len(columns) // 2 :], axis=0))
    return 2 * int((side * side[0] <= 0).argmax(axis=0).max())


def find_cut(history: History) -> float:
    """The τ from which to measure: after the relaxation time and any drift, at most half way."""
    tau, half = history.tau, len(history.tau) // 2
    settled = min(end_of_drift(history.energy[:, 2::2]), len(tau) - 1)
    needed = max(relaxation_time(history.ensemble), tau[settled])
    if needed > tau[half]:
        warn(
            f"{history.name}: the highest orders may not be thermalised before τ = {needed:.3g}, "
            f"and the cut is at τ = {tau[half]:.3g}, half way: run longer"
        )
    return float(min(needed, tau[half]))
