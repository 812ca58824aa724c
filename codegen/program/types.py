"""What is known of a value before anything is computed."""

from dataclasses import dataclass
from typing import Literal

import sympy

Shape = Literal["scalar", "vector", "matrix"]
CONSTANT = 10**6
"""The `start` of a value that does not depend on g."""


@dataclass(frozen=True)
class Type:
    """A value is `leading` × unit + O(g^start).

    The unit is 1, the unit matrix, or the vector (1, 0, …, 0).
    """

    shape: Shape
    hermitian: bool = False
    """It is its own adjoint. For a scalar or a vector that means real."""
    traceless: bool = False
    unitary: bool = False
    leading: sympy.Expr = sympy.S.Zero
    start: int = 1
    unimodular: bool = False
    """It is a unitary matrix with the determinant 1, so its adjugate is its adjoint."""

    @property
    def properties(self) -> set[str]:
        known = {"Hermitian": self.hermitian, "traceless": self.traceless}
        known |= {"unitary": self.unitary, "unimodular": self.unimodular}
        return {word for word, true in known.items() if true}

    def __str__(self) -> str:
        if self.shape == "matrix":
            words = sorted(self.properties)
        else:
            words = ["real" if self.hermitian else "complex"]
            words += ["unitary"] * self.unitary
        rest = "O(g)" if self.start == 1 else f"O(g^{self.start})"
        size = f"{self.leading} + {rest}" if self.leading != 0 else rest
        return f"{' '.join([*words, self.shape])}, {size}"


REAL = Type("scalar", hermitian=True)


def dimensions(shape: Shape, N: int) -> tuple[int, int]:
    """Rows and columns."""
    return (1 if shape == "scalar" else N), (N if shape == "matrix" else 1)


def entries(shape: Shape, N: int) -> int:
    rows, columns = dimensions(shape, N)
    return rows * columns
