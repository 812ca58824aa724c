"""The ratios r_n across ranks and across variants of the fit."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from nsptgen.analysis.data.power_series.series import PowerSeries
from nsptgen.analysis.fitting.ansatz import beta_function
from nsptgen.analysis.fitting.chosen import Chosen
from nsptgen.analysis.fitting.constraints import UnknownParameterError
from nsptgen.analysis.fitting.large_rank import Polynomial, at_infinite_rank
from nsptgen.analysis.fitting.options import COVARIANCES, FitOptions, unquoted
from nsptgen.analysis.fitting.results import Fit, Ratio
from nsptgen.analysis.fitting.theory.model import raised
from nsptgen.analysis.fitting.volume import fit_lattices, highest_order
from nsptgen.codegen.checks import tidy, whole_number
from nsptgen.codegen.physics.known.general import Powers
from nsptgen.codegen.physics.lattice import lattice_text


@dataclass(frozen=True)
class RankAverage:
    """The averages of r_n over the N that reach this n. The runs of different N are independent."""

    n: int
    ranks: tuple[int, ...]
    constant: Ratio
    """The fit of a constant."""
    chi2: float
    mean: Ratio
    """The plain average."""
    limit: Ratio | None = None
    """The value at N = ∞, if that was asked for and enough N reach this n."""
    limit_chi2: float = math.nan


@dataclass(frozen=True)
class OverRanks:
    """A result of `over_ranks`."""

    fits: tuple[Fit, ...]
    averages: tuple[RankAverage, ...]
    scaled: bool = False
    """Whether the averages are of r_n over its limit, since β0 depends on N, and not of r_n."""
    limit: PowerSeries | None = None
    """The series at N = ∞, if that was asked for. It is in the coupling that then stays fixed."""
    limit_chi2: Mapping[int, float] = field(default_factory=dict)
    ansatz: Polynomial | None = None

    @property
    def name(self) -> str:
        first, *others = (fit.families[0] for fit in self.fits)
        more = "".join(f", {x.N if x.is_usual else x.title}" for x in others)
        return self.fits[0].name.replace(first.title, first.title + more, 1)

    @property
    def first(self) -> Fit:
        """The first of the fits whose coupling runs, in whose terms the ratios are shown."""
        return next((fit for fit in self.fits if fit.beta0), self.fits[0])

    def at_first_rank(self, ratio: Ratio) -> Ratio:
        """Return the r_n that an average means for the first of the fits."""
        return _times(ratio, self.first.ratio_limit) if self.scaled else ratio


def _times(ratio: Ratio, factor: float) -> Ratio:
    return Ratio(ratio.n, ratio.value * factor, ratio.error * factor, ratio.ansatz_error * factor)


def over_ranks(fits: Iterable[Fit], power: int | None = None, terms: int = 1) -> list[OverRanks]:
    """Combine the ratios r_n of fits that differ in N alone, or take those fits to N = ∞.

    Parameters
    ----------
    fits : iterable of Fit
        Fits that are not valid are left out, and so are those without a running of their own,
        whose r_n have no common limit.
    power : {1, 2}, optional
        Also fit each coefficient and each ratio in 1/N or in 1/N². Coefficients need no running.
    terms : int
        The number of such powers beside the constant.

    Returns
    -------
    list of OverRanks
        One for each set of at least two fits. Its `averages` hold, for each n, the fit of a
        `constant` and the plain `mean`. Where β0 depends on N, these are of r_n over its
        limit, and `scaled` says so. With a `power`, each of these has a `limit` too. The `limit`
        of the whole is the `PowerSeries` at N = ∞: in N/β for O(N), in N²/β for gauge theory, and
        otherwise in 1/β.

    Examples
    --------
    >>> fits = nsptgen.fit(nsptgen.load("example:o3", "example:o8", min_L=12))
    >>> (ranks,) = nsptgen.over_ranks(fits)
    >>> ranks.averages[-1].ranks, ranks.scaled
    ((3, 8), True)
    """
    ansatz = None
    if power is not None:
        power, terms = (unquoted(given) for given in (power, terms))
        ansatz = Polynomial(whole_number("power", power, 1, 2), whole_number("terms", terms, 1, 5))
    groups: dict[object, list[Fit]] = defaultdict(list)
    for fit in fits:
        if fit.valid and (fit.beta0 or ansatz) and not fit.options.running:
            groups[fit.quantity.name, *(replace(x, N=0) for x in fit.families)].append(fit)
    most = max((len({fit.N for fit in group}) for group in groups.values()), default=0)
    if ansatz and most <= ansatz.terms:
        raise ValueError(
            f"the fit {ansatz} needs valid fits of one model at {ansatz.terms + 1} or more N, and "
            f"these have {most}"
        )
    return [_combined(group, ansatz) for group in groups.values() if group[1:]]


def _combined(fits: list[Fit], ansatz: Polynomial | None) -> OverRanks:
    scaled = len({tidy(fit.beta0) for fit in fits if fit.beta0}) > 1
    by_order: dict[int, dict[int, Ratio]] = defaultdict(dict)
    for fit in (fit for fit in fits if fit.beta0):
        for ratio in fit.ratios:
            if ratio.error > 0:
                by_order[ratio.n][fit.N] = _times(ratio, 1 / fit.ratio_limit) if scaled else ratio
    found = []
    for n, ratios in sorted(by_order.items()):
        values, errors = np.array([(ratio.value, ratio.error) for ratio in ratios.values()]).T
        weights = errors**-2
        # Every N lacks the same terms, so an average does not shrink the ansatz error.
        missed = np.array([ratio.ansatz_error for ratio in ratios.values()])
        value, shared = map(float, np.average([values, missed], axis=1, weights=weights))
        constant = Ratio(n, value, 1 / math.sqrt(weights.sum()), shared)
        error = float(np.linalg.norm(errors) / len(errors))
        mean = Ratio(n, float(values.mean()), error, float(missed.mean()))
        chi2 = float(weights @ (values - constant.value) ** 2)
        found.append(RankAverage(n, tuple(ratios), constant, chi2, mean))
        if ansatz and len(ratios) > ansatz.terms:
            shares, chi2 = ansatz.fitted(list(ratios), values, errors)
            # The ansatz error may be common to all N or not, so the larger of the two counts.
            shared = max(abs(shares @ missed), math.hypot(*shares * missed))
            limit = Ratio(n, float(shares @ values), math.hypot(*shares * errors), float(shared))
            found[-1] = replace(found[-1], limit=limit, limit_chi2=chi2)
    if not ansatz or len({fit.N for fit in fits}) <= ansatz.terms:
        return OverRanks(tuple(fits), tuple(found), scaled)
    return OverRanks(tuple(fits), tuple(found), scaled, *at_infinite_rank(fits, ansatz), ansatz)


def variants(fit: Fit) -> dict[str, Fit]:
    """Repeat a fit with one choice changed at a time, and without its smallest lattice.

    Parameters
    ----------
    fit : Fit
        The fit to vary.

    Returns
    -------
    dict of Fit
        By a description of the change. The first entry is the fit itself.

    Examples
    --------
    >>> (fit,) = nsptgen.fit(nsptgen.load("example:o2", min_L=12))
    >>> nsptgen.variants(fit)["with 1/L⁴ term"].dof < fit.dof
    True
    """
    options, changed = fit.options, _other_ansatzes(fit)
    switches = {"ε systematic": "systematics"}
    if known := max(fit._minimum.problem.knowledge.reliable, default=0):
        switches = {"exact E_1" + f"..E_{known}" * (known > 1): "exact"} | switches
    if fit.falloff:
        switches[term := f"1/{raised('L', fit.falloff + 2)} term"] = "l4"
        if fit.beta0:
            switches[f"ln L in the {term}"] = "l4_log"
    for name, switch in switches.items():
        was = getattr(options, switch)
        flipped: dict[str, Any] = {"l4_log": False} if switch == "l4" else {}
        flipped[switch] = not was
        changed[f"{'without' if was else 'with'} {name}"] = replace(options, **flipped)
    changed |= {f"covariance {name}": replace(options, covariance=name) for name in COVARIANCES}
    found = {"as chosen": fit}
    cases = {name: (list(fit.lattices), o) for name, o in changed.items() if o != options}
    smallest = min(fit.lattices, key=lambda lattice: lattice.size).L
    if highest_order(rest := [lattice for lattice in fit.lattices if smallest != lattice.L]):
        cases[f"without {lattice_text(smallest)}"] = rest, options
    for name, case in cases.items():
        with suppress(UnknownParameterError):  # Such as a fixed h_k without the 1/L⁴ term.
            found[name] = fit_lattices(*case)
    return found


def _other_ansatzes(fit: Fit) -> dict[str, FitOptions]:
    options, law = fit.options, fit._minimum.problem.knowledge.volume_law
    if not fit.beta0:
        most = max(map(len, law.by_order)) if isinstance(law, Powers) else 0
        counts = range(1, min(len({lattice.L for lattice in fit.lattices}) - 1, most) + 1)
        return {f"{k} power{'s' * (k > 1)} of 1/L": replace(options, powers=k) for k in counts}
    loops = (1, 2, 3)[: len(beta_function(fit.families[0], options))]
    changed = {f"{n} loop{'s' * (n > 1)}": replace(options, loops=n) for n in loops}
    changed["without c_i"] = replace(options, wilson=False, wilson_rg=False)
    changed["with c_i"] = replace(options, wilson=True, wilson_rg=False)
    if not isinstance(fit.lattices[0], Chosen):
        changed["with c_i from the β function"] = replace(options, wilson=False, wilson_rg=True)
    return changed
