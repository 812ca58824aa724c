"""Each model against exact values and against its twin: python -m benchmarks.evidence

Every value comes from a pair of runs on shared noise, after the fit in ε².
"""

import argparse
import csv
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.codegen.physics.models import MODELS
from numpy.typing import ArrayLike, NDArray

import nsptgen
from benchmarks.timing import show

RINGS = Path(__file__).parents[1] / "tests" / "data" / "rings.csv"
SIZES = {1: 6, 2: 6, 3: 4}
TWINS = ((("pcm", 2), ("on", 4), 1 / 8, 1), (("cpn", 2), ("on", 3), 1, 1 / 2))
"""A model's E_n is its twin's, times the first factor to the n, times the second."""


class Comparison(NamedTuple):
    name: str
    pulls: NDArray[np.floating]
    precision: NDArray[np.floating]
    """Errors over the expected values, in the order of n."""


def compare(name: str, found: ArrayLike, errors: ArrayLike, expected: ArrayLike) -> Comparison:
    x, dx, known = (np.asarray(each, dtype=float) for each in (found, errors, expected))
    return Comparison(name, (x - known) / dx, dx / abs(known))


def at_zero_step(model: str, N: int, L: int, dim: int, steps: float, **options: Any) -> Lattice:
    eps = 0.05 / MODELS[model].rate(N) / max(dim / 2, 1)
    run = {"model": model, "dim": dim, "noise_eps": eps} | options
    pair = [nsptgen.Simulation(N, L=L, eps=k * eps, **run) for k in (1, 2)]
    for simulation in pair:
        simulation.run(steps * eps, measure_every=40 if dim > 1 else 200, progress=False)
    return nsptgen.extrapolate(nsptgen.load(pair))[0]


def rings(share: float, highest: int, integrator: str) -> Iterator[Comparison]:
    with RINGS.open() as file:
        rows = [row for row in csv.DictReader(file) if row["n"] and int(row["n"]) <= highest]
    for model, N, L in dict.fromkeys((x["model"], int(x["N"]), int(x["L"])) for x in rows):
        expected = [float(x["value"]) for x in rows if (x["model"], int(x["N"])) == (model, N)]
        found = at_zero_step(model, N, L, 1, 2e6 * share, order=2 * highest, integrator=integrator)
        yield compare(f"{found.family.title}, L = {L}", found.values, found.errors, expected)


def low_orders(share: float, dim: int, integrator: str) -> Iterator[Comparison]:
    for model in ("pcm", "cpn", "on"):
        options = {
            "order": 4,
            "integrator": integrator,
            "observables": "two-point" * (model == "on") or (),
        }
        found = at_zero_step(model, 3, SIZES[dim], dim, 4e5 * share / dim, **options)
        ensemble = found.runs[0].ensemble
        for name, each in {"E": found, **found.observables}.items():
            known = [k.value for k in exact.on_lattice(ensemble, each.definition).values()]
            label = f"{MODELS[model].title(3)} {dim}D, L = {SIZES[dim]}: {name}"
            yield compare(label, each.values, each.errors, known)


def twins(share: float, highest: int, integrator: str) -> Iterator[Comparison]:
    for model, twin, coupling, energy in TWINS:
        a, b = (
            at_zero_step(*each, 6, 2, 6e5 * share, order=2 * highest, integrator=integrator)
            for each in (model, twin)
        )
        factor = energy * coupling ** np.arange(1, highest + 1)
        name = " is ".join(MODELS[name].title(N) for name, N in (model, twin))
        yield compare(name, a.values, np.hypot(a.errors, factor * b.errors), factor * b.values)


def show_pulls(found: list[Comparison]) -> None:
    rows = []
    for name, pulls, precision in found:
        errors = (f"{100 * x:.2g}%" for x in (*precision[:2], *precision[4::5]))
        worst = abs(pulls).argmax()
        largest = f"{pulls[worst]:+.1f} at n = {worst + 1}"
        rows.append((name, len(pulls), largest, ", ".join(errors)))
    header = ("", "orders", "largest pull", "error at n = 1, 2, 5, 10")
    show("Against the expected value", header, rows)
    pulls = np.concatenate([each.pulls for each in found])
    print(f"{len(pulls)} values, with an rms pull of {math.sqrt(np.mean(pulls**2)):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--integrator", default="lm")
    parser.add_argument("--share", type=float, default=1, help="of the usual length of the runs")
    options = parser.parse_args()
    warnings.simplefilter("ignore", nsptgen.AnalysisWarning)
    share, integrator = options.share, options.integrator
    found = [*rings(share, 10, integrator), *twins(share, 10, integrator)]
    found += [each for dim in SIZES for each in low_orders(share, dim, integrator)]
    show_pulls(found)


if __name__ == "__main__":
    main()
