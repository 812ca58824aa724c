"""Speed of the vector models: python -m benchmarks.vectors [--nsptpp BINARY]

BINARY is nsptpp's quartic_cpn_nspt, for N = 4 and our order 40.
"""

import argparse
import statistics
from functools import partial
from pathlib import Path

from nsptgen.codegen.physics.models import MODELS

from benchmarks import nsptpp
from benchmarks.peak import peak_flops
from benchmarks.speed import site_flops
from benchmarks.timing import ratio, rounds, show, site_step_timer

ORDER, PEER = 40, ("cpn", 4)
CASES = [(model, N) for model in ("on", "cpn") for N in (4, 8, 16)]
KERNELS = (("contour", "rk2"), ("contour", "lm"), ("series", "rk2"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nsptpp", type=Path, metavar="BINARY")
    parser.add_argument("--repeats", type=int, default=3)
    options, rows, peers = parser.parse_args(), [], []
    if options.nsptpp and nsptpp.compiled_for(options.nsptpp) != (PEER[1], ORDER):
        parser.error(f"the binary must be compiled for N = {PEER[1]} and order {ORDER + 1}")
    for model, N in CASES:
        timers: dict = {"peak": peak_flops}
        for engine, integrator in KERNELS:
            run = {"model": model, "engine": engine, "integrator": integrator}
            timers[engine, integrator] = site_step_timer(N, ORDER, 16, 100, **run)
        if options.nsptpp and (model, N) == PEER:
            timers["nsptpp"] = partial(nsptpp.site_step_seconds, options.nsptpp, 16)
        times, cells = rounds(timers, options.repeats), []
        for kernel in KERNELS:
            seconds = statistics.median(times[kernel])
            share = (
                site_flops(N, ORDER, *kernel, model) / seconds / statistics.median(times["peak"])
            )
            cells.append(f"{1e6 * seconds:.3g}, {share:.0%}")
            if peer := times.get("nsptpp"):
                peers.append((*kernel, 1e3 * statistics.median(peer), ratio(peer, times[kernel])))
        rows.append((MODELS[model].title(N), *cells))
    title = "µs for a site and step, and share of the peak: one core, 16×16, order 40"
    show(title, ("model", *map(" ".join, KERNELS)), rows)
    if peers:
        show("CP(3) beside nsptpp", ("engine", "integrator", "nsptpp ms", "faster by"), peers)


if __name__ == "__main__":
    main()
