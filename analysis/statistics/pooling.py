"""The one rule by which independent means of an ensemble become one, and the test that they may."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import scipy.special
from nsptgen.analysis.data.history import Array
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.measured import assembled, by_measured_quantity
from nsptgen.analysis.data.notation import with_error
from nsptgen.analysis.data.problems import listed
from nsptgen.analysis.statistics.autocorrelation import FEW_SAMPLES, WINDOW

_FALSE_ALARMS = 1e-3
"""The share of sound ensembles whose replicas are taken to disagree, in any quantity or order."""
_STRAY_SIGMAS = 4
_HARMLESS_SHARE = 1 / 3
"""Runs with less than this share of the length count as short."""
_CURED_BY_LENGTH = ("rough and may be too small|the history is short", "topology is frozen")
"""A pattern for each warning about a run that a longer run beside it makes harmless."""


def pooled(parts: Sequence[Means]) -> Means:
    """Return the weighted mean of each quantity, over the parts that have it."""
    having = by_measured_quantity(parts)
    if len(parts) == 1 and len(having) == len(parts[0].measured_only().quantities):
        return parts[0]
    found = [mean_of(same, len(having)) for same in having.values()]
    inherited = [text for part in parts for text in part.warnings]
    lengths = [part.duration or 1 for part in parts]
    for pattern in _CURED_BY_LENGTH:
        concerned = [bool(re.search(pattern, "\n".join(part.warnings))) for part in parts]
        if np.average(concerned, weights=lengths) < _HARMLESS_SHARE:
            inherited = [text for text in inherited if not re.search(pattern, text)]
    new = [text for each in found if each.terms for text in each.warnings]
    total = sum(part.duration for part in parts) or math.nan  # A table has no acceptance.
    return replace(
        assembled(found, found[0].ensemble),
        warnings=tuple(dict.fromkeys([*inherited, *new])),
        acceptance=sum(x.acceptance * x.duration for x in parts if x.duration) / total,
        parts=tuple(parts),
    )


def mean_of(same: Sequence[Means], quantities: int) -> Means:
    """Return the pooled mean of one among so many quantities. Its warnings are the new ones."""
    return covering(_weighted(same), same, quantities) if same[1:] else same[0]


def _stacked(arrays: Iterable[Array]) -> Array:
    """Return the arrays as rows, with NaN for the orders that a shorter one lacks."""
    arrays = list(arrays)
    longest = max(map(len, arrays))
    return np.array([np.pad(x, (0, longest - len(x)), constant_values=np.nan) for x in arrays])


def _weights(same: Sequence[Means]) -> Array:
    """Return the share of each of the means in each order: the inverse of its variance.

    Weights from the errors favour the runs that underestimate theirs. So a run's own variance
    counts only where it is well measured and has a reason to differ. Otherwise the run gets the
    variance that the best sampled one predicts for its length and its number of measurements.
    """
    own = variances = np.nan_to_num(_stacked(each.errors**2 for each in same))
    if all(each.duration for each in same):  # A table has nothing but its errors.
        best = max(same, key=lambda each: np.nan_to_num(each.samples) * each.errors.any())
        unit = own[[each is best for each in same].index(True)]
        variances = np.array([_variance(x, own[i], best, unit) for i, x in enumerate(same)])
    weights = np.divide(1, variances, out=np.zeros_like(own), where=variances > 0)
    constant = ~weights.any(axis=0)  # An order of an observable may be that.
    weights += constant * np.array([[each.duration or 1] for each in same])
    weights *= np.isfinite(_stacked(each.values for each in same))
    return weights / np.where(weights.any(axis=0), weights.sum(axis=0), 1)


def _variance(means: Means, own: Array, best: Means, of_best: Array) -> Array:
    predicted = of_best * np.fmax(best.duration / means.duration, best.samples / means.measurements)
    if means.ensemble.is_series or not math.isclose(means.apart, best.apart, rel_tol=1e-6):
        # Another spacing changes the variance, and so do other control variates.
        trusted = (own > 0) & (means.samples >= FEW_SAMPLES)
        return np.where(trusted, own, np.maximum(own, predicted))
    # A short run with up to twice its best weight does not yet raise the pooled error. A long one
    # with a wider scatter may have found what the others miss, so it keeps its weight.
    return np.maximum(predicted, own / 2 * (means.duration < _HARMLESS_SHARE * best.duration))


def _weighted(same: Sequence[Means]) -> Means:
    longest, weights = max(same, key=lambda each: len(each.values)), _weights(same)
    size, values = len(longest.values), np.nan_to_num(_stacked(each.values for each in same))
    terms = tuple(
        (w[:, None] * np.eye(size, len(each.values)), each)
        for w, each in zip(weights, same, strict=True)
    )
    counts = np.array([[each.measurements] for each in same])
    samples = np.nansum(counts / (2 * _stacked(each.tau_int for each in same)), axis=0)
    return replace(
        longest,
        values=np.where(weights.any(axis=0), (weights * values).sum(axis=0), np.nan),
        covariance=np.sum([W @ each.covariance @ W.T for W, each in terms], axis=0),
        tau_int=counts.sum() / np.where(samples > 0, 2 * samples, np.nan),
        measurements=int(counts.sum()),
        windows=tuple(window for each in same for window in each.windows),
        origins=tuple(origin for each in same for origin in each.origins),
        names=tuple(name for each in same for name in each.names),
        shared={},
        widening={},
        warnings=(),
        terms=terms,
    )


def covering(mean: Means, replicas: Sequence[Means], quantities: int) -> Means:
    """Return the mean of replicas, with a warning and a wider error wherever they disagree.

    `quantities` says how many such tests the ensemble gets. The test is Fisher's F, since the
    errors are themselves estimates, each with a degree of freedom for every window.
    """
    own = np.nan_to_num(_stacked(x.errors**2 for x in replicas))
    # A batch is a plain mean over the rows of its runs.
    shares = [
        [x.measurements / mean.measurements] * own.shape[1] for x in replicas if not mean.terms
    ]
    weights = np.array(shares or [W.sum(axis=1) for W, _ in mean.terms])
    offsets = np.nan_to_num(_stacked(x.values for x in replicas) - mean.values) * (weights > 0)
    # A run that has met no rare excursion has too small an error, so it gets the common one.
    common = (weights**2 * own).sum(axis=0) / np.where(weights > 0, weights, np.inf)
    round_off = 1e-10 * (abs(np.nan_to_num(mean.values)) + abs(np.nan_to_num(mean.order_zero)))
    round_off += 1e-5 * np.append(mean.errors[1:], 0)  # An order may vanish identically.
    errors = np.sqrt(np.maximum(own, common) + round_off**2)
    pulls = offsets / np.where(errors > 0, errors, np.inf)
    dof = np.maximum(np.count_nonzero(weights, axis=0) - 1, 1)
    windows = np.nan_to_num(sum(x.samples for x in replicas) / WINDOW, nan=1e6)
    p = scipy.special.fdtrc(dof, max(windows, 2), (pulls**2).sum(axis=0) / dof)
    if not (apart := p < _FALSE_ALARMS / (quantities * len(p))).any():
        return mean
    scatter = (weights * offsets**2).sum(axis=0) / dof
    stray = np.maximum(abs(offsets) - _STRAY_SIGMAS * errors, 0).max(axis=0)
    missing = np.maximum(np.maximum(scatter, stray**2) - mean.errors**2, 0) * apart
    worst = int(np.flatnonzero(apart)[0])
    # The added error follows the offsets, so that it has their correlations.
    shifts = offsets * np.sqrt(weights * missing / np.where(apart, dof * scatter, 1))
    widening = {(x.ensemble, *x.stretches): s for x, s in zip(replicas, shifts, strict=True)}
    low, high = (
        f"{listed(x.names, 3)} ({listed(x.origins, 3)}) has "
        + with_error(x.values[worst], x.errors[worst])
        for x in (replicas[i] for i in pulls[:, worst].argsort()[[0, -1]].tolist())
    )
    warning = (
        f"{mean.ensemble}: its replicas disagree in {mean.quantity.at(mean.ensemble.orders[worst])}"
        f", where {low} and {high}, so the error is widened to cover them: a chain may be stuck or "
        "not thermalised, so look at the histories"
    )
    wider = replace(mean, covariance=mean.covariance + shifts.T @ shifts, widening=widening)
    return wider.with_warnings([warning])
