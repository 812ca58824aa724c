"""The measurements of a run, one row each."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Measurements:
    """Named columns of equal length. Each has its own type and shape of row."""

    def __init__(self, columns: Mapping[str, NDArray]) -> None:
        self._columns = dict(columns)
        self._rows = len(columns["step"])

    @staticmethod
    def empty(shapes: Mapping[str, tuple[int, ...]]) -> "Measurements":
        """Return the columns with rows of these shapes, beside `step`."""
        columns = {name: np.empty((0, *shape)) for name, shape in shapes.items()}
        return Measurements({"step": np.empty(0, np.int64), **columns})

    def __contains__(self, name: object) -> bool:
        return name in self._columns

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
        """Return whether the first rows hold all that `earlier` holds."""
        return not len(earlier) or all(
            name in self._columns
            and np.array_equal(earlier[name], self[name][: len(earlier)], equal_nan=True)
            for name in earlier.names
        )
