"""From histories to E_n(L, ε), with the covariance between orders."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from nsptgen.analysis.data.display import Shown
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.observables import Definition, by_label
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.data.provenance import Provenance
from nsptgen.analysis.statistics.autocorrelation import WINDOW as SOKAL
from nsptgen.analysis.statistics.autocorrelation import average
from nsptgen.analysis.statistics.control_variates import Rows, as_measured, estimates, has_averages
from nsptgen.analysis.statistics.repeats import independent
from nsptgen.analysis.statistics.tails import first_dominated
from nsptgen.analysis.statistics.thermalisation import find_cut
from numpy.typing import NDArray

Window = tuple[float | None, float]
"""From which τ (None: found from the data) and up to which."""
WHOLE: Window = (None, math.inf)

FEW_SAMPLES = 25
"""With fewer independent samples, an error is itself uncertain by more than a third."""
SLOW_TIMES = 3
"""A window of so many relaxation times holds 95% of the slowest mode's share of tau_int."""
_FEW_SLOW_TIMES = 20
"""Errors hold at 35 such times, and flatter at 9: docs/fits.md, "How far the errors hold"."""
_ODD_SIGMAS = 6
_ROUND_OFF = 1e-10
"""Of an observable's low orders. It is what the contour engine may leave of an exact zero."""
_NEGLIGIBLE = 0.2
"""A numerical error below this share of the statistical one adds 2% to it in quadrature."""
_TRACE_POINTS = 300


class Trace(NamedTuple):
    """Enough of a history to draw it: the highest E_n, the one half way up, and the top Δ_k."""

    tau: NDArray[np.floating]
    highest: NDArray[np.floating]
    middle: NDArray[np.floating]
    unitarity: NDArray[np.floating]


@dataclass(frozen=True, repr=False)
class Means(Shown):
    """E_n(L, ε) of one ensemble, from `load`. Index n - 1 of each array belongs to E_n.

    Attributes
    ----------
    ensemble : Ensemble
        model, dim, N, L, eps, order, integrator, boundary and action.
    values, errors, covariance : ndarray
        The means, their errors, and their covariance between orders.
    tau_int : ndarray
        The integrated autocorrelation times, in measurements.
    observables : dict of Means
        What the runs measured beside the energy, by name. Each has its own `values`, `errors` and
        so on from n = 1, its `order_zero`, and its `definition`.
    provenance : Provenance
        The version, the command and the cuts that made it.

    Examples
    --------
    >>> for means in nsptgen.load("runs"):
    ...     print(means.ensemble, means.values[1], means.errors[1])  # E_2
    >>> means.observables["G(2)"].values[0]  # The coefficient of 1/β in G(2)
    """

    ensemble: Ensemble
    values: NDArray[np.floating]
    covariance: NDArray[np.floating]
    tau_int: NDArray[np.floating]
    """In measurements. NaN if it is not known."""
    measurements: int
    windows: tuple[tuple[float, float], ...]
    """The first and last τ that was used of each history."""
    warnings: tuple[str, ...] = ()
    trace: Trace | None = field(default=None, repr=False)
    origins: tuple[str, ...] = ()
    """Names the noise of each history. A table does not know it."""
    provenance: Provenance = field(default_factory=Provenance, repr=False, compare=False)
    shared: Mapping[str, NDArray[np.floating]] = field(default_factory=dict, repr=False)
    """The covariance with the means of each other step size on the same noise, by their `key`."""
    rows: tuple[Rows, ...] = field(default=(), repr=False, compare=False)
    """What was averaged. It is kept only until `shared` has been found."""
    observables: Mapping[str, "Means"] = field(default_factory=dict, repr=False)
    definition: Definition | None = None
    """If these are the means of an observable, and not of the energy."""
    order_zero: float = 0.0
    """The value at g = 0."""

    @property
    def observed(self) -> dict[Definition, "Means"]:
        """The `observables` by their definitions."""
        return {each.definition: each for each in self.observables.values() if each.definition}

    @property
    def key(self) -> str:
        return hashlib.sha256(self.values.astype("<f8").tobytes()).hexdigest()[:16]

    @property
    def errors(self) -> NDArray[np.floating]:
        return np.sqrt(np.diag(self.covariance))

    @property
    def samples(self) -> float:
        """Independent samples of the slowest order."""
        return self.measurements / (2 * float(self.tau_int.max()))

    def with_warnings(self, messages: Iterable[str]) -> "Means":
        return replace(self, warnings=tuple(messages))

    def with_provenance(self, made: Provenance) -> "Means":
        observables = {k: replace(each, provenance=made) for k, each in self.observables.items()}
        return replace(self, provenance=made, observables=observables)


def thermalised(history: History, window: Window = WHOLE) -> History:
    """The history up to the end of the window, with its cut."""
    first, last = window
    history = history.cleaned()
    history = history.rows(history.tau <= last * (1 + 1e-12))
    if first is None and len(history.step):
        first = find_cut(history)
    return replace(history, cut=first or 0.0)


def combine(histories: Iterable[History], slow_modes: bool = True) -> list[Means]:
    """The means from each history's cut on, pooling the independent runs of each ensemble."""
    pools: dict[tuple[Ensemble, int, bool], list[History]] = defaultdict(list)
    for history in independent(histories):
        if len(history.measured.step) < 2:
            warn(
                f"{history.name}: left out, as it has fewer than 2 measurements in the τ range: "
                "run longer, or widen the range"
            )
        else:
            pools[history.ensemble, history.spacing, has_averages(history)].append(history)
    return [_pooled(pool, slow_modes) for _, pool in sorted(pools.items())]


