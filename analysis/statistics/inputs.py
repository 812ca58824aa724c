"""Turn the user's simulations and files, whatever their kind, into means."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.formulas import Formula
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.measured import with_derived
from nsptgen.analysis.data.monte_carlo import MonteCarloMeans
from nsptgen.analysis.data.origins import Stretch
from nsptgen.analysis.data.problems import collected, warn
from nsptgen.analysis.data.provenance import Provenance
from nsptgen.analysis.read.files import Files, Input
from nsptgen.analysis.read.selection import WHOLE, Selection
from nsptgen.analysis.read.unnamed import Source
from nsptgen.analysis.statistics.correlations import Batch, correlated
from nsptgen.analysis.statistics.counted_once import against_runs, counted_once, independent
from nsptgen.analysis.statistics.means import averaged, finished, thermalised

GIVE_RUNS = "give the runs in its place, or export them again that way"


class Inputs:
    """The means and histories of a study. It reads one ensemble at a time, to save memory."""

    def __init__(
        self,
        paths: Iterable[Input],
        selection: Selection,
        renamed: Mapping[str, Any] | None,
        slow_modes: bool = True,
        command: str = "",
        formulas: Sequence[Formula] = (),
    ) -> None:
        self._selection, self._slow_modes, self.formulas = selection, slow_modes, formulas
        self._files = files = Files(paths, selection, renamed or {})
        self._ensembles = sorted(files.runs.keys() | files.sources.keys())
        self._study: list[Means] | None = None
        self.needed, self.files_of_means = files.needed, files.of_means
        cuts = selection.cuts_record() | ({} if slow_modes else {"slow_modes": False})
        if not files.runs:
            cuts["tau"] = "as in the files of means"
        self.provenance = Provenance(command, cuts)
        """`study` adds the provenance of the files that it has used."""

    def histories(self) -> Iterator[list[History]]:
        """Yield the independent histories of each ensemble, with their cuts."""
        for key in self._ensembles:
            found = independent(history for history, *_ in self._cut(key))
            for ensemble in sorted({history.ensemble for history in found}):
                for doubt in ensemble.doubts:
                    warn(f"{ensemble.family}: {doubt}")
                own = (history for history in found if history.ensemble == ensemble)
                yield [replace(history, provenance=self.provenance) for history in own]

    def study(self, last_choice: Path | None = None) -> list[Means]:
        """Return the means of each ensemble. Of equal files, any goes before the `last_choice`."""
        if self._study is None:
            # The step sizes of a lattice may share their noise, so they are averaged together.
            lattices = itertools.groupby(self._ensembles, lambda key: (key.N, key.L, key.beta))
            sources = [each for _, keys in lattices for each in self._lattice(keys, last_choice)]
            if not sources:
                raise ValueError("no run is left that has 2 measurements in the τ range")
            earlier = (step for each in sources for step in each.means.provenance.earlier)
            loaded = sorted(x.means.ensemble for x in sources if x.means.ensemble.is_series)
            made = self.provenance = replace(self.provenance.after(earlier), loaded=tuple(loaded))
            study = finished([replace(x, means=x.means.with_provenance(made)) for x in sources])
            stored = [formula for x in sources for formula in x.means.formulas]
            self._study = _with_formulas(study, stored, self.formulas)
        return self._study

    def means(self) -> list[Means]:
        """Return the means of the series, or raise a ValueError if there are none."""
        if not (series := [means for means in self.study() if means.ensemble.is_series]):
            raise ValueError(
                "these are Monte Carlo runs, which hold no series: use summary or report, or "
                "give runs of the series too"
            )
        return series

    def monte_carlo(self) -> list[MonteCarloMeans]:
        return [MonteCarloMeans.of(x) for x in self.study() if not x.ensemble.is_series]

    def _lattice(self, keys: Iterable[Ensemble], last_choice: Path | None) -> list[Source]:
        """Return the independent means of one lattice's ensembles. Each measurement counts once."""
        batches, kept, every = list[Batch](), list[Source](), list[Source]()
        for key in keys:
            every += (sources := self._files.sources[key])
            cut = list(self._cut(key))
            replaced, sources = against_runs(
                [(history.name, extent) for history, extent, _ in cut],
                sorted(sources, key=lambda source: _same(Path(source.name), last_choice)),
            )
            own = self._averaged([x for x in cut if x[1].run not in replaced])
            kept += counted_once([Source("the runs", batch.means) for batch in own], sources)
            batches += own
        for source in kept:
            self._note_use_of(source)
        # An export of the very same runs knows their correlation with its other step sizes.
        linked = {key for source in kept for key in source.means.shared}
        twins = [source for source in every if source.means.key in linked]
        return [
            next((x for x in twins if _are_equal(x.means, means)), Source("the runs", means))
            for means in correlated(batches)
        ] + kept

    def _cut(self, key: Ensemble) -> Iterator[tuple[History, Stretch, list[str]]]:
        """Yield each history with its cut, how far it goes without one, and its warnings."""
        for run in self._files.runs[key]:
            with collected(group=False) as messages:
                if whole := self._files.history(run):
                    whole = whole.cleaned()
                    history = thermalised(whole, self._selection.window(run.ensemble, run.path))
            if whole:
                extent = Stretch(whole.origin, run.ensemble.order, 0, whole.tau.max(initial=0))
                yield history, extent, messages

    def _averaged(self, cut: list[tuple[History, Stretch, list[str]]]) -> list[Batch]:
        """Return the batches with the warnings of their runs, which reduced data carry along."""
        with collected(group=False) as messages:
            batches = averaged((history for history, *_ in cut), self._slow_modes)
        said = {history.name: own for history, _, own in cut}
        for i, (means, *_) in enumerate(batches):
            earlier = [text for name in means.names for text in said[name]] + messages * (i == 0)
            means = replace(means, warnings=(*earlier, *means.warnings))
            batches[i] = batches[i]._replace(means=means)
        return batches

    def _note_use_of(self, source: Source) -> None:
        self.needed.add(path := Path(source.name))
        if not self._slow_modes:
            warn(f"{path}: it holds means, so --no-slow-modes does not apply: {GIVE_RUNS}")
        if self._selection.window(source.means.ensemble, path) != WHOLE:
            warn(f"{path}: it holds means, so a range of τ does not apply: {GIVE_RUNS}")


