"""The contour engine against the series engine, on the same noise.

python -m benchmarks.contour_precision [--case N,ORDER,L[,RADIUS]...] [--plot FILE]
"""

import argparse
import dataclasses
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.physics import declarations
from nsptgen.codegen.physics.models import MODELS
from nsptgen.runtime import Simulation
from nsptgen.runtime.chains.job import checked_parameters
from nsptgen.runtime.chains.noise import NoiseStream
from nsptgen.runtime.engines.circle import Circle
from nsptgen.runtime.engines.geometry import Geometry
from numpy.typing import NDArray

from benchmarks.timing import show

CASES = ("2,20,8", "3,40,8", "3,40,16", "6,40,12", "12,20,8", "6,100,8")
STEP = 0.08
"""ε times the model's rate. It is large, so that few steps cover many relaxation times."""


def history(simulation: Simulation, steps: int) -> tuple[NDArray, NDArray]:
    rows = []
    while simulation.steps < steps:
        # Odd steps too, where the engine has not just checked itself.
        simulation.step(7)
        rows.append((simulation.energy()[2::2], simulation.numerical_error()[2::2]))
    energy, error = np.swapaxes(rows, 0, 1)
    return energy, error


def thermalisation(order: int, L: int) -> int:
    return round((order // 2 + 10) / (8 * np.sin(np.pi / L) ** 2 * STEP))


def compare(case: str, steps: int, **options: Any) -> tuple[object, ...]:
    words = case.split(",")
    (N, order, L), radius = map(int, words[:3]), float(words[3]) if words[3:] else None
    cut = thermalisation(order, L if options["boundary"] == "periodic" else N * L)
    run = N, order, L, STEP / MODELS[options["model"]].rate(N)
    series = Simulation(*run, engine="series", **options)
    contour = Simulation(*run, engine="contour", radius=radius, **options)
    (exact, _), (found, stored) = (history(each, cut + steps) for each in (series, contour))
    difference, scatter = abs(found - exact), exact[cut // 7 :].std(axis=0)
    shares = [(values[cut // 7 :] / scatter).max() for values in (difference, stored)]
    chain = contour._chain
    counts = (getattr(chain.engine, name) for name in ("recoveries", "series_steps"))
    margins = ((stored / difference).min(), np.median(stored[:, -1] / difference[:, -1]))
    return (N, order, L, chain.parameters.radius, *counts, *shares, *margins)


def plot_against_radius(path: Path, N: int = 3, order: int = 40, L: int = 8) -> None:
    """The bare circle, with no recovery."""
    cut, given = thermalisation(order, L), {"N": N, "order": order, "L": L, "eps": STEP / N}
    chosen = checked_parameters(**given)
    series, checks = Simulation(N, order, L, STEP / N, engine="series"), (cut + 4000) // 20
    energies = []
    for _ in range(checks):
        series.step(20)
        energies.append(series.energy())
    exact = np.array(energies[cut // 20 :])
    radii, errors = np.arange(0.7, 2.01, 0.05), []
    for radius in radii:
        p = dataclasses.replace(chosen, radius=radius)
        circle = Circle(p, Geometry.of(p), get_kernel(p.kernel_spec), 1, declarations.precision(p))
        noise, rows = NoiseStream(p, "run"), []
        for check in range(checks):
            circle.run(p.integrator, noise.for_steps(20 * check, 20).numbers)
            for procedure in p.declaration.due("contour", 20 * check):
                circle.run(procedure)
            rows.append(circle.mean("energy"))
        errors.append(abs(rows[cut // 20 :] - exact).max(axis=0)[2:] / exact.std(axis=0)[2:])
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for n, style in ((1, "s:"), (order // 4, "^--"), (order // 2, "o-")):
        axes.plot(radii, np.array(errors)[:, 2 * n - 2], style, markersize=4, label=f"$E_{{{n}}}$")
    axes.axhline(0.01, color="0.5", linewidth=1)
    axes.axvline(chosen.radius, color="k", linewidth=1, label="chosen radius")
    axes.set(xlabel="radius R", ylabel="largest error / standard deviation", yscale="log")
    axes.set(ylim=(1e-15, 1e3), title=f"N = {N}, order {order}, {L}×{L}, {chosen.points} points")
    axes.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs="*", default=CASES)
    parser.add_argument("--steps", type=int, default=1500, help="after thermalisation")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--model", default="pcm")
    parser.add_argument("--dim", type=int, default=2)
    parser.add_argument("--integrator", default="rk2")
    parser.add_argument("--boundary", default="periodic")
    parser.add_argument("--action", default="standard")
    parser.add_argument("--plot", type=Path, help="save precision against radius")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    header = ("N", "order", "L", "radius", "recoveries", "series steps", "error/σ", "stored/σ")
    names = ("threads", "model", "dim", "integrator", "boundary", "action")
    shared = {name: getattr(options, name) for name in names}
    rows = [compare(case, options.steps, **shared) for case in options.case]
    show("Worst E_n and step", (*header, "least stored/error", "median, top order"), rows)
    if options.plot:
        plot_against_radius(options.plot)


if __name__ == "__main__":
    main()
