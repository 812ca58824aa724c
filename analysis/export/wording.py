"""The names and phrases that exports share with printed tables and figures."""

import math

from nsptgen.analysis.data.measured import Measured
from nsptgen.analysis.data.monte_carlo import DERIVED
from nsptgen.analysis.data.notation import error_text, with_error
from nsptgen.analysis.fitting.results import Fit, Ratio

_USELESS = 10
"""A value says nothing if its error is so many times as large."""


def in_ascii(name: object) -> str:
    """Return the name of an ensemble as a key that can be typed."""
    return str(name).replace("ε", "eps").replace("β", "beta")


def titled(result: Measured) -> dict[str, Measured]:
    """Return each quantity of a result under its title."""
    return {"energy": result} | {
        DERIVED.get(each.quantity) or label + " (yours)" * (label == "energy"): each
        for label, each in result.observables.items()
    }


def heading(fit: Fit) -> str:
    """Return the title of the column of a fit's coefficients."""
    return "coefficient" if fit.lattices[0].definition else "E_n"


def last_name(fit: Fit) -> str:
    """Return the name of a fit's highest order, for a text that has named the fit."""
    n = fit.coefficients[-1].n
    return f"order {n}" if fit.lattices[0].definition else f"E_{n}"


def verdict(fit: Fit) -> str:
    quality = f"χ² = {fit.chi2:.2f} for {fit.dof} degrees of freedom"
    if fit.dof:
        quality += f" (expected {fit.expected_chi2:.1f}, p = {fit.p_value:.2g})"
    if fit.shrinkage:
        quality += f", correlations shrunk by {min(fit.shrinkage):.0%} to {max(fit.shrinkage):.0%}"
    if not fit.valid:
        return f"NOT VALID: {fit.reason}. {quality}"
    return f"{'POOR' if fit.poor else 'Valid' if fit.dof else 'Untested'} fit: {quality}"


def normalisation_note(fit: Fit) -> list[str]:
    """Return the sentence on the renormalon's normalisation, if a valid fit has one."""
    if not (fit.valid and (K := fit.normalisation)):
        return []
    if (total := math.hypot(K.error, K.ansatz_error)) > _USELESS * abs(K.value):
        return ["These orders are too low to bound the renormalon's normalisation K."]
    return [
        f"If E_n → K (β0/{fit.falloff})^n Γ(n + b), then order {K.n} gives "
        f"K = {with_error(K.value, K.error)}, with an ansatz error of {error_text(K.ansatz_error)}."
        + " So K is not resolved from zero."
        * (total > abs(K.value))
    ]


def is_input(fit: Fit, ratio: Ratio) -> bool:
    """Return whether both coefficients of a ratio were put into the fit, as values or priors."""
    return all(c.prior or not c.error for c in fit.coefficients if c.n in (ratio.n - 1, ratio.n))


def ratio_label(fit: Fit) -> str:
    """Return the label of r_n in units of the renormalon's limit β0/D, if there is one."""
    if not fit.beta0:
        return "r_n"
    if fit.options.running or not fit.families[0].is_usual or fit.falloff != 2:
        return f"{fit.falloff}r_n/β0".removeprefix("1")
    return "16π r_n" if math.isclose(fit.beta0, 1 / (8 * math.pi)) else "16πκ r_n"
