"""Timings that can be compared on a noisy machine: short, interleaved and repeated."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from analysis.output import print_table
from analysis.tables import Table
from runtime import Simulation

Key = TypeVar("Key")


def site_step_timer(N: int, order: int, L: int, steps: int, **options: Any) -> Callable[[], float]:
    """Each call gives the seconds for one site and step, with a measurement every 100 steps."""
    simulation = Simulation(N, order, L, eps=0.03 / N, **options)
    simulation.step(20)

    def seconds() -> float:
        start = time.perf_counter()
        for _ in range(steps // 20):
            simulation.step(20)
            if simulation.steps % 100 == 0:
                simulation.measure()
        return (time.perf_counter() - start) / (steps * L * L)

    return seconds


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
