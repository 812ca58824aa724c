"""Average the observables over steps, by measuring them between the rows of the history too.

The energy is sampled at the same steps. Its average over all steps is known, so the analysis can
tell what the samples miss, and correct each observable for as much as it shares with the energy.
"""

import itertools
import math
from collections.abc import Callable

import h5py
import numpy as np
from nsptgen.codegen.program.declaration import Observable
from nsptgen.runtime.chains import costs
from nsptgen.runtime.io import hdf5
from nsptgen.runtime.parameters import MAX_COUNT, Parameters
from numpy.typing import NDArray

Array = NDArray[np.floating]
_SHARE = 0.4
"""The samples of all observables together may cost this share of the steps."""


def intervals(p: Parameters) -> list[int]:
    """Return the steps between two samples of each observable, which its cost decides."""
    observables = p.declaration.observables
    # Samples that are closer than the fastest relaxation would repeat each other.
    shortest = 1 / (4 * p.eps * p.rate * p.dispersion.highest)
    sampled = sum(not each.fades for each in observables)

    def interval(observable: Observable) -> int:
        # The contour may have to repeat a fading observable as series, at a cost that is unknown.
        if observable.fades:
            return MAX_COUNT
        least = costs.sample(p, observable) * sampled / (_SHARE * costs.step(p))
        # These numbers fit the usual intervals between rows, and the contour's own checks.
        usual = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
        return next(steps for steps in usual if steps >= max(least, shortest))

    return list(map(interval, observables))


def operations(p: Parameters, measure_every: int) -> tuple[float, float]:
    """Return what the observables cost between the rows for each step, and what at each row."""
    observables, between = p.declaration.observables, 0.0
    for each, steps in zip(observables, intervals(p) if p.is_series else (), strict=False):
        between += costs.sample(p, each) * (math.ceil(measure_every / steps) - 1) / measure_every
    return between, sum(costs.of_views(p, each) for each in observables)


class Sampler:
    """Sums the samples since the last row. Each counts for the steps since the one before."""

    def __init__(
        self, p: Parameters, values: Callable[[int, int], Array], energy: Callable[[], Array]
    ) -> None:
        """`values` measures one view of one observable."""
        self._p, self._values, self._energy = p, values, energy
        self._observables = p.declaration.observables
        ends = np.cumsum([len(each.values) for each in self._observables]).tolist()
        self._rows = [slice(*pair) for pair in itertools.pairwise([0, *ends])]
        self._intervals: list[int] = []
        self.sums = np.zeros((ends[-1], p.order + 1))
        self.energies = np.zeros((len(ends), p.order + 1))
        self._covered = [0] * len(ends)
        """For each observable, the steps since the last row that its samples stand for."""

    def before_step(self, done: int) -> int:
        """Take the samples due after so many steps since a row. Return the steps until the next."""
        self._intervals = self._intervals or intervals(self._p)
        self._take(done, self._intervals)
        pairs = zip(self._covered, self._intervals, strict=True)
        return min(covered + steps for covered, steps in pairs) - done

    def at_row(self, done: int) -> None:
        """Let the present field stand for all steps that no sample covers yet."""
        self._take(done, [1] * len(self._covered))

    def clear(self) -> None:
        self.sums[:], self.energies[:], self._covered = 0, 0, [0] * len(self._covered)

    def _take(self, done: int, least: list[int]) -> None:
        energy = None
        for number, observable in enumerate(self._observables):
            if (steps := done - self._covered[number]) >= least[number]:
                energy = self._energy() if energy is None else energy
                views = [self._values(number, view) for view in range(len(observable.views))]
                self.sums[self._rows[number]] += steps / len(views) * sum(views)
                self.energies[number] += steps * energy
                self._covered[number] = done

    def write_state(self, state: h5py.Group) -> None:
        state["sample_sums"] = np.concatenate([self.sums, self.energies])
        state["sampled_steps"] = self._covered

    def read_state(self, state: h5py.Group) -> None:
        shape = (len(self.sums) + len(self.energies), self._p.order + 1)
        stored = hdf5.dataset(state, "sample_sums", shape)[()]
        self.sums[:], self.energies[:] = np.split(stored, [len(self.sums)])
        self._covered = list(map(int, hdf5.dataset(state, "sampled_steps", (len(self.energies),))))
