"""The runs that a plan starts from: what they give, and which of them can simply go on."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.monte_carlo import without_face
from nsptgen.analysis.data.origins import seed_and_replica
from nsptgen.analysis.data.problems import collected, warn
from nsptgen.analysis.planning.quantity import Quantity
from nsptgen.analysis.planning.runs import Runs
from nsptgen.analysis.series.step_size import Lattice, extrapolate
from nsptgen.analysis.statistics.loading import load
from nsptgen.codegen.checks import tidy
from nsptgen.runtime.campaign.plan import run_name
from nsptgen.runtime.io import files, runfile


@dataclass(frozen=True)
class Existing:
    folder: Path | None = None
    study: Sequence[Means] = ()
    headers: dict[str, runfile.Header] = field(default_factory=dict)
    """The headers of the run files at the top of the folder, by name."""

    @staticmethod
    def read(path: Path, min_L: int | None) -> "Existing":
        with collected(pass_on=False):  # The plan is the cure for runs that are short.
            study = list(map(without_face, load(path, min_L=min_L)))
        names = sorted(path.glob("*.h5")) if path.is_dir() else []
        ours = (name for name in names if files.has_content(name) and runfile.is_run_file(name))
        headers = {name.name: runfile.read(name, runfile.read_header) for name in ours}
        return Existing(path if path.is_dir() else None, study, headers)

    def of_kind(self, series: bool) -> "Existing":
        """Keep the runs of the series, or else those of Monte Carlo."""
        study = [means for means in self.study if means.ensemble.is_series == series]
        headers = {k: x for k, x in self.headers.items() if x.parameters.is_series == series}
        return Existing(self.folder, study, headers)

    def with_derived(self, quantity: Quantity) -> "Existing":
        return replace(self, study=list(map(quantity.derived, self.study)))

    def lattices(self, like: Ensemble) -> list[Lattice]:
        """Return the lattices that a fit would pool with new runs of this kind."""
        with collected(pass_on=False):
            found = extrapolate(self.study)
        usable = [
            lattice
            for lattice in found
            if lattice.family in (like.family, replace(like.family, integrator="rk2"))
        ]
        if not all(lattice.reaches_zero_step for lattice in usable):
            warn(
                f"{like.family}: some existing lattices have a single step size, so the expected "
                "errors leave them out: add a second one to them"
            )
        return [lattice for lattice in usable if lattice.reaches_zero_step]

    def continued(self, runs: Runs) -> Runs:
        """Fill in what the plan leaves open with what all run files of its kind have in common."""
        same = [
            header.parameters
            for header in self.headers.values()
            if replace(Ensemble.of(header.parameters).family, integrator=runs.like.integrator)
            == runs.like.family
        ]
        if same and not runs.observables:
            shared = set.intersection(*(set(p.observables) for p in same))
            runs = replace(runs, observables=tuple(sorted(shared)))
        strengths = {p.gauge_fixing for p in same}
        is_open = runs.like.is_series and runs.gauge_fixing is None
        if is_open and len(strengths) == 1 and strengths != {runs.strength}:
            runs = replace(runs, gauge_fixing=strengths.pop())
        return runs

    def pair(self, like: Ensemble, runs: Runs) -> runfile.Header | None:
        """Return the finer run of the finest pair that an earlier plan began on this lattice."""
        found, seed, wanted = [], runs.seed, (runs.seed, 0, runs.observables, runs.strength)
        for name, header in self.headers.items():
            p = header.parameters
            ensemble = replace(Ensemble.of(p), eps=like.eps)
            partner = self.headers.get(run_name(replace(p, eps=2 * p.eps, noise_eps=p.eps), seed))
            planned = (ensemble, name, p.init, p.noise_eps) == (like, run_name(p, seed), "cold", 0)
            if planned and partner and (p.seed, p.replica, p.observables, p.gauge_fixing) == wanted:
                a, b = header.progress, partner.progress
                if not (a.failure or b.failure) and a.measure_every == b.measure_every:
                    found.append(header)
        return min(found, key=lambda header: header.parameters.eps, default=None)

    def chain(self, like: Ensemble, runs: Runs) -> runfile.Header | None:
        """Return the longest Monte Carlo run of this ensemble that a plan can continue."""
        found = [
            header
            for name, header in self.headers.items()
            if (Ensemble.of(p := header.parameters), name) == (like, run_name(p, runs.seed))
            and (p.seed, p.observables) == (runs.seed, runs.observables)
            and not header.progress.failure
        ]
        return max(found, key=lambda header: header.progress.steps, default=None)

    def unused_replica(self, like: Ensemble, seed: int) -> int:
        """Return a replica number that no run of this ensemble has, so the noise is new."""
        used = {
            seed_and_replica(stretch.origin)
            for means in self.study
            if replace(means.ensemble, eps=like.eps) == like
            and means.ensemble.eps in (like.eps, 2 * like.eps)
            for stretch in means.stretches
        }
        used |= {
            (p.seed, p.replica)
            for header in self.headers.values()
            if ((p := header.parameters).L, tidy(p.beta)) == (like.L, like.beta)
            and like.eps in map(tidy, (p.eps, p.noise_eps))
        }
        return next(i for i in range(len(used) + 1) if (seed, i) not in used)
