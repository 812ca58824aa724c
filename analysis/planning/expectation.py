"""What a pair of runs is expected to give, from a calibration and from a user's own runs.

A pair is two runs of `lm` on one noise, with the step sizes ε and 2ε. Its step is ε times an eighth
of the stiffest mode's rate, which is εN for SU(N) in two dimensions. benchmarks/calibrate.py makes
calibration.json from real pairs of that model. For any other model, a pilot rescales each order.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib import resources
from typing import Self

import numpy as np
import scipy.special
from nsptgen.analysis.data.ensemble import Ensemble, Family
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.fitting.chosen import whole_of
from nsptgen.analysis.fitting.pooling import by_size
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.fitting.theory.model import Array
from nsptgen.analysis.series.step_size import Lattice, next_power
from nsptgen.codegen.physics.known import known
from nsptgen.codegen.physics.known.general import Exponential

_DOUBLING_STEP = 0.085
"""At this step a unit of τ has twice the variance that it has at a small one."""
_CALIBRATION_WEIGHT = 100
"""A user's runs count as much as the calibration once they last so many relaxation times."""
_OUTLIER = 4
"""A lattice with so many times the variance of the larger ones is ruled by its excursions.

The noise of E_20 for SU(3) gauge theory was 50 times larger on 3⁴ than on 4⁴, for each mode.
"""
_HIGHER_SLOPES = -0.5
"""The bias of E_n over E_n × step², from n = 4 on. It was measured between -1.2 and 0.3."""
_TREND_ORDERS = 8
RESOLVED = 0.1
"""The relative error from which on the size of an order counts as known."""


@cache
def _calibration() -> dict[str, Array]:
    text = resources.files(__package__).joinpath("calibration.json").read_text(encoding="utf-8")
    return {name: np.array(values) for name, values in json.loads(text).items()}


def is_pair(lattice: Lattice) -> bool:
    return len(lattice.runs) == 2 and all(run.shared for run in whole_of(lattice).runs)


def finer_run(lattice: Lattice) -> Means:
    return min(lattice.runs, key=lambda run: run.ensemble.eps)


def step_of(ensemble: Ensemble) -> float:
    return ensemble.eps * ensemble.rate * ensemble.dispersion.highest / 8


def noise_features(ensemble: Ensemble) -> Array:
    """Return the numbers in which ln of each order's noise is linear. The softest mode gives L."""
    size, N = math.log(2 * math.pi / math.sqrt(ensemble.softest_mode) / 12), ensemble.N
    # Only in two dimensions do the soft modes let the noise of high orders grow with L.
    return np.array([1, size * (ensemble.dim == 2), 1 / N, 1 / N**2])


def energy_features(N: int) -> Array:
    return np.array([1, N**-2, N**-4])


def plain_variance(ensemble: Ensemble, tau: float) -> float:
    """Return the factor that all variances share. It falls with the number of modes and with τ."""
    samples = ensemble.volume * ensemble.modes * ensemble.rate * tau
    return (1 + (step_of(ensemble) / _DOUBLING_STEP) ** 2) / samples


def correlation(highest: int, parameters: Sequence[float]) -> Array:
    """Return the correlation between the orders, in a form that is never indefinite."""
    growth, length, shape = parameters
    places = scipy.special.boxcox(np.arange(1, highest + 1), growth)
    return np.exp(-((abs(np.subtract.outer(places, places)) / length) ** shape))


def _correlation_at(N: int, highest: int) -> Array:
    """Interpolate the correlation, which is weaker at small N, between the calibrated N."""
    ranks, *columns = _calibration()["correlation"].T
    return correlation(highest, [np.interp(-1 / N, -1 / ranks, column) for column in columns])


def _continued(values: Array, highest: int) -> Array:
    """Cut the values at the highest order, or continue them to it along their last trend."""
    slope = np.polyfit(np.arange(_TREND_ORDERS), values[-_TREND_ORDERS:], 1)[0]
    return np.append(values, values[-1] + slope * np.arange(1, highest + 1))[:highest]


def _next_energy(energies: Array, below: Sequence[int], n: int, fit: Fit) -> float:
    """Guess the size of E_n from the orders below it that do not vanish.

    The ratio of neighbours stays as it was last, until a renormalon's would be larger. Without
    soft modes the growth is factorial from the start.
    """
    *_, first, last = 0, *below
    size = abs(energies[last - 1])
    ratio = (size / abs(energies[first - 1])) ** (1 / (last - first)) if first else size / 4
    if isinstance(known(fit.families[0]).volume_law, Exponential):
        ratio *= n / last
    return size * max(ratio, n * fit.ratio_limit) ** (n - last)


