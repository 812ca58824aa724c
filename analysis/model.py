"""The finite-volume ansatz E_n(L) = E_n - F_n(L)/L², on the generated F_n."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from analysis import exact
from analysis.options import FitOptions
from analysis.step_size import Lattice
from codegen import finite_volume

Array = NDArray[np.float64]


class VolumeModel:
    """The parameters are one vector: E_1..E_M, then c_1..c_M, then each set of amplitudes.

    A set of amplitudes is the f_k of one series of lattices, or the h_k of its 1/L⁴ term, which
    runs with α_L in the same way. Inside the vector they refer to α_L at a lattice of typical
    size. The paper's f_k refer to L = 1, where they cancel to many digits at high order.
    """

    def __init__(self, lattices: Sequence[Lattice], highest: int, options: FitOptions) -> None:
        self.highest = M = highest
        self._reference = float(np.exp(np.mean([np.log(lattice.size) for lattice in lattices])))
        self._betas = exact.beta_function(lattices[0].series.N)[: options.loops]
        self._scale = options.beta0_scale
        self._generated = finite_volume.load(M)
        self._running: dict[float, Array] = {}
        branches = sorted({lattice.series for lattice in lattices})
        self.amplitudes = {
            (series, power): slice((2 + i) * M, (3 + i) * M)
            for i, (series, power) in enumerate(
                (series, power) for series in branches for power in (2, 4)[: 1 + options.l4]
            )
        }
        self.energies, self.wilson = slice(0, M), slice(M, 2 * M)
        self.size = (2 + len(self.amplitudes)) * M

    def running(self, ratio: float) -> Array:
        """Entry [n - 1, k - 1] is the coefficient of α^n in α^k at a size `ratio` times larger."""
        if ratio not in self._running:
            betas = (beta * self._scale**loop for loop, beta in enumerate(self._betas, start=1))
            self._running[ratio] = self._generated.running(ratio, *betas)
        return self._running[ratio]

    def predict(self, p: Array, lattice: Lattice, size: float | None = None) -> Array:
        """E_n at this lattice, or at another size of its series."""
        return self.predict_with_jacobian(p, lattice, size)[0]

    def predict_with_jacobian(
        self, p: Array, lattice: Lattice, size: float | None = None
    ) -> tuple[Array, Array]:
        L, M = size or lattice.size, self.highest
        running, wilson = self.running(L / self._reference), _convolution([1, *p[self.wilson][:-1]])
        jacobian = np.zeros((M, self.size))
        jacobian[:, self.energies] = np.eye(M)
        for (series, power), amplitudes in self.amplitudes.items():
            if series == lattice.series:
                jacobian[:, amplitudes] = -(wilson @ running if power == 2 else running) / L**power
        values = jacobian @ p
        soft = running @ p[self.amplitudes[lattice.series, 2]]
        jacobian[:, self.wilson] = -_convolution([0, *soft[:-1]]) / L**2
        return values, jacobian

    def named(self) -> dict[str, Array]:
        """Each of the paper's parameters, as weights on the vector."""
        unit, M = np.eye(self.size), self.highest
        rows = {f"E_{n + 1}": unit[n] for n in range(M)}
        rows |= {f"c_{i + 1}": unit[M + i] for i in range(M)}
        several = len({series for series, _ in self.amplitudes}) > 1
        for (series, power), amplitudes in self.amplitudes.items():
            letter = "f" if power == 2 else "h"
            label = f"[{series.boundary}]" if several else ""
            at_one = self.running(1 / self._reference) @ unit[amplitudes]
            rows |= {f"{letter}_{k + 1}{label}": at_one[k] for k in range(M)}
        return rows


def _convolution(series: Sequence[float]) -> Array:
    """The matrix that multiplies by a power series."""
    return scipy.linalg.toeplitz(series, np.zeros(len(series)))
