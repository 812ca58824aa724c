"""Check the numbers and names that users give, and remove the round-off from their numbers."""

import contextlib
import math
import numbers
from collections.abc import Collection
from fractions import Fraction

_ROUND_OFF = 1e-13
"""Relative. A long `np.arange` or a sum of many steps stays within this."""
_SIMPLE_DENOMINATOR = 10**5


def whole_number(name: str, value: object, lowest: int, highest: int | None = None) -> int:
    """Return the value as an int, or raise a ValueError that names it."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if lowest <= number and (highest is None or number <= highest):
            return number
    allowed = f"of at least {lowest}" if highest is None else f"from {lowest} to {highest}"
    raise ValueError(f"{name} must be a whole number {allowed}, not {value!r}")


def positive_number(name: str, value: object, or_zero: bool = False) -> float:
    """Return the value as a float, or raise a ValueError that names it."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        # The digits that a float of single precision prints are those that were typed.
        typed = str(value) if getattr(value, "itemsize", 8) < 8 else value
        with contextlib.suppress(OverflowError):
            if 0 < float(typed) < math.inf or (or_zero and float(typed) == 0):
                return float(typed)
    raise ValueError(f"{name} must be a positive, finite number, not {value!r}")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return the choice that the value spells in any letter case, or raise a ValueError."""
    if isinstance(value, str) and value.strip().lower() in choices:
        return value.strip().lower()
    raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def require_defined(kind: str, name: object, defined: Collection[str], source: object) -> None:
    """Refuse a file from an installation that has more integrators, models or observables."""
    if (
        isinstance(name, str)
        and name.replace("-", "_").isidentifier()
        and name.lower() not in defined
    ):
        raise ValueError(
            f"{source} was made with the {kind} {name[:40]}, which this nsptgen does not have: "
            f"upgrade it, or add that {kind}"
        )


def tidy_fraction(value: float | Fraction) -> Fraction:
    """Return the short decimal or simple fraction that a finite value is, but for round-off.

    Any other value is rounded to 13 digits.
    """
    exact = Fraction(value)
    for short in (Fraction(f"{float(value):.10g}"), exact.limit_denominator(_SIMPLE_DENOMINATOR)):
        if abs(short - exact) <= _ROUND_OFF * abs(exact):
            return short
    return Fraction(f"{float(value):.13g}")


def tidy(value: float) -> float:
    """Return one float for all that differ by round-off, such as 0.07 for 0.1 * 0.7."""
    return float(tidy_fraction(value)) if abs(value) < 1e300 else value


def number_text(value: float) -> str:
    """Return a label that is the same for two numbers just if `tidy` makes them equal."""
    short = f"{value:g}"
    return short if float(short) == tidy(value) else f"{tidy(value):.13g}"
