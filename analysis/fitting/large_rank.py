"""Fits in 1/N or 1/N², which take results of several N to N = ∞."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from nsptgen.analysis.data.power_series.series import INVERSE_BETA, PowerSeries, part, series_of
from nsptgen.analysis.data.power_series.uncertainty import total
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.fitting.theory.model import Array, raised


class Polynomial(NamedTuple):
    """The ansatz a + b/N^power + c/N^(2 power) + …, with so many terms beside a."""

    power: int
    terms: int

    def __str__(self) -> str:
        powers = (raised("N", k * self.power) for k in range(1, self.terms + 1))
        return " + ".join(["a", *(f"{x}/{N}" for x, N in zip("bcdef", powers, strict=False))])

    def fitted(self, ranks: Sequence[int], values: Array, errors: Array) -> tuple[Array, float]:
        """Return the weight of each value in the limit, and χ². Exact values have no χ²."""
        shapes = np.power.outer(np.array(ranks, float), -self.power * np.arange(self.terms + 1))
        units = errors if errors.all() else np.ones(len(ranks))
        solution = np.linalg.pinv(shapes / units[:, None]) / units
        chi2 = np.sum(((shapes @ solution @ values - values) / units) ** 2)
        return solution[0], float(chi2) if errors.all() else math.nan


def coupling_power(fit: Fit) -> int:
    """Return the k for which N^k/β is the coupling that stays fixed. E_1 grows as N^k."""
    family = fit.families[0]
    small, large = (family.physics.equipartition(N, family.dim) for N in (500, 1000))
    return round(math.log2(large / small))


def at_infinite_rank(
    fits: Sequence[Fit], ansatz: Polynomial
) -> tuple[PowerSeries, dict[int, float]]:
    """Return the series at N = ∞ in the coupling that stays fixed, and the χ² of each order."""
    k, every = coupling_power(fits[0]), [fit.power_series for fit in fits]
    stop = sorted(series.orders.stop for series in every)[-ansatz.terms - 1]
    orders = range(min(series.orders.start for series in every), stop)
    ranks, parts = np.array([fit.N for fit in fits]), [part(x, orders.start, stop) for x in every]
    scales = np.power.outer(ranks.astype(float), -k * np.array(orders))
    values = scales * [values for values, _ in parts]
    errors = scales * [uncertainty.errors for _, uncertainty in parts]
    weights, chi2 = np.zeros_like(values), {}
    for i, n in enumerate(orders):
        used = [n < series.orders.stop for series in every]
        weights[used, i], chi2[n] = ansatz.fitted(
            ranks[used].tolist(), values[used, i], errors[used, i]
        )
    slopes = map(np.diag, weights * scales)
    uncertainty = total(
        len(orders), (x.through(W) for (_, x), W in zip(parts, slopes, strict=True))
    )
    variable = f"{raised('N', k)}/β" if k else INVERSE_BETA
    limit = (weights * values).sum(axis=0)
    return series_of(limit, orders.start, uncertainty, every[0].name, "N = ∞", variable), chi2
