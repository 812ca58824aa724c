"""Does the scatter of real replicas match their errors? python -m benchmarks.replicas FOLDER

The folder keeps the runs of replicas.toml, so a second call only analyses them.
"""

import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from nsptgen.runtime.campaign.plan import read_plan
from numpy.typing import NDArray

from benchmarks.timing import command, show
from nsptgen import analysis

PLAN = Path(__file__).with_suffix(".toml")
THERMALISED = 20
LENGTHS = (30, 120, 480)
ORDERS = np.array([2, 5, 10, 15, 20])


def results(paths: list[Path], window: tuple[float, float]) -> Iterator[tuple[str, NDArray]]:
    """Values and errors at ORDERS, from one stretch of one replica of the study."""
    means = analysis.load(*paths, tau=window)
    yield f"E_n(L = {means[1].ensemble.L[0]})", np.array([means[1].values, means[1].errors])
    (fit,) = analysis.fit(means, analysis.FitOptions(exact=False))
    yield "E_n(∞)", np.transpose([(c.value, c.error) for c in fit.coefficients])
    yield "r_n", np.transpose([(np.nan, np.nan), *((r.value, r.error) for r in fit.ratios)])


def main(folder: Path) -> None:
    command("runtime", "campaign", PLAN, "--out", folder)
    replicas, found = defaultdict(list), defaultdict(list)
    for name, job in read_plan(PLAN).jobs.items():
        replicas[job.parameters.replica].append(folder / name)
    warnings.simplefilter("ignore", analysis.AnalysisWarning)
    for length in LENGTHS:
        for first in range(THERMALISED, THERMALISED + max(LENGTHS), length):
            for paths in replicas.values():
                for name, result in results(paths, (first, first + length)):
                    found[name, length].append(result[:, ORDERS - 1])
    rows = []
    for (name, length), each in sorted(found.items()):
        values, errors = np.swapaxes(each, 0, 1)
        scatter = values.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
        best = np.mean(found[name, max(LENGTHS)], axis=0)[0]
        covered = np.mean(abs(values - best) < errors, axis=0)
        cells = (f"{s:.2f}, {c:.0%}" for s, c in zip(scatter, covered, strict=True))
        rows.append((name, length, len(each), *cells))
    header = ("result", "τ", "samples", *(f"n = {n}" for n in ORDERS))
    show(
        "Scatter over rms error, and the share within one error of the long runs' mean",
        header,
        rows,
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