def _trace(history: History) -> Trace:
    """Of each stretch, the measurement that strays most, so that no spike is lost."""
    n = history.ensemble.order // 2
    highest = history.energy[:, 2 * n]
    stray = abs(highest - np.median(highest))
    stretches = np.array_split(np.arange(len(stray)), min(_TRACE_POINTS, len(stray)))
    rows = [stretch[stray[stretch].argmax()] for stretch in stretches]
    middle = history.energy[rows, 2 * ((n + 1) // 2)]
    return Trace(history.tau[rows], highest[rows], middle, history.unitarity[rows, 2 * n])


def _order_zero(column: NDArray[np.floating]) -> float:
    value = float(np.median(column[:, 0]))
    return value if abs(value) > _ROUND_OFF * abs(column[:, :5]).max() else 0.0


def _observables(pool: list[History], slow_window: int, origins: list[str]) -> dict[str, Means]:
    """Each from the runs that measured it, with the cuts and the window of the energy."""
    ensemble, apart, found = pool[0].ensemble, pool[0].spacing * pool[0].ensemble.eps, {}
    having: dict[Definition, list[int]] = defaultdict(list)
    for i, history in enumerate(pool):
        for definition, column in history.observed.items():
            if np.isfinite(column[:, ::2]).all():
                having[definition].append(i)
            else:
                warn(
                    f"{history.name}: its {definition.name} is left out, as it is not finite: "
                    "check the file"
                )
    for definition, indices in having.items():
        runs = [pool[i] for i in indices]
        rows = [as_measured(history, history.observed[definition], apart) for history in runs]
        # A copy, so that the whole history is not kept until `shared` has been found.
        rows = [each._replace(values=each.values.copy()) for each in rows]
        found[definition] = Means(
            ensemble,
            *average([each.values for each in rows], slow_window),
            measurements=sum(len(history.step) for history in runs),
            windows=tuple((float(history.tau[0]), float(history.tau[-1])) for history in runs),
            origins=tuple(origins[i] for i in indices),
            rows=tuple(rows),
            definition=definition,
            order_zero=_order_zero(runs[0].observed[definition]),
        )
    return by_label(found, ensemble)


def _pooled(whole: list[History], slow_modes: bool) -> Means:
    ensemble, pool = whole[0].ensemble, [history.measured for history in whole]
    slowest = ensemble.slowest_time / (ensemble.eps * whole[0].spacing)
    slow_window = math.ceil(SLOW_TIMES * slowest) if slow_modes else 0
    rows = estimates(pool)
    means = Means(
        ensemble,
        *average([each.values for each in rows], slow_window),
        measurements=sum(len(history.step) for history in pool),
        windows=tuple((float(history.tau[0]), float(history.tau[-1])) for history in pool),
        trace=_trace(whole[0]),
        origins=tuple(history.origin for history in whole),
        rows=tuple(rows),
        observables=_observables(pool, slow_window, [history.origin for history in whole]),
    )
    for name, attribute in (("numerical error", "numerical_error"), ("Δ_k", "unitarity")):
        if columns := [
            getattr(h, attribute)[:, 2::2] for h in pool if getattr(h, attribute) is not None
        ]:
            size = np.concatenate(columns).mean(axis=0)
            if (
                large := np.flatnonzero((size > _NEGLIGIBLE * means.errors) & (means.errors > 0))
            ).size:
                worst = (size[large] / means.errors[large]).max()
                warn(
                    f"{ensemble}: the {name} is not small beside the statistical error from "
                    f"E_{large[0] + 1} on: up to {worst:.2g} times it: "
                    "check those orders with the series engine and a smaller eps"
                )
    if constant := [f"E_{n + 1}" for n in np.flatnonzero(means.errors == 0)]:
        warn(
            f"{ensemble}: the history of {', '.join(constant)} is constant, so it has no error "
            "and enters no fit: check the file"
        )
    if n := first_dominated([each.values for each in rows]):
        warn(
            f"{ensemble}: one measurement holds over half of the variance of E_{n}, so errors "
            "are rough from that order on: run longer, or draw no conclusion from those orders"
        )
    if not slow_modes and SOKAL * np.median(means.tau_int) < slowest:
        warn(
            f"{ensemble}: the autocorrelation window closes before the slowest mode has relaxed "
            f"(τ = {ensemble.slowest_time:.2g}), so the errors may be too small: "
            "leave out --no-slow-modes"
        )
    if means.samples < FEW_SAMPLES:
        warn(
            f"{ensemble}: the history is short, about {means.samples:.0f} independent samples "
            f"of E_{means.tau_int.argmax() + 1}, so its errors are rough and may be too small: "
            "run longer"
        )
    elif means.measurements < _FEW_SLOW_TIMES * slowest:
        warn(
            f"{ensemble}: the history is short, {means.measurements / slowest:.2g} relaxation "
            "times of the slowest mode, so its errors may be too small: run for at least "
            f"τ = {_FEW_SLOW_TIMES * ensemble.slowest_time:.3g} after the cut"
        )
    elif ensemble.order >= 3:
        odd = average([history.energy[:, 3::2] for history in pool], slow_window)
        # The odd orders of O(N) vanish identically, so their round-off is all that they hold.
        errors = np.append(means.errors, np.inf)
        floor = _NEGLIGIBLE * np.minimum(errors[:-1], errors[1:])[: len(odd.mean)]
        allowed = np.maximum(_ODD_SIGMAS * np.sqrt(np.diag(odd.covariance)), floor)
        for index in np.flatnonzero(abs(odd.mean) > allowed)[:1]:
            warn(
                f"{ensemble}: the coefficient of g^{2 * index + 3} should vanish and does not: "
                "look at the history, and move the cut or run longer"
            )
    return means
