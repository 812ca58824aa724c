"""Turn the user's simulations and files, whatever their kind, into means."""

import itertools
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from nsptgen.analysis.data.ensemble import AnyEnsemble, Ensemble, MonteCarloEnsemble
from nsptgen.analysis.data.history import History, of_simulation, read_ensemble, read_run, simulated
from nsptgen.analysis.data.origins import Stretch
from nsptgen.analysis.data.problems import collected, listed, warn
from nsptgen.analysis.data.provenance import Provenance
from nsptgen.analysis.export import outputs
from nsptgen.analysis.read import examples, nsptpp_files, reduced, table_file
from nsptgen.analysis.read.content import (
    InputFile,
    Kind,
    NotAnInputError,
    OtherNsptppFileError,
    identify,
)
from nsptgen.analysis.read.folders import LeftOut, find_files
from nsptgen.analysis.read.selection import Selection
from nsptgen.analysis.statistics import monte_carlo_runs as monte_carlo
from nsptgen.analysis.statistics import overlaps
from nsptgen.analysis.statistics.means import WHOLE, Means, combine, thermalised
from nsptgen.analysis.statistics.monte_carlo import MonteCarloMeans
from nsptgen.analysis.statistics.overlaps import Source
from nsptgen.analysis.statistics.shared_noise import correlated
from nsptgen.runtime.io import runfile
from nsptgen.runtime.io.history import Measurements
from nsptgen.runtime.monte_carlo.interface import MonteCarlo, contents
from nsptgen.runtime.parameters import lattice_text
from nsptgen.runtime.simulation import Simulation

PathLike = str | os.PathLike[str]
Input = PathLike | Simulation | MonteCarlo
GIVE_RUNS = "give the runs in its place, or export them again that way"
MAX_SOURCES = 200
"""Files of means for one lattice and step size. Each is compared with all the others."""


class _Run(NamedTuple):
    ensemble: Ensemble
    path: Path
    read: Callable[[], History]


