"""Sum a fitted series at some β, with the covariance of all the sums."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from nsptgen.analysis.data.power_series.series import part
from nsptgen.analysis.data.power_series.uncertainty import Kind
from nsptgen.analysis.fitting.ansatz import beta_function
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.summation import borel
from nsptgen.analysis.summation.borel import Array, Renormalon

EARLIER = 3
"""The truncation error is the change of a Borel sum whose tail begins this many orders earlier."""


@dataclass(frozen=True)
class Sum:
    """One way to sum the series, at each β."""

    orders: tuple[int, ...]
    """The last fitted term that enters."""
    values: Array
    covariance: Array
    """The covariance between the β, from that of the E_n."""
    truncation: Array
    """The signed shift from a Borel tail that begins earlier. A cut sum has none."""
    ambiguity: Array
    """The smallest term, or the imaginary part of the Borel integral. No error includes it."""
    ansatz_shifts: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """The change of each sum by each unknown of the fit's ansatz error."""

    @property
    def ansatz_errors(self) -> Array:
        return np.linalg.norm(self.ansatz_shifts, axis=1)

    @property
    def errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal().clip(0))


def renormalon_of(fit: Fit) -> Renormalon | None:
    """Return the renormalon of the fit's running, or None if the coupling does not run."""
    scale = fit.parameters["beta0"].value if "beta0" in fit.parameters else 0
    if not fit.beta0 * scale > 0:
        return None
    beta0, beta1, *_ = beta_function(fit.families[0], fit.options)
    b = fit.falloff * beta1 / beta0**2 * (fit.options.loops > 1)
    return Renormalon(beta0 * scale, b, fit.falloff)


def summed(
    coefficients: Array,
    covariance: Array,
    renormalon: Renormalon | None,
    betas: Sequence[float],
    orders: Sequence[int] = (),
    first: int = 1,
    ansatz_shifts: Array | None = None,
) -> tuple[Sum, Sum | None]:
    """Return the sum cut at the smallest term and, if there is a renormalon, the principal value.

    `orders` may say after which term the principal value's tail begins, for each β. The
    coefficients start at the order `first`, and those below order 1 are in every sum.
    """
    highest, below = first + len(coefficients) - 1, 1 - first
    with np.errstate(over="ignore", invalid="ignore"):
        powers = np.array(betas, float)[:, None] ** -np.arange(first, highest + 1.0)
        terms, errors = powers * coefficients, powers * np.sqrt(covariance.diagonal().clip(0))
    if not (abs(terms) + errors < 1e150).all():
        raise ValueError(f"at β = {min(betas):g} the terms of the series overflow: raise β")

    def with_weights(orders: list[int], weights: Array, earlier: Array, ambiguity: Array) -> Sum:
        weights, earlier = (
            np.pad(x, ((0, 0), (below, 0)), constant_values=1) for x in (weights, earlier)
        )
        slopes = weights * powers
        values, shift = slopes @ coefficients, (earlier - weights) * powers @ coefficients
        missed = slopes[:, :0] if ansatz_shifts is None else slopes @ ansatz_shifts
        spread = slopes @ covariance @ slopes.T
        return Sum(tuple(orders), values, spread, shift, abs(ambiguity), missed)

    def terms_at(orders: list[int]) -> Array:
        return terms[np.arange(len(betas)), np.array(orders) - first]

    expected = [renormalon.smallest_order(beta) if renormalon else 0 for beta in betas]
    last = list(map(borel.smallest_term, terms[:, below:], errors[:, below:], expected))
    weights = np.array([borel.cut_weights(n, highest) for n in last])
    cut = with_weights(last, weights, weights, terms_at(last))
    if renormalon is None or highest <= EARLIER or renormalon.b <= -1 or math.isinf(renormalon.b):
        return cut, None
    orders = orders or [renormalon.matching_order(beta, highest) for beta in betas]
    pairs = list(zip(betas, orders, strict=True))
    weights, earlier = (
        np.array([borel.borel_weights(renormalon, beta, n - less, highest) for beta, n in pairs])
        for less in (0, EARLIER)
    )
    last, poles = [n for _, n in pairs], np.array([renormalon.tail(*pair).imag for pair in pairs])
    return cut, with_weights(last, weights, earlier, terms_at(last) * poles)


def sums_of(fit: Fit, betas: Sequence[float], orders: Sequence[int] = ()) -> tuple[Sum, Sum | None]:
    series = fit.power_series
    if series.orders.stop <= 1:
        raise ValueError(
            f"{fit.name} ends at order {series.orders[-1]}, so there is nothing to sum"
        )
    values, uncertainty = part(series, first := min(series.orders.start, 1), series.orders.stop)
    return summed(
        values,
        uncertainty.covariance,
        renormalon_of(fit),
        betas,
        orders,
        first,
        uncertainty.shifts(Kind.ANSATZ),
    )
