"""The ratios r_n across ranks and across variants of the fit."""

import math
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from nsptgen.analysis.data.ensemble import Family
from nsptgen.analysis.fitting.ansatz import beta_function
from nsptgen.analysis.fitting.constraints import UnknownParameterError
from nsptgen.analysis.fitting.options import COVARIANCES, FitOptions
from nsptgen.analysis.fitting.results import Fit, Ratio
from nsptgen.analysis.fitting.theory.model import raised
from nsptgen.analysis.fitting.volume import fit_lattices, highest_order
from nsptgen.codegen.checks import tidy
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


@dataclass(frozen=True)
class OverRanks:
    """A result of `over_ranks`."""

    fits: tuple[Fit, ...]
    averages: tuple[RankAverage, ...]
    scaled: bool = False
    """Whether the averages are of r_n over its limit, since β0 depends on N, and not of r_n."""

    @property
    def name(self) -> str:
        first, *others = (fit.families[0] for fit in self.fits)
        more = "".join(f", {x.N if x.is_usual else x.title}" for x in others)
        return self.fits[0].name.replace(first.title, first.title + more, 1)

    def at_first_rank(self, ratio: Ratio) -> Ratio:
        """Return the r_n that an average means for the first of the fits."""
        return _times(ratio, self.fits[0].ratio_limit) if self.scaled else ratio


def _times(ratio: Ratio, factor: float) -> Ratio:
    return Ratio(ratio.n, ratio.value * factor, ratio.error * factor, ratio.ansatz_error * factor)


def over_ranks(fits: Iterable[Fit]) -> list[OverRanks]:
    """Combine the ratios r_n of fits that differ in N alone.

    Parameters
    ----------
    fits : iterable of Fit
        Fits that are not valid are left out, and so are those without a running of their own,
        whose r_n have no common limit.

    Returns
    -------
    list of OverRanks
        One for each set of at least two fits. Its `averages` hold, for each n, the fit of a
        `constant` and the plain `mean`. Where β0 depends on N, these are of r_n over its
        limit, and `scaled` says so.

    Examples
    --------
    >>> fits = nsptgen.fit(nsptgen.load("example:o3", "example:o8", min_L=12))
    >>> (ranks,) = nsptgen.over_ranks(fits)
    >>> ranks.averages[-1].ranks, ranks.scaled
    ((3, 8), True)
    """
    groups: dict[tuple[Family, ...], list[Fit]] = defaultdict(list)
    for fit in fits:
        if fit.valid and fit.beta0 and not fit.options.running:
            groups[tuple(replace(family, N=0) for family in fit.families)].append(fit)
    return [_combined(group) for group in groups.values() if group[1:]]


def _combined(fits: list[Fit]) -> OverRanks:
    scaled = len({tidy(fit.beta0) for fit in fits}) > 1
    by_order: dict[int, dict[int, Ratio]] = defaultdict(dict)
    for fit in fits:
        for ratio in fit.ratios:
            if ratio.error > 0:
                by_order[ratio.n][fit.N] = _times(ratio, 1 / fit.ratio_limit) if scaled else ratio
    found = []
    for n, ratios in sorted(by_order.items()):
        values, errors = np.array([(ratio.value, ratio.error) for ratio in ratios.values()]).T
        weights = errors**-2
        # Every N lacks the same terms, so an average does not shrink the ansatz error.
        ansatz = [ratio.ansatz_error for ratio in ratios.values()]
        value, shared = map(float, np.average([values, ansatz], axis=1, weights=weights))
        constant = Ratio(n, value, 1 / math.sqrt(weights.sum()), shared)
        error = float(np.linalg.norm(errors) / len(errors))
        mean = Ratio(n, float(values.mean()), error, float(np.mean(ansatz)))
        chi2 = float(weights @ (values - constant.value) ** 2)
        found.append(RankAverage(n, tuple(ratios), constant, chi2, mean))
    return OverRanks(tuple(fits), tuple(found), scaled)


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
    changed["with c_i from the β function"] = replace(options, wilson=False, wilson_rg=True)
    return changed
