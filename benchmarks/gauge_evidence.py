"""Gauge theory against exact values and other codes: python -m benchmarks.gauge_evidence

Every series has the usual gauge fixing, unless its name gives another.
"""

import argparse
import csv
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from nsptgen.analysis.data.notation import with_error
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.codegen.physics.known import known

import nsptgen
from benchmarks.evidence import RINGS, Comparison, at_zero_step, compare, show_pulls
from benchmarks.timing import show

TWO_DIMENSIONS = {2: (3 / 2, 1 / 8, 1 / 8), 3: (4, 2, 37 / 6)}
PLAQUETTES = {5.7: (0.549195, 25e-6), 6.0: (0.593679, 8e-6), 6.2: (0.613633, 2e-6)}
"""1 - E of SU(3) in infinite volume, as transcribed from hep-ph/0502212."""
PARTS = ("two_dimensions", "four_dimensions", "invariance", "parma", "plaquettes", "step_size")


def series(N: int, L: int, boundary: str, steps: float, order: int = 8, **more: Any) -> Lattice:
    dim = 2 if L < 4 else 4
    return at_zero_step(
        "gauge", N, L, dim, steps, order=order, boundary=boundary, integrator="lm", **more
    )


def two_dimensions(share: float) -> Iterator[Comparison]:
    for N, exact in TWO_DIMENSIONS.items():
        found = series(N, 3, "twist-ts", 2e6 * share, order=6)
        yield compare(f"SU({N}), 3×3: exact", found.values, found.errors, exact)


def four_dimensions(share: float, L: int = 6) -> Iterator[Comparison]:
    for N in (2, 3):
        found = series(N, L, "twist-srq", 2e4 * share)
        exact = [known(found.family).reliable[n].value for n in (1, 2, 3)]
        yield compare(f"SU({N}), {L}⁴: exact at V = ∞", found.values[:3], found.errors[:3], exact)


def invariance(share: float) -> Iterator[Comparison]:
    """Only the first comparison holds on any lattice."""
    for L, name, other in (
        (4, "gauge fixing 0.02", {"boundary": "twist-srq", "gauge_fixing": 0.02}),
        (6, "twist-ts", {"boundary": "twist-ts"}),
    ):
        a, b = (
            series(2, L, steps=12e4 * share / L, seed=2, **x)
            for x in (other, {"boundary": "twist-srq"})
        )
        yield compare(f"SU(2), {L}⁴: {name}", a.values, np.hypot(a.errors, b.errors), b.values)


def parma(share: float) -> Iterator[Comparison]:
    with RINGS.with_name("prlgt2020.csv").open() as file:
        rows = [(x["value"], x["error"]) for x in csv.DictReader(file) if x["eps"] == "0"]
    (values, errors), found = np.array(rows, float).T, series(3, 4, "twist-ts", 3e4 * share)
    yield compare("SU(3), 4⁴: PRlgt2020", found.values, np.hypot(found.errors, errors), values)


def plaquette(beta: float, L: int, trajectories: float) -> Comparison:
    run = nsptgen.MonteCarlo(3, L, beta, model="gauge", dim=4, boundary="twist-srq", threads=2)
    run.step(round(trajectories))
    found, (value, error) = nsptgen.load(run)[0].energy, PLAQUETTES[beta]
    name = f"Monte Carlo, {L}⁴, β = {beta}: {with_error(1 - found.value, found.error)}"
    return compare(name, [1 - found.value], [np.hypot(found.error, error)], [value])


def plaquettes(share: float) -> Iterator[Comparison]:
    """At β = 5.7 the energy has an autocorrelation time of eleven trajectories."""
    yield plaquette(5.7, 8, 12000 * share)
    yield from (plaquette(beta, 10, 1000 * share) for beta in (6.0, 6.2))


def bias(integrator: str, eps: float, tau: float) -> tuple[float, float]:
    """Return E_2 of SU(3) on 4⁴ less its exact value in infinite volume, and the error."""
    options: dict[str, Any] = {"model": "gauge", "dim": 4, "boundary": "twist-srq"}
    run = nsptgen.Simulation(3, 8, 4, eps, integrator=integrator, **options)
    run.run(tau, measure_every=10, progress=False)
    (means,) = nsptgen.load(run)
    exact = known(means.ensemble).reliable[2].value
    return float(means.values[1] - exact), float(means.errors[1])


def step_size(share: float) -> None:
    sizes = (0.1, 0.2, 0.4)
    rows = [
        (name, *(with_error(*bias(name, eps, 4000 * share)) for eps in sizes))
        for name in ("euler", "rk2", "lm")
    ]
    show("E_2 of SU(3) on 4⁴, less its value in infinite volume", ("ε", *map(str, sizes)), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1, help="of the usual length of the runs")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", nsptgen.AnalysisWarning)
    parts = (two_dimensions, four_dimensions, invariance, parma, plaquettes)
    if found := [x for part in parts if part.__name__ in options.only for x in part(options.share)]:
        show_pulls(found)
    if "step_size" in options.only:
        step_size(options.share)


if __name__ == "__main__":
    main()
