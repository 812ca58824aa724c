"""Averages over all steps between two measurements: of the energy, and of its control variates."""

import h5py
import numpy as np
from nsptgen.runtime.io import runfile
from numpy.typing import NDArray

Array = NDArray[np.floating]

SUMS = ("energy_sum", "control_sum")
"""The kernel adds to these fields at each site, in every step."""


class Averages:
    """The sums since the last measurement.

    The engines hand theirs over at fixed step numbers and start again, so neither batches nor
    measurements change what a kernel computes.
    """

    def __init__(self, order: int) -> None:
        self._sums: Array = np.zeros((len(SUMS), order + 1))
        self._noise_square = 0.0

    def add(self, sums: Array | None, noise_squares: Array) -> None:
        """`sums` are those that an engine has just closed, if any."""
        if sums is not None:
            self._sums += sums
        # One after the other, so that the batches change no bit.
        self._noise_square = float(np.cumsum([self._noise_square, *noise_squares])[-1])

    def take(self, open_sums: Array, steps: int) -> dict[str, Array | float]:
        """The averages over the last steps. The engine still holds `open_sums` of them."""
        energy, control = (self._sums + open_sums) / max(steps, 1)
        noise_square = self._noise_square / max(steps, 1)
        self._sums, self._noise_square = -open_sums, 0.0
        return {"energy_average": energy, "control": control, "noise_square": noise_square}

    def write_state(self, state: h5py.Group) -> None:
        state["sums"], state.attrs["noise_square"] = self._sums, self._noise_square

    @staticmethod
    def read_state(state: h5py.Group, order: int) -> "Averages | None":
        """None for a run that was begun without averages. It goes on without them."""
        if "sums" not in state:
            return None
        averages = Averages(order)
        averages._sums = runfile.dataset(state, "sums", averages._sums.shape)[()]
        averages._noise_square = float(state.attrs["noise_square"])
        return averages
