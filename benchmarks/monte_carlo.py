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

import numpy as np
from nsptgen.analysis.report.output import print_table
from nsptgen.analysis.report.tables import Table, with_error
from nsptgen.analysis.statistics.autocorrelation import average
from nsptgen.runtime.monte_carlo.chain import MonteCarloChain
from nsptgen.runtime.monte_carlo.job import MonteCarloJob
from nsptgen.runtime.monte_carlo.tuning import schedule_for
from numpy.typing import NDArray

from benchmarks.peak import peak_flops
from benchmarks.timing import stopwatch

N, L, BETA = 3, 64, 0.30
SWEEPS = 10
"""Between nsptpp's measurements."""
_BURST = 20
History = NDArray[np.floating]


def ours(accelerate: bool, threads: int = 1) -> MonteCarloChain:
    p = MonteCarloJob.checked(N=N, L=L, beta=BETA, trajectories=1).parameters
    chain = MonteCarloChain(p, threads, schedule=schedule_for(p, accelerate))
    chain.start()
    return chain


def trajectory_seconds(chain: MonteCarloChain, count: int = _BURST) -> float:
    """With its measurement."""
    began = time.perf_counter()
    for _ in range(count):
        chain.advance(1)
        chain.measure()
    return (time.perf_counter() - began) / count


def kick_seconds(chain: MonteCarloChain) -> float:
    """Of a whole trajectory, for each of its kicks, as their number varies."""
    before = chain.dynamics.kicks
    return trajectory_seconds(chain) * _BURST / (chain.dynamics.kicks - before)


def theirs(binary: Path, eps: float, measurements: int) -> tuple[History, float]:
    """The energies of nsptpp's Runge–Kutta Langevin from a cold start, and the seconds in all."""
    options = (
        f"--lt {L} --ls {L} --beta0 {BETA} --eps_t {eps} --integrator 1 --cold-start "
        f"--thermalisation 0 --sweeps {SWEEPS} --measurements {measurements} --num-threads 1"
    )
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        command = [str(binary.resolve()), *options.split()]
        run = partial(subprocess.run, cwd=folder, env=one_thread, capture_output=True, check=True)
        seconds = stopwatch(partial(run, command))
        (path,) = Path(folder).glob(f"N{N:02d}.*beta*.dat")
        return np.loadtxt(path, ndmin=2)[:, 1], seconds


def their_seconds(binary: Path, eps: float) -> float:
    """For one measurement, without the start-up."""
    return (theirs(binary, eps, 3)[1] - theirs(binary, eps, 1)[1]) / 2


def force_share(chain: MonteCarloChain) -> float:
    fields = chain.dynamics.fields
    seconds = min(stopwatch(partial(fields.run_for, "kick", 1e-9)) for _ in range(200))
    return fields.kernel.flops["kick"] * L**2 / seconds / peak_flops()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--nsptpp", type=Path, metavar="BINARY", help="its principal_chiral_langevin, for N = 3")
    add("--eps", type=float, nargs="+", default=[0.1], help="nsptpp's step sizes")
    add("--sweeps", type=int, default=20_000, help="of nsptpp, at each")
    add("--trajectories", type=int, default=6000)
    options = parser.parse_args()
    chains = {"Fourier acceleration": ours(True), "no acceleration": ours(False)}
    histories: dict[str, History] = {}
    timers: dict[str, Callable[[], float]] = {}
    units: dict[str, float] = {}
    for name, chain in chains.items():
        before = chain.dynamics.kicks
        trajectory_seconds(chain, options.trajectories)
        histories[name], timers[name] = chain.history["energy"].copy(), partial(kick_seconds, chain)
        units[name] = (chain.dynamics.kicks - before) / options.trajectories
    for eps in options.eps if options.nsptpp else ():
        name = f"nsptpp, ε = {eps:g}"
        histories[name] = theirs(options.nsptpp, eps, options.sweeps // SWEEPS)[0]
        timers[name], units[name] = partial(their_seconds, options.nsptpp, eps), 1
    timers["two threads"] = partial(kick_seconds, ours(True, threads=2))
    # The histories give the variance. The time comes from short bursts, taken in turn.
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(9)]
    seconds = {name: statistics.median(each[name] for each in rounds) for name in timers}
    rows, costs = [], []
    for name, energies in histories.items():
        found = average([(kept := energies[len(energies) // 10 :])[:, None]])
        variance, each = found.covariance[0, 0], seconds[name] * units[name]
        costs.append(variance * len(kept) * each)
        energy = with_error(found.mean[0], variance**0.5)
        figures = f"{found.tau_int[0]:.1f}", f"{1e3 * each:.1f}", f"{costs[-1]:.1e}"
        rows.append((name, energy, *figures, f"{costs[-1] / costs[0]:.3g}"))
    header = ("algorithm", "E", "tau_int", "ms each", "error² × s", "relative")
    note = (
        f"The force runs at {force_share(chains['no acceleration']):.0%} of the peak. Two threads "
        f"are {seconds['Fourier acceleration'] / seconds['two threads']:.2f} times as fast as one."
    )
    print_table(Table(f"SU({N}) at β = {BETA} on {L}×{L}", note, header, rows))


if __name__ == "__main__":
    main()
