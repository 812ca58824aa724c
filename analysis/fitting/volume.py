"""The simultaneous fit of all orders on all lattices (the paper's appendix C)."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from nsptgen.analysis.data.display import Results
from nsptgen.analysis.data.ensemble import Family
from nsptgen.analysis.data.problems import collected, listed, warn
from nsptgen.analysis.fitting.ansatz import NONE_FOR_RINGS, beta_function, suited
from nsptgen.analysis.fitting.goodness import POOR_P_VALUE
from nsptgen.analysis.fitting.least_squares import LeastSquares
from nsptgen.analysis.fitting.migrad import minimise
from nsptgen.analysis.fitting.minimum import Minimum
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.pooling import pooled_integrators
from nsptgen.analysis.fitting.profile import Profile
from nsptgen.analysis.fitting.results import Coefficient, Fit, Parameter, Ratio
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.series.step_size import Lattice, extrapolate
from nsptgen.analysis.statistics.means import Means
from nsptgen.runtime.parameters import lattice_text


class TooFewLatticesError(ValueError):
    """No volume fit is possible."""


class OneDimensionError(TooFewLatticesError):
    """No lattice would help, and the fit in ε is the whole result."""


@collected()
def fit(
    means: Iterable[Means], options: FitOptions | None = None, *, minos: bool = False
) -> list[Fit]:
    """Extrapolate to ε = 0 and to infinite volume.

    Parameters
    ----------
    means : iterable of Means
        The result of `load`.
    options : FitOptions, optional
        The variant of the fit, and the parameters to fix, limit or set free.
    minos : bool
        Add the MINOS interval of each E_n.

    Returns
    -------
    list of Fit
        One for each set of runs that share model, dimension, N, action, boundary, integrator and
        Lt : Ls. Runs in one dimension get none: `extrapolate` has their result.

    Raises
    ------
    ValueError
        If no such set has two lattices, or the options name a parameter that a fit lacks.

    Examples
    --------
    >>> (fit,) = nsptgen.fit(nsptgen.load("runs"))
    >>> fit.valid, fit.p_value, fit.coefficients[-1]
    """
    options = options or FitOptions()
    groups: dict[Family, list[Lattice]] = defaultdict(list)
    for lattice in pooled_integrators(extrapolate(means)):
        if lattice.definition:
            raise ValueError("the volume fit is for the energy: use extrapolate for an observable")
        key = replace(lattice.family, boundary="") if options.joint else lattice.family
        groups[key] += [lattice] if np.isfinite(lattice.values).any() else []
    fits, refused = [], []
    rings = [lattices[0].family for x, lattices in groups.items() if x.dim == 1 and lattices]
    for series, lattices in groups.items():
        if series.dim == 1 and lattices:
            continue
        if highest_order(lattices):
            fits.append(fit_lattices(lattices, suited(options, lattices[0].family), minos))
            _warn_about(fits[-1], minos)
        else:
            with_first = [lattice for lattice in lattices if np.isfinite(lattice.values[0])]
            sizes = ", ".join(lattice_text(lattice.L) for lattice in with_first)
            refused.append(f"{series} has E_1 only on {sizes}" if sizes else f"{series} lacks E_1")
    needs = "a volume fit needs every E_n from E_1 on, with errors, on at least two lattices"
    problem = f"{needs}: {'; '.join(refused) or 'no run of a series is here'}"
    no_limit = f"{listed(rings)}: {NONE_FOR_RINGS}: use each lattice's own fit in ε"
    if rings and not fits:
        raise OneDimensionError(no_limit + f". And {problem}" * bool(refused))
    if not fits:
        raise TooFewLatticesError(problem)
    if rings:
        warn(no_limit)
    if refused:
        warn(f"{problem}: add a lattice")
    return Results(fits)


def highest_order(lattices: Sequence[Lattice]) -> int:
    """The n up to which each E_n is known on two lattices of one series."""

    def sizes(n: int) -> int:
        having = Counter(x.family for x in lattices if np.isfinite(x.values[n : n + 1]).any())
        return max(having.values(), default=0)

    n = 0
    while sizes(n) >= 2:
        n += 1
    return n


def fit_lattices(lattices: Sequence[Lattice], options: FitOptions, minos: bool = False) -> Fit:
    """One volume fit of lattices that may mix."""
    problem = LeastSquares(lattices, highest_order(lattices), options)
    solution = minimise(problem, problem.constraints)
    return result_at(Minimum(problem, problem.constraints, solution), options, minos)


def result_at(minimum: Minimum, options: FitOptions, minos: bool = False) -> Fit:
    """Collect what a fit reports from its minimum."""
    problem, lattices = minimum.problem, minimum.problem.lattices
    reason = ""
    if minimum.undetermined:
        reason = (
            f"the data do not determine {minimum.undetermined} of the {len(minimum.free)} "
            "parameters: add lattices or free fewer"
        )
    elif not minimum.solution.converged:
        reason = "Minuit did not converge"
    parameters = _parameters(minimum)
    energies, known = parameters[: problem.model.highest], exact.infinite_volume(lattices[0].family)
    coefficients = tuple(
        Coefficient(
            n=n,
            value=E.value,
            error=E.error,
            minos=Profile(minimum, [E.name]).interval()
            if minos and E.error and not reason
            else None,
            exact=known[n].value if n in known else None,
            extrapolated=float(1 - _on_largest(lattices, n - 1) / E.value) if E.value else math.nan,
            prior=E.name in minimum.constraints.priors and E.state != "fixed",
        )
        for n, E in enumerate(energies, start=1)
    )
    expected, p_value = minimum.goodness()
    return Fit(
        families=tuple(sorted({lattice.family for lattice in lattices})),
        options=options,
        lattices=tuple(lattices),
        chi2=float(minimum.residuals @ minimum.residuals),
        dof=len(minimum.residuals) - minimum.directions.shape[1],
        expected_chi2=expected,
        p_value=p_value,
        valid=not reason,
        reason=reason,
        coefficients=coefficients,
        covariance=minimum.covariance([E.name for E in energies]),
        ratios=_ratios(minimum),
        shrinkage=tuple(problem.shrinkage),
        beta0=beta_function(lattices[0].family, options)[0],
        parameters={parameter.name: parameter for parameter in parameters},
        _minimum=minimum,
    )


def _parameters(minimum: Minimum) -> list[Parameter]:
    names, constraints = minimum.problem.model.names, minimum.constraints
    states = dict.fromkeys(constraints.priors, "prior")
    states |= dict.fromkeys(minimum.at_limit(), "at limit")
    states |= dict.fromkeys(constraints.fixed, "fixed")
    states |= dict.fromkeys(minimum.problem.model.derived, "derived")
    return [
        Parameter(name, minimum.values[name], float(error), states.get(name, "free"))
        for name, error in zip(names, minimum.errors(names), strict=True)
    ]


def _ratios(minimum: Minimum) -> tuple[Ratio, ...]:
    found = []
    for n in range(2, minimum.problem.model.highest + 1):
        pair = [f"E_{n - 1}", f"E_{n}"]
        lower, upper = np.array([minimum.values[name] for name in pair])
        with np.errstate(all="ignore"):
            slopes = np.array([-upper / lower, 1]) / (n * lower)
            # The paper takes neighbouring coefficients as independent. Otherwise their errors
            # cancel, at n = 50 to more digits than their covariance holds.
            apart = minimum.problem.options.covariance == "none"
            variance = np.trace(
                minimum.covariance(pair, np.diag(slopes) if apart else slopes[None])
            )
            found.append(Ratio(n, float(upper / (n * lower)), math.sqrt(max(variance, 0))))
    return tuple(found)


def _on_largest(lattices: Sequence[Lattice], index: int) -> float:
    measured = [x for x in lattices if np.isfinite(x.values[index : index + 1]).any()]
    return max(measured, key=lambda lattice: lattice.size).values[index]


def warnings_of(result: Fit) -> list[str]:
    """The warnings of a fit, of its extrapolations in ε and of its runs."""
    runs = [run for lattice in result.lattices for run in lattice.runs]
    with collected(pass_on=False, group=False) as messages:
        extrapolate(runs)
        _warn_about(result, minos=any(c.minos for c in result.coefficients))
    return [*(message for run in runs for message in run.warnings), *messages]


def _warn_about(result: Fit, minos: bool) -> None:
    highest = len(result.coefficients)
    if any(len(lattice.values) > highest for lattice in result.lattices):
        warn(
            f"{result.name}: the fit ends at E_{highest}, as the next is not on two lattices: "
            "to go on, run another lattice to the higher order"
        )
    untimed = any(np.isnan(run.samples) for lattice in result.lattices for run in lattice.runs)
    if untimed and result.options.covariance != "none":
        warn(
            f"{result.name}: a table has no covariance, so its orders count as independent: "
            "give the runs or reduced data, or accept it with --covariance none"
        )
    if not result.valid:
        advice = "" if ": " in result.reason else ": free fewer parameters, or limit them"
        warn(f"{result.name}: the fit is not valid: {result.reason}{advice}")
    elif len({lattice.L for lattice in result.lattices}) < 3 or result.dof == 0:
        warn(f"{result.name}: too few lattices to test the ansatz for the volume: add another L")
    if result.p_value < POOR_P_VALUE:
        more = "--l4" if result.families[0].dim == 2 else "more lattices and --powers"
        warn(
            f"{result.name}: the ansatz fits the data poorly (p = {result.p_value:.1g}): "
            f"try --min-L or {more}, and check the thermalisation"
        )
    if stopped := result._minimum.at_limit():
        warn(
            f"{result.name}: the fit stops at the limit of {', '.join(stopped)}. "
            "The errors do not know of limits, and --minos does"
        )
    failed = [f"E_{c.n}" for c in result.coefficients if c.error and c.minos is None]
    if minos and result.valid and failed:
        warn(f"{result.name}: MINOS found no interval for {', '.join(failed)}: look at its --scan")
