"""Our kernels beside those of another checkout: python -m benchmarks.against CHECKOUT

Each checkout has a process of its own, and the two take turns. A ratio above 1 means that this
checkout is slower.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.speed import CASES, ENGINES, site_flops
from benchmarks.timing import ratio, rounds, show, stopwatch

HERE = Path(__file__).parent.parent
VARIANTS: dict[str, dict[str, object]] = {
    "16×16": {},
    "48×48": {"L": 48},
    "two threads": {"L": 32, "threads": 2},
    "twist-t": {"boundary": "twist-t"},
    "twist-ts": {"boundary": "twist-ts"},
    "euler": {"integrator": "euler"},
    "lm": {"integrator": "lm"},
    "symanzik": {"action": "symanzik"},
    "on": {"model": "on"},
    "cpn": {"model": "cpn", "integrator": "lm"},
}
# It uses released names alone, so that it runs in any checkout.
WORKER = """
import json, sys, time
from runtime import Simulation
for line in sys.stdin:
    if isinstance(request := json.loads(line), dict):
        every = request.pop("measure_every", 100)
        simulation, request = Simulation(**request), 2
    start = time.perf_counter()
    while request:
        simulation.step(count := min(request, every - simulation.steps % every))
        request -= count
        if simulation.steps % every == 0:
            simulation.measure()
    print(time.perf_counter() - start, flush=True)
"""


def inside(checkout: Path, **variables: str) -> dict:
    return {"cwd": checkout, "env": os.environ | {"PYTHONPATH": str(checkout), **variables}}


def worker(checkout: Path) -> subprocess.Popen:
    """It takes the arguments of a new Simulation, or a number of steps, and answers in seconds."""
    pipes: dict = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", WORKER], **pipes, **inside(checkout))


def ask(process: subprocess.Popen, request: object) -> float:
    assert process.stdin and process.stdout
    print(json.dumps(request), file=process.stdin, flush=True)
    return float(process.stdout.readline())


def kernels(other: Path, variants: list[str], repeats: int) -> None:
    rows = []
    with worker(HERE) as ours, worker(other) as theirs:
        for engine, (N, order) in ((engine, case) for engine in ENGINES for case in CASES):
            row: list[object] = [engine, N, order]
            for name in variants:
                run = {"N": N, "order": order, "L": 16, "eps": 0.03 / N, "engine": engine}
                run |= VARIANTS[name]
                # About a tenth of a second, as a whole number of steps.
                flops = site_flops(N, order, engine, model=str(run.get("model", "pcm")))
                steps = max(round(3e9 / flops / int(str(run["L"])) ** 2), 1)
                for process in (ours, theirs):
                    ask(process, run)
                times = rounds({w: partial(ask, w, steps) for w in (ours, theirs)}, repeats)
                row.append(ratio(times[ours], times[theirs]))
            rows.append(tuple(row))
    show("Time for a step, over the other checkout's", ("engine", "N", "order", *variants), rows)


def generation(other: Path, repeats: int) -> None:
    def cold(checkout: Path) -> float:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", "codegen", "--N", "6", "--order", "40"]
            where = inside(checkout, NSPTGEN_CACHE=cache)
            return stopwatch(
                lambda: subprocess.run(command, capture_output=True, check=True, **where)
            )

    times = rounds({tree: partial(cold, tree) for tree in (HERE, other)}, repeats)
    row = (min(times[HERE]), min(times[other]), ratio(times[HERE], times[other]))
    show("Cold generation for N = 6, order 40", ("ours, s", "theirs, s", "ratio"), [row])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--only", nargs="+", choices=[*VARIANTS, "generation"])
    parser.add_argument("--repeats", type=int, default=9)
    options = parser.parse_args()
    wanted, other = options.only or [*VARIANTS, "generation"], options.checkout.resolve()
    if variants := [name for name in wanted if name in VARIANTS]:
        kernels(other, variants, options.repeats)
    if "generation" in wanted:
        generation(other, max(options.repeats // 3, 1))


if __name__ == "__main__":
    main()
