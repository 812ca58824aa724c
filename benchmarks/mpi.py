"""One lattice of SU(3) gauge theory on several processes: python -m benchmarks.mpi [--only PART...]

Speed and memory are measured on this machine. The figures for a cluster are an estimate.
"""

import argparse
import contextlib
import itertools
import math
import resource
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.physics.lattice import lattice_text
from nsptgen.runtime.chains import job, memory
from nsptgen.runtime.chains.langevin import LangevinChain
from nsptgen.runtime.chains.tiles import Tiles
from nsptgen.runtime.engines.geometry import Geometry
from nsptgen.runtime.engines.halo import Halo
from nsptgen.runtime.parallel import launch
from nsptgen.runtime.parallel.processes import ALONE, Messages, Processes, bundled
from nsptgen.runtime.parameters import Parameters

from benchmarks.gauge import GAUGE, timer
from benchmarks.timing import RSS_BYTES, ratio, rounds, show, side_by_side, stopwatch

PARTS = ("memory", "speed", "estimate")
CORES, BANDWIDTH, LATENCY = 64, 12.5e9, 5e-6
"""The assumed node: its cores, its network's bytes a second, and the seconds for a message."""
COPYING = 1e9
"""The bytes a second at which MPICH moved scattered faces between two processes of one node."""


def parameters(L: int, order: int, **options: Any) -> Parameters:
    return job.checked_parameters(
        N=3, order=order, L=L, eps=0.1, integrator="lm", **GAUGE | options
    )


def worker(processes: int, *words: object) -> list[str]:
    launcher = ["mpiexec", "-n", str(processes)] if processes > 1 else []
    return [
        *launcher,
        sys.executable,
        "-m",
        "benchmarks.mpi",
        "--as",
        *map(str, (processes, *words)),
    ]


def serve_timings(processes: Processes, threads: str) -> None:
    """Make 20 steps, with the contour engine's check, for each line of the input."""
    chain = LangevinChain(parameters(12, 40), int(threads), None, processes)
    chain.advance(20)
    print(flush=True)
    while processes.on_first(sys.stdin.readline):
        print(stopwatch(lambda: chain.advance(20)) / 20, flush=True)


@contextlib.contextmanager
def step_timer(processes: int, threads: int) -> Iterator[Callable[[], float]]:
    line = worker(processes, "serve_timings", threads)
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdin and process.stdout
        ask, answer = process.stdin, process.stdout.readline

        def seconds() -> float:
            ask.write(b"\n")
            ask.flush()
            return float(answer())

        answer()
        yield seconds


def speed(repeats: int) -> None:
    with contextlib.ExitStack() as stack:
        sizes = ((1, 1), (1, 1), (1, 2), (2, 1))
        one, other, threads, shared = (stack.enter_context(step_timer(*each)) for each in sizes)
        timers: dict[str, Callable[[], float]] = {
            "one process": one,
            "two runs side by side": partial(side_by_side, one, other),
        }
        times = rounds(timers | {"two threads": threads, "two processes": shared}, repeats)
    alone, pair = times["one process"], times["two runs side by side"]
    rows = [
        (name, 1e3 * statistics.median(each), ratio(alone, each), f"{ratio(pair, each):.0%}")
        for name, each in times.items()
    ]
    show("12⁴ at order 40", ("", "ms for a step", "gain", "of two runs"), rows)


def print_peak(processes: Processes, recovering: str, path: str) -> None:
    """Step, measure, save, load and step. So large a radius fails the first check."""
    p = parameters(12, 40, radius=10 if recovering == "True" else None)
    for steps in (1, 2) if recovering == "True" else (10, 20):
        task = job.Job(p, steps * p.eps, 1, math.inf, 1)
        job.run(task, Path(path), processes=processes)
    print(processes.largest(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * RSS_BYTES))


