"""Timings that can be compared on a noisy machine: short, interleaved and repeated."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

from nsptgen.analysis.report.output import print_table
from nsptgen.analysis.report.tables import Table
from nsptgen.codegen.physics.models import MODELS
from nsptgen.runtime import Simulation

Key = TypeVar("Key")
RSS_BYTES = 1 if sys.platform == "darwin" else 1024


class Usage(NamedTuple):
    seconds: float
    megabytes: float


def stopwatch(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def command(package: str, *words: object) -> Usage:
    """Run `python -m package`, and show what it says only if it fails."""
    line, start = [sys.executable, "-m", package, *map(str, words)], time.perf_counter()
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        messages = process.stderr.read() if process.stderr else b""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(line)} failed:\n{messages.decode()}")
    return Usage(time.perf_counter() - start, usage.ru_maxrss * RSS_BYTES / 1e6)


def site_step_timer(N: int, order: int, L: int, steps: int, **options: Any) -> Callable[[], float]:
    """Each call gives the seconds for one site and step, with a hundredth of a measurement."""
    rate = MODELS[options.get("model", "pcm")].rate(N)
    simulation = Simulation(N, order, L, eps=0.03 / rate, **options)
    volume = L ** options.get("dim", 2)
    for _ in range(2):  # The first of each also sets things up.
        simulation.step()
        measurement = stopwatch(simulation.measure)
    if steps >= 20:
        simulation.step(18)

    def seconds() -> float:
        return (stopwatch(lambda: simulation.step(steps)) / steps + measurement / 100) / volume

    return seconds


def side_by_side(*timers: Callable[[], float]) -> float:
    """The seconds for one site and step of these runs together. The kernels release the GIL."""
    with ThreadPoolExecutor(len(timers)) as pool:
        return max(pool.map(lambda timer: timer(), timers)) / len(timers)


def rounds(timers: Mapping[Key, Callable[[], float]], count: int) -> dict[Key, list[float]]:
    """Call the timers in turn, so that a slow spell of the machine meets them all."""
    results: dict[Key, list[float]] = {key: [] for key in timers}
    for _ in range(count):
        for key, timer in timers.items():
            results[key].append(timer())
    return results


def ratio(above: list[float], below: list[float]) -> float:
    """The median of the ratios within each round."""
    return statistics.median(a / b for a, b in zip(above, below, strict=True))


def show(title: str, header: tuple[str, ...], rows: list[tuple[Any, ...]]) -> None:
    def text(cell: Any) -> str:
        return f"{float(f'{cell:.3g}'):g}" if isinstance(cell, float) else str(cell)

    print_table(Table(title, "", header, [tuple(map(text, row)) for row in rows]))
