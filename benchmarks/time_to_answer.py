"""Error² × core-seconds against the first release: python -m benchmarks.time_to_answer CHECKOUT DIR

CHECKOUT is one of commit 6769469. DIR keeps the runs, so `--only runs` can make them on a busy
machine. The seconds come from the number of steps and from short timings, taken in turn with the
first release's, which need an idle one.
"""

import argparse
import json
import math
import statistics
import subprocess
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.planning.allocation import Allocator, Goal, Pair
from nsptgen.analysis.planning.expectation import Expectation
from nsptgen.analysis.statistics.means import combine
from nsptgen.analysis.statistics.thermalisation import relaxation_time
from nsptgen.runtime.campaign.plan import read_plan
from nsptgen.runtime.chains.job import Job

import nsptgen
from benchmarks.against import HERE, ask, inside, worker
from benchmarks.timing import command, rounds, show

BASELINE = Path(__file__).with_name("baseline.toml")
SIZES = {2: (500, 0.008), 3: (500, 0.02), 6: (60, 0.03)}
"""For each N, the baseline's τ and the budget of its rival, in core-hours."""
PAIRS = """N = 3\norder = 20\nintegrator = "{}"\nmeasure_every = 40\n[[runs]]\nL = [8, 12, 16]
eps = [0.0167, 0.0334]\nnoise_eps = 0.0167\ntau = 600\n"""
HIGH_HOURS = 0.06
HIGH = ("--order", 40, "--L", "8,12,16,20,24,32", "--core-hours", HIGH_HOURS)
STUDY = HERE / "examples" / "paper"
Errors = dict[int, float]


def make_runs(folder: Path, ranks: list[int], parts: list[str]) -> None:
    def run(name: str, text: str = "", *options: object) -> None:
        if not (plan := folder / f"{name}.toml").exists():
            plan.write_text(text) if text else command("analysis", "plan", *options, "--out", plan)
        command("runtime", "campaign", plan, "--out", folder / name, "--cores", 1)

    folder.mkdir(exist_ok=True)
    for N in ranks:
        tau, hours = SIZES[N]
        run(
            f"baseline{N}",
            BASELINE.read_text().replace("N = 3", f"N = {N}").replace("500", f"{tau}"),
        )
        run(f"planned{N}", "", "--N", N, "--order", 20, "--L", "8,12,16", "--core-hours", hours)
    for integrator in ("rk2", "lm") * ("levers" in parts):
        run(integrator, PAIRS.format(integrator))
    if "high" in parts:
        run("high", "", "--N", 3, *HIGH)


def core_seconds(plans: dict[str, tuple[Path, list[Job]]], repeats: int) -> dict[str, float]:
    """Of each plan in its checkout. Every run is timed, with its measurements."""
    with worker(HERE) as ours, worker(next(c for c, _ in plans.values() if c != HERE)) as theirs:

        def step(process: subprocess.Popen, run: str, every: int) -> float:
            ask(process, json.loads(run) | {"measure_every": every})
            steps = every * math.ceil(2e4 / json.loads(run)["L"][0] ** 2 / every)
            return ask(process, steps) / steps

        timers, weights = {}, {name: dict[Any, int]() for name in plans}
        for name, (checkout, jobs) in plans.items():
            for job in jobs:
                p = job.parameters
                run = {
                    "N": p.N,
                    "order": p.order,
                    "L": p.L,
                    "eps": p.eps,
                    "integrator": p.integrator,
                }
                run |= {"noise_eps": p.noise_eps} if p.noise_eps else {}
                key = ours if checkout == HERE else theirs, json.dumps(run), job.measure_every
                timers[key], weights[name][key] = partial(step, *key), job.steps
        seconds = {key: statistics.median(t) for key, t in rounds(timers, repeats).items()}
    return {
        name: sum(seconds[k] * steps for k, steps in each.items()) for name, each in weights.items()
    }


def released_errors(checkout: Path, *arguments: object) -> Errors:
    line = [sys.executable, "-m", "analysis", "fit", *map(str, arguments), "--slow-modes", "--json"]
    done = subprocess.run(line, capture_output=True, check=True, **inside(checkout))
    return {c["n"]: c["error"] for c in json.loads(done.stdout)["fits"][0]["coefficients"]}


def errors(study: list[Means]) -> Errors:
    return {c.n: c.error for c in nsptgen.fit(study)[0].coefficients}


def expected_errors(study: list[Means]) -> Errors:
    """What `plan` expects of pairs of these lengths, without a look at their data."""
    finest = min(means.ensemble.eps for means in study)
    pairs = [
        Pair(means.ensemble, 0, added=means.windows[0][1] - relaxation_time(means.ensemble))
        for means in study
        if means.ensemble.eps == finest
    ]
    allocator = Allocator(Expectation.of(pairs[0].fine), [], Goal(1, None, None))
    return {c.n: c.error for c in allocator.expected_fit(pairs).coefficients}


