"""From nothing to fitted coefficients: python examples/demo.py FOLDER"""

import itertools
import math
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from matplotlib.figure import Figure

from nsptgen import analysis

N, ORDER, TAU = 3, 10, 300
SIZES, STEP_SIZES = (16, 12, 10, 8), (0.0075, 0.01, 0.015)


def command(package: str, *words: object, quiet: bool = False) -> None:
    shown = " ".join(map(str, ("$ python -m", package, *words)))
    print(shown, flush=True)
    line = [sys.executable, "-m", package, *map(str, words)]
    done = subprocess.run(line, capture_output=quiet, text=True)
    if done.returncode:
        sys.exit(done.stderr or done.returncode)


def plot(fit: analysis.Fit, path: Path) -> None:
    figure = Figure(figsize=(9, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    n, values, errors = zip(*((c.n, c.value, c.error) for c in fit.coefficients), strict=True)
    known = {c.n: c.exact for c in fit.coefficients if c.exact is not None}
    left.errorbar(n, values, errors, fmt="o", label="fitted, ε = 0 and L = ∞")
    left.plot(list(known), list(known.values()), "k_", markersize=25, label="exact")
    left.set(xlabel="n", ylabel="$E_n$", yscale="log", xticks=n)
    for i, limit in enumerate(values):
        x = [1 / lattice.size**2 + 4e-5 * i for lattice in fit.lattices]
        y = [lattice.values[i] / limit for lattice in fit.lattices]
        bars = [math.sqrt(lattice.statistical[i, i]) / limit for lattice in fit.lattices]
        right.errorbar(x, y, bars, fmt="o-", markersize=4, label=f"n = {i + 1}")
    right.set(xlabel="$1/L^2$", ylabel="$E_n(L) / E_n$", xlim=(0, None))
    right.locator_params(axis="x", nbins=5)
    left.legend()
    right.legend()
    figure.suptitle(f"Principal chiral model, N = {N}")
    figure.savefig(path, dpi=130)


def main(folder: Path) -> None:
    runs = folder / "runs"
    shutil.rmtree(runs, ignore_errors=True)
    runs.mkdir(parents=True)
    kernel = ("--N", N, "--order", ORDER)
    command("codegen", *kernel)

    def simulate(L: int, eps: float) -> None:
        options = ("--L", L, "--eps", eps, "--tau", TAU, "--measure-every", 10)
        command("runtime", "run", *kernel, *options, "--out", runs / f"L{L}-{eps}.h5", quiet=True)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda point: simulate(*point), itertools.product(SIZES, STEP_SIZES)))
    command("analysis", "fit", runs, "--no-exact", "--minos")
    (fit,) = analysis.fit(analysis.load(runs), analysis.FitOptions(exact=False))
    plot(fit, folder / "coefficients.png")
    print(f"The fit was not given the exact values. Plot: {folder / 'coefficients.png'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "demo"))
