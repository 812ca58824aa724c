"""The extrapolation to ε = 0 on each lattice (the paper's appendix B)."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from nsptgen.analysis.data.display import Results, Shown
from nsptgen.analysis.data.ensemble import Family
from nsptgen.analysis.data.observables import Definition, by_label
from nsptgen.analysis.data.problems import collected, warn
from nsptgen.analysis.data.provenance import Provenance, merged
from nsptgen.analysis.statistics.means import Means
from nsptgen.analysis.statistics.monte_carlo import MonteCarloMeans
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.runtime.parameters import lattice_text
from numpy.typing import NDArray

_POOR_PULL = 4
MAX_POINTS = 6000
"""Lattices times orders of one family. The volume fit holds their covariance as one matrix."""


@dataclass(frozen=True, repr=False)
class Lattice(Shown):
    """E_n(L) at ε = 0 on one lattice. Index n - 1 of each array belongs to E_n.

    Examples
    --------
    >>> lattice = nsptgen.extrapolate(nsptgen.load("runs"))[0]
    >>> lattice.L, lattice.values, lattice.covariance(systematics=True).diagonal() ** 0.5
    >>> lattice.observables["G(2)"].values, lattice.observables["G(2)"].errors
    """

    family: Family
    L: tuple[int, ...]
    runs: tuple[Means, ...]
    values: NDArray[np.floating]
    """NaN for an order that no run has measured with an error."""
    slopes: NDArray[np.floating]
    """Against ε², or ε for a first-order integrator."""
    statistical: NDArray[np.floating]
    """The covariance between orders."""
    systematic: NDArray[np.floating]
    """The paper's estimate |E_n(ε*) - E_n(0)|, with ε* the largest step size not above the median.

    No fit uses it: it holds the bias that is already removed, and the noise of the slope again.
    """
    shift: NDArray[np.floating]
    """The systematic error, with its sign: how far the next power of ε would move each value."""
    observables: Mapping[str, "Lattice"] = field(default_factory=dict)
    """The same fit for each observable, by name."""

    @property
    def series(self) -> Family:
        """The released name of `family`."""
        return self.family

    @property
    def errors(self) -> NDArray[np.floating]:
        """The statistical ones."""
        return np.sqrt(self.statistical.diagonal())

    @property
    def definition(self) -> Definition | None:
        """If this is the fit of an observable, and not of the energy."""
        return self.runs[0].definition if self.runs else None

    @property
    def order_zero(self) -> float:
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
        """Whether it has two step sizes, or values that were given for ε = 0."""
        step_sizes = {run.ensemble.eps for run in self.runs}
        return len(step_sizes) > 1 or step_sizes == {0}

    def covariance(self, systematics: bool) -> NDArray[np.floating]:
        """The covariance of `values`, with or without the systematic error `shift`."""
        return self.statistical + systematics * np.outer(self.shift, self.shift)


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
    >>> for lattice in nsptgen.extrapolate(nsptgen.load("runs")):
    ...     print(lattice.L, lattice.values[1])  # E_2(L)
    """
    groups: dict[tuple[Family, tuple[int, ...]], list[Means]] = defaultdict(list)
    for run in [means] if isinstance(means, str | os.PathLike) else means:
        if isinstance(run, MonteCarloMeans):
            continue
        if not isinstance(run, Means):
            raise TypeError(f"this takes the result of analysis.load(...), not {run!r:.60}")
        groups[run.ensemble.family, run.ensemble.L].append(run)
    if any(len({run.definition for run in runs}) > 1 for runs in groups.values()):
        raise ValueError("these are the means of different observables, which no fit may mix")
    points = Counter[Family]()
    for (family, _), runs in groups.items():
        points[family] += max(len(run.values) for run in runs)
        if points[family] > MAX_POINTS:
            raise ValueError(f"{family} has too many E_n(L) for a fit: the limit is {MAX_POINTS}")
    return Results(
        _with_observables(family, L, runs) for (family, L), runs in sorted(groups.items())
    )


def with_several_steps(study: Iterable[Means]) -> list[Lattice]:
    """The fit in ε of each lattice that has two or more step sizes."""
    groups = defaultdict(list)
    for run in study:
        groups[run.ensemble.family, run.ensemble.L].append(run)
    return [
        _with_observables(family, L, runs)
        for (family, L), runs in sorted(groups.items())
        if len({run.ensemble.eps for run in runs}) > 1
    ]


