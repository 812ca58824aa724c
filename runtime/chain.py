"""The Markov chain behind a Simulation: its noise, its engine, its counters and its history."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.codegen.build.kernel import get_kernel
from nsptgen.runtime import memory, staged
from nsptgen.runtime.engines.contour import ContourEngine
from nsptgen.runtime.engines.series import TIDY_EVERY, SeriesEngine
from nsptgen.runtime.errors import DivergenceError
from nsptgen.runtime.io import runfile
from nsptgen.runtime.io.history import COLUMNS, Measurements
from nsptgen.runtime.noise import NoiseStream
from nsptgen.runtime.parameters import MAX_COUNT, Parameters
from numpy.typing import NDArray


class Chain:
    def __init__(
        self, parameters: Parameters, threads: int, progress: runfile.Progress | None = None
    ) -> None:
        memory.require(parameters, threads)
        if threads > 1 and not get_kernel(parameters.kernel_spec).openmp:
            warnings.warn("the C compiler has no OpenMP, so this runs on one thread", stacklevel=3)
            threads = 1
        self.parameters = parameters
        self.progress = progress or runfile.Progress()
        self.history = Measurements.empty(parameters.order)
        self._noise, self._start_noise = (NoiseStream(parameters, p) for p in ("run", "start"))
        self._threads = threads
        self._engine = self._new_engine()

    def _new_engine(self) -> SeriesEngine | ContourEngine:
        on_circle = self.parameters.engine == "contour" and self.started
        return (ContourEngine if on_circle else SeriesEngine)(self.parameters, self._threads)

    @staticmethod
    def read(path: Path, threads: int) -> "Chain":
        with runfile.opened(path) as file:
            header = runfile.read_header(file)
            as_series = "field" in file["state"]
            with runfile.passing_errors_on():
                if header.progress.failure:
                    raise DivergenceError(f"{path} cannot go on: {header.progress.failure}")
                chain = Chain(header.parameters, threads, header.progress)
                if as_series:
                    get_kernel(header.parameters.series_spec)
            chain.history = runfile.read_history(file)
            chain._engine.read_state(file["state"], header.progress.steps)
        return chain

    def write(self, path: Path) -> None:
        header = runfile.Header(self.parameters, self.progress)
        runfile.write(path, header, self.history, self._engine.write_state)

    def extends(self, path: Path) -> bool:
        """Whether a file holds an earlier state of this chain and nothing else."""
        try:
            with runfile.opened(path) as file:
                header, old = runfile.read_header(file), runfile.read_history(file)
        except ValueError:
            return False
        return (
            header.parameters == self.parameters
            and header.progress.steps <= self.progress.steps
            and np.array_equal(old["energy"], self.history["energy"][: len(old)])
        )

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
                engine.top = staged.highest_order(p, done)
                if done % staged.SWEEPS_PER_ORDER == 0:
                    engine.unitarise()
                in_stage = staged.SWEEPS_PER_ORDER - done % staged.SWEEPS_PER_ORDER
                noise = self._start_noise.take(done, min(end - done, in_stage, _until_tidy(done)))
                progress.start_sweeps += len(noise)
                engine.advance(noise, progress.start_sweeps)
        if self.started and p.engine == "contour":
            self._engine = ContourEngine(p, self._threads)
            self._engine.adopt(engine)

    def advance(self, count: int, given: NDArray[np.floating] | None = None) -> None:
        """`count` steps on the chain's own noise, or one on the given noise."""
        self.start()
        progress, end = self.progress, self.progress.steps + count
        with self._watched():
            while (done := progress.steps) < end:
                most = min(end - done, _until_tidy(done))
                noise = (
                    self._noise.take(done, most, self._engine.spread) if given is None else given
                )
                progress.steps += len(noise)
                self._engine.advance(noise, progress.steps)

    def observe(self, name: str) -> NDArray[Any]:
        """The engine's observable of this name."""
        self.start()
        with self._watched():
            values = getattr(self._engine, name)()
            if not np.isfinite(values).all():
                raise DivergenceError
        return values

    def measure(self) -> None:
        steps = self.progress.steps
        if not len(self.history) or self.history["step"][-1] != steps:
            self.history.append(step=steps, **{name: self.observe(name) for name in COLUMNS})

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


def _until_tidy(done: int) -> int:
    return TIDY_EVERY - done % TIDY_EVERY
