"""The Markov chain behind a Simulation: its noise, its engine, its counters and its history."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.physics.integrators import INTEGRATORS, RELEASED
from nsptgen.runtime import memory, staged
from nsptgen.runtime.averages import Averages
from nsptgen.runtime.engines.contour import ContourEngine
from nsptgen.runtime.engines.series import ZERO_MODE_EVERY, SeriesEngine
from nsptgen.runtime.engines.threads import usable_cores
from nsptgen.runtime.errors import DivergenceError
from nsptgen.runtime.io import runfile
from nsptgen.runtime.io.history import COLUMNS, Measurements
from nsptgen.runtime.noise import NoiseStream, StepNoise
from nsptgen.runtime.parameters import MAX_COUNT, Parameters
from nsptgen.runtime.stored_chain import StoredChain, usable_threads
from numpy.typing import NDArray


class Chain(StoredChain):
    parameters: Parameters

    def __init__(
        self, parameters: Parameters, threads: int, progress: runfile.Progress | None = None
    ) -> None:
        memory.require(parameters, min(threads, usable_cores()))
        threads = usable_threads(threads, parameters)
        history = Measurements.empty(parameters.order, True, len(parameters.densities))
        super().__init__(parameters, progress or runfile.Progress(), history)
        self._averages: Averages | None = Averages(parameters.order)
        self._noise, self._start_noise = (NoiseStream(parameters, p) for p in ("run", "start"))
        self._threads = threads
        self._engine = self._new_engine()

    def _new_engine(self) -> SeriesEngine | ContourEngine:
        on_circle = self.parameters.engine == "contour" and self.started
        return (ContourEngine if on_circle else SeriesEngine)(self.parameters, self._threads)

    @staticmethod
    def read(path: Path, threads: int) -> "Chain":
        """The chain at the last checkpoint of a run file."""

        def restored(file: runfile.RunFile) -> "Chain":
            header = runfile.read_header(file)
            with runfile.passing_errors_on():
                if header.progress.failure:
                    raise DivergenceError(f"{path} cannot go on: {header.progress.failure}")
            history = runfile.read_history(file)
            state = runfile.checked_state(file, header.parameters)
            scheme = str(state.attrs.get("scheme", ""))
            with runfile.passing_errors_on():
                if scheme and scheme != _scheme(header.parameters):
                    raise ValueError(
                        f"{path} cannot go on, as the integrator {header.parameters.integrator} "
                        "has been edited since: rename the new scheme, or overwrite the file"
                    )
                chain = Chain(header.parameters, threads, header.progress)
                if "field" in state:
                    get_kernel(header.parameters.series_spec)
            chain.history = history
            chain._averages = Averages.read_state(state, header.parameters.order)
            chain._engine.read_state(state, header.progress.steps)
            return chain

        return runfile.read(path, restored)

    def _write_state(self, state: h5py.Group) -> None:
        self._engine.write_state(state)
        if scheme := _scheme(self.parameters):
            state.attrs["scheme"] = scheme
        if self._averages:
            self._averages.write_state(state)

    @property
    def started(self) -> bool:
        return self.progress.start_sweeps >= staged.total_sweeps(self.parameters)

    def start(self, most: int = MAX_COUNT) -> None:
        """Go on with the staged start, for at most this many sweeps."""
        if self.started:
            return
        p, progress, engine = self.parameters, self.progress, self._engine
        assert isinstance(engine, SeriesEngine)
        end = min(staged.total_sweeps(p), progress.start_sweeps + most)
        with self._watched():
            while (done := progress.start_sweeps) < end:
                engine.fields.top = staged.highest_order(p, done)
                if done % staged.SWEEPS_PER_ORDER == 0:
                    engine.reunitarise()
                in_stage = staged.SWEEPS_PER_ORDER - done % staged.SWEEPS_PER_ORDER
                most = min(end - done, in_stage, _until_zero_mode(done))
                noise = self._start_noise.for_steps(done, most).numbers
                progress.start_sweeps += len(noise)
                engine.advance(noise, progress.start_sweeps)
        # The start's sweeps are no part of any average.
        engine.close_sums()
        if self.started and p.engine == "contour":
            self._engine = ContourEngine(p, self._threads)
            self._engine.adopt(engine)

    def advance(self, count: int, given: StepNoise | None = None) -> None:
        """`count` steps on the chain's own noise, or one on the given noise."""
        self.start()
        progress, end = self.progress, self.progress.steps + count
        with self._watched():
            while (done := progress.steps) < end:
                most = min(end - done, _until_zero_mode(done))
                noise = given or self._noise.for_steps(done, most, self._engine.spread)
                progress.steps += len(noise.numbers)
                closed = self._engine.advance(noise.numbers, progress.steps)
                if self._averages:
                    self._averages.add(closed, noise.squares)

    def observe(self, name: str) -> NDArray[Any]:
        """The field, or the column of the history with this name as it would be measured now."""
        of_engine = name in ("field", "unitarity", "numerical_error", "observables")
        self.start()
        with self._watched():
            values = getattr(self._engine, name)() if of_engine else self._engine.observable(name)
            if not np.isfinite(values).all():
                raise DivergenceError
        return values

    def measure(self) -> None:
        """Add a row to the history, unless this step has one."""
        steps, last = self.progress.steps, self.history["step"][-1:].sum()
        if len(self.history) and last == steps:
            return
        row: dict[str, Any] = {name: self.observe(name) for name in COLUMNS}
        if self.parameters.observables:
            row["observables"] = self.observe("observables")
        if self._averages:
            row["magnetisation"] = self.observe("magnetisation")
            row |= self._averages.take(self._engine.open_sums(), steps - last)
        self.history.append(step=steps, **row)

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


def _until_zero_mode(done: int) -> int:
    return ZERO_MODE_EVERY - done % ZERO_MODE_EVERY