def _with_observables(family: Family, L: tuple[int, ...], runs: list[Means]) -> Lattice:
    name, having = f"{family} L={lattice_text(L)}", defaultdict(list)
    energy = _lattice(name, family, L, runs)
    for run in runs:
        for definition, means in run.observed.items():
            having[definition].append(means)
    # With a single ε, the energy's warning has said it all.
    with collected(pass_on=energy.reaches_zero_step):
        found = {x: _lattice(f"{name} {x.name}", family, L, own) for x, own in having.items()}
    return replace(energy, observables=by_label(found, name))


def _lattice(name: str, family: Family, L: tuple[int, ...], runs: list[Means]) -> Lattice:
    highest, order = max(len(run.values) for run in runs), "n={}" if runs[0].definition else "E_{}"
    eps = np.array([run.ensemble.eps for run in runs])
    data, covariances = np.zeros((len(runs), highest)), np.zeros((len(runs), highest, highest))
    for i, run in enumerate(runs):
        n = len(run.values)
        data[i, :n], covariances[i, :n, :n] = np.nan_to_num(run.values), run.covariance
    variances = np.einsum("rnn->rn", covariances)

    # Each intercept is a weighted sum of the runs, so the weights carry the covariance along.
    shares = np.zeros_like(data)
    values, slopes, systematic = np.full(highest, np.nan), np.zeros(highest), np.zeros(highest)
    if runs[0].definition:  # An order of an observable may be a constant, such as zero.
        longest = max(runs, key=lambda run: len(run.values))
        values = np.where(longest.errors == 0, longest.values, values)
    unextrapolated, poor = [], []
    for n in np.flatnonzero(variances.any(axis=0)).tolist():
        used = variances[:, n] > 0
        y, weight, x = data[used, n], 1 / variances[used, n], eps[used] ** family.step_power
        weight /= weight.sum()
        steps, centred = np.unique(eps[used]), x - weight @ x
        slope = weight * centred / (weight @ centred**2) if len(steps) > 1 else 0 * weight
        shares[used, n] = weight - slope * (weight @ x)
        values[n], slopes[n] = shares[used, n] @ y, slope @ y
        middle = eps[used] == steps[(len(steps) - 1) // 2]
        systematic[n] = abs(np.average(y[middle], weights=weight[middle]) - values[n])
        if len(steps) == 1 and steps[0] > 0:
            unextrapolated.append(order.format(n + 1))
        if np.max((y - values[n] - slopes[n] * x) ** 2 / variances[used, n]) > _POOR_PULL**2:
            poor.append(order.format(n + 1))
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
    statistical = np.einsum("rn,rm,rnm->nm", shares, shares, covariances)
    statistical += _shared(name, runs, shares)
    # The line misreads a term in the next power of ε as an intercept, by these same weights.
    shift = slopes * next_power(family) * (eps ** (family.step_power + 1) @ shares)
    return Lattice(family, L, tuple(runs), values, slopes, statistical, systematic, shift)


def _shared(name: str, runs: list[Means], shares: NDArray[np.floating]) -> NDArray[np.floating]:
    """What the correlation between runs on one noise adds to the covariance of their sum."""
    total, index = np.zeros((shares.shape[1],) * 2), {run.key: i for i, run in enumerate(runs)}
    for i, run in enumerate(runs):
        for key in run.shared.keys() & index.keys():
            n = len(run.values)
            total[:n, :n] += np.outer(shares[i, :n], shares[index[key], :n]) * run.shared[key]
    coarse = [run for run in runs if any(" noise " in origin for origin in run.origins)]
    if len(runs) > 1 and any(run.shared.keys().isdisjoint(index) for run in coarse):
        warn(
            f"{name}: the correlation between step sizes on shared noise is not known, so the "
            "errors may be too large: load those runs together, or from one file of reduced data"
        )
    return (total + total.T) / 2


def next_power(family: Family) -> float:
    """The expected size of the next term of the bias, over ε times the leading one.

    It is that of a free field under Euler steps, where a mode's energy is too large by the factor
    1/(1 - εrω/2), with the model's rate r. For the standard action in two dimensions this gives
    2.5 r. An integrator may state a measured factor beyond that.
    """
    omega = family.dispersion.spectrum(family.N, (32,) * family.dim, twists=(False, False))
    growth = INTEGRATORS[family.integrator].bias_growth
    return float(growth * family.physics.rate(family.N) * np.sum(omega**2) / (2 * np.sum(omega)))