@dataclass(frozen=True)
class Expectation:
    values: Array
    """A guess at each E_n in infinite volume. No guess is zero, as errors are relative to it."""
    noise_factors: Array
    """By how much the user's own runs are noisier than the calibration, for each order."""
    resolved: frozenset[int] = frozenset()
    """The orders that the pilot or the user's own runs have measured."""
    lowest: int = 1
    """The order of the first entry of each array."""

    @staticmethod
    def of(ensemble: Ensemble) -> "Expectation":
        """Return what the calibration and the exact values alone suggest."""
        highest, stiffness = ensemble.order // 2, ensemble.dispersion.stiffness
        energies = list(_calibration()["energies"] @ energy_features(ensemble.N))
        while len(energies) < highest:  # The renormalon's growth.
            energies.append(energies[-1] * (len(energies) + 1) / (16 * math.pi))
        energies = [E / stiffness**i for i, E in enumerate(energies[:highest])]
        for n, E in known(ensemble).in_infinite_volume().items():
            if n <= highest and E.value:
                energies[n - 1] = E.value
        return Expectation(np.array(energies), np.ones(highest))

    def learned_from(self, lattices: Sequence[Lattice], trusted: bool = True) -> Self:
        """Replace the expected noise by that of real pairs, or average the two if `trusted`."""
        total, weight = np.zeros(len(self.values)), np.zeros(len(self.values))
        for lattice in sorted(filter(is_pair, lattices), key=lambda x: -x.size):
            fine, tau = (run := finer_run(lattice)).ensemble, self._worth(run)
            found = lattice.statistical.diagonal()[: len(total)]
            used, times = np.flatnonzero(found > 0), tau / fine.slowest_time
            ratios = found[used] / self.errors(fine, tau)[used] ** 2
            usual = trusted | (ratios * weight[used] <= _OUTLIER * total[used])
            total[used[usual]] += times * ratios[usual]
            weight[used[usual]] += times
        prior = np.where(trusted or weight == 0, _CALIBRATION_WEIGHT, 0)
        ratio = (total + prior) / (weight + prior)
        return replace(self, noise_factors=self.noise_factors * np.sqrt(ratio))

    def with_energies(self, fit: Fit, trusted: bool = True) -> "Expectation":
        """Take the E_n that a fit resolves. Guess the others anew, unless `trusted`."""
        energies, resolved, below = self.values.copy(), set(self.resolved), list[int]()
        for c in fit.coefficients[: len(energies)]:
            if c.exact == 0:
                continue
            if (fit.valid or not c.error) and c.error < RESOLVED * abs(c.value):
                energies[c.n - 1] = c.value
                resolved.add(c.n)
            elif not trusted and below and not (c.exact or c.recalled):
                energies[c.n - 1] = _next_energy(energies, below, c.n, fit)
            below.append(c.n)
        return replace(self, values=energies, resolved=frozenset(resolved))

    def errors(self, fine: Ensemble, tau: float) -> Array:
        """Return the errors of the E_n(L) at ε = 0, from a pair that is measured for this τ."""
        logarithms = _continued(_calibration()["noise"] @ noise_features(fine), len(self.values))
        softer = fine.dispersion.stiffness ** -np.arange(len(logarithms), dtype=float)
        return np.exp(logarithms) * softer * self.noise_factors * plain_variance(fine, tau) ** 0.5

    def on(self, L: tuple[int, ...]) -> "Expectation":
        """Return the expectation for one lattice. The energy has the same one for all."""
        return self

    def memory(self, fine: Ensemble) -> float:
        """Return the τ beyond which rows miss some of the history. Step averages miss nothing."""
        return math.inf

    def _worth(self, run: Means) -> float:
        """Return the τ that would give the errors of this run, if its rows missed nothing."""
        return sum(end - start for start, end in run.windows)

    def _correlation(self, fine: Ensemble) -> Array:
        return _correlation_at(fine.N, len(self.values))

    def _slopes(self, fine: Ensemble) -> Array:
        """Return the bias of each order at the step 1."""
        slopes, table = _HIGHER_SLOPES * self.values, _calibration()
        low = table["slopes"][: len(slopes)] * self.values[0]
        if not fine.is_usual:  # Another model is taken to have the relative bias of SU(3).
            usual = table["energies"][: len(low)] @ energy_features(3)
            low *= self.values[: len(low)] / self.values[0] * usual[0] / usual
        slopes[: len(low)] = low
        return slopes

    def lattice(self, fine: Ensemble, tau: float) -> Lattice:
        """Return the expected result of a pair that is measured for this τ."""
        errors = self.errors(fine, tau)
        covariance = self._correlation(fine) * np.outer(errors, errors)
        slopes = self._slopes(fine) * (step_of(fine) / fine.eps) ** 2
        # The line through ε and 2ε takes a term ε³ for the intercept -4ε³/3.
        shift = slopes * next_power(fine.family) * -4 * fine.eps**3 / 3
        return Lattice(fine.family, fine.L, (), self.values, slopes, covariance, 0 * shift, shift)

    def merged(self, lattices: Sequence[Lattice], family: Family) -> list[Lattice]:
        """Return one lattice for each size, from real and expected ones, as a fit takes them."""
        return by_size(lattices, family)
