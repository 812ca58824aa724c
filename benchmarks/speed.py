"""Speed and memory of the engines: python -m benchmarks.speed [--nsptpp BINARY...]"""

import argparse
import math
import multiprocessing
import resource
import statistics
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.spec import KernelSpec, contour_points
from nsptgen.runtime import Simulation

from benchmarks import nsptpp
from benchmarks.peak import peak_flops
from benchmarks.timing import RSS_BYTES, ratio, rounds, show, side_by_side, site_step_timer

CASES = ((3, 40), (6, 40), (12, 20))
PARTS = ("memory", "cost", "scaling", "threads", "physics", "orders")
ORDERS = (4, 6, 8, 20, 40, 100)
ENGINES = ("series", "contour")


def site_flops(
    N: int, order: int, engine: str, integrator: str = "rk2", model: str = "pcm", dim: int = 2
) -> int:
    points = contour_points(order) // 2 if engine == "contour" else 1
    spec = KernelSpec.checked(N, order, engine, model=model, dim=dim, integrator=integrator)
    return points * get_kernel(spec).flops[integrator]


def timer_for(N: int, order: int, engine: str, L: int, **options: Any) -> Callable[[], float]:
    """About a third of a second. The contour engine checks itself once in 20 steps."""
    steps = math.ceil(7e9 / site_flops(N, order, engine) / L**2)
    steps = 20 * math.ceil(steps / 20) if steps > 10 else steps
    return site_step_timer(N, order, L, steps, engine=engine, **options)


def cost(peers: dict[tuple[int, int], Path], repeats: int) -> None:
    rows = []
    for N, order in CASES:
        timers = {"series": timer_for(N, order, "series", 16)}
        # Whole stretches of 20 steps, so that the contour engine's check is in the time.
        steps = 20 * math.ceil(1.5e6 / site_flops(N, order, "contour"))
        for name, integrator in (("contour", "rk2"), ("lm", "lm")):
            timers[name] = site_step_timer(
                N, order, 16, steps, engine="contour", integrator=integrator
            )
        if (N, order) in peers:
            timers["nsptpp"] = partial(nsptpp.site_step_seconds, peers[N, order], 16)
        times = rounds({"peak": peak_flops, **timers}, repeats)
        peak = statistics.median(times["peak"])
        for engine in (*ENGINES, "lm"):
            seconds = statistics.median(times[engine])
            flops = site_flops(N, order, *(("contour", "lm") if engine == "lm" else (engine,)))
            peer = times.get("nsptpp")
            against = (
                (1e3 * statistics.median(peer), ratio(peer, times[engine])) if peer else ("", "")
            )
            costs = (
                1e6 * seconds,
                peak / 1e9,
                seconds * peak / 1e6,
                f"{flops / seconds / peak:.0%}",
            )
            rows.append((engine, N, order, *costs, *against))
    header = ("engine", "N", "order", "µs", "peak GFlop/s", "cost MFlop", "share of peak")
    show(
        "One site and rk2 step (or lm step on the contour), one core, 16×16",
        (*header, "nsptpp ms", "faster by"),
        sorted(rows),
    )


def scaling(repeats: int) -> None:
    rows = []
    for engine in ENGINES:
        for N, order in CASES:
            timers = {L: timer_for(N, order, engine, L) for L in (16, 48)}
            t = rounds(timers, repeats)
            rows.append((engine, N, order, ratio(t[48], t[16])))
    show("Time for a site", ("engine", "N", "order", "48×48 over 16×16"), rows)


def threads(repeats: int) -> None:
    """Two runs side by side share nothing, so they show what the machine's two cores can give."""
    rows = []
    for engine in ENGINES:
        for N, order in CASES:
            timer = partial(timer_for, N, order, engine, 32)
            one, two = timer(), timer(threads=2)
            pair = partial(side_by_side, one, timer())
            t = rounds({"one": one, "two": two, "pair": pair}, repeats)
            rows.append((engine, N, order, ratio(t["one"], t["two"]), ratio(t["one"], t["pair"])))
    show("Gain on 32×32", ("engine", "N", "order", "two threads", "two runs side by side"), rows)


def physics(repeats: int) -> None:
    rows = []
    for engine in ENGINES:
        for N, order in CASES:
            timer = partial(timer_for, N, order, engine, 16)
            others = {name: timer(boundary=name) for name in ("twist-t", "twist-ts")}
            others["symanzik"] = timer(action="symanzik")
            t = rounds({"plain": timer(), **others}, 2 * repeats)
            rows.append((engine, N, order, *(ratio(t[name], t["plain"]) for name in others)))
    show("Time over that of the standard periodic run", ("engine", "N", "order", *others), rows)


def orders(repeats: int) -> None:
    rows = []
    for N in (3, 6):
        for engine in ENGINES:
            L = 16 if engine == "contour" else 8
            timers = {}
            for order in ORDERS:
                steps = 20 if engine == "contour" else min(math.ceil(8000 / order**2), 20)
                timers[order] = site_step_timer(N, order, L, steps, engine=engine)
            times = rounds(timers, 2 * repeats)
            micro = [1e6 * statistics.median(each) for each in times.values()]
            rows.append((engine, N, *micro, ratio(times[100], times[40])))
    show("µs for a site and step", ("engine", "N", *map(str, ORDERS), "100 over 40"), rows)


def _peak_bytes(N: int, order: int, L: int, engine: str) -> int:
    simulation = Simulation(N, order, L, 0.01, engine=engine)
    simulation.step(21)
    simulation.measure()
    with tempfile.TemporaryDirectory() as folder:
        simulation.save(Path(folder, "run.h5"))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * RSS_BYTES


def memory() -> None:
    rows = []
    for engine in ENGINES:
        for N, order, L in ((3, 40, 256), (12, 20, 48)):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                used = pool.apply(_peak_bytes, (N, order, L, engine))
            field = 16 * N**2 * (order + 1) * L**2
            rows.append((engine, N, order, L, field / 1e6, used / 1e6, used / field))
    header = ("engine", "N", "order", "L", "field MB", "process MB", "fields")
    show("Peak memory to step, measure and save", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nsptpp", type=Path, nargs="+", default=[], metavar="BINARY")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    peers = {nsptpp.compiled_for(binary): binary for binary in options.nsptpp}
    # Memory comes first: a child's peak starts from that of its parent.
    if "memory" in options.only:
        memory()
    if "cost" in options.only:
        cost(peers, options.repeats)
    if "scaling" in options.only:
        scaling(options.repeats)
    if "threads" in options.only:
        threads(options.repeats)
    if "physics" in options.only:
        physics(options.repeats)
    if "orders" in options.only:
        orders(options.repeats)


if __name__ == "__main__":
    main()
