"""The Markov chain of hybrid Monte Carlo: its random numbers, its accept step and its rows."""

import math
from typing import Any

import h5py
import numpy as np
from nsptgen.codegen.checks import positive_number
from nsptgen.runtime.chains import tuning
from nsptgen.runtime.chains.chain import Chain
from nsptgen.runtime.chains.dynamics import MolecularDynamics
from nsptgen.runtime.chains.noise import Generators
from nsptgen.runtime.chains.tiles import Tiles
from nsptgen.runtime.io import runfile, site_arrays
from nsptgen.runtime.io.site_arrays import SiteArray
from nsptgen.runtime.parallel.processes import ALONE, Processes
from nsptgen.runtime.parameters import MAX_COUNT, Parameters
from numpy.typing import NDArray

_JITTER = 0.1
"""The step varies by this share from one trajectory to the next, so that no mode resonates."""
_LARGEST_ANGLE = 0.8
"""For one step, as a root mean square. The kernel's exp and cos hold to several times that."""


class HybridChain(Chain):
    def __init__(
        self,
        p: Parameters,
        threads: int,
        header: runfile.Header | None = None,
        processes: Processes = ALONE,
        schedule: tuning.Schedule | None = None,
    ) -> None:
        super().__init__(p, threads, header, processes)
        self.schedule, self._run = schedule or tuning.schedule_for(p), p.declaration.hybrid
        self.dynamics = MolecularDynamics(
            p, self.geometry, self.threads, self.schedule.mass_squared
        )
        self._tiles = Tiles(p, self.geometry)
        turning = self.dynamics.angle_per_time
        self._longest_step = min(self.schedule.shortest, _LARGEST_ANGLE / (turning or 1e-300))
        # At a small β the field turns so fast that a shorter trajectory forgets its start.
        self._shortening = min(2 * self._longest_step / self.schedule.shortest, 1)
        self.step_size = min(self.schedule.first_step, self._longest_step)
        self.energy, self._kinetic = self.dynamics.energy(), self._run.freedom / 2
        self._delta_H, self._generators = 0.0, Generators(*p.noise_words())
        self._tally = {"trajectories": 0.0, "accepted": 0.0, "changes": 0.0, "charge": math.nan}
        """The counts since the last row, and the charge when it was last looked at."""

    @staticmethod
    def start_sweeps(p: Parameters) -> int:
        return tuning.TUNING

    def start(self, most: int = MAX_COUNT) -> None:
        """Go on thermalising and tuning, for at most this many trajectories."""
        for done in range(self.progress.start_sweeps, tuning.TUNING)[:most]:
            self._trajectory(done, unconditional=done < tuning.UNCONDITIONAL)
            tuned = self.schedule.tuned(self.step_size, _probability(self._delta_H), done)
            self.step_size, self.progress.start_sweeps = min(tuned, self._longest_step), done + 1

    def advance(self, count: int) -> None:
        self.start()
        charge, tally = self._run.charge, self._tally
        for _ in range(count):
            tally["accepted"] += self._trajectory(tuning.TUNING + self.progress.steps)
            tally["trajectories"] += 1
            if charge and self.progress.steps % charge.every == 0:
                now = self.dynamics.charge(charge) if self.energy < charge.rough else math.nan
                tally["changes"] += abs(now - tally["charge"]) > 0.5
                tally["charge"] = now
            self.progress.steps += 1

    def _trajectory(self, number: int, unconditional: bool = False) -> bool:
        """Make the trajectory of this number, and return whether it was accepted."""
        p, dynamics, freedom = self.parameters, self.dynamics, self._run.freedom
        random = self._generators(number)
        for_length, for_rounding, for_step, for_acceptance = random.random(4)
        step = self.step_size * (1 + _JITTER * (2 * for_step - 1))
        length = self._shortening * self.schedule.length(for_length)
        steps = max(int(length / step + for_rounding), 1)
        dynamics.keep()
        self._kinetic = tuning.overrelaxed(self._kinetic, freedom, random.standard_normal())
        dynamics.refresh(self._momenta(number, random))
        with np.errstate(all="ignore"):  # An unstable trajectory is rejected like any other.
            first, last = dynamics.integrate(step, steps, self._kinetic)
            for procedure in p.declaration.due("float", number):
                dynamics.fields.run(procedure)
            energy = dynamics.energy()
        action = p.beta * self._run.action_per_energy * p.volume * (energy - self.energy)
        self._delta_H = last - first + action if math.isfinite(last - first + action) else math.inf
        bounded = abs(self._delta_H) < freedom
        if for_acceptance < _probability(self._delta_H) or (unconditional and bounded):
            self.energy, self._kinetic = energy, last
            return True
        dynamics.go_back()
        return False

    def _momenta(self, number: int, first: np.random.Generator) -> NDArray[np.floating]:
        """Return the normal numbers of the own sites. The first tile has the given generator."""
        tiles = self._tiles
        drawn, own = (np.empty((1, n, tiles.numbers)) for n in (tiles.sites, self.geometry.volume))
        for tile, place in tiles.places.items():
            (self._generators(number, tile) if tile else first).standard_normal(out=drawn[0, place])
        tiles.copy_own(drawn, own)
        return own

    def field(self) -> Any:
        return self.dynamics.field()

    def _reduce_mean(self, procedure: str) -> float:
        return self.energy if procedure == self._run.energy else self.dynamics.mean(procedure)

    def _reduce_probes(self, _source: str) -> NDArray[np.floating]:
        numbers = range(len(self.parameters.observables))
        return np.concatenate([self.dynamics.probes(number) for number in numbers])

    def _reduce_delta_H(self, _source: str) -> float:
        return self._delta_H

    def _reduce_acceptance(self, _source: str) -> float:
        return self._taken("accepted") / max(self._taken("trajectories"), 1)

    def _reduce_charge(self, _source: str) -> float:
        return self._tally["charge"]

    def _reduce_charge_changes(self, _source: str) -> float:
        return self._taken("changes")

    def _taken(self, name: str) -> float:
        count, self._tally[name] = self._tally[name], 0.0
        return count

    def _reduce_two_point(self, _source: str) -> NDArray[np.floating]:
        """Return the function at p = 0, and at the least momentum along the longest axis."""
        phi = self._run.order_parameter
        return self.dynamics.two_point(phi) if phi else np.full(2, np.nan)

    def _site_arrays(self) -> dict[str, SiteArray]:
        return {"field": self.dynamics.site_array()}

    def _write_state(self, state: h5py.Group) -> None:
        state.attrs.update(self._tally, step_size=self.step_size, kinetic=self._kinetic)

    def _read_state(self, state: h5py.Group) -> None:
        self.step_size, self._kinetic = (
            positive_number(name, float(state.attrs[name])) for name in ("step_size", "kinetic")
        )
        self._tally = {name: float(state.attrs.get(name, x)) for name, x in self._tally.items()}
        site_arrays.read(state, self._site_arrays(), self.geometry)
        # A mean over the lattice shows a fault at any site.
        if not math.isfinite(energy := self.dynamics.energy()):
            raise ValueError("its field is not finite")
        self.energy = energy


def _probability(delta_H: float) -> float:
    return math.exp(-max(delta_H, 0))
