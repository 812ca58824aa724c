"""Find the user's files, whatever their kind, and turn them into means."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import h5py
from nsptgen.analysis.ensemble import Ensemble
from nsptgen.analysis.io import nsptpp, reduced, table_file
from nsptgen.analysis.io.history import History, read_ensemble, read_run
from nsptgen.analysis.io.overlaps import counted_once
from nsptgen.analysis.io.selection import Selection
from nsptgen.analysis.problems import collected, warn
from nsptgen.analysis.statistics.means import WHOLE, Means, combine, thermalised
from nsptgen.runtime.io import text

PathLike = str | os.PathLike[str]
_HDF5 = (".h5", ".hdf5")


def load(
    *paths: PathLike | Iterable[PathLike],
    tau: str | tuple[float | None, float | None] | None = None,
    setup: PathLike | None = None,
    renamed: Mapping[str, Any] | None = None,
    slow_modes: bool = True,
) -> list[Means]:
    """The means of everything in these files and folders, with independent runs combined.

    `tau`, `setup` and `slow_modes` are the options of the same names. `renamed` gives N, L, eps
    and, if need be, integrator and boundary for nsptpp files whose names no longer hold them.
    """
    flat = [p for each in paths for p in ([each] if isinstance(each, str | os.PathLike) else each)]
    selection = Selection.of(tau, None if setup is None else Path(setup))
    return Inputs(flat, selection, renamed, slow_modes).means()


class Inputs:
    """Histories are read one ensemble at a time, so a large study needs little memory."""

    def __init__(
        self,
        paths: Iterable[PathLike],
        selection: Selection,
        renamed: Mapping[str, Any] | None,
        slow_modes: bool = True,
    ) -> None:
        self._selection, self._renamed, self._slow_modes = selection, renamed or {}, slow_modes
        self._runs: dict[Ensemble, list[tuple[Path, Callable[[], History]]]] = defaultdict(list)
        self._ready: list[Means] = []
        self.files_of_means: list[Path] = []
        self._excluded = self._from_nsptpp = False
        self.files = _find(paths)
        for path, asked in self.files.items():
            self._add(path, asked)
        if self._excluded and not (self._runs or self._ready):
            raise ValueError("the setup excludes every run")
        if selection.exclusions and not self._excluded:
            warn("the setup's [[exclude]] tables match no run")
        if self._renamed and not self._from_nsptpp:
            warn(f"{', '.join(self._renamed)}: ignored, as no renamed nsptpp file is here")

    def histories(self) -> Iterator[list[History]]:
        """For each ensemble, its histories with their cuts."""
        for ensemble, runs in sorted(self._runs.items()):
            yield [
                thermalised(read(), self._selection.window(ensemble, path)) for path, read in runs
            ]

    def means(self) -> list[Means]:
        study, groups = list[Means](), self.histories()
        while True:
            with collected() as messages:
                if (histories := next(groups, None)) is None:
                    break
                found = combine(histories, self._slow_modes)
            # Reduced data carry these along, so that a later report still shows them.
            study += [means.with_warnings(messages) for means in found]
        if not (study := study + self._ready):
            raise ValueError("no run is left that has 2 measurements in the τ range")
        return counted_once(study)

    def _add(self, path: Path, asked: bool) -> None:
        if path.suffix.lower() in _HDF5 or (path.is_file() and h5py.is_hdf5(path)):
            self._add_run(read_ensemble(path), path, partial(read_run, path))
        elif nsptpp.is_start_log(path):
            if asked:
                warn(f"{path}: left out, as it logs nsptpp's start and holds no measurements")
        elif nsptpp.is_result(path, lines := text.read_lines(path)):
            self._from_nsptpp = True
            for history in nsptpp.read(path, lines, self._renamed):
                self._add_run(history.ensemble, path, partial(lambda same: same, history))
        elif path.suffix.lower() == ".dat" and not asked:
            warn(f"{path}: left out, as it is not a result of nsptpp")
        else:
            reader = reduced if "".join(lines).lstrip().startswith("{") else table_file
            self.files_of_means.append(path)
            if not self._slow_modes:
                warn(f"{path} holds means, so --no-slow-modes does not apply to it")
            for means in reader.read(path, lines):
                if self._selection.window(means.ensemble, path) != WHOLE:
                    warn(f"{path} holds means, so a range of τ does not apply to it")
                if self._wanted(means.ensemble, path):
                    self._ready.append(means)

    def _add_run(self, ensemble: Ensemble, path: Path, read: Callable[[], History]) -> None:
        if self._wanted(ensemble, path):
            self._runs[ensemble].append((path, read))

    def _wanted(self, ensemble: Ensemble, path: Path) -> bool:
        excluded = self._selection.excludes(ensemble, path)
        self._excluded |= excluded
        return not excluded


def _find(paths: Iterable[PathLike]) -> dict[Path, bool]:
    """Each file once, and whether it was asked for by name."""
    found: dict[Path, tuple[Path, bool]] = {}
    for path in map(Path, paths):
        for file in _in_folder(path) if path.is_dir() else [path]:
            found.setdefault(file.resolve(), (file, file == path))
    return dict(found.values())


def _in_folder(folder: Path) -> list[Path]:
    """Its runs. Tables and reduced data count only without them, as they may be their exports."""
    visible = sorted(
        path
        for path in folder.rglob("*")
        if not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and path.is_file()
    )
    for endings in ((*_HDF5, ".dat"), (".json",), (".csv", ".tsv")):
        if files := [path for path in visible if path.suffix.lower() in endings]:
            return files
    raise ValueError(f"{folder} holds no run files")
