"""The fits of SU(3) gauge theory, as gauge-protocol.md fixed them."""

import math
from functools import cache
from typing import Any

from nsptgen.analysis.data.origins import seed_and_replica
from nsptgen.analysis.fitting.theory import exact
from nsptgen.runtime.campaign.plan import read_plan

from examples.paper import study
from examples.paper.tables import total_error
from nsptgen import analysis

PLAQUETTE, SELF_ENERGY = "plaquette", "self-energy"
EXAMPLES = {PLAQUETTE: "plaquette", SELF_ENERGY: "gauge"}
OPTIONS: dict[str, dict[str, Any]] = {
    PLAQUETTE: {"loops": 3, "wilson_rg": True},
    SELF_ENERGY: {"loops": 3, "observable": "dm", "falloff": 1},
}
LEAST_P, FEWEST_LATTICES = 0.003, 4
RECALLED_SELF_ENERGY = (2.11727, 11.143, 86.10, 794.5, 8215, 9.32e4, 1.153e6, 1.558e7)
"""The coefficients of α_s, α_s², … in Bali, Bauer and Pineda's arXiv:1303.3279, from memory."""
RECALLED_NORMALISATION = {PLAQUETTE: (42e4, 17e4), SELF_ENERGY: (19.0, 1.6)}
"""Their N in the lattice scheme with its error, in arXiv:1401.7999 and 1303.3279, from memory."""
ALPHA_S = 3 / (2 * math.pi)
"""In units of 1/β."""


def means(quantity: str) -> list[Any]:
    derive = ("dm = -log(P)/Lt",) if quantity == SELF_ENERGY else ()
    return study.means(EXAMPLES[quantity], derive=derive)


@cache
def fitted(quantity: str, smallest: int, **changes: Any) -> analysis.Fit:
    options = analysis.FitOptions(**OPTIONS[quantity] | changes)
    return analysis.fit(study.from_size(means(quantity), smallest), options)[0]


def cuts(quantity: str) -> list[int]:
    """Return the smallest L of each fit that the rule has tried. The last one counts."""
    sizes = sorted({run.ensemble.L[0] for run in means(quantity)})
    for tried, smallest in enumerate(sizes):
        if len(sizes) - tried <= FEWEST_LATTICES or fitted(quantity, smallest).p_value >= LEAST_P:
            break
    return sizes[: tried + 1]


def chosen(quantity: str, **changes: Any) -> analysis.Fit:
    return fitted(quantity, cuts(quantity)[-1], **changes)


def of_earlier_plans(quantity: str) -> dict[str, analysis.Fit]:
    """Return the fit as it stood after each plan but the last."""
    fits, runs = {}, []
    for plan in study.plans(EXAMPLES[quantity])[:-1]:
        chains = [job.parameters for job in read_plan(plan).jobs.values()]
        planned = {(p.L, (p.seed, p.replica)) for p in chains}
        runs += [
            run
            for run in means(quantity)
            if (run.ensemble.L, seed_and_replica(run.origins[0])) in planned
        ]
        (fit,) = analysis.fit(runs, analysis.FitOptions(**OPTIONS[quantity]))
        fits[f"up to `{plan.name}`, L ≤ {max(run.ensemble.L[0] for run in runs)}"] = fit
    return fits


def with_three_twists() -> dict[str, analysis.Fit]:
    """Return the plaquette from the runs of the self-energy, alone and with the others."""
    smallest, options = cuts(PLAQUETTE)[-1], OPTIONS[PLAQUETTE]
    three, four = (study.from_size(means(x), smallest) for x in (SELF_ENERGY, PLAQUETTE))
    (alone,) = analysis.fit(three, analysis.FitOptions(**options))
    (joint,) = analysis.fit(three + four, analysis.FitOptions(**options, joint=True))
    return {"`twist-srq` instead": alone, "both twists, `--joint`": joint}


def published_normalisation(quantity: str) -> tuple[float, ...]:
    """Return K and its error, from N (β0/D)^(n-1) Γ(n + b)/Γ(1 + b) for the order n in α_s."""
    fit = chosen(quantity)
    unit = ALPHA_S / fit.ratio_limit / math.gamma(1 + _exponent(fit))
    return tuple(x * unit for x in RECALLED_NORMALISATION[quantity])


def _exponent(fit: analysis.Fit) -> float:
    """Return the b of E_n ∝ (β0/D)ⁿ Γ(n + b)."""
    beta0, beta1, *_ = exact.beta_function(fit.families[0])
    return fit.falloff * beta1 / beta0**2


def is_resolved(fit: analysis.Fit, ratio: Any) -> bool:
    return total_error(ratio) < fit.ratio_limit / 4


def predicted_ratio(fit: analysis.Fit, n: Any) -> Any:
    """Return the r_n of a pure renormalon, in units of its limit."""
    return (n - 1 + _exponent(fit)) / n


def onset(fit: analysis.Fit) -> int | None:
    """Return the n from which every resolved ratio follows the renormalon."""
    first = None
    for ratio in fit.ratios:
        value, error = ratio.value / fit.ratio_limit, total_error(ratio) / fit.ratio_limit
        if is_resolved(fit, ratio):
            predicted = predicted_ratio(fit, ratio.n)
            follows = abs(value - predicted) <= max(2 * error, 0.05 * predicted)
            first = (first or ratio.n) if follows else None
    return first
