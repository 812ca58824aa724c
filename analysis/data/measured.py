"""What means and lattices share: their quantities by name, each as a series, and derived ones."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from nsptgen.analysis.data import formulas as formula_text
from nsptgen.analysis.data.display import Shown
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.formulas import Formula
from nsptgen.analysis.data.history import Array
from nsptgen.analysis.data.observables import (
    ENERGY,
    Definition,
    UnknownNameError,
    by_label,
    find_label,
)
from nsptgen.analysis.data.power_series.series import (
    INVERSE_BETA,
    ROUND_OFF,
    PowerSeries,
    number_of,
    part,
    series_of,
)
from nsptgen.analysis.data.power_series.uncertainty import Uncertainty
from nsptgen.analysis.data.problems import collected, listed, warn

M = TypeVar("M", bound="Measured")


class Measured(Shown):
    """The values of one quantity. Those of the energy carry the others as `observables`."""

    values: Array
    statistical: Array
    observables: Mapping[str, Any]
    terms: tuple[tuple[Array, "Measured"], ...]
    """Pairs (W, x) with values = Σ W x.values, if the result is made of others."""
    lowest: int
    """The order of the first value. Only a derived series may have another one than 1."""
    derivation: PowerSeries | None
    """The whole series, if the values come from a formula."""
    formulas: tuple[Formula, ...]
    order_zero: float
    ensemble: Ensemble
    """The ensemble of means, or that of a lattice's first run."""
    subject: str
    """The name of the ensemble or the lattice."""
    __iter__ = None  # Python would otherwise iterate by asking for the names 0, 1, ….

    @property
    def definition(self) -> Definition | None:
        raise NotImplementedError

    @property
    def quantity(self) -> Definition:
        return self.definition or ENERGY

    @property
    def errors(self) -> Array:
        """The statistical errors."""
        return np.sqrt(self.statistical.diagonal().clip(0))

    @property
    def orders(self) -> range:
        """The n of each value. At a finite β the only one is 0."""
        first = self.lowest * self.ensemble.is_series
        return range(first, first + len(self.values))

    @property
    def variable(self) -> str:
        """The coupling in which the quantity is expanded."""
        return (self.derivation and self.derivation.variable) or INVERSE_BETA

    @property
    def quantities(self: M) -> list[M]:
        """The result of each quantity, with the energy first."""
        return [self, *self.observables.values()]

    @property
    def observed(self: M) -> dict[Definition, M]:
        """The `observables` by their definitions."""
        return {each.quantity: each for each in self.observables.values()}

    @property
    def by_name(self: M) -> dict[str, M]:
        """Each quantity under the name that finds it."""
        own = self.quantity.name
        return {own: self} | {k + " (yours)" * (k == own): x for k, x in self.observables.items()}

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and find_label(name, self.by_name) is not None

    def __getitem__(self, name: str) -> PowerSeries:
        """Return the energy "E", an observable or a derived series as a `PowerSeries`."""
        if (label := find_label(name, named := self.by_name)) is None:
            raise UnknownNameError(f"{self.subject} has no {name!r:.60}: it has {listed(named)}")
        return named[label].power_series

    @property
    def uncertainty(self) -> Uncertainty:
        """How the `values` depend on the data."""
        if self.derivation:
            return part(self.derivation, self.orders.start, self.orders.stop)[1]
        return self._own_uncertainty()

    def _own_uncertainty(self) -> Uncertainty:
        raise NotImplementedError

    def _unknown_bias(self) -> Uncertainty:
        """Return a mark on the values whose bias in ε is neither removed nor estimated."""
        raise NotImplementedError

    @cached_property
    def power_series(self) -> PowerSeries:
        if self.derivation:
            return self.derivation
        name, subject = self.quantity.name, self.subject
        if not (count := int(np.argmin(np.append(np.isfinite(self.values), False)))):
            raise ValueError(
                f"{subject} lacks {self.quantity.at(self.orders[0])}, so it is no series"
            )
        if not self.ensemble.is_series:
            return number_of(self.values[0], self.uncertainty, name, subject)
        if math.isnan(self.order_zero):
            warn(f"{subject}: the table has no order 0 of {name}, so that counts as 0: add its row")
        values = np.append(np.nan_to_num(self.order_zero), self.values[:count])
        # An order that vanishes identically holds round-off, which must not lead the series.
        sizes = abs(values) + np.append(0, self.errors[:count])
        kept = ~np.logical_and.accumulate(sizes <= ROUND_OFF * np.append(sizes[1:], 0))
        chosen = np.eye(count + 1, len(self.values), -1) * kept[:, None]
        uncertainty = (self.uncertainty + self._unknown_bias()).through(chosen)
        return series_of(values * kept, 0, uncertainty, name, subject)

    def holding(self, series: PowerSeries, definition: Definition, orders: range) -> Self:
        """Return a result of the same runs, whose values are these orders of a derived series."""
        raise NotImplementedError

    def derived(self, formula: Formula) -> Self:
        """Return the result with one more derived series among its observables."""
        named, ensemble = self.by_name, self.ensemble
        if formula.name in named:
            raise ValueError(f"{formula.name} is the name of an observable: choose another one")

        def find(typed: str) -> PowerSeries:
            name, is_constant = formula_text.meaning(typed, named)
            if is_constant:
                return formula_text.constant(name, ensemble, ensemble.L, ensemble.beta)
            return self[name]

        series = formula.evaluate(find)
        first, stop = first_listed(series), series.orders.stop
        if not series.errors.any():  # A formula in alpha alone has more orders than any run.
            stop = min(stop, self.orders.stop)
        own = self.holding(series, formula.definition, range(first, max(stop, first + 1)))
        return replace(self, observables={**self.observables, formula.name: own})  # type: ignore[type-var]

    def measured_only(self) -> Self:
        """Return the result without its derived series."""
        kept = {label: x for label, x in self.observables.items() if not x.derivation}
        same = len(kept) == len(self.observables)
        return self if same else replace(self, observables=kept)  # type: ignore[type-var]


def first_listed(series: PowerSeries) -> int:
    """Return the order at which lists begin. It is 1 unless a lower one has to be listed."""
    first = series.orders[0]
    is_usual = first > 0 or (first == 0 and len(series.orders) > 1 and not series.errors[0])
    return 1 if is_usual else first


def by_quantity(results: Iterable[M]) -> dict[Definition, list[M]]:
    """Return, for each quantity, its values in all the results that have it."""
    having = defaultdict(list)
    for each in (each for result in results for each in result.quantities):
        having[each.quantity].append(each)
    return having


def by_measured_quantity(results: Iterable[M]) -> dict[Definition, list[M]]:
    """Do the same without the derived series, which are formed anew from each average or fit."""
    return by_quantity(result.measured_only() for result in results)


def assembled(quantities: Iterable[M], subject: object) -> M:
    """Return the first result with the others as its observables. Warnings name the subject."""
    first, *others = quantities
    named = by_label({each.quantity: each for each in others}, subject)
    return with_derived(replace(first, observables=named))[0]  # type: ignore[type-var]


def with_derived(result: M) -> tuple[M, dict[Formula, str]]:
    """Return the result with the series of its formulas, and why it lacks any of them."""
    causes = {}
    for formula in result.formulas:
        try:
            with collected():
                result = result.derived(formula)
        except (ValueError, IndexError) as error:
            causes[formula] = str(error)
    return result, causes
