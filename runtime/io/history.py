"""The measurements of a run, one row each."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

COLUMNS = ("energy", "unitarity", "numerical_error")
"""Every run has these beside `step`. Each has one entry for every power of g."""
AVERAGE_COLUMNS = ("energy_average", "control", "noise_square", "magnetisation")
"""A run has all of these or none. `noise_square` is one number."""
MONTE_CARLO_COLUMNS = {
    "energy": (),
    "delta_H": (),
    "accepted": (),
    "susceptibility": (2,),
    "charge": (),
}
"""Those of a Monte Carlo run instead, with the shapes of their rows."""


class Measurements:
    """Named columns of equal length. Each has its own type and shape of row."""

    def __init__(self, columns: Mapping[str, NDArray]) -> None:
        self._columns = dict(columns)
        self._rows = len(columns["step"])

    @staticmethod
    def empty(order: int, averages: bool = False, observables: int = 0) -> "Measurements":
        names = COLUMNS + AVERAGE_COLUMNS * averages
        series = {name: np.empty(0 if name == "noise_square" else (0, order + 1)) for name in names}
        if observables:
            series["observables"] = np.empty((0, observables, order + 1))
        return Measurements({"step": np.empty(0, np.int64), **series})

    @staticmethod
    def empty_monte_carlo(observables: int = 0) -> "Measurements":
        shapes = MONTE_CARLO_COLUMNS | ({"observables": (observables,)} if observables else {})
        columns = {name: np.empty((0, *shape)) for name, shape in shapes.items()}
        return Measurements({"step": np.empty(0, np.int64), **columns})

    def __len__(self) -> int:
        return self._rows

    def __getitem__(self, name: str) -> NDArray:
        return self._columns[name][: self._rows]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._columns)

    @property
    def nbytes(self) -> int:
        return sum(self[name].nbytes for name in self.names)

    def append(self, **row: ArrayLike) -> None:
        """Add a row. The first one may bring further columns."""
        if not self._rows:
            for name, value in row.items():
                first = np.asarray(value)
                self._columns.setdefault(name, np.empty((0, *first.shape), first.dtype))
        if row.keys() != self._columns.keys():
            raise ValueError(f"this run measures {', '.join(self.names)}, not {', '.join(row)}")
        for name, column in self._columns.items():
            if len(column) == self._rows:
                room = np.empty((self._rows // 2 + 16, *column.shape[1:]), column.dtype)
                self._columns[name] = np.concatenate([column, room])
            self._columns[name][self._rows] = row[name]
        self._rows += 1

    def starts_with(self, earlier: "Measurements") -> bool:
        """Whether these hold all that `earlier` holds, as their first rows."""
        return not len(earlier) or all(
            name in self._columns
            and np.array_equal(earlier[name], self[name][: len(earlier)], equal_nan=True)
            for name in earlier.names
        )
