"""`sum_series`: a fit at some β, beside the Monte Carlo runs of the same theory."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from nsptgen.analysis.data.display import Shown
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.measured import by_quantity
from nsptgen.analysis.data.monte_carlo import Estimate, MonteCarloMeans
from nsptgen.analysis.data.problems import collected, warn
from nsptgen.analysis.data.provenance import Provenance
from nsptgen.analysis.fitting.constraints import is_beta0
from nsptgen.analysis.fitting.grid import Gaps, Interval
from nsptgen.analysis.fitting.null_test import SCALES
from nsptgen.analysis.fitting.options import unquoted
from nsptgen.analysis.fitting.remarks import warnings_of
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.fitting.theory.model import raised
from nsptgen.analysis.fitting.volume import fit_lattices
from nsptgen.analysis.summation import remainder
from nsptgen.analysis.summation.borel import Array
from nsptgen.analysis.summation.remainder import Remainder
from nsptgen.analysis.summation.sums import Sum, renormalon_of, sums_of
from nsptgen.codegen.checks import number_text, positive_number, tidy
from nsptgen.runtime.chains.checks import is_small
from nsptgen.runtime.parameters import checked_beta

MAX_BETAS = 1000
_POOR = 0.01
_LARGE_SHARE = 0.05
"""A sum that is ambiguous by more than this share of its value gets a warning."""


@dataclass(frozen=True)
class Agreement:
    """The β0 with which the Borel sum meets the Monte Carlo, in units of the fit's."""

    best: float
    interval_68: Interval
    interval_95: Interval
    p_value: float
    """The p-value at the best β0."""
    gaps_68: Gaps = ()
    gaps_95: Gaps = ()
    """The excluded ranges inside each interval."""


@dataclass(frozen=True, repr=False)
class SeriesSum(Shown):
    """The result of `sum_series`.

    Attributes
    ----------
    betas : tuple of float
        The β that were asked for and those of the Monte Carlo runs, in rising order.
    cut, borel : Sum
        Each with `values`, `errors`, `ansatz_errors`, `covariance`, `truncation` and `ambiguity`.
        `borel` is None if the coupling does not run, or the fit has under four orders.
    monte_carlo : tuple of MonteCarloMeans
        The largest lattice of each β.
    remainders : dict of Remainder
        For "cut" and "borel": `values` and `errors` at the β of `monte_carlo`, and the fits
        `fixed_power` and `free_power`. Its `with_ansatz` has the same with the ansatz error.
    beta0 : dict of Agreement
        If it was asked for: "with_power" allows a term in Λ^D, and "without_power" allows none.

    Examples
    --------
    >>> (fit,) = nsptgen.fit(nsptgen.load("example:n3", min_L=12))
    >>> nsptgen.sum_series(fit, [0.3, 0.33]).borel.values.round(2).tolist()
    [0.43, 0.38]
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
        """The β in the fits whose lattice is too narrow, or is not known to be wide enough."""
        widths = ((run.ensemble, run.correlation_length.value) for run in self.monte_carlo)
        doubtful = (x.beta for x, xi in widths if math.isnan(xi) or is_small(x.L, xi))
        return tuple(beta for beta in doubtful if beta >= self.min_beta)

    @property
    def provenance(self) -> Provenance:
        return self.fit.provenance


def same_theory(fit: Fit, means: MonteCarloMeans) -> bool:
    """Return whether the runs have the fit's theory, and have measured its quantity."""
    measured = fit.quantity in by_quantity([means.means])
    return measured and fit.families[0].theory == means.ensemble.theory


def estimate_of(fit: Fit, means: MonteCarloMeans) -> Estimate:
    """Return the mean that the fit's series describes."""
    if not fit.lattices[0].definition:
        return means.energy
    return Estimate.of(means.means.observed.get(fit.quantity))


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
    >>> nsptgen.sum_series(fit, monte_carlo=study, min_beta=0.3).remainders["borel"].fixed_power.d
    2
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"this takes one of the results of fit(...), not {fit!r:.60}")
    min_beta = tidy(positive_number("min-beta", unquoted(min_beta), or_zero=True))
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
    inherited = (*warnings_of(fit), *(message for run in runs for message in run.warnings))
    return replace(result, warnings=(*inherited, *messages))


