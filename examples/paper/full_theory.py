"""The fits of the test against the full theory, as protocol.md fixed them."""

from functools import cache
from typing import Any

from nsptgen.analysis.summation.comparison import SeriesSum
from nsptgen.runtime.chains.checks import is_small

from examples.paper import study
from nsptgen import analysis

MODELS = {"SU(3)": "su3", "O(8)": "o8"}
MIN_BETA = {"SU(3)": 0.3, "O(8)": 4.6}
LADDER: dict[str, dict[str, Any]] = {
    "L ≥ 12": {"min_L": 12},
    "L ≥ 8, `--l4`": {"min_L": 8, "l4": True},
    "L ≥ 12, `--l4`": {"min_L": 12, "l4": True},
    "L ≥ 16, `--l4`": {"min_L": 16, "l4": True},
}
CHANGES: dict[str, dict[str, Any]] = {
    "`--loops 1`": {"loops": 1},
    "`--loops 2`": {"loops": 2},
    "c_i = 0": {"wilson_rg": False},
    "`--wilson`": {"wilson_rg": False, "wilson": True},
    "`--no-exact`": {"exact": False},
    "`--no-systematics`": {"systematics": False},
    "`--covariance full`": {"covariance": "full"},
}
LEAST_P = 0.05


@cache
def fitted(model: str, min_L: int, eps: float | None = None, **changes: Any) -> analysis.Fit:
    """At zero step size, or at this one alone."""
    options = {"wilson_rg": True, "loops": 3 if model == "SU(3)" else 2} | changes
    runs = study.from_size(study.means(MODELS[model]), min_L)
    runs = [run for run in runs if eps in (None, run.ensemble.eps)]
    return analysis.fit(runs, analysis.FitOptions(**options))[0]  # type: ignore[arg-type]


def ladder(model: str) -> dict[str, dict[str, Any]]:
    """The rungs for which this model has the smallest lattice."""
    sizes = {run.ensemble.L[0] for run in study.means(MODELS[model])}
    return {name: options for name, options in LADDER.items() if options["min_L"] in sizes}


@cache
def main_rung(model: str) -> str:
    fits = {name: fitted(model, **options) for name, options in ladder(model).items()}
    for (name, fit), following in zip(fits.items(), [*list(fits.values())[1:], None], strict=True):
        ours, theirs = fit.coefficients[-1], (following or fit).coefficients[-1]
        if fit.p_value >= LEAST_P and abs(ours.value - theirs.value) <= 2 * theirs.error:
            return name
    return max(fits, key=lambda name: fits[name].p_value)


def main_fit(model: str) -> analysis.Fit:
    return fitted(model, **LADDER[main_rung(model)])


def variants(model: str) -> dict[str, analysis.Fit]:
    """Every rung, and then each change to the main fit."""
    main = LADDER[main_rung(model)]
    found = {
        name + " (chosen)" * (options is main): options for name, options in ladder(model).items()
    }
    changes = {f"L ≥ {main['min_L'] + 4}": {"min_L": main["min_L"] + 4}} | CHANGES
    found |= {
        f"chosen, but {name}": main | change
        for name, change in changes.items()
        if main | change not in LADDER.values() and (model, change) != ("O(8)", {"loops": 2})
    }
    return {name: fitted(model, **options) for name, options in found.items()}


def summed(model: str, fit: analysis.Fit, windowed: bool = True, scan: bool = False) -> SeriesSum:
    """With the lattices that are wide enough to count."""
    runs = [
        run
        for run in study.means("monte-carlo")
        if not is_small(run.ensemble.L, run.correlation_length.value)
    ]
    least = MIN_BETA[model] * windowed
    return analysis.sum_series(fit, monte_carlo=runs, min_beta=least, scan_beta0=scan)
