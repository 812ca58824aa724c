"""`sum_series`: a fit at some β, beside the Monte Carlo runs of the same theory."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from nsptgen.analysis.data.display import Shown
from nsptgen.analysis.data.problems import collected, warn
from nsptgen.analysis.data.provenance import Provenance
from nsptgen.analysis.fitting.constraints import is_beta0
from nsptgen.analysis.fitting.null_test import SCALES
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.fitting.volume import fit_lattices
from nsptgen.analysis.statistics.means import Means
from nsptgen.analysis.statistics.monte_carlo import MonteCarloMeans
from nsptgen.analysis.summation import remainder
from nsptgen.analysis.summation.borel import Array
from nsptgen.analysis.summation.remainder import Interval, Remainder
from nsptgen.analysis.summation.sums import Sum, renormalon_of, sums_of
from nsptgen.runtime.monte_carlo.checks import is_small
from nsptgen.runtime.monte_carlo.parameters import checked_beta
from nsptgen.runtime.parameters import positive_number

MAX_BETAS = 1000
_POOR = 0.01
_USELESS = 0.1


@dataclass(frozen=True)
class Agreement:
    """The β0 with which the Borel sum meets the Monte Carlo, in units of the fit's."""

    best: float
    interval_68: Interval
    interval_95: Interval
    p_value: float
    """At the best β0."""


@dataclass(frozen=True, repr=False)
class SeriesSum(Shown):
    """The result of `sum_series`.

    Attributes
    ----------
    betas : tuple of float
        Those that were asked for and those of the Monte Carlo runs, in rising order.
    cut, borel : Sum
        Each with `values`, `errors`, `covariance`, `truncation` and `ambiguity` at these β.
        `borel` is None if the coupling does not run.
    monte_carlo : tuple of MonteCarloMeans
        The largest lattice of each β.
    remainders : dict of Remainder
        For "cut" and "borel": `values` and `errors` at the β of `monte_carlo`, and the fits
        `fixed_power` and `free_power`.
    beta0 : dict of Agreement
        If it was asked for: "with_power" allows a term in Λ², and "without_power" allows none.

    Examples
    --------
    >>> result = nsptgen.sum_series(fit, [0.3, 0.33])
    >>> result.borel.values, result.borel.errors, result.borel.ambiguity
    """

    fit: Fit
    betas: tuple[float, ...]
    cut: Sum
    borel: Sum | None
    monte_carlo: tuple[MonteCarloMeans, ...] = ()
    min_beta: float = 0.0
    remainders: dict[str, Remainder] = field(default_factory=dict)
    beta0: dict[str, Agreement] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def sums(self) -> dict[str, Sum]:
        return {"cut": self.cut} | ({"borel": self.borel} if self.borel else {})

    @property
    def small_lattices(self) -> tuple[float, ...]:
        """The β in the fits whose remainder may be an effect of the volume."""
        return tuple(
            run.ensemble.beta
            for run in self.monte_carlo
            if run.ensemble.beta >= self.min_beta
            and is_small(run.ensemble.L, run.correlation_length.value)
        )

    @property
    def provenance(self) -> Provenance:
        return self.fit.provenance


def same_theory(fit: Fit, means: MonteCarloMeans) -> bool:
    names = ("model", "N", "dim", "action")
    return all(getattr(fit.families[0], name) == getattr(means.ensemble, name) for name in names)


