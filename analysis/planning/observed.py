"""What a pair is expected to give of any quantity. No calibration helps, so all is learned.

On a lattice larger than the measured ones, the variance of a local quantity is taken to fall as
1/V. The relative variance of a series without a limit is taken to grow as the relaxation time of
the softest mode. Planned runs under --from replace the pilot.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble, Family
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.problems import collected
from nsptgen.analysis.fitting.chosen import Chosen, knowledge_of
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.pooling import by_size
from nsptgen.analysis.fitting.volume import fit_lattices, highest_order
from nsptgen.analysis.planning import interval
from nsptgen.analysis.planning.expectation import (
    RESOLVED,
    Array,
    Expectation,
    finer_run,
    is_pair,
    plain_variance,
    step_of,
)
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.codegen.physics.known.general import NoLimit

_ROUGH = 0.4
"""A fit with this relative error still tells more of the limit than a small lattice does."""


@dataclass(frozen=True, kw_only=True)
class OfAQuantity(Expectation):
    """The arrays start at the order `lowest`, as those of the quantity's volume fit do."""

    sample: Lattice
    """The quantity on any lattice. It tells the orders and the volume law."""
    falloff: int
    """The softest modes hold a share 1/L^D of the quantity. This is D."""
    memory_factor: float
    """The autocorrelation time over `_time_scale`. It is infinite if every step is averaged."""
    relative_slopes: Array
    """The bias over the value, at the step 1."""
    correlation: Array
    by_lattice: Mapping[tuple[int, ...], "OfAQuantity"] = field(default_factory=dict)
    """The expectation for each lattice, if the quantity has no limit."""

    @staticmethod
    def before_any_run(sample: Lattice, falloff: int, is_averaged: bool) -> "OfAQuantity":
        ones = np.ones(len(sample.values))
        return OfAQuantity(
            ones,
            ones,
            lowest=sample.lowest,
            sample=sample,
            falloff=falloff,
            memory_factor=math.inf if is_averaged else 1,
            relative_slopes=0 * ones,
            correlation=np.diag(ones),
        )

    @property
    def has_limit(self) -> bool:
        return not isinstance(knowledge_of(self.sample).volume_law, NoLimit)

    def after(
        self, pilot: Sequence[Lattice], known: Sequence[Lattice], planned: Sequence[Ensemble]
    ) -> "OfAQuantity":
        """Learn from the pilot and from the user's `known` lattices, for the `planned` ones."""
        pairs = [x for x in (*pilot, *known) if self.can_learn_from(x)]
        if not pairs:
            raise ValueError(f"the pilot gives no {self.sample.quantity.name} with an error")
        merged = self.merged([*pilot, *known], planned[0].family)
        if self.has_limit:
            largest = max(pairs, key=lambda x: x.size)
            return self._with_values(largest)._with_limits(merged)._with_noise(pairs)

        def on(L: tuple[int, ...]) -> OfAQuantity:
            nearest = min(pairs, key=lambda x: abs(math.log(math.prod(x.L) / math.prod(L)))).L
            values = {x.L: x for x in merged}
            near = self._with_values(values[nearest])
            near = near._with_noise([x for x in pairs if nearest == x.L])
            return near._with_values(values[L]) if L in values else near

        return replace(self, by_lattice={x.L: on(x.L) for x in planned})

    def can_learn_from(self, lattice: Lattice) -> bool:
        return is_pair(lattice) and len(lattice.values) >= len(self.values)

    def _with_values(self, lattice: Lattice) -> "OfAQuantity":
        values, resolved = self.values.copy(), set(self.resolved)
        for i, (value, error) in enumerate(zip(lattice.values, lattice.errors, strict=True)):
            if i < len(values) and error > 0:
                values[i] = math.copysign(max(abs(value), error), value)
                resolved -= {i + self.lowest}
                resolved |= {i + self.lowest} if error < RESOLVED * abs(value) else set()
        return replace(self, values=values, resolved=frozenset(resolved))

    def _with_limits(self, lattices: Sequence[Lattice]) -> "OfAQuantity":
        if not highest_order(lattices):
            return self
        values, resolved = self.values.copy(), set[int]()
        with collected(pass_on=False):
            fit = fit_lattices(lattices, FitOptions(), ansatz_error=False)
        for i, c in enumerate(fit.coefficients[: len(values)] if fit.valid else ()):
            if c.exact or c.error < _ROUGH * abs(c.value):
                values[i] = c.exact or c.value
            if c.exact or c.error < RESOLVED * abs(c.value):
                resolved.add(c.n)
        return replace(self, values=values, resolved=frozenset(resolved))

    def _with_noise(self, pairs: Sequence[Lattice]) -> "OfAQuantity":
        """Take the autocorrelation, the bias and the noise from these pairs."""
        count, runs = len(self.values), list(map(finer_run, pairs))
        weights = [run.duration / run.ensemble.slowest_time for run in runs]
        memories, slopes, correlations = [], [], []
        for x, run in zip(pairs, runs, strict=True):
            fine, errors = run.ensemble, np.where(x.errors > 0, x.errors, 1)[:count]
            tau_int = float(np.median(run.tau_int[run.errors > 0]))
            memories.append(interval.memory(tau_int, run.apart) / self._time_scale(fine))
            slopes.append(x.slopes[:count] / self.values * (fine.eps / step_of(fine)) ** 2)
            correlations.append(x.statistical[:count, :count] / np.outer(errors, errors))
        correlation = np.average(correlations, axis=0, weights=weights)
        np.fill_diagonal(correlation, 1)
        return replace(
            self,
            memory_factor=self.memory_factor * float(np.average(memories, weights=weights)),
            relative_slopes=np.average(slopes, axis=0, weights=weights),
            correlation=correlation,
        ).learned_from(pairs, trusted=False)

    def on(self, L: tuple[int, ...]) -> "OfAQuantity":
        return self.by_lattice.get(L, self)

    def _is_soft(self, fine: Ensemble) -> bool:
        """Return whether the softest modes rule the noise.

        They add τ_s/L^2D to the variance of a unit of τ, with τ_s ∝ L². The other modes add 1/V.
        """
        return 2 * self.falloff - 2 < fine.dim

    def _time_scale(self, fine: Ensemble) -> float:
        """Return the relaxation time of the modes that rule the noise."""
        typical = fine.softest_mode if self._is_soft(fine) else fine.dispersion.highest / 8
        return 1 / (2 * fine.rate * typical)

    def memory(self, fine: Ensemble) -> float:
        return self.memory_factor * self._time_scale(fine)

    def _worth(self, run: Means) -> float:
        return super()._worth(run) / interval.thinning(run.apart, self.memory(run.ensemble))

    def errors(self, fine: Ensemble, tau: float) -> Array:
        soft = fine.slowest_time * fine.volume ** (1 - 2 * self.falloff / fine.dim)
        if not self.has_limit:  # Its size changes with the lattice, and its noise follows.
            return abs(self.values) * self.noise_factors * (soft * plain_variance(fine, tau)) ** 0.5
        return super().errors(fine, tau) * (soft**0.5 if self._is_soft(fine) else 1)

    def _correlation(self, fine: Ensemble) -> Array:
        return self.correlation

    def _slopes(self, fine: Ensemble) -> Array:
        return self.relative_slopes * self.values

    def merged(self, lattices: Sequence[Lattice], family: Family) -> list[Lattice]:
        # Pooling tells quantities apart by their runs, which an expected lattice does not have.
        bare = [replace(x, runs=(), terms=(), derivation=None, observables={}) for x in lattices]
        knowledge = knowledge_of(self.sample)
        return [
            Chosen(**_numbers(x), lowest=self.lowest, knowledge=knowledge, whole=x)
            for x in by_size(bare, family)
        ]


def _numbers(x: Lattice) -> dict[str, Any]:
    names = ("family", "L", "runs", "values", "slopes", "statistical", "systematic", "shift")
    return {name: getattr(x, name) for name in names}
