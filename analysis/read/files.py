"""Find the runs and the stored means among a user's simulations, files and folders."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from nsptgen.analysis.data.ensemble import MAX_PER_FILE, Ensemble, action_names
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.problems import listed, warn
from nsptgen.analysis.read import examples, marks, nsptpp_files, reduced, runs, table_file
from nsptgen.analysis.read.content import (
    InputFile,
    Kind,
    NotAnInputError,
    OtherNsptppFileError,
    identify,
)
from nsptgen.analysis.read.folders import LeftOut, find_files
from nsptgen.analysis.read.selection import Selection
from nsptgen.analysis.read.unnamed import Source
from nsptgen.codegen.physics.lattice import lattice_text

PathLike = str | os.PathLike[str]
Input = PathLike | runs.LiveRun
T = TypeVar("T", History, Means)
MAX_UNSEEDED = 200
"""The most means of one ensemble that name no seed. Each is compared with all the others."""


class Run(NamedTuple):
    ensemble: Ensemble
    path: Path
    read: Callable[[], History]


class Files:
    """The runs and sources by their ensembles. Run files are read only when they are needed.

    A table's order is only as high as its rows go, so the keys are ensembles without an order.
    """

    def __init__(
        self, paths: Iterable[Input], selection: Selection, renamed: Mapping[str, Any]
    ) -> None:
        self._selection, self._left_out = selection, LeftOut()
        self._seen: list[tuple[Ensemble, Path]] = []
        self.runs: dict[Ensemble, list[Run]] = defaultdict(list)
        self.sources: dict[Ensemble, list[Source]] = defaultdict(list)
        self.of_means: list[Path] = []
        distinct = list(dict.fromkeys(paths))
        given = [examples.resolve(Path(p)) for p in distinct if isinstance(p, str | os.PathLike)]
        self._folder_of = find_files(given, self._left_out)
        self.needed = {path for path, folder in self._folder_of.items() if folder is None}
        """The files that no output may replace."""
        self._add_files(list(self._identified()), renamed)
        for number, run in enumerate((p for p in distinct if isinstance(p, runs.LiveRun)), 1):
            name = f"simulation {number} ({(ensemble := runs.live_ensemble(run))})"
            self._add_run(ensemble, Path(name), partial(runs.live_history, run, name))
        if not (self.runs or self.sources):
            raise ValueError(self._why_empty(given))
        for message in self._left_out.messages():
            warn(message)
        if renamed and not self._has_nsptpp:
            warn(
                f"{', '.join(renamed)}: ignored, as no renamed nsptpp file is here: "
                "to choose among runs, use --only-N, --min-L, --max-L or --setup"
            )
        selection.warn_of_unused_rules(self._seen)
        self._action_names = action_names(x for x, _ in self._seen if selection.admits(x))
        for sources in self.sources.values():
            sources[:] = (replace(x, means=self._named(x.means)) for x in sources)

    def _named(self, result: T) -> T:
        """Return a history or means with the name that its action has among all these files."""
        name = self._action_names.get(result.ensemble.action, "")
        if name == result.ensemble.action_name:
            return result
        changes: dict[str, Any] = {"ensemble": replace(result.ensemble, action_name=name)}
        if isinstance(result, Means):
            changes["observables"] = {k: self._named(x) for k, x in result.observables.items()}
        return replace(result, **changes)

    def history(self, run: Run) -> History | None:
        """Return the history of a run, or None with a warning if a folder's file is damaged."""
        left_out = LeftOut()
        with left_out.if_unreadable(run.path, bool(self._folder_of.get(run.path))):
            return self._named(run.read())
        warn(*left_out.messages())
        return None

    def _identified(self) -> Iterator[InputFile]:
        for path, folder in self._folder_of.items():
            with self._left_out.if_unreadable(path, bool(folder)):
                try:
                    yield identify(path, named=folder is None)
                except NotAnInputError as reason:
                    if folder is None and not isinstance(reason, OtherNsptppFileError):
                        raise ValueError(f"{path} cannot be analysed: {reason}") from None
                    self._left_out.add(marks.in_brief(path), str(reason))

    def _add_files(self, files: list[InputFile], renamed: Mapping[str, Any]) -> None:
        in_folders = {path for path, folder in self._folder_of.items() if folder}
        found: list[Run] = []
        for path in (file.path for file in files if file.kind is Kind.RUN):
            with self._left_out.if_unreadable(path, path in in_folders):
                found.append(Run(runs.read_ensemble(path), path, partial(runs.read_run, path)))
        results = [file for file in files if file.kind is Kind.NSPTPP]
        for path, history in nsptpp_files.read(results, in_folders, renamed, self._left_out):
            found.append(Run(history.ensemble, path, partial(lambda same: same, history)))
        self._has_nsptpp = bool(results)
        for run in found:
            self.needed.add(run.path)
            self._add_run(*run)
        with_series = {self._folder_of[run.path] for run in found if run.ensemble.is_series}
        for file in (file for file in files if file.kind in (Kind.REDUCED, Kind.TABLE)):
            if (folder := self._folder_of[file.path]) and folder in with_series:
                reason = f"it holds means, and {folder} holds runs: name it to add it to them"
                self._left_out.add(file.path, reason)
            else:
                self._add_means(file)

    def _add_means(self, file: InputFile) -> None:
        found, reader = [], reduced if file.kind is Kind.REDUCED else table_file
        with self._left_out.if_unreadable(file.path, bool(self._folder_of[file.path])):
            found = reader.read(file.path, file.lines())
            self.of_means.append(file.path)
        for source in found:
            if self._wanted(ensemble := source.means.ensemble, file.path):
                (sources := self.sources[replace(ensemble, order=0)]).append(source)
                if len(sources) > (most := MAX_PER_FILE if source.is_seeded else MAX_UNSEEDED):
                    raise ValueError(f"{ensemble} has means in more than {most} places")

    def _add_run(self, ensemble: Ensemble, path: Path, read: Callable[[], History]) -> None:
        if self._wanted(ensemble, path):
            self.runs[replace(ensemble, order=0)].append(Run(ensemble, path, read))

    def _wanted(self, ensemble: Ensemble, path: Path) -> bool:
        self._seen.append((ensemble, path))
        if not self._selection.admits(ensemble):
            return False
        if excluded := self._selection.excludes(ensemble, path):
            self._left_out.add(f"{path} ({ensemble})", "the setup excludes it")
        return not excluded

    def _why_empty(self, given: list[Path]) -> str:
        if self._seen and not any(self._selection.admits(e) for e, _ in self._seen):
            sizes = listed(f"{e.title} L={lattice_text(e.L)}" for e, _ in sorted(self._seen))
            return f"the limits on {self._selection.limited} leave no run: there are {sizes}"
        if self._seen:
            return "the setup excludes every run"
        reasons = [message[-600:] for message in self._left_out.messages()[:5]]
        folders = [f"{path} holds no run files that can be read" for path in given if path.is_dir()]
        return "; ".join(folders + reasons) or "no measurements were given"
