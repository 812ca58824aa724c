"""What the averaging must know of a Monte Carlo chain: its monitors, and what can spoil it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from nsptgen.analysis.data import monte_carlo
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.history import Array, History
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.monte_carlo import Estimate
from nsptgen.analysis.data.notation import with_error
from nsptgen.analysis.data.observables import Definition
from nsptgen.analysis.statistics.autocorrelation import SLOW_TIMES, average
from nsptgen.codegen.physics import declarations
from nsptgen.runtime.chains import checks
from nsptgen.runtime.chains.tuning import TUNING

_FORGETTING = 10
"""The start is forgotten after this many autocorrelation times of the slowest quantity."""
_CHANCE_MEMORY = 6
"""Among n uncorrelated rows, tau_int rarely exceeds ½ by more than this number over √n."""
_HIGHEST_EXPONENT = 50


def derived(history: History) -> dict[Definition, Array]:
    """Return the quantities that follow from the monitors that a history has."""
    found, rows, ensemble = {}, history.monitors, history.ensemble
    if "delta_H" in rows:
        exponent = np.minimum(-rows["delta_H"], _HIGHEST_EXPONENT)
        found[monte_carlo.EXP_MINUS_DELTA_H] = np.exp(exponent)
    if "susceptibility" in rows:
        lengths = checks.correlation_length(rows["susceptibility"], ensemble.L)
        found[monte_carlo.CORRELATION_LENGTH] = lengths
    if "charge" in rows:
        found[monte_carlo.TOPOLOGICAL_SUSCEPTIBILITY] = rows["charge"] ** 2 / ensemble.volume
    return {quantity: column for quantity, column in found.items() if np.isfinite(column).all()}


def acceptance(runs: Sequence[History]) -> float:
    columns = [run.monitors["accepted"] for run in runs if "accepted" in run.monitors]
    return float(np.concatenate(columns).mean()) if columns else math.nan


def watched(history: History) -> Array:
    """Return the columns that show a drift and the slowest mode."""
    slow = [history.monitors[name][:, 0] for name in history.monitors.keys() & {"susceptibility"}]
    return np.nan_to_num(np.column_stack([history.ensemble.coefficients(history.energy), *slow]))


def _slowest(runs: Sequence[History]) -> float:
    return float(average(list(map(watched, runs))).tau_int.max())


def slow_window(runs: Sequence[History]) -> int:
    """Return the number of measurements over which the slowest mode is correlated."""
    return round(SLOW_TIMES * _slowest(runs))


def correlation_span(means: Means) -> float:
    """Return the number of trajectories in the running sums that give correlations."""
    return 2 * SLOW_TIMES * float(np.median([x.autocorrelation_time for x in means.quantities]))


def relaxation_time(history: History) -> float:
    """Return the trajectory by which the start is forgotten. The tuning counts towards that."""
    late = history.rows(np.arange(len(history.step) // 2, len(history.step)))
    # Uncorrelated measurements have tau_int = ½, however many trajectories lie between them.
    memory = _slowest([late]) - 0.5 if len(late.step) > 1 else 0
    memory *= memory > _CHANCE_MEMORY / math.sqrt(len(late.step))
    return history.tau[0] + _FORGETTING * memory * history.spacing - TUNING


def remarks(means: Means, runs: Sequence[History], *_: object) -> Iterator[str]:
    """Yield the doubts about the means of one run."""
    (run,), count = runs, means.measurements
    own = (x for x in means.observables.values() if x.quantity not in monte_carlo.DERIVED)
    times = {"": _slowest(runs)} | {f" of {x.quantity.name}": x.tau_int[0] for x in own}
    if count < checks.LEAST_SAMPLES * (slowest := max(times.values())):
        length, name = f"has only {count} measurements", max(times, key=times.__getitem__)
        if slowest >= 1:
            length = f"lasts only {count / slowest:.0f} autocorrelation times{name}"
        yield f"it {length}, so its errors are rough and may be too small: run longer"
    # An older run knows the fate of its measured trajectories only, and a few of them show nothing.
    sampled = run.spacing > 1 and np.isin(run.monitors["accepted"], (0, 1)).all()
    if not (sampled and means.acceptance + 1.5 / math.sqrt(count) > 0.5):
        yield from checks.about_acceptance(means.acceptance)
    value, error = Estimate.of(means.observed.get(monte_carlo.EXP_MINUS_DELTA_H))[:2]
    enough = min(count, means.duration / 10) >= checks.LEAST_SAMPLES
    if enough and abs(value - 1) > 5 * error:
        yield (
            f"exp(−ΔH) averages {with_error(value, error)} and should be 1, so the run may not be "
            "in equilibrium: run longer, or cut more with --tau"
        )
    if np.isfinite(charge := run.monitors.get("charge", np.full(1, np.nan))).all():
        yield from checks.about_topology(run.monitors, float(average([charge[:, None]]).tau_int[0]))
    elif np.isnan(charge).mean() > 0.5 and means.values[0] < _energy_of_sectors(run.ensemble):
        yield (
            "the run has not recorded its topological charge, so it could not be checked for "
            "frozen topology: repeat it with this version"
        )


def _energy_of_sectors(ensemble: Ensemble) -> float:
    """Return the energy below which the field has topological sectors."""
    dynamics = declarations.of_monte_carlo(ensemble, ()).hybrid
    return dynamics.charge.rough if dynamics.charge else -math.inf


def about_width(means: Means) -> Iterator[str]:
    if length := means.observed.get(monte_carlo.CORRELATION_LENGTH):
        yield from checks.about_width(means.ensemble.L, float(length.values[0]))