def _listed(given: Any) -> list[Any]:
    if isinstance(given, np.ndarray):
        return list(given.ravel())
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def checked_betas(given: list[Any]) -> tuple[float, ...]:
    if len(given) > MAX_BETAS:
        raise ValueError(f"a series is summed at {MAX_BETAS} values of β at most")
    return tuple(sorted({tidy(checked_beta(unquoted(beta))) for beta in given}))


def _largest_lattices(fit: Fit, given: Any) -> tuple[MonteCarloMeans, ...]:
    study = _listed(given)
    if strays := [x for x in study if not isinstance(x, Means | MonteCarloMeans)]:
        raise TypeError(f"monte_carlo takes the result of load(...), not {strays[0]!r:.60}")
    own = [x for x in study if isinstance(x, MonteCarloMeans) and same_theory(fit, x)]
    kept: dict[float, MonteCarloMeans] = {}
    for means in sorted(own, key=lambda x: (-min(x.ensemble.L), estimate_of(fit, x).error)):
        if not estimate_of(fit, means).error > 0:
            name = fit.quantity.at(0).removeprefix("the ")
            warn(f"{means.ensemble}: left out, as its {name} has no error: run longer")
        elif (best := kept.setdefault(means.ensemble.beta, means)) is not means:
            warn(f"{means.ensemble}: left out, as the remainder takes {best.ensemble}")
    return tuple(kept[beta] for beta in sorted(kept))


def _measured(fit: Fit, runs: Iterable[MonteCarloMeans]) -> Array:
    """Return β, the mean that the series describes, and its error, each with an entry per run."""
    return (
        np.array([(run.ensemble.beta, *estimate_of(fit, run)[:2]) for run in runs]).reshape(-1, 3).T
    )


def _remainders(result: SeriesSum) -> dict[str, Remainder]:
    betas, means, errors = _measured(result.fit, result.monte_carlo)
    at, renormalon = [result.betas.index(beta) for beta in betas], renormalon_of(result.fit)
    found = {}
    for kind, series in result.sums.items():
        values, covariance = remainder.difference(series, at, means, errors)
        missed = np.nan_to_num(series.ansatz_shifts[at] @ series.ansatz_shifts[at].T)
        plain, whole = (
            remainder.fitted(values, x, betas, result.min_beta, renormalon)
            for x in (covariance, covariance + missed)
        )
        found[kind] = replace(plain, with_ansatz=whole)
    return found


