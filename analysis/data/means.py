"""The means of an ensemble, and the covariance between any two results that derive from means."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from nsptgen.analysis.data import origins
from nsptgen.analysis.data.display import Shown
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.history import Array
from nsptgen.analysis.data.observables import ENERGY, Definition, by_label
from nsptgen.analysis.data.origins import Stretch
from nsptgen.analysis.data.provenance import Provenance

M = TypeVar("M", bound="Measured")


class Measured(Shown):
    """The values of one quantity. Those of the energy carry the others as `observables`."""

    values: Array
    statistical: Array
    observables: Mapping[str, Any]
    terms: tuple[tuple[Array, "Measured"], ...]
    """Pairs (W, x) with values = Σ W x.values, if the result is made of others."""

    @property
    def definition(self) -> Definition | None:
        raise NotImplementedError

    @property
    def quantity(self) -> Definition:
        return self.definition or ENERGY

    @property
    def errors(self) -> Array:
        """The statistical errors."""
        return np.sqrt(self.statistical.diagonal())

    @property
    def quantities(self: M) -> list[M]:
        """The result of each quantity, with the energy first."""
        return [self, *self.observables.values()]

    @property
    def observed(self: M) -> dict[Definition, M]:
        """The `observables` by their definitions."""
        return {each.quantity: each for each in self.observables.values()}


def by_quantity(results: Iterable[M]) -> dict[Definition, list[M]]:
    """Return, for each quantity, its values in all the results that have it."""
    having = defaultdict(list)
    for each in (each for result in results for each in result.quantities):
        having[each.quantity].append(each)
    return having


def assembled(quantities: Iterable[M], subject: object) -> M:
    """Return the first result with the others as its observables. Warnings name the subject."""
    first, *others = quantities
    named = by_label({each.quantity: each for each in others}, subject)
    return replace(first, observables=named)  # type: ignore[type-var]


class Trace(NamedTuple):
    """The points that draw a history: its highest order, its middle order and its top Δ_k."""

    tau: Array
    highest: Array
    middle: Array
    unitarity: Array


@dataclass(frozen=True, repr=False)
class Means(Measured):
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

    statistical = property(lambda self: self.covariance)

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


def covariance(a: Measured, b: Measured) -> Array | None:
    """Return the statistical covariance of two results, or None if they have none that is known."""
    if a is b:
        return a.statistical
    if _depth(b) > _depth(a):
        block = covariance(b, a)
        return None if block is None else block.T
    if a.terms:
        blocks = [W @ block for W, x in a.terms if (block := covariance(x, b)) is not None]
        if isinstance(a, Means) and isinstance(b, Means):
            blocks += [np.outer(s, b.widening[k]) for k, s in a.widening.items() if k in b.widening]
        return np.sum(blocks, axis=0) if blocks else None
    if not (isinstance(a, Means) and isinstance(b, Means)):
        return None
    return b.shared[a.key].T if a.key in b.shared else a.shared.get(b.key)


def _depth(result: Measured) -> int:
    return 1 + max(_depth(x) for _, x in result.terms) if result.terms else 0


def joint_covariance(results: Sequence[Measured]) -> Array:
    """Return the covariance of the values of all the results, one after the other."""
    edges = np.cumsum([0, *(len(each.values) for each in results)])
    total = np.zeros((edges[-1],) * 2)
    for i, j in itertools.combinations_with_replacement(range(len(results)), 2):
        if (block := covariance(results[i], results[j])) is not None:
            total[edges[i] : edges[i + 1], edges[j] : edges[j + 1]] = block
    return np.triu(total) + np.triu(total, 1).T


def _leaves(means: Means) -> list[Means]:
    return [leaf for _, each in means.terms for leaf in _leaves(each)] or [means]


def lacks_correlations(lattice: Iterable[Means]) -> bool:
    """Return whether two means of one lattice lie on one noise, with no covariance known."""
    users = defaultdict(list)
    for means in (leaf for whole in lattice for leaf in _leaves(whole)):
        for stretch in means.stretches if means.errors.any() else ():
            stretch = stretch._replace(origin=origins.noise_of(stretch.origin, means.ensemble))
            users[stretch.run].append((means, stretch))
    return any(
        s.overlaps(t) and not s.origin.startswith(origins.UNNAMED) and covariance(a, b) is None
        for same in users.values()
        for (a, s), (b, t) in itertools.combinations(same, 2)
    )
