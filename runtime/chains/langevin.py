"""The Langevin chain of a series: its noise, its engine, and its averages over steps."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np
from nsptgen.codegen.physics.integrators import INTEGRATORS, RELEASED
from nsptgen.codegen.program.declaration import CHECK_EVERY
from nsptgen.runtime.chains.chain import Chain
from nsptgen.runtime.chains.noise import NoiseStream, StepNoise
from nsptgen.runtime.chains.sampling import Sampler
from nsptgen.runtime.engines.contour import ContourEngine
from nsptgen.runtime.engines.errors import DivergenceError
from nsptgen.runtime.engines.series import Array, SeriesEngine
from nsptgen.runtime.io import hdf5, runfile
from nsptgen.runtime.io.site_arrays import SiteArray
from nsptgen.runtime.parallel.processes import ALONE, Processes
from nsptgen.runtime.parameters import MAX_COUNT, Parameters

SWEEPS_PER_ORDER = 500
"""The paper's staged start thermalises order 2, and then adds one order after so many sweeps."""


class LangevinChain(Chain):
    def __init__(
        self,
        p: Parameters,
        threads: int,
        header: runfile.Header | None = None,
        processes: Processes = ALONE,
    ) -> None:
        super().__init__(p, threads, header, processes)
        self._noise, self._start_noise = (
            NoiseStream(p, x, self.geometry) for x in ("run", "start")
        )
        on_circle = p.engine == "contour" and self.started
        self.engine = (ContourEngine if on_circle else SeriesEngine)(p, self.geometry, self.threads)
        # The engines hand their sums over at fixed step numbers and start again, so neither
        # batches nor measurements change what a kernel computes.
        self._sums = np.zeros((len(p.declaration.sums), p.order + 1))
        self._noise_square = 0.0
        self._sampler = Sampler(p, self._probed, self._energy) if p.observables else None
        self._readings: dict[tuple[int, int], Array] = {}
        """The observables that have been measured since the last step, by number and view."""

    @staticmethod
    def start_sweeps(p: Parameters) -> int:
        """The last order gets one unit of τ more than the others."""
        return SWEEPS_PER_ORDER * (p.order - 1) + round(1 / p.eps) if p.init == "staged" else 0

    @staticmethod
    def start_work(p: Parameters, sweeps: int) -> float:
        top = _highest_order(p, sweeps)
        finished = SWEEPS_PER_ORDER * sum(k**2 for k in range(2, top))
        return (finished + (sweeps - SWEEPS_PER_ORDER * (top - 2)) * top**2) / p.order**2

    def start(self, most: int = MAX_COUNT) -> None:
        if self.started:
            return
        p, progress, engine = self.parameters, self.progress, self.engine
        assert isinstance(engine, SeriesEngine)
        end = min(self.start_sweeps(p), progress.start_sweeps + most)
        with self._watched():
            while (done := progress.start_sweeps) < end:
                engine.fields.top = _highest_order(p, done)
                if done % SWEEPS_PER_ORDER == 0:
                    engine.restore()
                most = min(end - done, _until(SWEEPS_PER_ORDER, done), _until(CHECK_EVERY, done))
                noise = self._start_noise.for_steps(done, most).numbers
                progress.start_sweeps += len(noise)
                engine.advance(noise, progress.start_sweeps)
        # The start's sweeps are no part of any average.
        engine.close_sums()
        if self.started and p.engine == "contour":
            self.engine = ContourEngine(p, self.geometry, self.threads)
            self.engine.adopt(engine)

    def advance(self, count: int, given: StepNoise | None = None) -> None:
        """Make `count` steps on the chain's own noise, or one on the given noise."""
        self.start()
        progress, end = self.progress, self.progress.steps + count
        with self._watched():
            while (done := progress.steps) < end:
                most = min(end - done, _until(CHECK_EVERY, done))
                noise = given or self._noise.for_steps(done, most, self.engine.spread)
                self._step_through(noise.numbers)
                # The squares are added one after the other, so that the batches change no bit.
                self._noise_square = float(np.cumsum([self._noise_square, *noise.squares])[-1])

    def _step_through(self, noise: Array) -> None:
        """A sample is taken just before the next step, when it is clear that no row falls here."""
        while count := len(noise):
            if self._sampler:
                count = min(count, self._sampler.before_step(self._steps_since_row()))
            self.progress.steps += count
            self._readings = {}
            if (closed := self.engine.advance(noise[:count], self.progress.steps)) is not None:
                self._sums += closed
            noise = noise[count:]

    def measure(self) -> None:
        super().measure()
        if self._sampler:
            self._sampler.clear()

    def field(self) -> Any:
        return self._finite("field")

    def _reduce_mean(self, procedure: str) -> Array:
        return self._finite("mean", procedure)

    def _reduce_norm(self, procedure: str) -> Array:
        return self._finite("norm", procedure)

    def _reduce_zero(self, _source: str) -> Array:
        return np.zeros(self.parameters.order + 1)

    def _reduce_probes(self, _source: str) -> Array:
        return np.concatenate([self._probed(i) for i in range(len(self.parameters.observables))])

    def _reduce_samples(self, source: str) -> Array:
        assert self._sampler
        self._sampler.at_row(steps := max(self._steps_since_row(), 1))
        return getattr(self._sampler, source) / steps

    def _probed(self, number: int, view: int = 0) -> Array:
        if (number, view) not in self._readings:
            self._readings[number, view] = self._finite("probes", number, view)
        return self._readings[number, view]

    def _energy(self) -> Array:
        return self._reduce_mean(self.parameters.declaration.measurements[0].source)

    def _reduce_numerical_error(self, _source: str) -> Array:
        return self._finite("numerical_error")

    def _reduce_step_average(self, name: str) -> Array:
        """The engine keeps its open sums, so the next row starts with their negative."""
        number = self.parameters.declaration.sums.index(name)
        held = self.engine.open_sums()[number]
        total, self._sums[number] = self._sums[number] + held, -held
        return total / max(self._steps_since_row(), 1)

    def _reduce_noise_square(self, _source: str) -> float:
        total, self._noise_square = self._noise_square, 0.0
        return total / max(self._steps_since_row(), 1)

    def _finite(self, method: str, *arguments: object) -> Any:
        """Call a method of the engine, which may have changed once the start is over."""
        self.start()
        with self._watched():
            if not np.isfinite(values := getattr(self.engine, method)(*arguments)).all():
                raise DivergenceError
        return values

    def _site_arrays(self) -> dict[str, SiteArray]:
        return self.engine.site_arrays()

    def _write_state(self, state: h5py.Group) -> None:
        self.engine.write_state(state)
        if scheme := _scheme(self.parameters):
            state.attrs["scheme"] = scheme
        # A run that was begun without averages goes on without them.
        if self._has_columns("step_average"):
            state["sums"], state.attrs["noise_square"] = self._sums, self._noise_square
        if self._sampler:
            self._sampler.write_state(state)

    def _has_columns(self, reduction: str) -> bool:
        declared = self.parameters.declaration.measurements
        return all(x.column in self.history for x in declared if x.reduction == reduction)

    def _read_state(self, state: h5py.Group) -> None:
        if str(state.attrs.get("scheme", "")) not in ("", _scheme(self.parameters)):
            with runfile.passing_errors_on():
                raise ValueError(
                    f"this run cannot go on, as the integrator {self.parameters.integrator} "
                    "has been edited since: rename the new scheme, or overwrite the file"
                )
        if "sums" in state:
            self._sums = hdf5.dataset(state, "sums", self._sums.shape)[()]
            self._noise_square = float(state.attrs["noise_square"])
        self._sampler = self._sampler if self._has_columns("samples") else None
        if self._sampler:
            self._sampler.read_state(state)
        self.engine.read_state(state, self.progress.steps)

    @contextmanager
    def _watched(self) -> Iterator[None]:
        """Put a divergence on record, so that the run file tells of it."""
        try:
            yield
        except DivergenceError:
            steps = self.progress.steps
            self.progress.failure = self.progress.failure or (
                f"the coefficients stopped being finite by step {steps} "
                f"(τ = {steps * self.parameters.eps:g}): lower eps or the order"
            )
            raise DivergenceError(self.progress.failure) from None


def _scheme(p: Parameters) -> str:
    return "" if p.integrator in RELEASED else INTEGRATORS[p.integrator].fingerprint


def _highest_order(p: Parameters, sweeps: int) -> int:
    return min(2 + sweeps // SWEEPS_PER_ORDER, p.order)


def _until(interval: int, done: int) -> int:
    return interval - done % interval
