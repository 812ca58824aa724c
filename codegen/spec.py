"""What a kernel is built for, and the limits on it."""

import numbers
from collections.abc import Collection
from dataclasses import dataclass

from nsptgen.codegen.physics.action import resolve

MAX_N = 16
MAX_ORDER = 120
ENGINES = ("auto", "series", "contour")


def whole_number(name: str, value: object, lowest: int, highest: int | None = None) -> int:
    """The value as an int, or a ValueError that names it."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if lowest <= number and (highest is None or number <= highest):
            return number
    allowed = f"of at least {lowest}" if highest is None else f"from {lowest} to {highest}"
    raise ValueError(f"{name} must be a whole number {allowed}, not {value!r}")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """The choice that the value spells, in any letter case, or a ValueError that lists them."""
    if isinstance(value, str) and value.strip().lower() in choices:
        return value.strip().lower()
    raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def contour_points(order: int, at_least: int | None = None) -> int:
    """Enough points for this order, such that half of them fill whole vectors of any width."""
    return -(-(at_least or order + 2) // 16) * 16


@dataclass(frozen=True)
class KernelSpec:
    N: int
    order: int
    """0 but for series: the other kernels serve every order."""
    engine: str
    """The back end: series, contour or float."""
    action: str

    @staticmethod
    def checked(N: int, order: int, engine: str, action: object = "standard") -> "KernelSpec":
        N, order = whole_number("N", N, 2, MAX_N), whole_number("order", order, 2, MAX_ORDER)
        engine = one_of("engine", engine, (*ENGINES[1:], "float"))
        return KernelSpec(N, order * (engine == "series"), engine, resolve(action).name)

    def __str__(self) -> str:
        return f"{self.engine}-N{self.N}" + (f"-order{self.order}" if self.order else "")
