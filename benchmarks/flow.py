"""The error of the gradient flow at every order: python -m benchmarks.flow [--only NAME...]

The flow as a run measures it is compared with one of three times as many steps, on the series
engine and the same noise. An order's error is its largest difference over its rms.
"""

import argparse
import time
import warnings
from typing import Any
from unittest import mock

import numpy as np
from nsptgen.codegen.physics.observables import flow_times, measuring
from nsptgen.runtime import Simulation
from numpy.typing import NDArray

from benchmarks.timing import show

_GAUGE = {"model": "gauge", "N": 2, "dim": 4, "L": 3, "boundary": "twist-srq", "eps": 0.06}
CASES: dict[str, dict[str, Any]] = {
    "O(3)": {"model": "on", "N": 3, "order": 40, "L": 16, "eps": 0.08},
    "O(3)-12": {"model": "on", "N": 3, "order": 12, "L": 16, "eps": 0.08},
    "O(3)-80": {"model": "on", "N": 3, "order": 80, "L": 8, "eps": 0.08},
    "O(3)-4D": {"model": "on", "N": 3, "order": 20, "L": 4, "dim": 4, "eps": 0.03}
    | {"action": "symanzik"},
    "CP(2)": {"model": "cpn", "N": 3, "order": 20, "L": 12, "eps": 0.08},
    "SU(2)": {"N": 2, "order": 40, "L": 8, "eps": 0.04},
    "scalar": {"model": "scalar", "N": 1, "order": 40, "L": 8, "eps": 0.08},
    "iwasaki": _GAUGE | {"order": 12, "action": "iwasaki"},
}
TIMES = (0.02, 0.1, 0.5, 2)
_FIELDS, _FINER = 3, 3


def flowed(simulation: Simulation, tau: float) -> tuple[NDArray, float]:
    """Return (fields, values, n), and the processor time of one flow over that of one step."""
    found, steps = [], round(tau / simulation._chain.parameters.eps)
    for _ in range(_FIELDS):
        began = time.process_time()
        simulation.step(steps)
        stepped = time.process_time()
        found.append(list(simulation.observables().values()))
    return np.array(found)[..., 2::2], (time.process_time() - stepped) * steps / (stepped - began)


def compare(name: str, tau: float) -> tuple[object, ...]:
    asked = "flow=" + ",".join(map(str, TIMES))
    options: dict[str, Any] = {**CASES[name], "integrator": "lm", "observables": asked}
    run, steps = Simulation(**options), flow_times.steps

    def finer(*arguments: Any) -> list[list[tuple[float, int]]]:
        return [[(size / _FINER, _FINER * n) for size, n in each] for each in steps(*arguments)]

    with mock.patch.object(flow_times, "steps", finer):
        measuring._measured.cache_clear()
        reference = Simulation(**options, engine="series")
    measuring._measured.cache_clear()
    (found, cost), (exact, _) = flowed(run, tau), flowed(reference, tau)
    errors = (abs(found - exact) / np.sqrt((exact**2).mean(axis=0))).max(axis=(0, 1))
    (probe,) = run._chain.parameters.declaration.probes
    count = sum(call.times for call in probe.calls if call.eps)
    shown = (f"{error:.0e}" for error in (errors[0], errors[:5].max(), errors.max()))
    return name, options["order"], run.engine, count, cost, *shown


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", default=CASES, choices=CASES)
    parser.add_argument("--tau", type=float, default=15, help="before each of three fields")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    header = ("case", "order", "engine", "steps", "cost in Langevin steps", "n = 1", "n ≤ 5", "all")
    rows = [compare(name, options.tau) for name in options.only]
    show(f"The largest relative error at the flow times {TIMES}", header, rows)


if __name__ == "__main__":
    main()
