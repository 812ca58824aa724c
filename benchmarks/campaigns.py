"""What a campaign adds to its runs: python -m benchmarks.campaigns"""

import shutil
import statistics
import tempfile
from functools import partial
from pathlib import Path

import psutil
from nsptgen.runtime import Simulation
from nsptgen.runtime.campaign.folder import write_manifest
from nsptgen.runtime.campaign.plan import read_plan
from nsptgen.runtime.chains.job import DEFAULTS

from benchmarks.timing import command, ratio, rounds, show, stopwatch

RUN = "[[runs]]\nN = 3\norder = 40\nL = {L}\neps = 0.01\ntau = {tau}\nreplicas = {replicas}\n"


def workers(folder: Path) -> None:
    plan, out = folder / "many.toml", folder / "many"
    plan.write_text(RUN.format(L=8, tau=100, replicas=24))
    command("codegen", "--N", 3, "--order", 40)

    def seconds(cores: int) -> float:
        shutil.rmtree(out, ignore_errors=True)
        return command("runtime", "campaign", plan, "--out", out, "--cores", cores).seconds

    times = rounds({cores: partial(seconds, cores) for cores in (1, 2)}, 5)
    row = (*map(statistics.median, times.values()), ratio(times[1], times[2]))
    show("24 runs, start-up included", ("one worker, s", "two workers, s", "gain"), [row])


def checkpoints(folder: Path) -> None:
    rows = []
    for N, order, L in ((3, 40, 48), (6, 40, 48), (12, 20, 48), (6, 100, 32)):
        simulation, path = Simulation(N, order, L, 0.03 / N), folder / "run.h5"
        simulation.step(19)  # The noise of 19 steps is the most that a checkpoint holds.
        save = partial(simulation.save, path, overwrite=True)
        seconds = statistics.median(stopwatch(save) for _ in range(5))
        share = seconds / DEFAULTS["checkpoint_seconds"]
        rows.append((N, order, L, path.stat().st_size / 1e6, seconds, f"{share:.2%}"))
    show("One checkpoint", ("N", "order", "L", "MB", "seconds", "of the default interval"), rows)


def bytes_written(folder: Path) -> None:
    """A checkpoint after every 100 measurements, counted by the system (Linux only)."""
    rows = []
    for method in (Simulation.checkpoint, Simulation.save):
        totals = []
        for count in (50, 200):
            simulation, path = Simulation(2, 6, 4, 0.02, engine="series"), folder / "run.h5"
            path.unlink(missing_ok=True)
            simulation.measure()
            before = psutil.Process().io_counters().write_chars
            for _ in range(count):
                for _ in range(100):
                    simulation.step()
                    simulation.measure()
                method(simulation, path)
            simulation.save(path)
            totals.append((psutil.Process().io_counters().write_chars - before) / 1e6)
        rows.append((method.__name__, *totals, totals[1] / totals[0], path.stat().st_size / 1e6))
    header = ("written by", "MB for 50", "MB for 200", "ratio", "longer run's file, MB")
    show("Bytes written for 50 and 200 checkpoints", header, rows)


def status(folder: Path, count: int = 2000) -> None:
    """Every run has a file, here a copy of one."""
    plan, out = folder / "large.toml", folder / "large"
    plan.write_text(RUN.format(L=4, tau=10, replicas=count))
    jobs, simulation = read_plan(plan).jobs, Simulation(3, 40, 4, 0.01)
    out.mkdir()
    write_manifest(jobs, out)
    simulation.step(100)
    simulation.save(folder / "one.h5")
    for name in jobs:
        shutil.copy(folder / "one.h5", out / name)
    show("status", ("runs", "seconds"), [(count, command("runtime", "status", out).seconds)])


if __name__ == "__main__":
    for part in (workers, checkpoints, bytes_written, status):
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch))