def _with_formulas(
    study: list[Means], stored: Sequence[Formula], given: Sequence[Formula]
) -> list[Means]:
    """Derive the series of all the formulas. One that is given replaces its namesake in a file."""
    by_name = {formula.name: formula for formula in (*stored, *given)}
    if clash := next((x for x in stored if by_name[x.name] not in (x, *given)), None):
        raise ValueError(f"the files derive {clash.name} in different ways: give --derive for it")
    if not (formulas := tuple(by_name.values())):
        return study
    found = [with_derived(replace(means, formulas=formulas)) for means in study]
    for formula in given:
        lacking = {x.ensemble: causes[formula] for x, causes in found if formula in causes}
        if all(formula in causes for _, causes in found):
            raise ValueError(f"cannot derive {formula.name}: {next(iter(lacking.values()))}")
        for ensemble, cause in lacking.items():
            warn(f"{ensemble}: {formula.name} is left out: {cause.removeprefix(f'{ensemble} ')}")
    return [means for means, _ in found]


def _are_equal(stored: Means, fresh: Means) -> bool:
    return (
        (stored.ensemble, set(stored.origins)) == (fresh.ensemble, set(fresh.origins))
        and stored.observed.keys() >= fresh.observed.keys()
        and np.allclose([stored.values, stored.errors], [fresh.values, fresh.errors], 1e-6, atol=0)
    )


def _same(path: Path, other: Path | None) -> bool:
    return other is not None and other.exists() and path.samefile(other)
