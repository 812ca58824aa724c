"""The ratios r_n across ranks and across variants of the fit."""

import math
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from nsptgen.analysis.ensemble import Family
from nsptgen.analysis.fitting.constraints import UnknownParameterError
from nsptgen.analysis.fitting.options import COVARIANCES
from nsptgen.analysis.fitting.results import Fit, Ratio
from nsptgen.analysis.fitting.volume import fit_lattices, highest_order


@dataclass(frozen=True)
class RankAverage:
    """r_n over the N that reach this n. Their runs are independent."""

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

    @property
    def name(self) -> str:
        ranks = ", ".join(str(fit.N) for fit in self.fits)
        return self.fits[0].name.replace(f"N={self.fits[0].N}", f"N={ranks}")


def over_ranks(fits: Iterable[Fit]) -> list[OverRanks]:
    """Combine the ratios r_n of fits that differ in N alone.

    Parameters
    ----------
    fits : iterable of Fit
        Those that are not valid are left out.

    Returns
    -------
    list of OverRanks
        One for each set of at least two fits. Its `averages` hold, for each n, the fit of a
        `constant` and the plain `mean`.

    Examples
    --------
    >>> (ranks,) = nsptgen.over_ranks(nsptgen.fit(nsptgen.load("runs")))
    >>> ranks.averages[-1].constant
    """
    groups: dict[tuple[Family, ...], list[Fit]] = defaultdict(list)
    for fit in fits:
        if fit.valid:
            groups[tuple(replace(series, N=0) for series in fit.series)].append(fit)
    return [OverRanks(tuple(group), _averages(group)) for group in groups.values() if group[1:]]


def _averages(fits: list[Fit]) -> tuple[RankAverage, ...]:
    by_order: dict[int, dict[int, Ratio]] = defaultdict(dict)
    for fit in fits:
        for ratio in fit.ratios:
            if ratio.error > 0:
                by_order[ratio.n][fit.N] = ratio
    found = []
    for n, ratios in sorted(by_order.items()):
        values, errors = np.array([(ratio.value, ratio.error) for ratio in ratios.values()]).T
        weights = errors**-2
        constant = Ratio(
            n, float(np.average(values, weights=weights)), 1 / math.sqrt(weights.sum())
        )
        mean = Ratio(n, float(values.mean()), float(np.linalg.norm(errors) / len(errors)))
        chi2 = float(weights @ (values - constant.value) ** 2)
        found.append(RankAverage(n, tuple(ratios), constant, chi2, mean))
    return tuple(found)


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
    >>> for change, other in nsptgen.variants(fit).items():
    ...     print(change, other.ratios[-1])
    """
    options = fit.options
    loops = (1, 2, 3) if fit.series[0].action == "standard" else (1, 2)
    changed = {f"{n} loop{'s' * (n > 1)}": replace(options, loops=n) for n in loops}
    changed["without c_i"] = replace(options, wilson=False, wilson_rg=False)
    changed["with c_i"] = replace(options, wilson=True, wilson_rg=False)
    changed["with c_i from the β function"] = replace(options, wilson=False, wilson_rg=True)
    for name, switch in {
        "exact E_1..E_3": "exact",
        "ε systematic": "systematics",
        "1/L⁴ term": "l4",
    }.items():
        was = getattr(options, switch)
        flipped: dict[str, Any] = {switch: not was}
        changed[f"{'without' if was else 'with'} {name}"] = replace(options, **flipped)
    changed |= {f"covariance {name}": replace(options, covariance=name) for name in COVARIANCES}
    found = {"as chosen": fit}
    cases = {name: (list(fit.lattices), o) for name, o in changed.items() if o != options}
    smallest = min(fit.lattices, key=lambda lattice: lattice.size).L
    if highest_order(rest := [lattice for lattice in fit.lattices if smallest != lattice.L]):
        cases["without {}x{}".format(*smallest)] = rest, options
    for name, case in cases.items():
        with suppress(UnknownParameterError):  # Such as a fixed h_k without the 1/L⁴ term.
            found[name] = fit_lattices(*case)
    return found
