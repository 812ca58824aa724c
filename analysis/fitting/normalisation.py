"""The normalisation K of the renormalon, in E_n → K (β0/D)ⁿ Γ(n + b) with b = Dβ1/β0²."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.special
from nsptgen.analysis.fitting.ansatz import beta_function
from nsptgen.analysis.fitting.minimum import Minimum
from nsptgen.analysis.fitting.missing_terms import wilson_unit, with_next_loop
from nsptgen.analysis.fitting.theory.model import Array, VolumeModel

_LEAST_ORDER = 4
_RESOLVED = 2
"""A value so many errors from zero is resolved."""
_LATER_ORDERS = np.arange(200)


@dataclass(frozen=True)
class Normalisation:
    """K, as E_n over (β0/D)ⁿ Γ(n + b) at one order, with the fit's own β0 and b = Dβ1/β0²."""

    value: float
    error: float
    ansatz_error: float
    """The ansatz error of E_n, and the change of that quotient which higher orders may bring."""
    n: int
    """The order, which is the one in the upper half whose total error is least."""


def normalisation(minimum: Minimum, shifts: Array) -> Normalisation | None:
    """Return K from the ansatz shifts of the E_n and β0, or None if the fit cannot bound K."""
    model, scale = minimum.problem.model, minimum.values.get("beta0", 0)
    if not (isinstance(model, VolumeModel) and scale > 0 and model.highest >= _LEAST_ORDER):
        return None
    D, (beta0, beta1, *_) = model.terms[0].power, (*model.betas(scale), 0.0)
    first = minimum.problem.lattices[0].lowest
    n, b, names = np.arange(first, first + model.highest), D * beta1 / beta0**2, model.names
    with np.errstate(all="ignore"):
        factors = np.exp(-n * math.log(beta0 / D) - scipy.special.gammaln(n + b))
        K = factors * [minimum.values[name] for name in names[: model.highest]]
        slopes = np.column_stack([np.diag(factors), -n * K / scale])
        covariance = minimum.covariance([*names[: model.highest], "beta0"], slopes)
        errors = np.sqrt(covariance.diagonal().clip(0))
        in_one_over_n = K * _first_correction(minimum, D) / n
        to_come = _transient(np.nan_to_num(K), _growth(minimum) * D / beta0, b + first - 1)
        ansatz = np.hypot.reduce([*(slopes @ shifts).T, in_one_over_n, to_come])
    totals = np.nan_to_num(np.hypot(errors, ansatz), nan=math.inf, posinf=math.inf)
    lower = max(model.highest // 2, _LEAST_ORDER - 1)
    i = lower + int(np.argmin(totals[lower:]))
    if totals[i] == math.inf:  # With a tiny β0 the asymptotic form sets in far too late.
        return None
    return Normalisation(float(K[i]), float(errors[i]), float(ansatz[i]), first + i)


def _first_correction(minimum: Minimum, D: int) -> float:
    """Return the natural size of d in the factor 1 + d/n of the asymptotic form.

    The ambiguity is Λ^D (1 + c_1 α), and Λ has the factor 1 + (β1² - β0β2) α/β0³ beyond two loops.
    A factor α lowers n by one, so it acts as D/(nβ0).
    """
    known = beta_function(minimum.problem.lattices[0].family, minimum.problem.options)
    beta0, beta1, beta2, *_ = with_next_loop(known)
    return D / beta0 * math.hypot(D * beta1**2 / beta0**3, D * beta2 / beta0**2, wilson_unit(known))


def _growth(minimum: Minimum) -> float:
    """Return the factor by which the resolved E_n(L) grow with n, over their upper half."""
    highest, growths = minimum.problem.model.highest, []
    for x in minimum.problem.lattices:
        sizes = abs(x.values[:highest])
        if len(n := np.flatnonzero(sizes > _RESOLVED * x.errors[:highest])) > 2:
            upper = n[(len(n) - 1) // 2 :]
            growths.append(np.polyfit(upper, np.log(sizes[upper]), 1)[0])
    return math.exp(np.median(growths)) if growths else 0.0


def _transient(K: Array, peak: float, b: float) -> Array:
    """Return, for each order, by how much the later steps K_n - K_(n-1) may still move K.

    The hard modes add a geometric series to E_n. So the steps go as peakⁿ/Γ(n + b), and they die
    out only beyond n = peak. A step that has fallen faster than that is small by accident.
    """
    n = np.arange(1, len(K) + 1)
    ratios = peak / np.maximum(n[:, None] + b + _LATER_ORDERS, 1)
    steps = abs(np.diff(K, prepend=0))
    for i in range(1, len(K)):
        steps[i] = max(steps[i], steps[i - 1] * min(ratios[i - 1, 0], 1))
    return steps * np.cumprod(ratios, axis=1).sum(axis=1)