def changed(folder: Path, change: Callable[[History], History]) -> list[Means]:
    return combine(map(change, nsptgen.histories(folder)))


def levers(folder: Path) -> dict[str, tuple[str, Errors]]:
    """Each adds one to those before it, and names the runs that it uses."""

    def without_control(h: History) -> History:
        zero, one = 0 * h.energy, np.ones_like(h.energy)
        return replace(h, control=zero, noise_square=zero[:, 0], magnetisation=one)

    baseline, pairs = folder / "baseline3", nsptgen.load(folder / "rk2")
    rows = changed(baseline, lambda history: replace(history, energy_average=None))
    return {
        "today's treatment of errors": ("baseline3", errors(rows)),
        "averages over every step": ("baseline3", errors(changed(baseline, without_control))),
        "control variates": ("baseline3", errors(nsptgen.load(baseline))),
        "two larger step sizes": ("rk2", errors([replace(means, shared={}) for means in pairs])),
        "shared noise": ("rk2", errors(pairs)),
        "one stage, lm": ("lm", errors(nsptgen.load(folder / "lm"))),
        "time shared by plan": ("planned3", errors(nsptgen.load(folder / "planned3"))),
    }


def report(checkout: Path, folder: Path, ranks: list[int], parts: list[str], repeats: int) -> None:
    def jobs(plan: Path) -> list[Job]:
        planned = read_plan(plan).jobs.values()
        return [job for job in planned if isinstance(job, Job) and job.parameters.L[0] <= 32]

    names = [f"{kind}{N}" for N in ranks for kind in ("baseline", "planned")]
    names += ["rk2", "lm"] * ("levers" in parts) + ["high"] * ("high" in parts)
    plans = {name: (HERE, jobs(folder / f"{name}.toml")) for name in names}
    plans |= {f"released{N}": (checkout, plans[f"baseline{N}"][1]) for N in ranks}
    if "high" in parts:
        plans["study"] = checkout, jobs(STUDY / "n3.toml")
    seconds = core_seconds(plans, repeats)
    released = {N: released_errors(checkout, folder / f"baseline{N}") for N in ranks}

    def gain(n: int, old: tuple[str, Errors], new: tuple[str, Errors]) -> float:
        return old[1][n] ** 2 * seconds[old[0]] / (new[1][n] ** 2 * seconds[new[0]])

    cases = [(N, n, (f"released{N}", released[N]), f"planned{N}") for N in ranks for n in (5, 10)]
    if "high" in parts:
        (setup := folder / "up-to-32.toml").write_text("[[exclude]]\nL = 48\n")
        study = released_errors(checkout, STUDY / "data" / "n3.json", "--setup", setup)
        cases.append((3, 20, ("study", study), "high"))
    rows = []
    for N, n, old, name in cases:
        (fit,) = nsptgen.fit(nsptgen.load(folder / name))
        c, new = fit.coefficients[n - 1], (name, {c.n: c.error for c in fit.coefficients})
        shares = (f"{error / c.value:.2%}" for error in (old[1][n], c.error))
        rows.append(
            (N, n, seconds[old[0]], next(shares), seconds[name], next(shares), gain(n, old, new))
        )
    header = ("N", "n", "before: core-s", "error", "now: core-s", "error", "cost less by")
    show("Time to answer", header, rows)
    budgets = {f"planned{N}": SIZES[N][1] for N in ranks} | {"high": HIGH_HOURS}
    promises = []
    for name in (name for name in budgets if name in names):
        runs = nsptgen.load(folder / name)
        found, expected = errors(runs), expected_errors(runs)
        ratios = [found[n] / expected[n] for n in found if n > 3]
        promises.append((name, seconds[name] / 3600 / budgets[name], min(ratios), max(ratios)))
    show("Found over planned", ("plan", "time", "errors from n = 4: least", "most"), promises)
    if "levers" in parts:
        first = before = "released3", released[3]
        shown = []
        for lever, now in levers(folder).items():
            shown.append((lever, *(gain(n, old, now) for old in (before, first) for n in (5, 10))))
            before = now
        show("Each lever, N = 3", ("lever", "n = 5", "n = 10", "so far: 5", "10"), shown)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--N", type=int, nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument(
        "--parts", nargs="*", choices=("levers", "high"), default=["levers", "high"]
    )
    parser.add_argument("--only", choices=("runs", "report"))
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    folder, ranks = (
        options.folder.resolve(),
        sorted({*options.N, *[3] * ("levers" in options.parts)}),
    )
    warnings.simplefilter("ignore", nsptgen.AnalysisWarning)
    if options.only != "report":
        make_runs(folder, ranks, options.parts)
    if options.only != "runs":
        report(options.checkout.resolve(), folder, ranks, options.parts, options.repeats)


if __name__ == "__main__":
    main()
