"""What averaging over steps gains: python -m benchmarks.observables [--replicas COUNT]

The gain is error² × processor time of the plain mean over the rows, over that of the run as it is
analysed. With replicas, their scatter is compared with their errors instead.
"""

import argparse
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from nsptgen.analysis import histories, load
from nsptgen.analysis.statistics.means import combine
from nsptgen.codegen import ReTr, U, Udagger
from nsptgen.runtime import Simulation
from nsptgen.runtime.chains import sampling

from benchmarks.timing import show

SQUARE = {"square": ReTr(U(0, 0) * Udagger(1, 0)) ** 2}
SMALL: dict[str, Any] = {"model": "on", "N": 3, "order": 12, "L": 8, "eps": 0.05}
SMALL |= {"integrator": "lm"}
LARGE = SMALL | {"L": 24}
GAUGE = SMALL | {"model": "gauge", "N": 2, "dim": 4, "L": 4, "boundary": "twist-srq", "eps": 0.15}
CASES: dict[str, tuple[dict[str, Any], Any, tuple[str, ...]]] = {
    "two-point-8": (SMALL, "two-point", ("G(1)", "G(2)", "G(4)")),
    "slices-8": (SMALL, "slices", ("chi", "chi_p")),
    "own-8": (SMALL, SQUARE, ("square",)),
    "flow-8": (SMALL, "flow=0.5", ("E(t=0.5)",)),
    "two-point-24": (LARGE, "two-point", ("G(1)", "G(2)", "G(12)")),
    "slices-24": (LARGE, "slices", ("chi", "chi_p")),
    "own-24": (LARGE, SQUARE, ("square",)),
    "wilson-loops": (GAUGE, "wilson-loops", ("W(1,1)", "W(2,2)")),
}
EVERY, SHOWN = 100, [0, 1, 3]


def slowdown(options: dict[str, Any], asked: Any) -> float:
    """Return the time of a run over that of one which measures at the rows alone."""
    sampled, plain = Simulation(**options, observables=asked), Simulation(**options)
    rows = Simulation(**options, observables=asked)
    ratios = []
    for _ in range(9):
        rows.step(20)
        began = time.process_time()
        sampled.step(EVERY)
        sampled.measure()
        middle = time.process_time()
        plain.step(EVERY)
        plain.measure()
        rows.observables()
        ratios.append((middle - began) / (time.process_time() - middle))
    return float(np.median(ratios))


def gains(name: str, rows: int) -> list[tuple[object, ...]]:
    options, asked, names = CASES[name]
    run = Simulation(**options, observables=asked)
    run.run(rows * EVERY * options["eps"], measure_every=EVERY, progress=False)
    (history,) = histories(run)
    (new,), (old,) = combine([history]), combine([replace(history, sampled={})])
    cost, (steps,) = slowdown(options, asked), sampling.intervals(run._chain.parameters)
    found = ((x, (old.observables[x].errors / new.observables[x].errors) ** 2) for x in names)
    return [(name, x, min(steps, EVERY), cost, *(gain[SHOWN] / cost)) for x, gain in found]


def scatter(replicas: int, rows: int) -> list[tuple[object, ...]]:
    """Compare each replica's estimate with the others', and with the plain mean of its rows."""
    found, asked = [], ["two-point", "slices", "flow=0.5", SQUARE]
    for replica in range(replicas):
        run = Simulation(**SMALL, observables=asked, replica=replica)
        run.run(rows * EVERY * 0.05, measure_every=EVERY, progress=False)
        found.append((load(run)[0].observables, histories(run)[0].measured.observables))
    table: list[tuple[object, ...]] = []
    for name in ("G(1)", "G(3)", "chi", "chi_p", "square", "E(t=0.5)"):
        values, errors = np.swapaxes([(x[name].values, x[name].errors) for x, _ in found], 0, 1)
        ratio = values.std(axis=0, ddof=1) / np.sqrt((errors**2).mean(axis=0))
        shifts = values - [x[name][:, 2::2].mean(axis=0) for _, x in found]
        pulls = shifts.mean(axis=0) / shifts.std(axis=0, ddof=1) * replicas**0.5
        table.append((name, *ratio[SHOWN], *pulls[SHOWN]))
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", default=CASES, choices=CASES)
    parser.add_argument("--rows", type=int, default=500)
    parser.add_argument("--replicas", type=int)
    options, orders = parser.parse_args(), [f"n = {i + 1}" for i in SHOWN]
    warnings.simplefilter("ignore")
    if options.replicas:
        title = "Scatter over error, and then the pull of the shift from the plain mean"
        show(title, ("value", *orders, *orders), scatter(options.replicas, options.rows))
        return
    rows = [row for name in options.only for row in gains(name, options.rows)]
    show("Gain in error² × time", ("case", "value", "every", "slowdown", *orders), rows)


if __name__ == "__main__":
    main()
