"""Error² × time of the energy of SU(3) at β = 0.30 on 64×64: python -m benchmarks.monte_carlo"""

import argparse
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.analysis.data.notation import with_error
from nsptgen.analysis.report.output import print_table
from nsptgen.analysis.report.tables import Table
from nsptgen.analysis.statistics.autocorrelation import average
from nsptgen.codegen.driver import get_kernel
from nsptgen.codegen.spec import KernelSpec
from nsptgen.runtime.chains.hybrid import HybridChain
from nsptgen.runtime.chains.job import Job
from nsptgen.runtime.chains.tuning import TUNING, schedule_for
from nsptgen.runtime.engines.geometry import Geometry
from nsptgen.runtime.engines.site_lanes import FloatFields
from numpy.typing import NDArray

from benchmarks.peak import peak_flops
from benchmarks.timing import show, stopwatch

N, L, BETA = 3, 64, 0.30
MODELS: dict[str, dict[str, Any]] = {
    "SU(3) gauge": {"model": "gauge", "dim": 4, "L": 8, "beta": 6.0},
    "SU(3)": {"L": 192},
    "SU(3), plain": {"L": 192},
    "O(4)": {"model": "on", "N": 4, "L": 192, "beta": 2.0},
    "CP(3)": {"model": "cpn", "N": 4, "L": 192, "beta": 1.0},
    "scalar": {"model": "scalar", "N": 1, "dim": 4, "L": 24, "beta": 1.0},
}
_BURST = 20
History = NDArray[np.floating]


def ours(accelerate: bool, threads: int = 1, tuning: int = TUNING, **options: Any) -> HybridChain:
    p = Job.checked(**{"N": N, "L": L, "beta": BETA, "trajectories": 1} | options).parameters
    chain = HybridChain(p, threads, schedule=schedule_for(p, accelerate))
    chain.start(tuning)
    chain.progress.start_sweeps = TUNING
    return chain


def trajectory_seconds(chain: HybridChain, count: int = _BURST) -> float:
    """With its measurement."""
    began = time.perf_counter()
    for _ in range(count):
        chain.advance(1)
        chain.measure()
    return (time.perf_counter() - began) / count


def kick_seconds(chain: HybridChain, count: int = _BURST) -> float:
    """Of a whole trajectory, for each of its kicks, as their number varies."""
    before = chain.dynamics.kicks
    return trajectory_seconds(chain, count) * count / (chain.dynamics.kicks - before)


def their_seconds(binary: Path, eps: float) -> float:
    """One sweep of nsptpp's Runge–Kutta Langevin, without start-up and measurements."""

    def seconds(sweeps: int) -> float:
        options = (
            f"--lt {L} --ls {L} --beta0 {BETA} --eps_t {eps} --integrator 1 --cold-start "
            f"--thermalisation 0 --sweeps {sweeps} --measurements 1 --num-threads 1"
        )
        command = [str(binary.resolve()), *options.split()]
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        with tempfile.TemporaryDirectory() as folder:
            return stopwatch(
                lambda: subprocess.run(
                    command, cwd=folder, env=one_thread, capture_output=True, check=True
                )
            )

    return (seconds(6) - seconds(1)) / 5


def medians(timers: dict[str, Callable[[], float]]) -> dict[str, float]:
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(9)]
    return {name: statistics.median(each[name] for each in rounds) for name in timers}


def force_share(chain: HybridChain) -> float:
    fields = chain.dynamics.fields
    seconds = min(stopwatch(partial(fields.run_for, "kick", 1e-9)) for _ in range(50))
    return fields.kernel.flops["kick"] * chain.parameters.volume / seconds / peak_flops()


def same_scheme(eps: float, sweeps: int) -> History:
    """The energy after each sweep of nsptpp's scheme, from our `rk2` on plain floats.

    nsptpp itself would take hours for a history that shows the slow modes. Its time is ours over β.
    """
    kernel, random = get_kernel(KernelSpec.checked(N, 2, "float")), np.random.default_rng(1)
    fields, energies = FloatFields(kernel, Geometry((L, L)), eps * BETA, 1, BETA**-0.5), []
    for _ in range(sweeps):
        fields.run("rk2", random.standard_normal((1, L * L, 1, N * N)).repeat(2, axis=2))
        fields.run("energy")
        energies.append(fields["energy"].real.mean())
    return np.array(energies)


def cost(history: History, seconds: float) -> tuple[str, float, float]:
    """The mean, tau_int and error² × time. The window is long enough for the slow modes."""
    kept = history[len(history) // 20 :, None]
    found = average([kept], slow_window=round(20 * average([kept]).tau_int[0]))
    variance = found.covariance[0, 0]
    return (
        with_error(found.mean[0], variance**0.5),
        found.tau_int[0],
        variance * len(kept) * seconds,
    )


def thread_gains() -> None:
    rows = []
    for name, options in MODELS.items():
        chains = {str(n): ours(name != "SU(3), plain", n, 2, **options) for n in (1, 2)}
        one, two = medians({k: partial(kick_seconds, c, 2) for k, c in chains.items()}).values()
        rows.append(
            (name, str(chains["1"].parameters.L), f"{force_share(chains['1']):.0%}", one / two)
        )
    show("Monte Carlo", ("model", "L", "force, share of peak", "gain from two threads"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--nsptpp", type=Path, metavar="BINARY", help="its principal_chiral_langevin, for N = 3")
    add("--eps", type=float, nargs="+", default=[0.1], help="nsptpp's step sizes")
    add("--trajectories", type=int, default=6000)
    add("--threads", action="store_true", help="only the force and the gain from two threads")
    options = parser.parse_args()
    if options.threads:
        thread_gains()
        return
    chains = {"Fourier acceleration": ours(True), "no acceleration": ours(False)}
    histories: dict[str, History] = {}
    timers: dict[str, Callable[[], float]] = {}
    kicks: dict[str, float] = {}
    for name, chain in chains.items():
        before = chain.dynamics.kicks
        trajectory_seconds(chain, options.trajectories)
        histories[name], timers[name] = chain.history["energy"].copy(), partial(kick_seconds, chain)
        kicks[name] = (chain.dynamics.kicks - before) / options.trajectories
    for eps in options.eps if options.nsptpp else ():
        histories[name := f"nsptpp, ε = {eps:g}"] = same_scheme(eps, 4 * options.trajectories)
        timers[name] = partial(their_seconds, options.nsptpp, eps)
    # The histories give the variance. The time comes from short bursts, taken in turn.
    seconds = medians(timers)
    rows, costs = [], []
    for name, energies in histories.items():
        each = seconds[name] * kicks.get(name, 1)
        energy, tau_int, own = cost(energies, each)
        costs.append(own)
        slow = cost(chains[name].history["susceptibility"][:, 0], each)[1] if name in chains else 0
        figures = f"{tau_int:.1f}", f"{slow:.0f}" * bool(slow), f"{1e3 * each:.1f}", f"{own:.1e}"
        rows.append((name, energy, *figures, f"{own / costs[0]:.3g}"))
    header = ("algorithm", "E", "tau_int", "of χ", "ms each", "error² × s", "relative")
    note = f"The force runs at {force_share(chains['no acceleration']):.0%} of the peak."
    print_table(Table(f"SU({N}) at β = {BETA} on {L}×{L}", note, header, rows))


if __name__ == "__main__":
    main()
