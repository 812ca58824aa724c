"""Time and memory of the analysis, on synthetic run files: python -m benchmarks.analysis_speed"""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import scipy.signal
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.fitting.theory import exact
from nsptgen.codegen import finite_volume
from nsptgen.runtime.campaign.plan import read_plan
from nsptgen.runtime.chains.job import Job
from nsptgen.runtime.io import runfile
from nsptgen.runtime.io.history import Measurements

from benchmarks.timing import command, show

TABLE_1 = Path(__file__).parent.parent / "examples" / "table1.toml"


def write_run(job: Job, path: Path, rng: np.random.Generator) -> None:
    """A renormalon that obeys the ansatz, with noise that is correlated in time and in n."""
    p, rows = job.parameters, job.measurements
    series, n = Ensemble(p.N, p.L, p.eps, p.order).family, np.arange(1, p.order // 2 + 1)
    limit = [known.value for known in exact.infinite_volume(series).values()]
    for k in n[3:]:
        limit.append(limit[-1] * k / (16 * np.pi) * (1 + 16 / k**2))
    F = finite_volume.load(len(n)).F(p.L[0], limit, (), *exact.beta_function(series)[:2])
    kicks = rng.normal(size=(rows, len(n))).cumsum(axis=1)
    noise = scipy.signal.lfilter([1], [1, -0.7], kicks, axis=0) * limit * 0.1 * n / p.L[0]
    zero = np.zeros((rows, p.order + 1))
    energy = zero.copy()
    energy[:, 2::2] = limit - F / p.volume + noise
    step = job.measure_every * np.arange(1, rows + 1)
    history = Measurements(
        {"step": step, "energy": energy, "unitarity": zero, "numerical_error": zero}
    )
    header = runfile.Header(p, runfile.Progress(steps=job.steps, tau=job.tau))
    runfile.write(path, header, history, lambda state: None)


def write_study(folder: Path, jobs: Iterable[Job]) -> Path:
    folder.mkdir()
    rng = np.random.default_rng(1)
    for number, job in enumerate(jobs):
        write_run(job, folder / f"{number}.h5", rng)
    return folder


def main(scratch: Path) -> None:
    denser = scratch / "denser.toml"
    denser.write_text("measure_every = 10\n" + TABLE_1.read_text())
    paper, tenfold = (
        write_study(
            scratch / plan.stem,
            [job for job in read_plan(plan).jobs.values() if isinstance(job, Job)],
        )
        for plan in (TABLE_1, denser)
    )
    grid = [{"L": L, "eps": eps} for L in (8, 12, 16, 24, 32) for eps in (0.003, 0.004, 0.005)]
    high = write_study(scratch / "high", (Job.checked(N=6, order=100, tau=500, **g) for g in grid))
    page = ("--out", scratch / "report.html")
    cases = {
        "report on 165 runs": ("report", paper, *page),
        "the same with 10× the measurements": ("report", tenfold, *page),
        "summary of 165 runs": ("summary", paper),
        "that with 10× the measurements": ("summary", tenfold),
        "fit to n = 50": ("fit", high),
        "with --minos": ("fit", high, "--minos"),
        "with --wilson": ("fit", high, "--wilson"),
    }
    rows = [(name, *command("analysis", *words)) for name, words in cases.items()]
    show("From files to the result", ("command", "seconds", "MB"), rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
