"""Fourier acceleration: a mass matrix ω(p) + m², with which all free modes swing alike.

It needs momenta that can be added between sites, and so a group, on a periodic lattice.
"""

import numpy as np
from nsptgen.runtime.parameters import Parameters
from numpy.typing import NDArray

Array = NDArray[np.floating]


class FourierMetric:
    """Arrays are (*L, numbers). The stiffest mode keeps the mass 1."""

    def __init__(self, p: Parameters, mass_squared: float) -> None:
        omega = np.r_[0, p.spectrum].reshape(p.L)
        masses = (omega + mass_squared) / (p.dispersion.highest + mass_squared)
        self.mean_inverse = float(np.mean(1 / masses))
        half = masses[..., : p.L[-1] // 2 + 1, None]
        self._root, self._inverse = np.sqrt(half), 1 / half
        # SciPy's own threads gain nothing beside the kernel's, which spin while they wait.
        self._options = {"s": p.L, "axes": range(p.dim)}

    def momenta(self, normal: Array) -> Array:
        return self._filtered(normal, self._root)

    def velocities(self, momenta: Array) -> Array:
        return self._filtered(momenta, self._inverse)

    def _filtered(self, values: Array, factors: Array) -> Array:
        import scipy.fft  # It would slow the start of every series run.

        modes = scipy.fft.rfftn(values, **self._options)
        modes.view(np.float64)[...] *= factors
        return scipy.fft.irfftn(modes, overwrite_x=True, **self._options)