def peak_memory() -> None:
    rows = []
    for count in (1, 2, 4, 8):
        peaks = []
        for recovering in (False, True):
            with tempfile.TemporaryDirectory() as folder:
                line = worker(count, "print_peak", recovering, Path(folder, "run.h5"))
                peaks.append(float(subprocess.check_output(line)) / 1e6)
        rows.append((count, *peaks, memory.needed_bytes(parameters(12, 40), 1, 0, count) / 1e6))
    show(
        "Peak MB of a process, 12⁴ at order 40", ("", "usually", "in a recovery", "--dry-run"), rows
    )


class Traffic(Processes):
    """Stands for the process with the largest box, and counts what it receives in one step."""

    def __init__(self, p: Parameters, count: int, on_a_node: int) -> None:
        self.rank, self.count, self.on_this_node = count - 1, count, on_a_node
        self.messages = self.bytes = self.from_other_nodes = 0
        self.box, kernel = Geometry.of(p, self), get_kernel(p.kernel_spec)
        shapes = {name: (x.parts, x.entries, 2, kernel.lanes) for name, x in kernel.fields.items()}
        fields = {name: np.empty((1, 1, *shape)) for name, shape in shapes.items()}
        halo, blocks = Halo(kernel, self.box, fields, 1, {}), p.points // (2 * kernel.lanes)
        # The step is the kernel's first procedure.
        for number, block in np.ndindex(len(kernel.exchanges[p.declaration.step]), blocks):
            halo.exchange(number, block)
        halo.check()

    def transfer(self, sent: Messages, received: Messages) -> Callable[[], None]:
        for rank, fields in received.items():
            size = sum(8 * each.numbers * len(each.addresses) for each in fields)
            self.messages, self.bytes = self.messages + len(bundled(fields)), self.bytes + size
            self.from_other_nodes += size * (rank < self.count - self.on_this_node)
        return lambda: None


def estimate(repeats: int) -> None:
    """A node is taken to hold successive ranks, and no message to overlap with the computing."""
    small = Traffic(parameters(12, 40), 2, 2)
    row = small.messages, small.bytes / 1e6
    show("A step of 12⁴ at order 40, for each of two processes", ("messages", "MB"), [row])
    p, numbers, random = parameters(40, 70), np.empty(2**16), np.random.default_rng(0)
    timers: dict[str, Callable[[], float]] = {
        "site": timer(70),
        "draw": partial(stopwatch, partial(random.standard_normal, out=numbers)),
    }
    site, draws = map(statistics.median, rounds(timers, repeats).values())
    rows = []
    for nodes, threads in itertools.product((4, 16, 64, 256, 1024), (1, 4)):
        count = nodes * CORES // threads
        traffic = Traffic(p, count, CORES // threads)
        box, messages, size = traffic.box, traffic.messages, traffic.bytes
        tiles = Tiles(p, box)
        noise = (tiles.sites - box.volume) * tiles.numbers * draws / len(numbers) / threads
        computing = -(-box.rows // threads) * box.columns * site + noise
        waiting = messages * LATENCY + size / COPYING
        waiting += traffic.from_other_nodes * traffic.on_this_node / BANDWIDTH
        halo_site = waiting / box.split.halo_volume() / (site / threads)
        seconds = computing + waiting
        efficiency = f"{p.volume * site / (seconds * nodes * CORES):.0%}"
        used = memory.needed_bytes(p, threads, 0, count) * CORES / threads / 1e9
        layout = nodes, threads, lattice_text(box.sides), messages, size / 1e6, halo_site
        rows.append((*layout, used, 1e3 * seconds, efficiency))
    header = ("nodes", "threads", "box", "messages", "MB", "cost of a halo site", "GB a node")
    title = f"Estimate for 40⁴ at order 70, from {1e6 * site:.3g} µs for a site and step"
    show(title, (*header, "ms for a step", "efficiency"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--as", dest="role", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.role:
        count, task, *words = options.role
        tasks: dict[str, Any] = {each.__name__: each for each in (serve_timings, print_peak)}
        tasks[task](launch.joined() if int(count) > 1 else ALONE, *words)
        return
    # Memory comes first: a child's peak starts from that of its parent.
    if "memory" in options.only:
        peak_memory()
    for part in (speed, estimate):
        if part.__name__ in options.only:
            part(options.repeats)


if __name__ == "__main__":
    main()
