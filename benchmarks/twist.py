"""What a twist buys: python -m benchmarks.twist FOLDER [--plot FILE]

The folder keeps the runs of twist.toml, so a second call only analyses them.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from nsptgen.analysis.data.notation import with_error

from benchmarks.timing import command, show
from nsptgen import analysis

PLAN = Path(__file__).with_suffix(".toml")
LARGER_LATTICES = Path(__file__).parent.parent / "tests" / "data" / "N3-finite-volume.csv"
"""Periodic and at the plan's step size. Its fit gives the E_n of infinite volume."""
ORDERS = (5, 10, 15)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    command("runtime", "campaign", PLAN, "--out", options.folder)
    study = analysis.load(options.folder)
    warnings.simplefilter("ignore", analysis.AnalysisWarning)
    (limit,) = analysis.fit(analysis.load(LARGER_LATTICES), analysis.FitOptions(exact=False))
    figure, rows = Figure(figsize=(9, 5), layout="constrained"), []
    grid = figure.subplots(2, len(ORDERS), sharex=True, sharey="row")
    for boundary, style in zip(
        ("periodic", "twist-t", "twist-ts"), ("o-", "s--", "^:"), strict=True
    ):
        runs = [run for run in study if run.ensemble.boundary == boundary]
        L, cells = [run.ensemble.L[0] for run in runs], []
        for (upper, lower), n in zip(grid.T, ORDERS, strict=True):
            measured = np.transpose([(run.values[n - 1], run.errors[n - 1]) for run in runs])
            values, errors = measured / limit.coefficients[n - 1].value
            upper.errorbar(L, values, errors, fmt=style, markersize=4, label=boundary)
            upper.axhline(1, color="0.6", linewidth=0.8)
            upper.set_title(f"n = {n}")
            lower.semilogy(L, errors, style, markersize=4)
            lower.set(xlabel="L", xticks=L)
            cells.append(map(with_error, values, errors))
        rows += [(boundary, *row) for row in zip(L, *cells, strict=True)]
    show("E_n(L) / E_n(∞)", ("boundary", "L", *(f"n = {n}" for n in ORDERS)), rows)
    grid[0, 0].set(ylabel=r"$E_n(L)\,/\,E_n^\infty$", ylim=(-0.5, 3))
    grid[1, 0].set_ylabel("its statistical error")
    grid[0, 0].legend(loc="upper left")
    if options.plot:
        figure.savefig(options.plot, dpi=100)


if __name__ == "__main__":
    main()
