"""The Markov chain of hybrid Monte Carlo: its random numbers, its accept step and its history."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from nsptgen.runtime import memory
from nsptgen.runtime.io import hdf5, runfile
from nsptgen.runtime.io.history import Measurements
from nsptgen.runtime.monte_carlo.dynamics import Dynamics
from nsptgen.runtime.monte_carlo.parameters import MonteCarloParameters
from nsptgen.runtime.monte_carlo.tuning import (
    TUNING,
    UNCONDITIONAL,
    Schedule,
    overrelaxed,
    schedule_for,
)
from nsptgen.runtime.noise import Generators
from nsptgen.runtime.parameters import MAX_COUNT, positive_number
from nsptgen.runtime.stored_chain import StoredChain, usable_threads
from numpy.typing import NDArray

_DETERMINANT_EVERY = 50
_JITTER = 0.1
"""The step varies by this share from one trajectory to the next, so that no mode resonates."""
_LARGEST_ANGLE = 0.8
"""For one step, as a root mean square. The kernel's exp and cos hold to several times that."""


class MonteCarloChain(StoredChain):
    parameters: MonteCarloParameters

    def __init__(
        self,
        p: MonteCarloParameters,
        threads: int,
        progress: runfile.Progress | None = None,
        schedule: Schedule | None = None,
    ) -> None:
        memory.require(p, threads)
        history = Measurements.empty_monte_carlo(len(p.densities))
        super().__init__(p, progress or runfile.Progress(), history)
        self.threads, self.schedule = usable_threads(threads, p), schedule or schedule_for(p)
        self.dynamics = Dynamics(p, self.threads, self.schedule.mass_squared)
        self._longest_step = min(
            self.schedule.shortest, _LARGEST_ANGLE / self.dynamics.angle_per_time
        )
        # At a small β the field turns so fast that a shorter trajectory forgets its start.
        self._shortening = min(2 * self._longest_step / self.schedule.shortest, 1)
        self.step_size = min(self.schedule.first_step, self._longest_step)
        self.energy, self._kinetic = self.dynamics.energy(), p.freedom / 2
        self._last = 0.0, True
        """ΔH of the last trajectory, and whether it was accepted."""
        self._before = np.empty_like(self.dynamics.fields.arrays["U"])
        words = (p.seed, p.replica, p.model, p.N, *p.L, p.beta.hex(), p.boundary, p.action, "hmc")
        self._generators = Generators(*words)

    @staticmethod
    def read(path: Path, threads: int) -> "MonteCarloChain":
        """The chain at the last checkpoint of a run file."""

        def restored(file: runfile.RunFile) -> "MonteCarloChain":
            header = runfile.read_any_header(file)
            if not isinstance(p := header.parameters, MonteCarloParameters):
                with runfile.passing_errors_on():
                    raise ValueError(f"{path} is a run of the series: use Simulation.load")
            history = runfile.read_history(file)
            state = hdf5.member(file.last_checkpoint, "state", h5py.Group)
            field = hdf5.dataset(state, "field", (*p.L, *p.site_shape))[...]
            step_size, kinetic = (
                positive_number(name, float(state.attrs[name])) for name in ("step_size", "kinetic")
            )
            if not np.isfinite(field).all():
                raise ValueError("its field is not finite")
            with runfile.passing_errors_on():
                chain = MonteCarloChain(p, threads, header.progress)
            chain.dynamics.fields["U"] = field
            chain.history, chain.step_size, chain._kinetic = history, step_size, kinetic
            chain.energy = chain.dynamics.energy()
            return chain

        return runfile.read(path, restored)

    def _write_state(self, state: h5py.Group) -> None:
        field = self.dynamics.fields["U"]
        chunks = (min(len(field), 16), *field.shape[1:])
        state.create_dataset("field", data=field, chunks=chunks, fletcher32=True)
        state.attrs.update(step_size=self.step_size, kinetic=self._kinetic)

    @property
    def started(self) -> bool:
        return self.progress.start_sweeps >= TUNING

    def start(self, most: int = MAX_COUNT) -> None:
        """Go on thermalising and tuning, for at most this many trajectories."""
        for done in range(self.progress.start_sweeps, TUNING)[:most]:
            self._trajectory(done, unconditional=done < UNCONDITIONAL)
            tuned = self.schedule.tuned(self.step_size, _probability(self._last[0]), done)
            self.step_size, self.progress.start_sweeps = min(tuned, self._longest_step), done + 1

    def advance(self, count: int) -> None:
        self.start()
        for _ in range(count):
            self._trajectory(TUNING + self.progress.steps)
            self.progress.steps += 1

    def _trajectory(self, number: int, unconditional: bool = False) -> None:
        p, dynamics, fields = self.parameters, self.dynamics, self.dynamics.fields
        random = self._generators[number]
        for_length, for_rounding, for_step, for_acceptance = random.random(4)
        step = self.step_size * (1 + _JITTER * (2 * for_step - 1))
        length = self._shortening * self.schedule.length(for_length)
        steps = max(int(length / step + for_rounding), 1)
        self._before[...] = fields.arrays["U"]
        self._kinetic = overrelaxed(self._kinetic, p.freedom, random.standard_normal())
        dynamics.refresh(random.standard_normal(p.noise_shape))
        with np.errstate(all="ignore"):  # An unstable trajectory is rejected like any other.
            first, last = dynamics.integrate(step, steps, self._kinetic)
            fields.run("reunitarise")
            if number % _DETERMINANT_EVERY == 0:
                fields.run("fix_determinant")
            energy = dynamics.energy()
        delta_H = last - first + p.action_per_energy * (energy - self.energy)
        delta_H = delta_H if math.isfinite(delta_H) else math.inf
        bounded = abs(delta_H) < p.freedom
        accepted = for_acceptance < _probability(delta_H) or (unconditional and bounded)
        if accepted:
            self.energy, self._kinetic = energy, last
        else:
            fields.arrays["U"][...] = self._before
        self._last = delta_H, bool(accepted)

    def measure(self) -> None:
        """Add a row for the last trajectory to the history."""
        p, field = self.parameters, self.dynamics.fields["U"]
        row: dict[str, Any] = dict(zip(("delta_H", "accepted"), self._last, strict=True))
        row |= {"susceptibility": self._susceptibilities(field)}
        row |= {"charge": p.physics.target.charge(field)}
        if p.observables:
            row["observables"] = self.dynamics.observables()
        self.history.append(step=self.progress.steps, energy=self.energy, **row)

    def _susceptibilities(self, field: NDArray[np.complex128]) -> NDArray[np.floating]:
        """The two-point function at p = 0, and at the least momentum along the longest axis."""
        p = self.parameters
        if any(p.twists):
            return np.full(2, np.nan)
        slices = np.moveaxis(field, int(np.argmax(p.L)), 0).reshape(max(p.L), -1, *p.site_shape)
        modes = np.fft.fft(p.physics.target.slice_sums(slices), axis=0)[[0, 1, -1]]
        zero, *least = (abs(modes) ** 2).sum(axis=1) / (p.volume * p.physics.target.norm(p.N))
        return np.array([zero, np.mean(least)])


def _probability(delta_H: float) -> float:
    return math.exp(-max(delta_H, 0))
