"""The simultaneous fit of all orders on all lattices (the paper's appendix C)."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from nsptgen.analysis.data.display import Results
from nsptgen.analysis.data.ensemble import Family
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.problems import collected, listed, warn
from nsptgen.analysis.fitting.ansatz import beta_function, has_order, suited, why_no_fit
from nsptgen.analysis.fitting.ansatz_error import ansatz_shifts
from nsptgen.analysis.fitting.chosen import chosen, knowledge_of, whole_of
from nsptgen.analysis.fitting.constraints import is_beta0
from nsptgen.analysis.fitting.least_squares import LeastSquares
from nsptgen.analysis.fitting.migrad import minimise
from nsptgen.analysis.fitting.minimum import Minimum
from nsptgen.analysis.fitting.normalisation import normalisation
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.pooling import pooled_integrators
from nsptgen.analysis.fitting.profile import Profile
from nsptgen.analysis.fitting.remarks import warn_about
from nsptgen.analysis.fitting.results import Coefficient, Fit, Parameter, Ratio
from nsptgen.analysis.series.step_size import Lattice, extrapolate
from nsptgen.codegen.physics.known.general import Powers, Running
from nsptgen.codegen.physics.lattice import lattice_text
from nsptgen.codegen.physics.model import RECALLED, Known


class TooFewLatticesError(ValueError):
    """No volume fit is possible."""


class NoLimitError(TooFewLatticesError):
    """No further lattice would help, and the fit in ε is the whole result."""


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
        The observable, the variant of the fit, and the parameters to fix, limit or set free.
    minos : bool
        Add the MINOS interval of each E_n.

    Returns
    -------
    list of Fit
        One for each set of runs that share model, dimension, N, action, boundary, integrator and
        Lt : Ls. A series without a limit gets none, as on a sigma model's rings: `extrapolate` has
        its result.

    Raises
    ------
    ValueError
        If no such set has two lattices, the observable has no limit, or the options name a
        parameter that a fit lacks.

    Examples
    --------
    >>> (fit,) = nsptgen.fit(nsptgen.load("example:n3", min_L=12))
    >>> fit.valid, fit.poor, len(fit.coefficients)
    (True, False, 20)
    """
    return _fits(pooled_integrators(extrapolate(means)), options or FitOptions(), minos)


_ADVICE = ": use each lattice's own fit in ε"
"""For a series without a limit, unless the reason gives advice of its own."""


def _fits(whole: Sequence[Lattice], options: FitOptions, minos: bool) -> list[Fit]:
    groups: dict[Family, list[Lattice]] = defaultdict(list)
    without_limit: dict[str, dict[Family, None]] = defaultdict(dict)
    for lattice in chosen(whole, options):
        if why := why_no_fit(lattice):
            without_limit[why][lattice.family] = None
        else:
            key = replace(lattice.family, boundary="") if options.joint else lattice.family
            groups[key] += [lattice] if np.isfinite(lattice.values).any() else []
    fits, refused = [], []
    for family, lattices in groups.items():
        if highest_order(lattices):
            own = suited(options, lattices[0].family, knowledge_of(lattices[0]))
            fits.append(fit_lattices(lattices, own, minos))
            warn_about(fits[-1], minos)
        else:
            sizes = ", ".join(lattice_text(x.L) for x in lattices if has_order(x, 1))
            first = lattices[0].quantity.at(lattices[0].lowest) if lattices else "E_1"
            refused.append(
                f"{family} has {first} only on {sizes}" if sizes else f"{family} lacks {first}"
            )
    problems = [
        f"{listed(list(families))}: {why}" + _ADVICE * ("--" not in why and ": fit " not in why)
        for why, families in without_limit.items()
    ]
    # Where the energy has a limit, the user has asked for a series that has none.
    if not fits and without_limit and not all(why_no_fit(x) for x in whole if not x.definition):
        raise ValueError(". And ".join(problems))
    if refused or not (fits or problems):
        needs = "a volume fit needs every E_n from E_1 on, with errors, on at least two lattices"
        lacks = "; ".join(refused) or "no run of a series is here"
        problems.append(f"{needs}: {lacks}" + ": add a lattice" * bool(refused))
    if not fits:
        raise (NoLimitError if without_limit else TooFewLatticesError)(". And ".join(problems))
    for problem in problems:
        warn(problem)
    return Results(fits)


@collected()
def _fit_beside(fit: Fit, name: str) -> Fit:
    """Fit another quantity of the same lattices, with the options that suit any quantity."""
    options = replace(
        fit.options,
        observable=name,
        falloff=None,
        wilson_rg=False,
        fix={k: x for k, x in dict(fit.options.fix).items() if is_beta0(k)},
        limit={k: x for k, x in dict(fit.options.limit).items() if is_beta0(k)},
        free=list(filter(is_beta0, fit.options.free)),
    )
    return _fits([whole_of(x) for x in fit.lattices], options, minos=False)[0]


