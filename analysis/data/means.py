"""The means of an ensemble, and the covariance between any two results that derive from means."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from nsptgen.analysis.data import origins
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.formulas import Formula
from nsptgen.analysis.data.history import Array
from nsptgen.analysis.data.measured import Measured
from nsptgen.analysis.data.observables import Definition
from nsptgen.analysis.data.origins import Stretch
from nsptgen.analysis.data.power_series.series import PowerSeries, part
from nsptgen.analysis.data.power_series.uncertainty import Kind, Uncertainty, stacked, total
from nsptgen.analysis.data.provenance import Provenance


class Trace(NamedTuple):
    """The points that draw a history: its highest order, its middle order and its top Δ_k."""

    tau: Array
    highest: Array
    middle: Array
    unitarity: Array


@dataclass(frozen=True, repr=False)
class Means(Measured):
    """E_n(L, ε) of one ensemble, from `load`. Index n - 1 of each array belongs to E_n.

    ``means["E"]`` and ``means["G(2)"]`` give each quantity as a `PowerSeries`.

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
    >>> means = nsptgen.load("example:n3", min_L=48)[0]
    >>> print(means.ensemble, f"{means.values[1]:.4f}")  # E_2
    N=3 L=48x48 ε=0.005 0.0027
    """

    ensemble: Ensemble
    """For an ensemble of Monte Carlo, each array has a single entry."""
    values: Array
    covariance: Array
    tau_int: Array
    """The autocorrelation times in measurements, or NaN where they are not known."""
    measurements: int
    """The number of measurements, which is zero for the means in a table."""
    windows: tuple[tuple[float, float], ...]
    """The first and last τ that was used of each history."""
    warnings: tuple[str, ...] = ()
    trace: Trace | None = None
    origins: tuple[str, ...] = ()
    """The origin of each history. An exported table gives the texts of whole stretches."""
    provenance: Provenance = field(default_factory=Provenance, compare=False)
    shared: Mapping[str, Array] = field(default_factory=dict)
    """The covariance with other means on the same noise, by their `key`. One of a pair holds it."""
    observables: Mapping[str, "Means"] = field(default_factory=dict)
    definition: Definition | None = None
    """The definition of an observable, or None for the energy."""
    order_zero: float = 0.0
    """The value at g = 0."""
    acceptance: float = math.nan
    names: tuple[str, ...] = field(default=(), compare=False)
    """The files or simulations that were averaged."""
    terms: tuple[tuple[Array, "Means"], ...] = field(default=(), compare=False)
    parts: tuple["Means", ...] = field(default=(), compare=False)
    """The means that were pooled, each with its observables. Reduced data keep them apart."""
    widening: Mapping[tuple[object, ...], Array] = field(default_factory=dict, compare=False)
    """Each replica's vector s, where replicas disagree and the covariance has gained Σ s sᵀ."""
    formulas: tuple[Formula, ...] = field(default=(), compare=False)
    derivation: PowerSeries | None = field(default=None, compare=False)
    lowest: int = 1

    statistical = property(lambda self: self.covariance)
    subject = property(lambda self: str(self.ensemble))

    @cached_property
    def identity(self) -> tuple[object, ...]:
        return self.ensemble, self.quantity, self.key

    @cached_property
    def setting(self) -> Ensemble:
        """What all means share that may lie on one noise."""
        return replace(self.ensemble, eps=0)

    def covariance_with(self, other: "Means") -> Array | None:
        """Return the covariance of two means that are not pooled, or None if none is known."""
        return other.shared[self.key].T if self.key in other.shared else self.shared.get(other.key)

    def lacks_covariance_with(self, other: "Means") -> bool:
        """Return whether two such means lie on one noise, with no covariance known."""
        if self.setting != other.setting or self.key in other.shared or other.key in self.shared:
            return False
        varies = self.errors.any() and other.errors.any()
        return bool(varies) and any(s.overlaps(t) for s in self._noises for t in other._noises)

    @cached_property
    def _noises(self) -> list[Stretch]:
        named = (s for s in self.stretches if not s.origin.startswith(origins.UNNAMED))
        return [s._replace(origin=origins.noise_of(s.origin, self.ensemble)) for s in named]

    def _own_uncertainty(self) -> Uncertainty:
        if not self.terms:
            return Uncertainty.of_data(self)
        parts = [x.uncertainty.through(W) for W, x in self.terms]
        parts += [Uncertainty.of_unknowns(Kind.STATISTICAL, k, s) for k, s in self.widening.items()]
        return total(len(self.values), parts)

    def _unknown_bias(self) -> Uncertainty:
        biased = np.diag(self.errors) * (self.ensemble.eps > 0)
        return Uncertainty.of_unknowns(Kind.UNKNOWN_STEP, self.identity, biased)

    def holding(self, series: PowerSeries, definition: Definition, orders: range) -> "Means":
        values, uncertainty = part(series, orders.start, orders.stop)
        used = [x for x in self.quantities if x.uncertainty.data.keys() & uncertainty.data.keys()]
        # The histories are gone, so the slowest quantity in the formula stands for the result.
        slowest = min(used or [self], key=lambda x: x.samples)
        return Means(
            self.ensemble,
            values,
            uncertainty.covariance,
            np.full(len(values), np.max(slowest.tau_int)),
            slowest.measurements,
            slowest.windows,
            origins=slowest.origins,
            provenance=self.provenance,
            definition=definition,
            order_zero=float(part(series, 0, 1)[0][0]) * (orders.start > 0),
            derivation=series,
            lowest=orders.start,
        )

    @cached_property
    def key(self) -> str:
        return origins.digest(self.values.astype("<f8").tobytes())

    @property
    def samples(self) -> float:
        """The number of independent samples of the slowest order."""
        if self.terms:
            return sum(each.samples for _, each in self.terms)
        return self.measurements / (2 * float(self.tau_int.max()))

    @property
    def duration(self) -> float:
        """The τ for which the measurements stand. It is zero for a table."""
        if self.terms:
            return sum(each.duration for _, each in self.terms)
        gaps = self.measurements - len(self.windows)
        return sum(b - a for a, b in self.windows) * self.measurements / gaps if gaps > 0 else 0

    @property
    def autocorrelation_time(self) -> Array:
        """`tau_int` in units of τ, which for Monte Carlo are trajectories."""
        if self.terms:
            return np.sum([W @ each.autocorrelation_time for W, each in self.terms], axis=0)
        return self.tau_int * self.apart

    @property
    def apart(self) -> float:
        """The mean τ between measurements."""
        return self.duration / max(self.measurements, 1)

    @cached_property
    def stretches(self) -> list[Stretch]:
        """The measurements behind the means. A table that names none stands for itself."""
        if self.terms:
            return [stretch for _, each in self.terms for stretch in each.stretches]
        if self.measurements and self.origins:
            known = len(self.windows) == len(self.origins)
            windows = self.windows if known else [(0.0, math.inf)] * len(self.origins)
            pairs = zip(self.origins, windows, strict=True)
            return [Stretch(origin, self.ensemble.order, *window) for origin, window in pairs]
        own = origins.UNNAMED + origins.digest(repr(self.values.tolist()).encode())
        return origins.parse(self.origins) or [Stretch(own, 0, 0, 0)]

    def with_warnings(self, messages: Iterable[str]) -> "Means":
        """Return the means with these warnings added."""
        return replace(self, warnings=tuple(dict.fromkeys((*self.warnings, *messages))))

    def with_provenance(self, made: Provenance) -> "Means":
        observables = {k: replace(each, provenance=made) for k, each in self.observables.items()}
        return replace(self, provenance=made, observables=observables)


def joint_covariance(results: Sequence[Measured]) -> Array:
    """Return the statistical covariance of the values of all the results, one after the other."""
    return stacked([each.uncertainty for each in results]).covariance


def lacks_correlations(results: Iterable[Measured]) -> bool:
    """Return whether two of the means behind the results lie on one noise, with no covariance."""
    pairs = stacked([each.uncertainty.through(np.zeros((0, len(each.values)))) for each in results])
    return any(a.lacks_covariance_with(b) for a, b in pairs.pairs())
