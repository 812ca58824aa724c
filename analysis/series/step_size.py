"""The extrapolation to ε = 0 on each lattice (the paper's appendix B)."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from nsptgen.analysis.data.display import Results
from nsptgen.analysis.data.ensemble import Ensemble, Family
from nsptgen.analysis.data.formulas import Formula
from nsptgen.analysis.data.means import Means, joint_covariance, lacks_correlations
from nsptgen.analysis.data.measured import Measured, assembled, by_measured_quantity
from nsptgen.analysis.data.monte_carlo import without_face
from nsptgen.analysis.data.observables import ENERGY, Definition
from nsptgen.analysis.data.power_series.series import PowerSeries, part
from nsptgen.analysis.data.power_series.uncertainty import Kind, Uncertainty, total
from nsptgen.analysis.data.problems import collected, warn
from nsptgen.analysis.data.provenance import Provenance, merged
from nsptgen.analysis.statistics.pooling import mean_of
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.lattice import lattice_text
from nsptgen.codegen.physics.theory import on_lattice
from numpy.typing import NDArray

_POOR_PULL = 4
_LEAST_LEVER = 1.01
"""Step sizes within this factor, such as 0.0333 and 1/30, cannot be extrapolated from."""
MAX_POINTS = 6000
"""The most lattices times orders in a family. The volume fit holds their whole covariance."""


@dataclass(frozen=True, repr=False)
class Lattice(Measured):
    """E_n(L) at ε = 0 on one lattice. Index n - 1 of each array belongs to E_n.

    ``lattice["E"]`` and ``lattice["G(2)"]`` give each quantity as a `PowerSeries`.

    Examples
    --------
    >>> (lattice,) = nsptgen.extrapolate(nsptgen.load("example:n3", min_L=48))
    >>> errors = lattice.covariance(systematics=True).diagonal() ** 0.5
    >>> print(lattice.L, f"{lattice.values[0]:.3f}", errors.shape)
    (48, 48) 0.111 (20,)
    """

    family: Family
    L: tuple[int, ...]
    runs: tuple[Means, ...]
    values: NDArray[np.floating]
    """The values at ε = 0, with NaN for an order that no run has measured with an error."""
    slopes: NDArray[np.floating]
    """The slopes against ε², or ε for a first-order integrator."""
    statistical: NDArray[np.floating]
    """The covariance between orders."""
    systematic: NDArray[np.floating]
    """The paper's estimate |E_n(ε*) - E_n(0)|, with ε* the largest step size not above the median.

    No fit uses it: it holds the bias that is already removed, and the noise of the slope again.
    It is NaN for an order with a single step size.
    """
    shift: NDArray[np.floating]
    """The systematic error, with its sign: how far the next power of ε would move each value.

    It is zero for an order with a single step size, where `step_error` says that it is unknown.
    """
    observables: Mapping[str, "Lattice"] = field(default_factory=dict)
    """The same fit for each observable, by name."""
    terms: tuple[tuple[NDArray[np.floating], Means], ...] = field(default=(), compare=False)
    derivation: PowerSeries | None = field(default=None, compare=False)
    lowest: int = 1

    @property
    def series(self) -> Family:
        """The released name of `family`."""
        return self.family

    @property
    def name(self) -> str:
        return f"{self.family} L={lattice_text(self.L)}"

    subject = property(lambda self: self.name + " at ε = 0" * self.reaches_zero_step)

    @property
    def ensemble(self) -> Ensemble:  # type: ignore[override]
        return self.runs[0].ensemble

    @property
    def formulas(self) -> tuple[Formula, ...]:  # type: ignore[override]
        return tuple(dict.fromkeys(formula for run in self.runs for formula in run.formulas))

    @property
    def step_error(self) -> NDArray[np.floating]:
        """The size of the systematic error, or NaN for an order where it is not known."""
        return np.where(np.isnan(self.systematic), np.nan, abs(self.shift))

    @property
    def definition(self) -> Definition | None:
        """The definition of an observable, or None for the energy."""
        return self.runs[0].definition if self.runs else None

    @property
    def order_zero(self) -> float:  # type: ignore[override]
        """The value at g = 0."""
        return self.runs[0].order_zero

    @property
    def provenance(self) -> Provenance:
        """The version, the command and the cuts that made its runs' means."""
        return merged(run.provenance for run in self.runs)

    @property
    def size(self) -> float:
        """The L of the volume fit."""
        return float(math.prod(self.L) ** (1 / len(self.L)))

    @property
    def reaches_zero_step(self) -> bool:
        """Whether the lattice has two step sizes, or values that were given for ε = 0."""
        step_sizes = [run.ensemble.eps for run in self.runs]
        return _are_apart(step_sizes) or set(step_sizes) == {0}

    def covariance(self, systematics: bool) -> NDArray[np.floating]:
        """Return the covariance of `values`, with or without the systematic error `shift`."""
        return self.statistical + systematics * np.outer(self.shift, self.shift)

    def _own_uncertainty(self) -> Uncertainty:
        # The bias comes from the hard modes, so it moves all lattices and quantities together.
        parts = [Uncertainty.of_unknowns(Kind.STEP, self.family.theory, self.shift)]
        return total(len(self.values), parts + [x.uncertainty.through(W) for W, x in self.terms])

    def _unknown_bias(self) -> Uncertainty:
        biased = np.isnan(self.systematic) & any(run.ensemble.eps for run in self.runs)
        name = self.family, self.L, self.quantity, len(biased)
        return Uncertainty.of_unknowns(Kind.UNKNOWN_STEP, name, np.diag(self.errors * biased))

    def holding(self, series: PowerSeries, definition: Definition, orders: range) -> "Lattice":
        own = (x for run in self.runs for x in run.quantities if x.quantity == definition)
        if not (runs := tuple(sorted(own, key=lambda run: run.ensemble.eps))):
            raise ValueError(f"no run of {self.name} has {definition.name}")
        values, uncertainty = part(series, orders.start, orders.stop)
        # The slope only draws the line of the fit, so it is taken from the largest step size.
        middle, last = runs[(len(runs) - 1) // 2], runs[-1]
        near, far = (part(x.power_series, orders.start, orders.stop)[0] for x in (middle, last))
        slopes = (far - values) / (last.ensemble.eps**self.family.step_power or math.inf)
        known = _are_apart([run.ensemble.eps for run in runs])
        known &= uncertainty.size_of(Kind.UNKNOWN_STEP) == 0
        systematic = np.where(known, abs(near - values), np.nan)
        shift = uncertainty.shifts(Kind.STEP).sum(axis=1)
        numbers = values, slopes, uncertainty.covariance, systematic, shift
        return Lattice(self.family, self.L, runs, *numbers, derivation=series, lowest=orders.start)


@collected()
def extrapolate(means: Iterable[Means]) -> list[Lattice]:
    """Extrapolate E_n(L) and the observables to ε = 0, linearly in ε² (in ε for Euler steps).

    Parameters
    ----------
    means : iterable of Means
        The result of `load`.

    Returns
    -------
    list of Lattice
        One for each model, N, lattice, action, boundary and integrator. A single ε is taken as
        it is.

    Examples
    --------
    >>> for lattice in nsptgen.extrapolate(nsptgen.load("example:n3", min_L=32)):
    ...     print(lattice.L, f"{lattice.values[1]:.4f}")  # E_2(L)
    (32, 32) 0.0027
    (48, 48) 0.0027
    """
    groups = _by_lattice(means)
    if any(len({run.definition for run in runs}) > 1 for runs in groups.values()):
        raise ValueError("these are the means of different observables, which no fit may mix")
    if any(run.derivation for runs in groups.values() for run in runs):
        raise ValueError("a derived series needs all its quantities: give the whole result of load")
    points = Counter[Family]()
    for (family, _), runs in groups.items():
        points[family] += max(len(run.values) for run in runs)
        if points[family] > MAX_POINTS:
            raise ValueError(f"{family} has too many E_n(L) for a fit: the limit is {MAX_POINTS}")
    return Results(
        _with_observables(family, L, runs) for (family, L), runs in sorted(groups.items())
    )


def with_several_steps(study: Iterable[Means]) -> list[Lattice]:
    """Return the fit in ε of each lattice that has two or more step sizes."""
    return [
        _with_observables(family, L, runs)
        for (family, L), runs in sorted(_by_lattice(study).items())
        if _are_apart([run.ensemble.eps for run in runs])
    ]


def _by_lattice(study: Iterable[Means]) -> dict[tuple[Family, tuple[int, ...]], list[Means]]:
    groups = defaultdict(list)
    for run in map(without_face, [study] if isinstance(study, str | os.PathLike) else study):
        if not isinstance(run, Means):
            raise TypeError(f"this takes the result of analysis.load(...), not {run!r:.60}")
        if run.ensemble.is_series:
            groups[run.ensemble.family, run.ensemble.L].append(run)
    return groups


def _are_apart(step_sizes: Collection[float]) -> bool:
    return max(step_sizes, default=0) > _LEAST_LEVER * min(step_sizes, default=0)


def _with_observables(family: Family, L: tuple[int, ...], runs: list[Means]) -> Lattice:
    name, found = f"{family} L={lattice_text(L)}", list[Lattice]()
    for same in (having := by_measured_quantity(runs)).values():
        # With a single ε, the warning about the first quantity has said it all.
        with collected(pass_on=not found or found[0].reaches_zero_step):
            found.append(_lattice(name, family, L, same, len(having)))
    # The runs keep their derived series, which the averages above have left out.
    return assembled([replace(found[0], runs=tuple(runs)), *found[1:]], name)


def _lattice(
    name: str, family: Family, L: tuple[int, ...], given: list[Means], quantities: int
) -> Lattice:
    """Return the fit of one quantity. The lattice has so many `quantities` in all."""
    steps = sorted({run.ensemble.eps for run in given})
    runs = [mean_of([x for x in given if x.ensemble.eps == eps], quantities) for eps in steps]
    newly_pooled = [run for run in runs if not any(run is x for x in given)]
    for message in (text for run in newly_pooled for text in run.warnings):
        warn(message)
    longest, quantity = max(runs, key=lambda run: len(run.values)), runs[0].quantity
    highest = len(longest.values)
    eps = np.array([run.ensemble.eps for run in runs])
    data, variances = np.zeros((2, len(runs), highest))
    for i, run in enumerate(runs):
        n = len(run.values)
        data[i, :n], variances[i, :n] = np.nan_to_num(run.values), run.covariance.diagonal()

    # Each intercept is a weighted sum of the runs, so the weights carry the covariance along.
    shares, slopes, systematic = np.zeros_like(data), np.zeros(highest), np.full(highest, np.nan)
    # An order of an observable may be a constant, such as zero. That of the energy is a fault.
    values = np.where((longest.errors == 0) & (quantity != ENERGY), longest.values, np.nan)
    unextrapolated, poor = [], []
    for n in np.flatnonzero(variances.any(axis=0)).tolist():
        used = variances[:, n] > 0
        y, weight, x = data[used, n], 1 / variances[used, n], eps[used] ** family.step_power
        weight /= weight.sum()
        steps, centred = eps[used].tolist(), x - weight @ x
        slope = weight * centred / (weight @ centred**2) if _are_apart(steps) else 0 * weight
        shares[used, n] = weight - slope * (weight @ x)
        values[n], slopes[n] = shares[used, n] @ y, slope @ y
        if _are_apart(steps):
            middle = eps[used] == steps[(len(steps) - 1) // 2]
            systematic[n] = abs(np.average(y[middle], weights=weight[middle]) - values[n])
        elif steps[0] > 0:
            unextrapolated.append(quantity.at(n + 1))
        if np.max((y - values[n] - slopes[n] * x) ** 2 / variances[used, n]) > _POOR_PULL**2:
            poor.append(quantity.at(n + 1))
    if unextrapolated:
        warn(
            f"{name}: a single ε for {unextrapolated[0]}..{unextrapolated[-1]}, "
            "so the step-size bias is neither removed nor in the errors: add a second ε"
        )
    if poor:
        warn(
            f"{name}: a run lies over {_POOR_PULL}σ off the fit in ε for {', '.join(poor)}: "
            "look at its history, or leave out the largest ε"
        )
    if lacks_correlations(runs):
        warn(
            f"{name}: the correlation between step sizes on shared noise is not known, so the "
            "errors may be too large: load those runs together, or from one file of reduced data"
        )
    maps = [w[:, None] * np.eye(highest, len(x.values)) for w, x in zip(shares, runs, strict=True)]
    statistical = np.hstack(maps) @ joint_covariance(runs) @ np.hstack(maps).T
    # The line misreads a term in the next power of ε as an intercept, by these same weights.
    shift = slopes * next_power(family) * (eps ** (family.step_power + 1) @ shares)
    numbers = values, slopes, (statistical + statistical.T) / 2, systematic, shift
    return Lattice(family, L, tuple(given), *numbers, terms=tuple(zip(maps, runs, strict=True)))


@lru_cache(maxsize=256)
def next_power(family: Family) -> float:
    """Return the expected size of the next term of the bias, over ε times the leading one.

    It is that of a free field under Euler steps, where a mode's energy is too large by the factor
    1/(1 - εrω/2), with the model's rate r. For the standard action in two dimensions this gives
    2.5 r. An integrator may state a measured factor beyond that.

    That of lm was measured on E_3. In the chiral model its relative bias over (εN)² is about +4
    for E_2, -2.4 to -5.7 for E_3, and within ±1.2 from E_4 on. From εN = 0.06 to 0.12 the bias of
    E_2 grows by the factor 4.7(2), whose excess over 4 lies within this term.
    """
    omega = on_lattice(family, (32,) * family.dim).spectrum
    growth = INTEGRATORS[family.integrator].bias_growth
    return float(growth * family.rate * np.sum(omega**2) / (2 * np.sum(omega)))
