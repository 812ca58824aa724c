"""What the averaging must know of a Langevin chain: its slowest mode, and what can spoil it."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from nsptgen.analysis.data.history import Array, History
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.observables import Definition
from nsptgen.analysis.statistics.autocorrelation import FEW_SAMPLES, SLOW_TIMES, WINDOW, average
from nsptgen.analysis.statistics.control_variates import Rows
from nsptgen.codegen.physics.known import known

_FEW_SLOW_TIMES = 20
"""Errors hold at 35 such times, and flatter at 9: docs/fits.md, "How far the errors hold"."""
_ODD_SIGMAS = 6
_NEGLIGIBLE = 0.2
"""A numerical error below this share of the statistical one adds 2% to it in quadrature."""
_LEAST_BINS = 100
"""From here on no bin of Gaussian noise holds half of the variance: it would lie seven σ out."""


def slow_window(runs: Sequence[History]) -> int:
    """Return the number of measurements over which the slowest mode is correlated."""
    return math.ceil(SLOW_TIMES * _slowest(runs))


def correlation_span(means: Means) -> float:
    """Return the τ of the running sums that give the correlations between means."""
    return 2 * SLOW_TIMES * means.ensemble.slowest_time


def _slowest(runs: Sequence[History]) -> float:
    return runs[0].ensemble.slowest_time / runs[0].apart


def remarks(
    means: Means, runs: Sequence[History], rows: Mapping[Definition, list[Rows]], slow_modes: bool
) -> Iterator[str]:
    """Yield the doubts about the means of a batch of runs."""
    ensemble, slowest = means.ensemble, _slowest(runs)
    varies = np.array([not known(ensemble).vanishes(n) for n in ensemble.orders])
    for name, attribute in (("numerical error", "numerical_error"), ("Δ_k", "unitarity")):
        if columns := [x[:, 2::2] for run in runs if (x := getattr(run, attribute)) is not None]:
            sizes = np.concatenate(columns).mean(axis=0)
            sizes /= np.where(varies & (means.errors > 0), means.errors, np.inf)
            for index in np.flatnonzero(sizes > _NEGLIGIBLE)[:1]:
                yield (
                    f"the {name} is not small beside the statistical error from "
                    f"E_{index + 1} on: up to {sizes.max():.2g} times it: "
                    "check those orders with the series engine and a smaller eps"
                )
    if constant := [f"E_{n + 1}" for n in np.flatnonzero(varies & (means.errors == 0))]:
        yield (
            f"the history of {', '.join(constant)} is constant, so it has no error "
            "and enters no fit: check the file"
        )
    for quantity, own in rows.items():
        if n := _first_dominated(np.concatenate([each.values for each in own]), slowest):
            yield (
                f"one excursion holds over half of the variance of {quantity.at(n)}, so errors "
                "are rough from that order on: run longer, or draw no conclusion from those orders"
            )
            break  # The observables of a run meet the same excursion.
    if not slow_modes and WINDOW * np.median(means.tau_int) < slowest:
        yield (
            "the autocorrelation window closes before the slowest mode has relaxed "
            f"(τ = {ensemble.slowest_time:.2g}), so the errors may be too small: "
            "leave out --no-slow-modes"
        )
    if short := next((x for x in means.quantities if x.samples < FEW_SAMPLES), None):
        yield (
            f"the history is short, about {short.samples:.0f} independent samples of "
            f"{short.quantity.at(int(short.tau_int.argmax()) + 1)}, so its errors are rough and "
            "may be too small: run longer"
        )
    elif means.measurements < _FEW_SLOW_TIMES * slowest:
        yield (
            f"the history is short, {means.measurements / slowest:.2g} relaxation "
            "times of the slowest mode, so its errors may be too small: run for at least "
            f"τ = {_FEW_SLOW_TIMES * ensemble.slowest_time:.3g} after the cut"
        )
    elif ensemble.order >= 3:
        odd = average([run.energy[:, 3::2] for run in runs], slow_window(runs) * slow_modes)
        # The odd orders of O(N) vanish identically, so their round-off is all that they hold.
        errors = np.append(means.errors, np.inf)
        floor = _NEGLIGIBLE * np.minimum(errors[:-1], errors[1:])[: len(odd.mean)]
        allowed = np.maximum(_ODD_SIGMAS * np.sqrt(np.diag(odd.covariance)), floor)
        for index in np.flatnonzero(abs(odd.mean) > allowed)[:1]:
            yield (
                f"the coefficient of g^{2 * index + 3} should vanish and does not: "
                "look at the history, and move the cut or run longer"
            )


def _first_dominated(rows: Array, slowest: float) -> int | None:
    """Return the lowest n for which one excursion holds over half of the variance.

    Such excursions are part of NSPT (Alfieri et al., hep-lat/0002018). A run that has met few of
    them has too low a mean and too small an error. Bins of one relaxation time find an excursion
    however often it was measured.
    """
    if len(rows) < _LEAST_BINS:
        return None
    found = []
    for width in {1, min(math.ceil(slowest), len(rows) // _LEAST_BINS)}:
        total = np.cumsum(np.pad(rows - rows.mean(axis=0), ((1, 0), (0, 0))), axis=0)
        squares = (total[width:] - total[:-width]) ** 2
        varies = np.ptp(rows, axis=0) > 0
        found += list(np.flatnonzero(varies & (2 * width * squares.max(axis=0) > squares.sum(0))))
    return int(min(found)) + 1 if found else None
