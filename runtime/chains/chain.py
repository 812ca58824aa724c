"""A Markov chain with its history and its place in a run file. It knows no algorithm."""

import warnings
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import h5py
from nsptgen.codegen.driver import get_kernel
from nsptgen.runtime.chains import memory
from nsptgen.runtime.chains.noise import RELEASED_STREAM, stream_digest
from nsptgen.runtime.engines.geometry import Geometry
from nsptgen.runtime.engines.threads import usable_cores, within_cores
from nsptgen.runtime.io import files, runfile, site_arrays
from nsptgen.runtime.io.checkpoints import CheckpointWriter
from nsptgen.runtime.io.history import Measurements
from nsptgen.runtime.io.site_arrays import SiteArray
from nsptgen.runtime.parallel.processes import ALONE, Processes
from nsptgen.runtime.parameters import MAX_COUNT, Parameters


class Chain(ABC):
    """A subclass has a method `_reduce_NAME(source)` for each reduction that it supports."""

    def __init__(
        self,
        p: Parameters,
        threads: int,
        header: runfile.Header | None = None,
        processes: Processes = ALONE,
    ) -> None:
        """`header` is that of the file whose run goes on."""
        memory.require(p, min(threads, usable_cores()), processes=processes)
        self.processes, self.geometry = processes, Geometry.of(p, processes)
        for doubt in (*p.doubts, *(x.doubt for x in p.declaration.observables if x.doubt)):
            warnings.warn(doubt, stacklevel=4)
        self.parameters, self.threads = p, _usable_threads(threads, p)
        self.header = header or runfile.Header(p, runfile.Progress(), stream=stream_digest())
        self.progress = self.header.progress
        self.history = Measurements.empty({x.column: x.shape for x in p.declaration.measurements})
        self._writer: CheckpointWriter | None = None

    @staticmethod
    @abstractmethod
    def start_sweeps(p: Parameters) -> int:
        """Return the number of sweeps before the first step that counts."""

    @staticmethod
    def start_work(p: Parameters, sweeps: int) -> float:
        """Return what the first of those sweeps cost, in sweeps at the full order."""
        return sweeps

    @property
    def started(self) -> bool:
        return self.progress.start_sweeps >= self.start_sweeps(self.parameters)

    @abstractmethod
    def start(self, most: int = MAX_COUNT) -> None:
        """Go on with the sweeps before the first step, for at most this many."""

    @abstractmethod
    def advance(self, count: int) -> None: ...

    @abstractmethod
    def field(self) -> Any: ...

    @abstractmethod
    def _site_arrays(self) -> dict[str, SiteArray]:
        """Return the part of the state that the processes share out."""

    @abstractmethod
    def _write_state(self, state: h5py.Group) -> None:
        """Write the rest, which each process has."""

    @abstractmethod
    def _read_state(self, state: h5py.Group) -> None: ...

    def observe(self, column: str) -> Any:
        """Return what a column of the history would get now."""
        found = (x for x in self.parameters.declaration.measurements if x.column == column)
        if (measurement := next(found, None)) is None:
            return ()
        return getattr(self, f"_reduce_{measurement.reduction}")(measurement.source)

    def measure(self) -> None:
        """Add a row to the history, unless this step has one."""
        if not len(self.history) or self._steps_since_row():
            declared = (each.column for each in self.parameters.declaration.measurements)
            row = {column: self.observe(column) for column in declared if column in self.history}
            self.history.append(step=self.progress.steps, **row)

    def _steps_since_row(self) -> int:
        return self.progress.steps - (int(self.history["step"][-1]) if len(self.history) else 0)

    def resume(self, path: Path, history: Measurements, state: h5py.Group) -> None:
        """Take the history and the state of a run file."""
        self.history = history
        self._read_state(state)
        if (self.header.stream or RELEASED_STREAM) != stream_digest():
            warnings.warn(
                f"{path} was begun with {self.header.versions}, and this NumPy draws other random "
                "numbers: the run stays valid, but goes on along another trajectory, and no longer "
                "shares the noise of any other run. To keep both, resume it with that NumPy",
                stacklevel=1,
            )

    def save(self, path: Path, *, whole: bool = True, overwrite: bool = False) -> None:
        with files.locked(path):
            if overwrite:
                runfile.require_replaceable(path)
            self.write(path, whole=whole, checked=overwrite)

    def write(self, path: Path, *, whole: bool = True, checked: bool = False) -> None:
        """Write a run file or, unless `whole`, a checkpoint of it. Hold `files.locked` to call it.

        It replaces only an earlier state of this chain, unless the caller has `checked` the file.
        """
        arrays = self._site_arrays()

        def write_state(state: h5py.Group) -> None:
            site_arrays.write(state, arrays, self.geometry)
            self._write_state(state)

        self.processes.on_first(
            lambda: self._write(path, whole, checked, write_state),
            serve=lambda name, sites: arrays[name].take(sites),
        )

    def _write(self, path: Path, whole: bool, checked: bool, state: runfile.StateWriter) -> None:
        if self._writer is None or self._writer.path != path:
            self._writer = CheckpointWriter(path)
        # Between two checkpoints too, somebody may have put another file there.
        known = checked or self._writer.file_is_unchanged or not files.has_content(path)
        if not known and not self._extends(path):
            raise FileExistsError(
                f"{path} exists and is not an earlier state of this run: "
                "choose another name, or ask to overwrite it"
            )
        self._writer.write(self.header, self.history, state, whole)

    def _extends(self, path: Path) -> bool:
        """Return whether a file holds an earlier state of this chain and nothing else."""
        try:
            header, old = runfile.read_run(path)
        except runfile.NotARunFileError as error:
            raise FileExistsError(f"{error}; choose another name") from None
        except ValueError as error:
            raise FileExistsError(f"{error}; choose another name, or ask to overwrite it") from None
        return (
            header.parameters == self.parameters
            and header.progress.steps <= self.progress.steps
            and header.progress.start_sweeps <= self.progress.start_sweeps
            and self.history.starts_with(old)
        )


def _usable_threads(threads: int, p: Parameters) -> int:
    threads = within_cores(threads)
    if threads > 1 and not get_kernel(p.kernel_spec).openmp:
        remedy = "set CC to one that has, such as gcc"
        message = f"the C compiler has no OpenMP, so this runs on one thread: {remedy}"
        warnings.warn(message, stacklevel=5)
        return 1
    return threads
