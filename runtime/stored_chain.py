"""What the chains of the series and of the Monte Carlo share: their place in a run file."""

import warnings
from abc import ABC, abstractmethod
from pathlib import Path

import h5py
from nsptgen.codegen.driver import get_kernel
from nsptgen.runtime.engines.threads import within_cores
from nsptgen.runtime.io import files, runfile
from nsptgen.runtime.io.checkpoints import CheckpointWriter
from nsptgen.runtime.io.history import Measurements
from nsptgen.runtime.io.runfile import AnyParameters
from nsptgen.runtime.parameters import MAX_COUNT


def usable_threads(threads: int, p: AnyParameters) -> int:
    threads = within_cores(threads)
    if threads > 1 and not get_kernel(p.kernel_spec).openmp:
        remedy = "set CC to one that has, such as gcc"
        message = f"the C compiler has no OpenMP, so this runs on one thread: {remedy}"
        warnings.warn(message, stacklevel=4)
        return 1
    return threads


class StoredChain(ABC):
    def __init__(
        self, parameters: AnyParameters, progress: runfile.Progress, history: Measurements
    ) -> None:
        self.parameters, self.progress, self.history = parameters, progress, history
        self._writer: CheckpointWriter | None = None

    @property
    @abstractmethod
    def started(self) -> bool:
        """Whether the sweeps before the first step are done."""

    @abstractmethod
    def start(self, most: int = MAX_COUNT) -> None: ...

    @abstractmethod
    def advance(self, count: int) -> None: ...

    @abstractmethod
    def measure(self) -> None: ...

    @abstractmethod
    def _write_state(self, state: h5py.Group) -> None: ...

    def save(self, path: Path, *, whole: bool = True, overwrite: bool = False) -> None:
        with files.locked(path):
            if overwrite:
                runfile.require_replaceable(path)
            self.write(path, whole=whole, checked=overwrite)

    def write(self, path: Path, *, whole: bool = True, checked: bool = False) -> None:
        """Write a run file or, unless `whole`, a checkpoint of it. Hold `files.locked` to call it.

        It replaces only an earlier state of this chain, unless the caller has `checked` the file.
        """
        if self._writer is None or self._writer.path != path:
            self._writer = CheckpointWriter(path)
        # Between two checkpoints too, somebody may have put another file there.
        known = checked or self._writer.file_is_unchanged or not files.has_content(path)
        if not known and not self._extends(path):
            raise FileExistsError(
                f"{path} exists and is not an earlier state of this run: "
                "choose another name, or ask to overwrite it"
            )
        header = runfile.Header(self.parameters, self.progress)
        self._writer.write(header, self.history, self._write_state, whole)

    def _extends(self, path: Path) -> bool:
        """Whether a file holds an earlier state of this chain and nothing else."""
        try:
            header, old = runfile.read_any_run(path)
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