def _agreement(result: SeriesSum) -> dict[str, Agreement]:
    """Profile the agreement over β0. Each β0 has its own volume fit, tail and Λ."""
    fit = result.fit
    runs = (run for run in result.monte_carlo if run.ensemble.beta >= result.min_beta)
    betas, means, errors = _measured(fit, runs)
    if result.borel is None or len(betas) < 2:
        needed = (
            "a Borel sum, and so a running coupling"
            if result.borel is None
            else "Monte Carlo runs at two β"
        )
        limit = " from --min-beta on" * bool(result.borel and result.min_beta)
        raise ValueError(f"{fit.name}: a scan of β0 needs {needed}{limit}")
    options = replace(
        fit.options,
        fix=[pair for pair in dict(fit.options.fix).items() if not is_beta0(pair[0])],
        limit=[pair for pair in dict(fit.options.limit).items() if not is_beta0(pair[0])],
        free=[name for name in fit.options.free if not is_beta0(name)],
    )

    def at(scale: float, orders: Sequence[int] = ()) -> tuple[Sum, Array]:
        scaled = replace(options, beta0_scale=float(scale))
        other = fit_lattices(fit.lattices, scaled, ansatz_error=False)
        series, renormalon = sums_of(other, betas.tolist(), orders)[1], renormalon_of(other)
        assert series and renormalon
        return series, renormalon.log_lambda(betas)

    # A covariance that grew with β0 would hide any disagreement, and a change of order is a jump.
    usual, _ = at(1)
    _, covariance = remainder.difference(usual, list(range(len(betas))), means, errors)

    @cache
    def chi2s(scale: float) -> tuple[float, float]:
        series, log_lambda = at(scale, usual.orders)
        found = means - series.values, covariance
        with_power = remainder.power_fit(*found, log_lambda, fit.falloff)
        return with_power.chi2, remainder.chi2_of_zero(*found)

    def agreement(chi2: Callable[[float], float], dof: int) -> Agreement:
        best, intervals, gaps = remainder.profiled(chi2, SCALES)
        return Agreement(best, *intervals, remainder.p_value(chi2(best), dof), *gaps)

    return {
        "with_power": agreement(lambda scale: chi2s(scale)[0], len(betas) - 2),
        "without_power": agreement(lambda scale: chi2s(scale)[1], len(betas) - 1),
    }


def _warn_about(result: SeriesSum) -> None:
    fit, name = result.fit, result.fit.name
    for i, beta in enumerate(result.betas):
        subject, n = f"{name} β={number_text(beta)}", result.cut.orders[i]
        share, cause = max((share, cause) for cause, share in _doubts(result, i).items())
        if share > _LARGE_SHARE:
            size = f"{share:.0%}" if share < 10 else "far more than its value"
            warn(f"{subject}: the sum is ambiguous by {size}, which is {cause}: raise β")
        elif n == fit.coefficients[-1].n and result.cut.ambiguity[i]:
            warn(
                f"{subject}: the terms still fall at the last order, n = {n}, so the sum is cut "
                "early: fit higher orders, or lower β"
            )
    if not fit.valid:
        warn(f"{name}: the sums are those of a fit that is not valid: {fit.reason}")
    elif fit.poor:
        warn(f"{name}: the sums are those of a poor fit (p = {fit.p_value:.1g}): improve that fit")
    for run in result.monte_carlo:
        if math.isnan(run.correlation_length.value):
            warn(
                f"{run.ensemble}: without a correlation length, the width of the lattice could not "
                "be checked, so the remainder may be an effect of the volume: compare a larger L"
            )
    if result.monte_carlo and result.min_beta > result.monte_carlo[-1].ensemble.beta:
        warn(f"{name}: no Monte Carlo run is left for the fit of the remainder: lower --min-beta")
    main = result.remainders.get("borel")
    if main and main.fixed_power and main.fixed_power.p_value < _POOR:
        warn(
            f"{name}: {raised('Λ', fit.falloff)} fits the remainder poorly "
            f"(p = {main.fixed_power.p_value:.1g}): "
            + ("raise L, or " if result.small_lattices else "")
            + "try --min-beta, as higher powers matter where the correlation length is short"
        )


def _doubts(result: SeriesSum, i: int) -> dict[str, float]:
    """Return each measure of what the sums at one β leave open, as a share of the smaller sum."""
    cut, borel = result.cut, result.borel
    sizes = {"its last term": cut.ambiguity[i]}
    if borel:
        sizes["the truncation of the Borel sum"] = borel.truncation[i]
        sizes["the imaginary part of the Borel sum"] = borel.ambiguity[i]
        sizes["the distance between the two sums"] = borel.values[i] - cut.values[i]
    else:  # The last term may be small by accident.
        for c in [c for c in result.fit.coefficients if c.n > cut.orders[i] and c.value][:1]:
            sizes["its next term"] = c.value / result.betas[i] ** c.n
    value = min(abs(each.values[i]) for each in result.sums.values())
    return {cause: abs(size) / max(value, 1e-150) for cause, size in sizes.items()}
