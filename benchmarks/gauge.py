"""Speed and memory of SU(3) gauge theory: python -m benchmarks.gauge [--gridnspt ORDER=PROGRAM...]

`PROGRAM L STEPS` makes so many Runge–Kutta steps of GridNSPT on L⁴, with its gauge fixing, and
prints the seconds for one site and step as its last word.
"""

import argparse
import multiprocessing
import resource
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from nsptgen.runtime import Simulation

from benchmarks.peak import peak_flops
from benchmarks.speed import site_flops
from benchmarks.timing import RSS_BYTES, ratio, rounds, show, side_by_side, site_step_timer

GAUGE: dict[str, Any] = {"model": "gauge", "dim": 4, "boundary": "twist-srq"}
PARTS = ("memory", "cost", "scaling", "threads", "variants")


def timer(order: int, integrator: str = "lm", L: int = 8, **options: Any) -> Callable[[], float]:
    """Time 20 steps, so that the contour engine's check is among them."""
    steps = 1 if options.get("engine") == "series" else 20
    return site_step_timer(3, order, L, steps, integrator=integrator, **GAUGE | options)


def their_seconds(program: Path) -> float:
    return float(subprocess.check_output([program.resolve(), "8", "1"], text=True).split()[-1])


def cost(peers: dict[int, Path], repeats: int) -> None:
    rows = []
    for order in (40, 70):
        timers = {name: timer(order, name) for name in ("rk2", "lm")}
        peer = {"GridNSPT": partial(their_seconds, peers[order])} if order in peers else {}
        times = rounds({"peak": peak_flops, **timers, **peer}, repeats)
        peak, theirs = statistics.median(times["peak"]), times.get("GridNSPT")
        for name in timers:
            seconds = statistics.median(times[name])
            share = site_flops(3, order, "contour", name, "gauge", 4) / seconds / peak
            ours = 1e6 * seconds, peak / 1e9, seconds * peak / 1e6, f"{share:.0%}"
            against = (
                (1e3 * statistics.median(theirs), ratio(theirs, times[name])) if theirs else ()
            )
            rows.append((name, order, *ours, *(against or ("", ""))))
    header = ("integrator", "order", "µs", "peak GFlop/s", "cost MFlop", "share of peak")
    show("One site and step, one core, 8⁴", (*header, "GridNSPT ms", "faster by"), rows)


def scaling(repeats: int) -> None:
    times = rounds({L: timer(70, L=L) for L in (8, 16)}, repeats)
    show("Time for a site, lm at order 70", ("16⁴ over 8⁴",), [(ratio(times[16], times[8]),)])


def threads(repeats: int) -> None:
    rows = []
    for order, integrator in ((40, "lm"), (40, "rk2"), (70, "lm")):
        one, other, two = (timer(order, integrator, threads=n) for n in (1, 1, 2))
        t = rounds({"one": one, "two": two, "pair": partial(side_by_side, one, other)}, repeats)
        rows.append((integrator, order, ratio(t["one"], t["two"]), ratio(t["one"], t["pair"])))
    show("Gain on 8⁴", ("integrator", "order", "two threads", "two runs side by side"), rows)


def variants(repeats: int) -> None:
    others = {
        "no gauge fixing": timer(40, gauge_fixing=0, radius=0.23),
        "symanzik": timer(40, action="symanzik"),
        "series engine": timer(40, engine="series"),
    }
    times = rounds({"usual": timer(40), **others}, repeats)
    row = tuple(ratio(times[name], times["usual"]) for name in others)
    show("Time over that of the usual lm step at order 40", tuple(others), [row])


def _peak_bytes(recovering: bool) -> int:
    # So large a radius fails the first check.
    run = Simulation(3, 70, 16, 0.2, integrator="lm", radius=10 if recovering else None, **GAUGE)
    run.step(1 if recovering else 40)
    run.measure()
    with tempfile.TemporaryDirectory() as folder:
        run.save(Path(folder, "run.h5"))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * RSS_BYTES


def memory() -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        used = tuple(pool.apply(_peak_bytes, (each,)) / 1e9 for each in (False, True))
    show("Peak GB to step, measure and save 16⁴ at order 70", ("usually", "in a recovery"), [used])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gridnspt", nargs="+", default=[], metavar="ORDER=PROGRAM")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    pairs = (each.partition("=") for each in options.gridnspt)
    peers = {int(order): Path(program) for order, _, program in pairs}
    # Memory comes first: a child's peak starts from that of its parent.
    if "memory" in options.only:
        memory()
    if "cost" in options.only:
        cost(peers, options.repeats)
    for part in (scaling, threads, variants):
        if part.__name__ in options.only:
            part(options.repeats)


if __name__ == "__main__":
    main()
