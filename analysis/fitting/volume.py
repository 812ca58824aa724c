"""The simultaneous fit of all orders on all lattices (the paper's appendix C)."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from nsptgen.analysis.ensemble import Family
from nsptgen.analysis.fitting.goodness import POOR_P_VALUE, goodness
from nsptgen.analysis.fitting.least_squares import LeastSquares
from nsptgen.analysis.fitting.minimum import Minimum
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.results import Coefficient, Fit, Ratio
from nsptgen.analysis.fitting.step_size import Lattice, extrapolate
from nsptgen.analysis.problems import warn
from nsptgen.analysis.statistics.means import Means
from nsptgen.analysis.theory import exact


class TooFewLatticesError(ValueError):
    """No volume fit is possible."""


def fit(
    means: Iterable[Means], options: FitOptions | None = None, *, minos: bool = False
) -> list[Fit]:
    """Extrapolate to ε = 0 and to infinite volume: one fit for each set of runs that may mix."""
    options = options or FitOptions()
    groups: dict[Family, list[Lattice]] = defaultdict(list)
    for lattice in extrapolate(means):
        key = replace(lattice.series, boundary="") if options.joint else lattice.series
        groups[key] += [lattice] if np.isfinite(lattice.values).any() else []
    fits, refused = [], []
    for series, lattices in groups.items():
        if highest_order(lattices):
            fits.append(fit_lattices(lattices, options, minos))
            _warn_about(fits[-1], minos)
        else:
            with_first = [lattice for lattice in lattices if np.isfinite(lattice.values[0])]
            sizes = ", ".join(f"{lattice.L[0]}x{lattice.L[1]}" for lattice in with_first)
            refused.append(f"{series} has E_1 only on {sizes}" if sizes else f"{series} lacks E_1")
    needs = "a volume fit needs every E_n from E_1 on, with errors, on at least two lattices"
    problem = f"{needs}: {'; '.join(refused)}"
    if not fits:
        raise TooFewLatticesError(problem)
    if refused:
        warn(problem)
    return fits


def highest_order(lattices: Sequence[Lattice]) -> int:
    """The n up to which each E_n is known on two lattices of one series."""

    def sizes(n: int) -> int:
        having = Counter(x.series for x in lattices if np.isfinite(x.values[n : n + 1]).any())
        return max(having.values(), default=0)

    n = 0
    while sizes(n) >= 2:
        n += 1
    return n


def fit_lattices(lattices: Sequence[Lattice], options: FitOptions, minos: bool = False) -> Fit:
    problem = LeastSquares(lattices, highest_order(lattices), options)
    minimum = Minimum(problem)
    energies = problem.model.energies
    values, covariance = minimum.value(energies), minimum.covariance(energies)
    reason = ""
    if minimum.undetermined:
        reason = (
            f"the data do not determine {minimum.undetermined} of the {len(minimum.x)} "
            "parameters: add lattices or free fewer"
        )
    elif not minimum.converged:
        reason = "Minuit did not converge"
    known = exact.infinite_volume(lattices[0].series)
    coefficients = tuple(
        Coefficient(
            n=i + 1,
            value=float(value),
            error=math.sqrt(max(covariance[i, i], 0)),
            minos=minimum.minos(energies[i]) if minos and problem.free[i] and not reason else None,
            exact=known[i + 1].value if i + 1 in known else None,
            extrapolated=float(1 - _on_largest(lattices, i) / value) if value else math.nan,
            prior=options.exact and i + 1 in known and known[i + 1].error > 0,
        )
        for i, value in enumerate(values)
    )
    expected, p_value = goodness(minimum.residuals, minimum.directions, problem.noise)
    return Fit(
        series=tuple(sorted({lattice.series for lattice in lattices})),
        options=options,
        lattices=tuple(lattices),
        chi2=float(minimum.residuals @ minimum.residuals),
        dof=len(minimum.residuals) - minimum.directions.shape[1],
        expected_chi2=expected,
        p_value=p_value,
        valid=not reason,
        reason=reason,
        coefficients=coefficients,
        covariance=covariance,
        ratios=_ratios(minimum),
        shrinkage=tuple(problem.shrinkage),
        beta0=exact.beta_function(lattices[0].series)[0],
        _minimum=minimum,
    )


def _ratios(minimum: Minimum) -> tuple[Ratio, ...]:
    energies, found = minimum.problem.model.energies, []
    for n in range(2, len(energies) + 1):
        lower, upper = minimum.value(pair := energies[n - 2 : n])
        with np.errstate(all="ignore"):
            parts = (np.array([-upper / lower, 1]) / (n * lower))[:, None] * pair
            # The paper takes neighbouring coefficients as independent. Otherwise their errors
            # cancel, at n = 50 to more digits than their covariance holds.
            if minimum.problem.options.covariance != "none":
                parts = parts.sum(axis=0, keepdims=True)
            variance = np.trace(minimum.covariance(parts))
            found.append(Ratio(n, float(upper / (n * lower)), math.sqrt(max(variance, 0))))
    return tuple(found)


def _on_largest(lattices: Sequence[Lattice], index: int) -> float:
    measured = [x for x in lattices if np.isfinite(x.values[index : index + 1]).any()]
    return max(measured, key=lambda lattice: lattice.size).values[index]


def _warn_about(result: Fit, minos: bool) -> None:
    highest = len(result.coefficients)
    if any(len(lattice.values) > highest for lattice in result.lattices):
        warn(f"{result.name}: the fit ends at E_{highest}, as the next is not on two lattices")
    untimed = any(np.isnan(run.samples) for lattice in result.lattices for run in lattice.runs)
    if untimed and result.options.covariance != "none":
        warn(f"{result.name}: a table has no covariance, so its orders count as independent")
    if not result.valid:
        warn(f"{result.name}: the fit is not valid: {result.reason}")
    elif len({lattice.L for lattice in result.lattices}) < 3 or result.dof == 0:
        warn(f"{result.name}: too few lattices to test the ansatz for the volume")
    if result.p_value < POOR_P_VALUE:
        warn(f"{result.name}: the ansatz fits the data poorly (p = {result.p_value:.1g})")
    failed = [f"E_{c.n}" for c in result.coefficients if c.error and c.minos is None]
    if minos and result.valid and failed:
        warn(f"{result.name}: MINOS found no interval for {', '.join(failed)}")
