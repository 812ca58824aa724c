"""The measurements of a run, one row each."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

COLUMNS = ("energy", "unitarity", "numerical_error")
"""Each has one entry for every power of g."""


class Measurements:
    def __init__(self, columns: Mapping[str, NDArray]) -> None:
        self._columns = dict(columns)
        self._rows = len(columns["step"])

    @staticmethod
    def empty(order: int) -> "Measurements":
        series = {name: np.empty((0, order + 1)) for name in COLUMNS}
        return Measurements({"step": np.empty(0, np.int64), **series})

    def __len__(self) -> int:
        return self._rows

    def __getitem__(self, name: str) -> NDArray:
        return self._columns[name][: self._rows]

    def append(self, **row: ArrayLike) -> None:
        for name, column in self._columns.items():
            if len(column) == self._rows:
                room = np.empty((self._rows // 2 + 16, *column.shape[1:]), column.dtype)
                self._columns[name] = np.concatenate([column, room])
            self._columns[name][self._rows] = row[name]
        self._rows += 1