def highest_order(lattices: Sequence[Lattice]) -> int:
    """Return the n up to which each order has a limit, and is on two lattices of one family."""

    def is_on_two(n: int) -> bool:
        own = (x for x in lattices if n <= len(x.values))
        own = (x for x in own if has_order(x, n) or knowledge_of(x).vanishes(n))
        return max(Counter(x.family for x in own).values(), default=0) > 1

    n = 0
    while is_on_two(n + 1):
        n += 1
    if not n:
        return 0
    law = (knowledge := knowledge_of(lattices[0])).volume_law
    # A last term of zero would make a sum look exact.
    while knowledge.vanishes(n) and not knowledge.is_free:
        n -= 1
    return min(n, len(law.by_order)) if isinstance(law, Powers) and law.end else n


def fit_lattices(
    lattices: Sequence[Lattice], options: FitOptions, minos: bool = False, ansatz_error: bool = True
) -> Fit:
    """Fit lattices that share their limit, with options that suit them.

    Without `ansatz_error` the fit is faster, its ansatz errors are zero and it has no K.
    """
    problem = LeastSquares(lattices, highest_order(lattices), options)
    solution = minimise(problem, problem.constraints)
    return result_at(Minimum(problem, problem.constraints, solution), options, minos, ansatz_error)


def result_at(
    minimum: Minimum, options: FitOptions, minos: bool = False, ansatz_error: bool = True
) -> Fit:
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
    parameters, below = _parameters(minimum), lattices[0].lowest - 1
    limits, law = parameters[: problem.model.highest], problem.knowledge.volume_law
    zeros = filter(problem.knowledge.vanishes, range(1, len(limits) + 1))
    known = problem.knowledge.in_infinite_volume() | dict.fromkeys(zeros, Known(0.0))
    recalled = {n: x.value for n, x in known.items() if x.source == RECALLED}
    exact = {n: x for n, x in known.items() if n not in recalled}
    names = [E.name for E in limits] + ["beta0"] * ("beta0" in minimum.values)
    shifts = ansatz_shifts(minimum, names) if ansatz_error else np.zeros((len(names), 0))
    sizes = {name: math.hypot(*row) for name, row in zip(names, shifts, strict=True)}
    coefficients = tuple(
        Coefficient(
            n=n + below,
            value=E.value,
            error=E.error,
            minos=Profile(minimum, [E.name]).interval()
            if minos and E.error and not reason
            else None,
            exact=exact[n].value if n in exact else None,
            extrapolated=float(1 - _on_largest(lattices, n) / E.value) if E.value else math.nan,
            prior=E.name in minimum.constraints.priors and E.state != "fixed",
            source=exact[n].source if n in exact else "",
            recalled=recalled.get(n),
            ansatz_error=sizes[E.name],
        )
        for n, E in enumerate(limits, start=1)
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
        covariance=minimum.covariance([E.name for E in limits]),
        ratios=_ratios(minimum, shifts),
        shrinkage=tuple(problem.shrinkage),
        beta0=beta_function(lattices[0].family, options)[0],
        parameters={x.name: replace(x, ansatz_error=sizes.get(x.name)) for x in parameters},
        _minimum=minimum,
        _beside=_fit_beside,
        falloff=law.falloff if isinstance(law, Running) else 0,
        left_out=tuple(
            (L, tuple(n + below for n in orders)) for L, orders in sorted(problem.left_out.items())
        ),
        ansatz_shifts=shifts[: len(limits)],
        normalisation=normalisation(minimum, shifts) if ansatz_error else None,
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


def _ratios(minimum: Minimum, shifts: np.ndarray) -> tuple[Ratio, ...]:
    found, first = [], minimum.problem.lattices[0].lowest
    for n in range(max(first + 1, 2), first + minimum.problem.model.highest):
        pair = [f"E_{n - 1}", f"E_{n}"]
        lower, upper = np.array([minimum.values[name] for name in pair])
        if not (lower and upper):
            found.append(Ratio(n, math.nan, math.nan, math.nan))
            continue
        with np.errstate(all="ignore"):
            slopes = np.array([-upper / lower, 1]) / (n * lower)
            # The paper takes neighbouring coefficients as independent. Otherwise their errors
            # cancel, at n = 50 to more digits than their covariance holds.
            apart = minimum.problem.options.covariance == "none"
            variance = np.trace(
                minimum.covariance(pair, np.diag(slopes) if apart else slopes[None])
            )
            errors = (
                math.sqrt(max(variance, 0)),
                math.hypot(*slopes @ shifts[n - first - 1 : n - first + 1]),
            )
            found.append(Ratio(n, float(upper / (n * lower)), *errors))
    return tuple(found)


def _on_largest(lattices: Sequence[Lattice], n: int) -> float:
    sizes = ((x.size, x.values[n - 1]) for x in lattices if has_order(x, n))
    return max(sizes, key=lambda pair: pair[0], default=(0, math.nan))[1]
