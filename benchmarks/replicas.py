"""Does the scatter of real replicas match their errors? python -m benchmarks.replicas FOLDER

The folder keeps the runs of replicas.toml, so a second call only analyses them.
"""

import sys
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from nsptgen.analysis.data.history import History
from nsptgen.analysis.read.runs import read_run
from nsptgen.analysis.statistics.means import combine, thermalised
from nsptgen.runtime.campaign.plan import read_plan
from numpy.typing import NDArray

from benchmarks.timing import command, show
from nsptgen import analysis

PLAN = Path(__file__).with_suffix(".toml")
THERMALISED, END = 60, 780
LENGTHS = (15, 60, 240)
ORDERS = np.array([2, 5, 10, 15, 20])
WINDOWS = {"default": True, "paper's": False}


def results(stretch: list[History], slow_modes: bool) -> Iterator[tuple[str, NDArray]]:
    """Values and errors of all orders, from one stretch of one replica of the study."""
    means = combine(stretch, slow_modes)
    yield f"E_n(L = {means[-1].ensemble.L[0]})", np.array([means[-1].values, means[-1].errors])
    (fit,) = analysis.fit(means, analysis.FitOptions(exact=False))
    yield "E_n(∞)", np.transpose([(c.value, c.error) for c in fit.coefficients])
    yield "r_n", np.transpose([(np.nan, np.nan), *((r.value, r.error) for r in fit.ratios)])


def compare(folder: Path) -> None:
    warnings.simplefilter("ignore", analysis.AnalysisWarning)
    replicas, found = defaultdict(list), defaultdict(list)
    for name, job in read_plan(PLAN).jobs.items():
        replicas[job.parameters.replica].append(read_run(folder / name))
    for length in LENGTHS:
        for first in range(THERMALISED, END, length):
            for runs in replicas.values():
                stretch = [thermalised(run, (first, first + length)) for run in runs]
                for window, slow_modes in WINDOWS.items():
                    for name, result in results(stretch, slow_modes):
                        found[name, length, window].append(result[:, ORDERS - 1])
    rows = []
    for (name, length, window), each in sorted(found.items()):
        values, errors = np.swapaxes(each, 0, 1)
        scatter = values.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
        best = np.mean(found[name, max(LENGTHS), window], axis=0)[0]
        covered = np.mean(abs(values - best) < errors, axis=0)
        cells = (f"{s:.2f}, {c:.0%}" for s, c in zip(scatter, covered, strict=True))
        rows.append((name, length, window, len(each), *cells))
    header = ("result", "τ", "window", "samples", *(f"n = {n}" for n in ORDERS))
    show(
        "Scatter over rms error, and the share within one error of the long runs' mean",
        header,
        rows,
    )


if __name__ == "__main__":
    command("runtime", "campaign", PLAN, "--out", sys.argv[1])
    compare(Path(sys.argv[1]))
