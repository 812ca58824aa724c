"""Where a history has forgotten its start."""

import numpy as np
from nsptgen.analysis.ensemble import Ensemble
from nsptgen.analysis.io.history import History
from nsptgen.analysis.problems import warn


def relaxation_time(ensemble: Ensemble) -> float:
    """The τ by which the slowest mode has brought the highest order to equilibrium.

    That mode's energy relaxes in `slowest_time`. Order n is driven by the orders below it, so it
    follows about n such times later. Ten more leave e^-10 of the start.
    """
    return (ensemble.order // 2 + 10) * ensemble.slowest_time


def find_cut(history: History) -> float:
    """The τ from which to measure: at most half way, and never before the relaxation time.

    A drift that is visible in the data moves it further, to twice the time at which the last E_n
    first crosses the median of its second half. Rare spikes do not move a median, so no excursion
    is cut for being one.
    """
    tau, energy = history.tau, history.energy[:, 2::2]
    half = len(tau) // 2
    side = np.sign(energy - np.median(energy[half:], axis=0))
    crossed = int((side * side[0] <= 0).argmax(axis=0).max())
    needed = max(relaxation_time(history.ensemble), tau[min(2 * crossed, len(tau) - 1)])
    if needed > tau[half]:
        warn(
            f"{history.name}: the highest orders may not be thermalised before τ = {needed:.3g}, "
            f"and the cut is at τ = {tau[half]:.3g}, half way: run longer"
        )
    return float(min(needed, tau[half]))