class Inputs:
    """Run files are read one lattice and step size at a time, so a study needs little memory."""

    def __init__(
        self,
        paths: Iterable[Input],
        selection: Selection,
        renamed: Mapping[str, Any] | None,
        slow_modes: bool = True,
        command: str = "",
    ) -> None:
        self._selection, self._slow_modes, self._left_out = selection, slow_modes, LeftOut()
        self._runs: dict[Ensemble, list[_Run]] = defaultdict(list)
        self._sources: dict[Ensemble, list[Source]] = defaultdict(list)
        self._seen: list[tuple[AnyEnsemble, Path]] = []
        self._monte_carlo: list[monte_carlo.Found] = []
        self._stored_monte_carlo: list[monte_carlo.Found] = []
        self._has_nsptpp = self._too_short = False
        self.files_of_means: list[Path] = []
        distinct = list(dict.fromkeys(paths))
        given = [examples.resolve(Path(p)) for p in distinct if isinstance(p, str | os.PathLike)]
        self._folder_of = find_files(given, self._left_out)
        self.needed = {path for path, folder in self._folder_of.items() if folder is None}
        """The files that no output may replace. `means` adds those that it has used."""
        self._read(list(self._identified()), renamed or {})
        for number, simulation in enumerate((p for p in distinct if isinstance(p, Simulation)), 1):
            name = f"simulation {number} ({(ensemble := simulated(simulation))})"
            if self._wanted(ensemble, Path(name)):
                run = _Run(ensemble, Path(name), partial(of_simulation, simulation, name))
                self._runs[_any_order(ensemble)].append(run)
        for number, run_at_beta in enumerate((p for p in distinct if isinstance(p, MonteCarlo)), 1):
            if not run_at_beta.steps:
                raise ValueError(f"{run_at_beta!r} has no measurements yet: call its run first")
            self._add_monte_carlo(Path(f"Monte Carlo run {number}"), *contents(run_at_beta))
        if not (self.has_series or self._monte_carlo or self._stored_monte_carlo):
            raise ValueError(self._why_empty(given))
        for message in self._left_out.messages():
            warn(message)
        if renamed and not self._has_nsptpp:
            warn(
                f"{', '.join(renamed)}: ignored, as no renamed nsptpp file is here: "
                "to choose among runs, use --only-N, --min-L, --max-L or --setup"
            )
        selection.warn_of_unused_rules(self._seen)
        cuts = selection.cuts_record() | ({} if slow_modes else {"slow_modes": False})
        if not (self._runs or self._monte_carlo):
            cuts["tau"] = "as in the files of means"
        self.provenance = Provenance(command, cuts)
        """`means` adds that of the files which it has used."""

    @property
    def has_series(self) -> bool:
        return bool(self._runs or self._sources)

    def monte_carlo_runs(self) -> list[MonteCarloMeans]:
        """The means of each Monte Carlo run apart, counted once."""
        found = monte_carlo.counted_once([*self._monte_carlo, *self._stored_monte_carlo])
        earlier = list(self.provenance.earlier)
        for path, means in found:
            self.needed.add(path)
            earlier += means.provenance.earlier
            if means.provenance.earlier and self._selection.window(means.ensemble, path) != WHOLE:
                warn(f"{path}: it holds means, so a range of τ does not apply: {GIVE_RUNS}")
        self.provenance = self.provenance.after(earlier)
        return [replace(means, provenance=self.provenance) for _, means in found]

    def monte_carlo(self) -> list[MonteCarloMeans]:
        """For each lattice and β."""
        return monte_carlo.by_ensemble(self.monte_carlo_runs())

    def histories(self) -> Iterator[list[History]]:
        """For each ensemble, its histories with their cuts."""
        for _, runs in sorted(self._runs.items()):
            for ensemble in sorted({run.ensemble for run in runs}):
                found = (self._cut(run)[0] for run in runs if run.ensemble == ensemble)
                yield [replace(history, provenance=self.provenance) for history in found]

    def means(self, last_choice: Path | None = None, *, needed: bool = True) -> list[Means]:
        """Each measurement counts once. Of equal files, any goes before the `last_choice`.

        Unless a series is `needed`, there may be none if Monte Carlo runs are here.
        """
        needed |= not (self._monte_carlo or self._stored_monte_carlo)
        if needed and not self.has_series:
            raise ValueError(
                "these are Monte Carlo runs, which hold no series: use summary or report, or "
                "give runs of the series too"
            )
        study, earlier = [], list(self.provenance.earlier)
        keys = sorted(self._runs.keys() | self._sources.keys())
        for _, step_sizes in itertools.groupby(keys, lambda key: (key.N, key.L)):
            lattice, stored = [], []
            for key in step_sizes:
                sources = sorted(self._sources[key], key=lambda s: _same(Path(s.name), last_choice))
                from_runs, sources = self._averaged(self._runs[key], sources)
                from_files = overlaps.counted_once(
                    [Source("the runs", m) for m in from_runs], sources
                )
                for source in from_files:
                    self._note_use_of(source)
                    earlier += source.means.provenance.earlier
                lattice += from_runs
                stored += [source.means for source in from_files]
            study += correlated(lattice) + stored
        if needed and not study:
            raise ValueError("no run is left that has 2 measurements in the τ range")
        study.sort(key=lambda means: means.ensemble)
        loaded = tuple(means.ensemble for means in study)
        self.provenance = replace(self.provenance.after(earlier), loaded=loaded)
        return [means.with_provenance(self.provenance) for means in study]

    def _averaged(
        self, runs: list[_Run], sources: list[Source]
    ) -> tuple[list[Means], list[Source]]:
        """The means of these runs, and the sources that add to them."""
        cut, remarks = [], defaultdict[Ensemble, list[str]](list)
        for run in runs:
            with collected(group=False) as messages:
                cut.append(self._cut(run))
            remarks[run.ensemble] += messages
        extents = [(history.name, extent) for history, extent in cut]
        replaced, sources = overlaps.against_runs(extents, sources)
        study = []
        for ensemble, earlier in sorted(remarks.items()):
            kept = [h for h, extent in cut if h.ensemble == ensemble and extent.run not in replaced]
            with collected(group=False) as messages:
                found = combine(kept, self._slow_modes)
            # Reduced data carry these along, so that a later report still shows them.
            study += [means.with_warnings(dict.fromkeys(earlier + messages)) for means in found]
        return study, sources

    def _cut(self, run: _Run) -> tuple[History, Stretch]:
        """The history with its cut, and how far it goes without one."""
        whole = run.read().cleaned()
        history = thermalised(whole, self._selection.window(run.ensemble, run.path))
        return history, Stretch(whole.origin, run.ensemble.order, 0, whole.tau.max(initial=0))

    def _note_use_of(self, source: Source) -> None:
        self.needed.add(path := Path(source.name))
        for message in source.means.warnings:
            warn(message + _advice_for_stored(message))
        if not self._slow_modes:
            warn(f"{path}: it holds means, so --no-slow-modes does not apply: {GIVE_RUNS}")
        if self._selection.window(source.means.ensemble, path) != WHOLE:
            warn(f"{path}: it holds means, so a range of τ does not apply: {GIVE_RUNS}")

    def _identified(self) -> Iterator[InputFile]:
        unusable = []
        for path, folder in self._folder_of.items():
            try:
                yield identify(path, named=folder is None)
            except NotAnInputError as reason:
                if folder is None and not isinstance(reason, OtherNsptppFileError):
                    unusable.append(f"{path} cannot be analysed: {reason}")
                self._left_out.add(outputs.in_brief(path), str(reason))
            except (PermissionError, FileNotFoundError) as error:
                if folder is None:
                    raise
                self._left_out.add(path, f"it cannot be read ({error.strerror})")
        if unusable:
            raise ValueError(unusable[0])

    def _read(self, files: list[InputFile], renamed: Mapping[str, Any]) -> None:
        with_runs = set()
        for file in files:
            if file.kind is Kind.RUN:
                self._add_run(read_ensemble(file.path), file.path, partial(read_run, file.path))
                with_runs.add(self._folder_of[file.path])
            elif file.kind is Kind.MONTE_CARLO:
                self.needed.add(file.path)
                self._add_monte_carlo(file.path, *runfile.read_any_run(file.path))
        results = [file for file in files if file.kind is Kind.NSPTPP]
        strays = {f.path for f in results if self._folder_of[f.path] and f.path.suffix != ".dat"}
        for path, history in nsptpp_files.read(results, strays, renamed, self._left_out):
            self._add_run(history.ensemble, path, partial(lambda same: same, history))
            with_runs.add(self._folder_of[path])
            self._has_nsptpp = True
        for file in files:
            if file.kind in (Kind.REDUCED, Kind.TABLE):
                if (folder := self._folder_of[file.path]) and folder in with_runs:
                    reason = f"it holds means, and {folder} holds runs: name it to add it to them"
                    self._left_out.add(file.path, reason)
                else:
                    self._add_means(file)

    def _add_means(self, file: InputFile) -> None:
        self.files_of_means.append(file.path)
        if file.kind is Kind.REDUCED:
            found, at_finite_beta = reduced.read(file.path, file.lines())
        else:
            found, at_finite_beta = table_file.read(file.path, file.lines()), []
        for means in at_finite_beta:
            if self._wanted(means.ensemble, file.path):
                self._stored_monte_carlo.append(monte_carlo.Found(file.path, means))
        for source in found:
            if self._wanted(ensemble := source.means.ensemble, file.path):
                (sources := self._sources[_any_order(ensemble)]).append(source)
                if len(sources) > MAX_SOURCES:
                    raise ValueError(f"{ensemble} has means in more than {MAX_SOURCES} places")

    def _add_monte_carlo(self, path: Path, header: runfile.Header, history: Measurements) -> None:
        if self._wanted(ensemble := MonteCarloEnsemble.of(header.parameters), path):
            window = self._selection.window(ensemble, path)
            found = monte_carlo.of_run(path, header, history, window, self._slow_modes)
            self._monte_carlo += found
            self._too_short |= not found

    def _add_run(self, ensemble: Ensemble, path: Path, read: Callable[[], History]) -> None:
        self.needed.add(path)
        if self._wanted(ensemble, path):
            self._runs[_any_order(ensemble)].append(_Run(ensemble, path, read))

    def _wanted(self, ensemble: AnyEnsemble, path: Path) -> bool:
        self._seen.append((ensemble, path))
        if not self._selection.admits(ensemble):
            return False
        if excluded := self._selection.excludes(ensemble, path):
            self._left_out.add(f"{path} ({ensemble})", "the setup excludes it")
        return not excluded

    def _why_empty(self, given: list[Path]) -> str:
        if self._seen and not any(self._selection.admits(e) for e, _ in self._seen):
            here = (f"{e.title} L={lattice_text(e.L)}" for e, _ in sorted(self._seen, key=_by_size))
            sizes = listed(dict.fromkeys(here))
            return f"the limits on {self._selection.limited} leave no run: there are {sizes}"
        if self._too_short:
            return "no run is left that has 2 measurements in the τ range"
        if self._seen:
            return "the setup excludes every run"
        reasons = [message[-600:] for message in self._left_out.messages()[:5]]
        folders = [f"{path} holds no run files" for path in given if path.is_dir()]
        return "; ".join(folders + reasons) or "no measurements were given"


def _advice_for_stored(message: str) -> str:
    """Older reduced data hold this warning without its advice, and must share today's line."""
    return ": run longer" if message.endswith("rough and may be too small") else ""


def _by_size(seen: tuple[AnyEnsemble, Path]) -> tuple[object, ...]:
    ensemble = seen[0]
    return not ensemble.is_usual, ensemble.model, ensemble.dim, ensemble.N, ensemble.L


def _any_order(ensemble: Ensemble) -> Ensemble:
    """A table's order is only as high as its rows go, so overlaps are sought across orders."""
    return replace(ensemble, order=2)


def _same(path: Path, other: Path | None) -> bool:
    return other is not None and other.exists() and path.samefile(other)
