"""Which of nsptpp's programs wrote a file, and what the name of a result says."""

import itertools
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.problems import warn

ORDER_LINE = re.compile(r"\s*#\s*order\s*=\s*(\d{1,9})", re.IGNORECASE)
START_LOG = "a log of nsptpp's staged start, without measurements"
_CPN = "from nsptpp's CP(N−1) model, not the principal chiral model"
_QUARTIC = "from nsptpp's quartic CP(N−1) model, not the principal chiral model"
_FINITE_BETA = "from an nsptpp run at finite β, without perturbative coefficients"
_OTHER_HEADERS = {
    r"dev\.? from unitarity": _CPN,
    r"average dev\.? from norm": _QUARTIC,
    r"energydensity|cfg_name|g_w\(t\)|<a0\(t\)a0\(0\)>": _FINITE_BETA,
}
_OTHER_NAMES = {
    r"N\d+\.\d+x\d+_ord\d+_eps": _CPN,
    r"N\d+\.\d+x\d+QUARTIC_ord": _QUARTIC,
    r"(N|cQED)\d+\.\d+x\d+(_PCM_eps|_QUARTIC_eps|_eps|_cs|_twist|\.dat)": _FINITE_BETA,
}
_NAME = re.compile(
    r"N(?P<N>\d+)\.(?P<L>\d+x\d+)_PCM_ord(?P<ord>\d+)_eps(?P<eps>\d\.\d+e[+-]\d+)(?P<rest>.*)",
    re.IGNORECASE,
)
_FLAGS = {"boundary": ("twist", "twist-t", "periodic"), "integrator": ("euler", "euler", "rk2")}
"""The word in a file's name, what it means, and what its absence means."""


def spaced(line: str) -> str:
    """Return a line without a spreadsheet's quotes and separators. A decimal comma stays."""
    return re.sub(r'[";,|]' if "." in line else r'[";|]', " ", line)


def other_header(line: str) -> str:
    """Return what a comment line shows its file to be, unless that is a result that we read."""
    if not line.lstrip('" \t').startswith("#"):
        return ""
    words = " ".join(spaced(line).lower().split())
    return next((what for mark, what in _OTHER_HEADERS.items() if re.search(mark, words)), "")


def other_layout(path: Path, lines: list[str]) -> str:
    """Return what a file of nsptpp is, unless it holds a series of the principal chiral model."""
    filled = [spaced(line) for line in lines if line.strip()][:30]
    if what := next(filter(None, map(other_header, filled)), ""):
        return what
    if has_header(filled):
        return ""
    # The log's rows hold the order, a count and as many coefficients as the order says.
    rows = [line.split() for line in filled]
    if any(len(row) > 3 and row[0] == str(len(row) - 2) and row[1].isdecimal() for row in rows[:3]):
        return START_LOG
    if path.name.lower().startswith("thermalisation_"):
        return START_LOG
    names = _OTHER_NAMES.items()
    return next((what for mark, what in names if re.search(mark, path.name, re.IGNORECASE)), "")


def has_header(lines: list[str]) -> bool:
    return any(
        ORDER_LINE.match(line) or re.match(r"\s*#.*order by order dev", line, re.IGNORECASE)
        for line in map(spaced, itertools.islice(filter(str.strip, lines), 30))
    )


def is_result(path: Path, lines: list[str]) -> bool:
    """Return whether principal_chiral_nspt wrote the file. A plot may have a result's name too."""
    filled = [spaced(line) for line in lines if line.strip()][:30]
    if has_header(filled):
        return True
    rows = any(re.match(r"\s*([-+.,\ded]+\s+){6}", line, re.IGNORECASE) for line in filled)
    return has_parameters(path) and (rows or path.suffix.lower() == ".dat")


def has_parameters(path: Path) -> bool:
    return bool(_NAME.search(path.name))


def columns_by_name(path: Path) -> int:
    """Return the order in a file's name, which counts g⁰ too, or 0 for a renamed file."""
    return int(named["ord"]) if (named := _NAME.search(path.name)) else 0


def parameters(path: Path, given: Mapping[str, Any], for_others: bool) -> dict[str, Any]:
    """Return the parameters in a result's name, checked against those that the user has `given`.

    With `for_others`, these were given for renamed files that are read along with this one.
    """
    named = _NAME.search(path.name)
    assert named
    found: dict[str, Any] = {"N": int(named["N"]), "L": named["L"], "eps": float(named["eps"])}
    for key in _FLAGS:
        found[key] = _flag(path, named["rest"].lower(), key, given.get(key))
    by_name = Ensemble.checked(**found, order=2)
    by_user = Ensemble.checked(**found | dict(given) | {"order": 2})
    for key in found.keys() & given.keys():
        ours, theirs = getattr(by_name, key), getattr(by_user, key)
        conflict = f"{path}: its name says {key} = {found[key]}, and --{key} says {given[key]}"
        # The name holds five digits of ε.
        if ours == theirs or (key == "eps" and math.isclose(ours, theirs, rel_tol=5e-5)):
            found[key] = found[key] if for_others else theirs
        elif for_others:
            warn(
                f"{conflict}. The name holds, and the option serves the renamed files: "
                "rename this file if its name is wrong"
            )
        elif key in _FLAGS:
            warn(f"{conflict}. The option holds: leave it out if the name is right")
            found[key] = theirs
        else:
            raise ValueError(f"{conflict}: drop the option, or rename the file")
    return found


def _flag(path: Path, rest: str, key: str, given: str | None) -> str:
    """Return the boundary or integrator in a name, to which users may have added words."""
    word, with_it, without = _FLAGS[key]
    if word not in rest:
        return without
    if re.search(rf"(?<![a-z])(no|non|not|without)_{word}(?![a-z])", rest):
        if given:
            return given
        raise ValueError(f"{path}: its name may or may not mean {with_it}: give --{key}")
    meaning = with_it if re.search(rf"_{word}(?![a-z])", rest) else without
    if not given and not re.search(rf"_{word}(_euler)?\.dat", rest):
        warn(
            f"{path}: '{word}' is not where nsptpp puts it in a name. The file is read as "
            f"{meaning}: --{key} says otherwise"
        )
    return meaning
