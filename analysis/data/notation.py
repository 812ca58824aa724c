"""A value with its error in one cell, as papers, gvar and `uncertainties` print it."""

import math
import re
from decimal import Decimal

from nsptgen.runtime.io import text

_MAX_LENGTH = 100
_DIGITS = r"(?:\d+[.,]?\d*|[.,]\d+)"
_POWER = r"(?:[ed]([+-]?\d{1,3}))?"
_BRACKETS = re.compile(rf"([+-]?{_DIGITS}){_POWER}\(({_DIGITS})\){_POWER}")
_SHARED_POWER = re.compile(rf"\(([+-]?{_DIGITS})±({_DIGITS})\){_POWER}")
_PLAIN = str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹–", "-+0123456789-", "${}")


def with_error(value: float, error: float) -> str:
    """Return 1.234(56)e-03: two digits of the error, in units of the value's last digit."""
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return "" if math.isnan(value) else f"{value:.7g}"
    last = math.floor(math.log10(error * 1.005)) - 1
    exponent = max(math.floor(math.log10(max(abs(value), error))), last + 1)
    exponent = 0 if -1 <= exponent <= 0 else exponent
    digits = f"{value / 10**exponent:.{exponent - last}f}({round(error / 10**last)})"
    return f"{digits}e{exponent:+03d}" if exponent else digits


def error_text(error: float) -> str:
    """Return an error that stands alone, with two digits. An error of zero gives no text."""
    if not error > 0:
        return ""
    return f"{error:#.2g}" if 0.001 <= error < 9.95 else f"{error:.1e}"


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
