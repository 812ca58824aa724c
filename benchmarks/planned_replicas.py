"""Are the errors of a plan with every lever true? python -m benchmarks.planned_replicas FOLDER

It makes one small plan, and runs 40 replicas of it. The folder keeps them.
"""

import sys
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from nsptgen.analysis.data.notation import with_error
from nsptgen.analysis.statistics.control_variates import estimates
from nsptgen.runtime.campaign.plan import read_plan

import nsptgen
from benchmarks.timing import command, show

REPLICAS = 40
OPTIONS = ("--N", 3, "--order", 40, "--L", "8,12,16", "--core-hours", 0.003)
FREE = nsptgen.FitOptions(exact=False)
STARTS = (0, 3, 6, 9, 12, 15, 18, 24, 30)
"""In relaxation times of the slowest mode."""


def scatter(replicas: list[list[Path]]) -> None:
    studies = [nsptgen.load(paths) for paths in replicas]
    fits = [nsptgen.fit(study, FREE)[0] for study in studies]
    # The systematic error is the same in every replica, so it is no part of their scatter.
    bare = [nsptgen.fit(s, nsptgen.FitOptions(exact=False, systematics=False))[0] for s in studies]
    values, errors = np.transpose([[(c.value, c.error) for c in f.coefficients] for f in bare])
    (pooled,) = nsptgen.fit(nsptgen.load(*replicas), FREE)
    (study,) = nsptgen.fit(nsptgen.load("example:n3"))
    rows = []
    for c, known, x, dx in zip(
        pooled.coefficients, study.coefficients, values, errors, strict=True
    ):
        ratio = x.std(ddof=1) / np.sqrt(np.mean(dx**2))
        spread, covered = x.std(ddof=1) / len(x) ** 0.5, np.mean(abs(x - c.value) < dx)
        pull = (c.value - known.value) / np.hypot(c.error, known.error)
        cells = with_error(c.value, c.error), (x.mean() - c.value) / spread, pull
        rows.append((c.n, ratio, f"{covered:.0%}", *cells))
    header = (
        "n",
        "scatter / error",
        "covered",
        "all pooled",
        "mean of fits, σ off",
        "study, σ off",
    )
    show(f"{len(fits)} replicas. For n ≤ 3 the study has the exact values", header, rows)
    p_values = np.array([fit.p_value for fit in fits])
    print(f"p < 0.1 in {np.sum(p_values < 0.1)} replicas, p < 0.5 in {np.sum(p_values < 0.5)}")
    print(f"all pooled: p = {pooled.p_value:.2g}\n")


def thermalisation(folder: Path) -> None:
    """What a cut leaves of the cold start, from all replicas on the largest lattice."""
    runs = nsptgen.histories(folder, min_L=16, tau="0:")
    finest = min(run.ensemble.eps for run in runs)
    pool = [run for run in runs if run.ensemble.eps == finest]
    slow, rows = pool[0].ensemble.slowest_time, []
    for name, control in (("step averages", False), ("less control variates", True)):
        series = np.array([each.values for each in estimates(pool, control)])
        times = pool[0].tau[:-1] / slow
        late = series[:, times >= max(STARTS)].mean(axis=(0, 1))
        for start in STARTS[:-1]:
            stretch = (times >= start) & (times < max(STARTS))
            missing = (series[:, stretch] / late - 1).sum(axis=1) * np.diff(times)[0]
            cells = zip(missing.mean(0), missing.std(0, ddof=1) / len(pool) ** 0.5, strict=True)
            rows.append((name, start, *(with_error(*c) for c in list(cells)[4::5])))
    header = ("rows", "cut", "n = 5", "10", "15", "20")
    show("Relative bias × length of the run, with times in relaxation times", header, rows)


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    if not (plan := folder / "replicas.toml").exists():
        command("analysis", "plan", *OPTIONS, "--out", plan)
        plan.write_text(f"replicas = {REPLICAS}\n{plan.read_text()}")
    command("runtime", "campaign", plan, "--out", folder / "runs", "--cores", 1)
    replicas = defaultdict(list)
    for name, job in read_plan(plan).jobs.items():
        replicas[job.parameters.replica].append(folder / "runs" / name)
    warnings.simplefilter("ignore", nsptgen.AnalysisWarning)
    scatter(list(replicas.values()))
    thermalisation(folder / "runs")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
