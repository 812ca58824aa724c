"""Fourier acceleration: a mass matrix ω(p) + m², with which all free modes swing alike.

It needs momenta that can be added between sites, and so a group, on a periodic lattice.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from nsptgen.runtime.parallel.split import Share, edges
from nsptgen.runtime.parameters import Parameters
from numpy.typing import NDArray

Array = NDArray[np.floating]


class FourierMetric:
    """Arrays are (*own sides, numbers). The stiffest mode keeps the mass 1."""

    def __init__(self, p: Parameters, share: Share, mass_squared: float) -> None:
        omega = np.r_[0, p.spectrum].reshape(p.L)
        masses = (omega + mass_squared) / (p.dispersion.highest + mass_squared)
        self.mean_inverse = float(np.mean(1 / masses))
        self._share, self._lines = share, [share.line(axis) for axis in range(p.dim)]
        # The transform of real numbers keeps half of the last axis, which is shared out anew.
        ends = edges(p.L[-1] // 2 + 1, len(self._lines[-1]))
        place = self._lines[-1].index(share.processes.rank)
        own = masses[(*share.box[:-1], slice(ends[place], ends[place + 1]), None)]
        self._root, self._inverse = np.sqrt(own) / p.volume, 1 / (own * p.volume)

    def momenta(self, normal: Array) -> Array:
        return self._filtered(normal, self._root)

    def velocities(self, momenta: Array) -> Array:
        return self._filtered(momenta, self._inverse)

    def _filtered(self, values: Array, factors: Array) -> Array:
        from scipy import fft  # It would slow the start of every series run.

        # SciPy's own threads gain nothing beside the kernel's, which spin while they wait.
        *others, last = axes = range(len(self._lines))
        if not self._share.is_split:  # These two calls do the same as those below, and cost less.
            modes = fft.rfftn(values, axes=axes)
            modes.view(np.float64)[...] *= factors
            return fft.irfftn(modes, self._share.L, axes, "forward", overwrite_x=True)
        modes = self._along(last, fft.rfft, values)
        for axis in others:
            modes = self._along(axis, partial(fft.fft, overwrite_x=True), modes)
        modes.view(np.float64)[...] *= factors
        for axis in others:
            modes = self._along(axis, partial(fft.ifft, norm="forward", overwrite_x=True), modes)
        return self._along(last, partial(fft.irfft, n=self._share.L[-1], norm="forward"), modes)

    def _along(self, axis: int, transform: Callable[..., NDArray], values: NDArray) -> NDArray:
        """Transform along an axis. The processes along it each take some whole lines."""
        line, swap = self._lines[axis], self._share.processes.swap
        if len(line) == 1:
            return transform(values, axis=axis)
        _, *rest = (values := np.moveaxis(values, axis, 0)).shape
        parts = np.array_split(values.reshape(len(values), math.prod(rest)), len(line), axis=1)
        whole = transform(np.concatenate(swap(line, parts)), axis=0)
        own = np.concatenate(swap(line, np.split(whole, edges(len(whole), len(line))[1:-1])), 1)
        return np.ascontiguousarray(np.moveaxis(own.reshape(len(own), *rest), 0, axis))