def sum_series(
    fit: Fit,
    beta: float | Iterable[float] = (),
    monte_carlo: Iterable[Any] = (),
    *,
    min_beta: float = 0.0,
    scan_beta0: bool = False,
) -> SeriesSum:
    """Sum a fitted series: cut at its smallest term, and as a principal-value Borel sum.

    Parameters
    ----------
    fit : Fit
        A result of `fit`.
    beta : float or iterable of float
        Where to sum it.
    monte_carlo : iterable
        A result of `load`. Its Monte Carlo runs of the fit's theory give the remainder, which is
        fitted to a power of Λ. Its series are passed over.
    min_beta : float
        The least β in those fits.
    scan_beta0 : bool
        Repeat the volume fit with other β0, to find those that agree with the Monte Carlo.

    Returns
    -------
    SeriesSum

    Examples
    --------
    >>> study = nsptgen.load("example:su3", "example:monte-carlo", only_model="pcm", min_L=12)
    >>> (fit,) = nsptgen.fit(study, nsptgen.FitOptions(l4=True))
    >>> nsptgen.sum_series(fit, monte_carlo=study, min_beta=0.3).plot()
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"this takes one of the results of fit(...), not {fit!r:.60}")
    min_beta = positive_number("min-beta", min_beta, or_zero=True)
    with collected(group=False) as messages:
        runs = _largest_lattices(fit, monte_carlo)
        betas = checked_betas([*_listed(beta), *(run.ensemble.beta for run in runs)])
        if not betas:
            raise ValueError(f"give a β, or Monte Carlo runs of {fit.name}")
        result = SeriesSum(fit, betas, *sums_of(fit, betas), runs, min_beta)
        if runs:
            result = replace(result, remainders=_remainders(result))
        if scan_beta0:
            result = replace(result, beta0=_agreement(result))
        _warn_about(result)
    inherited = (message for run in runs for message in run.warnings)
    return replace(result, warnings=(*inherited, *messages))


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def checked_betas(given: list[Any]) -> tuple[float, ...]:
    if len(given) > MAX_BETAS:
        raise ValueError(f"a series is summed at {MAX_BETAS} values of β at most")
    return tuple(sorted(set(map(checked_beta, given))))


def _largest_lattices(fit: Fit, given: Any) -> tuple[MonteCarloMeans, ...]:
    study = _listed(given)
    if strays := [x for x in study if not isinstance(x, Means | MonteCarloMeans)]:
        raise TypeError(f"monte_carlo takes the result of load(...), not {strays[0]!r:.60}")
    own = [x for x in study if isinstance(x, MonteCarloMeans) and same_theory(fit, x)]
    kept: dict[float, MonteCarloMeans] = {}
    for means in sorted(own, key=lambda means: (-min(means.ensemble.L), means.energy.error)):
        if not means.energy.error > 0:
            warn(f"{means.ensemble}: left out, as its energy has no error: run longer")
        elif (best := kept.setdefault(means.ensemble.beta, means)) is not means:
            warn(f"{means.ensemble}: left out, as the remainder takes {best.ensemble}")
    return tuple(kept[beta] for beta in sorted(kept))


def _measured(runs: Iterable[MonteCarloMeans]) -> Array:
    """β, the energies and their errors."""
    return np.array([(run.ensemble.beta, *run.energy[:2]) for run in runs]).reshape(-1, 3).T


def _remainders(result: SeriesSum) -> dict[str, Remainder]:
    betas, energies, errors = _measured(result.monte_carlo)
    at, renormalon = [result.betas.index(beta) for beta in betas], renormalon_of(result.fit)
    log_lambda = renormalon.log_lambda(betas) if renormalon else None
    return {
        name: remainder.fitted(
            *remainder.difference(series, at, energies, errors),
            log_lambda,
            betas >= result.min_beta,
        )
        for name, series in result.sums.items()
    }


def _agreement(result: SeriesSum) -> dict[str, Agreement]:
    """Each β0 has its own volume fit, its own tail and its own Λ."""
    fit = result.fit
    betas, energies, errors = _measured(
        run for run in result.monte_carlo if run.ensemble.beta >= result.min_beta
    )
    if result.borel is None or len(betas) < 2:
        needed = "a running coupling" if result.borel is None else "Monte Carlo runs at two β"
        limit = " from --min-beta on" * bool(result.borel and result.min_beta)
        raise ValueError(f"{fit.name}: a scan of β0 needs {needed}{limit}")
    options = replace(
        fit.options,
        fix=[pair for pair in dict(fit.options.fix).items() if not is_beta0(pair[0])],
        limit=[pair for pair in dict(fit.options.limit).items() if not is_beta0(pair[0])],
        free=[name for name in fit.options.free if not is_beta0(name)],
    )

    def at(scale: float, orders: Sequence[int] = ()) -> tuple[Sum, Array]:
        other = fit_lattices(fit.lattices, replace(options, beta0_scale=float(scale)))
        series, renormalon = sums_of(other, betas.tolist(), orders)[1], renormalon_of(other)
        assert series and renormalon
        return series, renormalon.log_lambda(betas)

    # A covariance that grew with β0 would hide any disagreement, and a change of order is a jump.
    usual, _ = at(1)
    _, covariance = remainder.difference(usual, list(range(len(betas))), energies, errors)

    @cache
    def chi2s(scale: float) -> tuple[float, float]:
        series, log_lambda = at(scale, usual.orders)
        found = energies - series.values, covariance
        return remainder.power_fit(*found, log_lambda, 2).chi2, remainder.chi2_of_zero(*found)

    def agreement(chi2: Callable[[float], float], dof: int) -> Agreement:
        best, narrow, wide = remainder.profiled(chi2, SCALES)
        return Agreement(best, narrow, wide, remainder.p_value(chi2(best), dof))

    return {
        "with_power": agreement(lambda scale: chi2s(scale)[0], len(betas) - 2),
        "without_power": agreement(lambda scale: chi2s(scale)[1], len(betas) - 1),
    }


def _warn_about(result: SeriesSum) -> None:
    name, highest = result.fit.name, len(result.fit.coefficients)
    doubts = (result.borel or result.cut).ambiguity / abs(result.cut.values)
    for beta, n, doubt in zip(result.betas, result.cut.orders, doubts, strict=True):
        if doubt > _USELESS:
            warn(f"{name} β={beta:g}: the sum is ambiguous by {doubt:.0%}: raise β")
        elif n == highest:
            warn(
                f"{name} β={beta:g}: the terms still fall at the last order, n = {n}, so the sum "
                "is cut early: fit higher orders, or lower β"
            )
    if not result.fit.valid:
        warn(f"{name}: the sums are those of a fit that is not valid: {result.fit.reason}")
    if result.monte_carlo and result.min_beta > result.monte_carlo[-1].ensemble.beta:
        warn(f"{name}: no Monte Carlo run is left for the fit of the remainder: lower --min-beta")
    main = result.remainders.get("borel")
    if main and main.fixed_power and main.fixed_power.p_value < _POOR and not result.small_lattices:
        warn(
            f"{name}: Λ² fits the remainder poorly (p = {main.fixed_power.p_value:.1g}): "
            "try --min-beta, as higher powers matter where the correlation length is short"
        )
