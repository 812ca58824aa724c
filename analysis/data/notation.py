"""Write values with their errors, and intervals. Read a value with its error from one cell."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

from nsptgen.runtime.io import text

_MAX_LENGTH = 100
_DIGITS = r"(?:\d+[.,]?\d*|[.,]\d+)"
_POWER = r"(?:[ed]([+-]?\d{1,3}))?"
_BRACKETS = re.compile(rf"([+-]?{_DIGITS}){_POWER}\(({_DIGITS})\){_POWER}")
_SHARED_POWER = re.compile(rf"\(([+-]?{_DIGITS})±({_DIGITS})\){_POWER}")
_PLAIN = str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹–−", "-+0123456789--", "${}")
_MODERATE = range(-2, 6)
"""The powers of ten at which a value is written without an exponent: from 0.01 to 999999."""
_MODERATE_SIZES = range(-3, _MODERATE.stop)
"""The same for a number of two or three digits, which has room for one more zero."""
_ROUND_OFF = 1e-15
"""An error below this share of its value is what a quotient such as u/u[1] leaves of none."""
NOT_BOUNDED = "not bounded"


def with_error(value: float, error: float) -> str:
    """Return a value with two digits of its error: 0.9974(34), -19.85(81) or 4.03(13)e-14.

    The brackets count in units of the value's last digit. An error that is as large as the value
    is written out instead: -7 ± 34, or (-0.4 ± 8.1)e-14.
    """
    if not (math.isfinite(value) and math.isfinite(error) and error > _ROUND_OFF * abs(value)):
        return "" if math.isnan(value) else f"{value:.7g}"
    last = _exponent(error, 2) - 1
    units, error_units = (round(Fraction(float(x)) / Fraction(10) ** last) for x in (value, error))
    exponent = last + len(str(max(abs(units), error_units))) - 1
    resolved = abs(units) > error_units
    if exponent in (_MODERATE if resolved else _MODERATE_SIZES):
        exponent = 0
    digits, spread = (f"{Decimal(f'{x}e{last - exponent}'):f}" for x in (units, error_units))
    power = f"e{exponent:+03d}" if exponent else ""
    if resolved:
        return f"{digits}({spread if last > exponent else error_units}){power}"
    return f"({digits} ± {spread}){power}" if power else f"{digits} ± {spread}"


def _exponent(size: float, digits: int) -> int:
    """Return the power of ten of a number's first digit, after rounding to so many digits."""
    return int(f"{size:.{digits - 1}e}".partition("e")[2])


def size_text(size: float, digits: int = 2) -> str:
    """Return a number with so many digits, and an exponent only if it is very small or large."""
    if not (size and math.isfinite(size)):
        return f"{size:zg}"
    rounded = f"{size:.{digits - 1}e}"
    return f"{Decimal(rounded):f}" if _exponent(size, digits) in _MODERATE_SIZES else rounded


def error_text(error: float) -> str:
    """Return an error that stands alone, with two digits. An error of zero gives no text."""
    return size_text(error) if error > 0 else ""


def interval_text(
    interval: tuple[float | None, float | None],
    gaps: Sequence[tuple[float, float]] = (),
    form: str = ".3g",
    apart_from: Sequence[float] = (),
) -> str:
    """Return the values that a scan allows: 0.63 to 1.55, below 1.74, above 0.5 or not bounded.

    An end is None where the scan has found no bound. The `gaps` are the excluded ranges inside
    the interval, which give "below 0.65 or above 2.04". An end gets more digits than its `form`
    has if it would be rounded to one of the values `apart_from`, on which a verdict turns.
    """

    def number(end: float) -> str:
        texts = (format(end, each) for each in (form, *(f".{n}g" for n in range(3, 18))))
        return next(x for x in texts if float(x) == end or float(x) not in apart_from)

    def piece(low: float | None, high: float | None) -> str:
        if high is None:  # No scan goes below zero, and "above 0" would seem to exclude zero.
            return f"above {number(low)}" if low else NOT_BOUNDED
        if low is None:
            return f"below {number(high)}"
        return f"{number(low) if low else 0} to {number(high)}"

    ends = [interval[0], *(end for gap in gaps for end in gap), interval[1]]
    return " or ".join(map(piece, ends[::2], ends[1::2]))


def value_and_error(cell: str) -> tuple[float, float | None]:
    """Read 2.30(10)e-3, (2.3 ± 0.1)×10^-3, 2.3e-3 +- 1e-4, or a number without an error."""
    if len(cell) > _MAX_LENGTH:
        raise ValueError(f"{cell[:20]}… is longer than {_MAX_LENGTH} characters")
    plain = re.sub(r"\s*(\+/?-|\\pm|±)\s*", "±", cell.lower().translate(_PLAIN))
    plain = re.sub(r"\s*(×|x|\*|·|\\times|\\cdot)\s*10(\^|\*\*)?(?=[-+\d])", "e", plain)
    plain = re.sub(r"\s*([()])\s*", r"\1", plain).strip()
    if (found := _BRACKETS.fullmatch(plain)) and not (found[2] and found[4]):
        value, error = (Decimal(found[i].replace(",", ".")) for i in (1, 3))
        if found[3].isdecimal():  # It counts in the last digits, unless it has a point: 12.3(1.2).
            error = error.scaleb(int(value.as_tuple().exponent))
        power = int(found[2] or found[4] or 0)
        return float(value.scaleb(power)), float(error.scaleb(power))
    if found := _SHARED_POWER.fullmatch(plain):
        return text.number(f"{found[1]}e{found[3] or 0}"), text.number(
            f"{found[2]}e{found[3] or 0}"
        )
    if ")(" in plain or plain.count("±") > 1:
        raise ValueError(f"{cell!r} has two errors: give the one that the fit is to use")
    first, sign, second = plain.partition("±")
    try:
        return text.number(first), text.number(second) if sign else None
    except ValueError:
        raise ValueError(f"{cell!r} is not a number") from None
