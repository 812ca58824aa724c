"""The free modes of a lattice: what sets the limit on ε, the slow times and the fluctuations."""

import numpy as np
from numpy.typing import NDArray


def spectrum(L: tuple[int, int]) -> NDArray[np.float64]:
    """ω(p) of every mode but the zero mode."""
    t, s = (4 * np.sin(np.pi * np.arange(size) / size) ** 2 for size in L)
    return np.add.outer(t, s).ravel()[1:]
