"""One Langevin simulation: its noise, its field and its measurements."""

import dataclasses
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from codegen.kernel import get_kernel
from codegen.spec import whole_number
from runtime import files, memory, runfile, staged
from runtime.errors import DivergenceError
from runtime.history import History
from runtime.noise import NoiseStream, packed
from runtime.parameters import MAX_COUNT, MAX_THREADS, Parameters
from runtime.series import SeriesEngine

TIDY_EVERY = 20
"""The engines remove the zero mode at multiples of this, however the steps are batched."""


class Simulation:
    """The principal chiral model, expanded in g = β^(-1/2) up to g**order.

    L is one size or (Lt, Ls). The same arguments give the same bits on one machine, whatever the
    number of threads. `replica` gives independent noise from the same seed. With init="staged",
    the paper's staged start runs before the first step or measurement.
    """

    def __init__(
        self,
        N: int,
        order: int,
        L: int | tuple[int, int],
        eps: float,
        *,
        engine: str = "auto",
        integrator: str = "rk2",
        boundary: str = "periodic",
        action: Any = "standard",
        seed: int = 1,
        threads: int = 1,
        replica: int = 0,
        init: str = "cold",
    ) -> None:
        physics = {"integrator": integrator, "boundary": boundary, "action": action}
        start = {"seed": seed, "replica": replica, "init": init}
        p = Parameters.checked(N=N, order=order, L=L, eps=eps, engine=engine, **physics, **start)
        threads = whole_number("threads", threads, 1, MAX_THREADS)
        memory.require(p, threads)
        kernel = get_kernel(p.kernel_spec)
        if threads > 1 and not kernel.openmp:
            warnings.warn("the C compiler has no OpenMP, so this runs on one thread", stacklevel=2)
            threads = 1
        self._parameters = p
        self._progress = runfile.Progress()
        self._history = History.empty(p.order)
        self._noise, self._start_noise = NoiseStream(p, "run"), NoiseStream(p, "start")
        self._engine = SeriesEngine(p, kernel, threads)

    @property
    def steps(self) -> int:
        """Sweeps so far, not counting the staged start."""
        return self._progress.steps

    @property
    def engine(self) -> str:
        """The engine in use, also if "auto" chose it."""
        return self._parameters.engine

    def step(self, count: int = 1, *, noise: ArrayLike | None = None) -> None:
        """`count` sweeps on the simulation's own noise, or one sweep on the given η.

        η is complex with the shape (Lt, Ls, N, N), Hermitian and traceless.
        """
        count = whole_number("the number of steps", count, 0, MAX_COUNT)
        given = None if noise is None else packed(noise, self._parameters)
        if given is not None and count != 1:
            raise ValueError(f"the given noise serves for one step, not {count}")
        with self._running():
            progress, end = self._progress, self.steps + count
            while progress.steps < end:
                most = min(end - progress.steps, TIDY_EVERY - progress.steps % TIDY_EVERY)
                eta = self._noise.take(progress.steps, most) if given is None else given
                self._engine.advance(eta)
                progress.steps += len(eta)
                if progress.steps % TIDY_EVERY == 0:
                    self._engine.tidy(progress.steps)

    def energy(self) -> NDArray[np.float64]:
        """The energy density: the coefficient of g**k at index k."""
        with self._running():
            return _finite(self._engine.energy())

    def unitarity(self) -> NDArray[np.float64]:
        """The paper's Δ_k, averaged over sites: order k of U U† - 1, in Frobenius norm, over N."""
        with self._running():
            return _finite(self._engine.unitarity())

    def field(self) -> NDArray[np.complex128]:
        """A copy of the coefficients U_k, with the shape (order + 1, Lt, Ls, N, N).

        The zero mode is removed as the run goes, so U is defined up to one factor from the right.
        """
        p = self._parameters
        with self._running():
            U = np.empty((p.order + 1, *p.L, p.N, p.N), np.complex128)
            for k in range(p.order + 1):
                U[k] = _finite(self._engine.coefficient(k))
        return U

    def measure(self) -> None:
        """Add the present energy and Δ_k to the history that `save` writes, once for each step."""
        if not len(self._history) or self._history["step"][-1] != self.steps:
            self._history.append(step=self.steps, energy=self.energy(), unitarity=self.unitarity())

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a run file. Unless asked, it replaces only an earlier state of this same run."""
        path = Path(path)
        with files.claim(path):
            if not overwrite and path.exists() and path.stat().st_size and not self._extends(path):
                raise FileExistsError(
                    f"{path} exists and is not an earlier state of this run: "
                    "choose another name, or pass overwrite=True"
                )
            self._write(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, threads: int = 1) -> "Simulation":
        """The simulation in a run file, ready to go on as if it had never stopped."""
        path = Path(path)
        with runfile.opened(path) as file:
            header = runfile.read_header(file)
        if header.progress.failure:
            raise DivergenceError(f"{path} cannot go on: {header.progress.failure}")
        simulation = cls(**dataclasses.asdict(header.parameters), threads=threads)
        # A running job may have replaced the file while the kernel was built.
        with runfile.opened(path) as file:
            simulation._progress = runfile.read_header(file).progress
            simulation._history = runfile.read_history(file)
            simulation._engine.read_state(file["state"])
        return simulation

    def _extends(self, path: Path) -> bool:
        try:
            with runfile.opened(path) as file:
                header, old = runfile.read_header(file), runfile.read_history(file)
        except ValueError:
            return False
        return (
            header.parameters == self._parameters
            and header.progress.steps <= self.steps
            and np.array_equal(old["energy"], self._history["energy"][: len(old)])
        )

    def _write(self, path: Path) -> None:
        header = runfile.Header(self._parameters, self._progress)
        runfile.write(path, header, self._history, self._engine.write_state)

    def _start(self, most: int = MAX_COUNT) -> None:
        """Go on with the staged start, for at most this many sweeps."""
        p, progress, engine = self._parameters, self._progress, self._engine
        end = min(staged.total_sweeps(p), progress.start_sweeps + most)
        while (done := progress.start_sweeps) < end:
            engine.top = staged.highest_order(p, done)
            if done % staged.SWEEPS_PER_ORDER == 0:
                engine.unitarise()
            eta = self._start_noise.take(done, min(end - done, TIDY_EVERY - done % TIDY_EVERY))
            engine.advance(eta)
            progress.start_sweeps += len(eta)
            if progress.start_sweeps % TIDY_EVERY == 0:
                engine.tidy(progress.start_sweeps)

    @contextmanager
    def _running(self, start_sweeps: int = MAX_COUNT) -> Iterator[None]:
        """Finish the start first, and keep a divergence on record."""
        try:
            self._start(start_sweeps)
            yield
        except DivergenceError:
            p = self._parameters
            self._progress.failure = self._progress.failure or (
                f"the coefficients stopped being finite by step {self.steps} "
                f"(τ = {self.steps * p.eps:g}): lower eps or the order"
            )
            raise DivergenceError(self._progress.failure) from None


def _finite(values: NDArray[Any]) -> NDArray[Any]:
    if not np.isfinite(values).all():
        raise DivergenceError
    return values
