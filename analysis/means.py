"""From histories to E_n(L, ε), with the covariance between orders."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.autocorrelation import average
from analysis.ensemble import Ensemble
from analysis.history import History
from analysis.problems import warn
from analysis.thermalisation import find_cut

Window = tuple[float | None, float]
"""From which τ (None: found from the data) and up to which."""
WHOLE: Window = (None, math.inf)

FEW_SAMPLES = 25
"""With fewer independent samples, an error is itself uncertain by more than a third."""
_ODD_SIGMAS = 6


@dataclass(frozen=True)
class Means:
    """Index n - 1 of each array belongs to E_n."""

    ensemble: Ensemble
    values: NDArray[np.float64]
    covariance: NDArray[np.float64]
    tau_int: NDArray[np.float64]
    """In measurements. NaN if it is not known."""
    measurements: int
    windows: tuple[tuple[float, float], ...]
    """The first and last τ that was used of each history."""

    @property
    def errors(self) -> NDArray[np.float64]:
        return np.sqrt(np.diag(self.covariance))

    @property
    def samples(self) -> float:
        """Independent samples of the slowest order."""
        return self.measurements / (2 * float(self.tau_int.max()))


def thermalised(history: History, window: Window = WHOLE) -> History:
    """The part of a history that is measured."""
    # τ = step × ε is rounded, and a limit that falls on a measurement includes it.
    first, last = window
    history = history.cleaned()
    history = history.rows(history.tau <= last * (1 + 1e-12))
    if first is None and len(history.step):
        first = find_cut(history)
    return history.rows(history.tau >= (first or 0) * (1 - 1e-12))


def combine(histories: Iterable[History]) -> list[Means]:
    """The means of thermalised histories, pooling the independent runs of each ensemble."""
    pools: dict[tuple[Ensemble, int], list[History]] = defaultdict(list)
    for history in _independent(histories):
        if len(history.step) < 2:
            warn(f"{history.name}: left out, as it has fewer than 2 measurements in the τ range")
        else:
            pools[history.ensemble, history.spacing].append(history)
    return [_pooled(pool) for _, pool in sorted(pools.items())]


def _independent(histories: Iterable[History]) -> list[History]:
    longest: dict[object, History] = {}
    for history in sorted(histories, key=lambda history: -len(history.step)):
        key = history.ensemble, history.noise or history.energy.tobytes() or history.name
        if key in longest:
            warn(f"{history.name}: left out, as it has the same noise as {longest[key].name}")
        longest.setdefault(key, history)
    return list(longest.values())


def _pooled(pool: list[History]) -> Means:
    ensemble = pool[0].ensemble
    means = Means(
        ensemble,
        *average([history.energy[:, 2::2] for history in pool]),
        measurements=sum(len(history.step) for history in pool),
        windows=tuple((float(history.tau[0]), float(history.tau[-1])) for history in pool),
    )
    if constant := [f"E_{n + 1}" for n in np.flatnonzero(means.errors == 0)]:
        warn(f"{ensemble}: the history of {', '.join(constant)} is constant, so it has no error")
    if means.samples < FEW_SAMPLES:
        warn(
            f"{ensemble}: the history is short, about {means.samples:.0f} independent samples "
            f"of E_{means.tau_int.argmax() + 1}, so its errors are rough and may be too small"
        )
    elif ensemble.order >= 3:
        odd = average([history.energy[:, 3::2] for history in pool])
        for index in np.flatnonzero(odd.mean**2 > _ODD_SIGMAS**2 * np.diag(odd.covariance))[:1]:
            warn(f"{ensemble}: the coefficient of g^{2 * index + 3} should vanish and does not")
    return means
