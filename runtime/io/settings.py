"""Plans and setups: TOML as people type it, read as they meant it or refused with the cause."""

import difflib
import re
import tomllib
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any

from nsptgen.runtime.io import text, titles

MAX_BYTES = 10 * 10**6
MAX_VALUES = 10**6
MAX_DEPTH = 8
MAX_WORD = 100
"""Characters of a number or a key."""
MAX_STRING = 10_000
MAX_TITLE_LINES = 100

_FIRST_SETTING = re.compile(r"""\s*(\[|["']?[\w.-]+["']?\s*=)""")
_NUMBER_WITH_COMMA = re.compile(r"([^=#]+=\s*)(\d[\d.]*,[\d.,]*\d(?:[eEdD][+-]?\d+)?)(\s*(?:#.*)?)")
# An unclosed string matches to its end, so that no text is scanned twice.
_TOKEN = re.compile(
    r"""(?P<comment>\#.*)
    | (?P<string>\"\"\"[\s\S]*?(?:\"\"\"|\Z) | '''[\s\S]*?(?:'''|\Z)
        | "[^"\\\n]*(?:\\.[^"\\\n]*){0,5000}"? | '[^'\n]*'?)
    | (?P<open>[\[{]) | (?P<close>[\]}])
    | (?<![\w.])(?:
        (?P<long>[\w.]{MAX_WORD})[\w.]
        | (?P<number>(?:\d+\.?\d*|\.\d+)[dD][+-]?\d+ | (?:\.\d+|\d+\.)(?:[eE][+-]?\d+)?)(?![\w.])
    )""".replace("MAX_WORD", str(MAX_WORD)),
    re.VERBOSE,
)
_WHOLE_NUMBER_KEYS = (
    *("n", "l", "dim", "order", "seed", "replica", "replicas", "threads", "points"),
    *("trajectories", "measure_every", "max_parallel"),
)
"""A comma in their values is no decimal sign."""
_AMBIGUOUS = "is ambiguous: write a number without separators, or a list in [ ]"
_FILE_KEYS = ("action", "action_name", "observable", "observables", "file")
_LARGEST_WHOLE = 1e19
"""No count is larger, so such a number may as well stay a float."""


@dataclass(frozen=True)
class SettingsFile:
    """A TOML file, which may also have a title, a decimal comma outside a list, or 1.0D-03.

    A number may stand in quotes, and a whole number may be written as 3.0 or 1e3.
    """

    path: Path
    lines: list[str]
    values: dict[str, Any]
    """The top table, with its keys in their proper spelling."""
    doubts: list[str]
    """What may not have been read as it was meant."""

    @staticmethod
    def read(
        path: Path, keys: Collection[str], tables: Collection[str], words: Collection[str] = ()
    ) -> "SettingsFile":
        """Read a file with these top-level keys and tables. `words` are the values that are names.

        Raises
        ------
        ValueError
            With the line and the cause, if the file is invalid, ambiguous or past a limit.
        """
        lines = text.read_lines(path, MAX_BYTES)
        if len(lines) > MAX_VALUES:
            raise ValueError(f"{path} has {len(lines):,} lines, and the limit is {MAX_VALUES:,}")
        title = _title(path, lines, keys, tables, words)
        body = (
            "" if number in title else _with_decimal_point(line, path, number)
            for number, line in enumerate(lines, start=1)
        )
        try:
            document = tomllib.loads(_plain_toml("\n".join(body), path), parse_float=_number)
        except tomllib.TOMLDecodeError as error:
            raise ValueError(_explain(error, path, lines)) from None
        values = known_keys(document, (*keys, *tables), str(path))
        doubts = [
            f"{path}, line {number} is read as a title, and does not set {key}: "
            f"to set it, write a line {key} = ..."
            for number, line in title.items()
            for key in titles.mentioned_keys(line, keys, words)
            if not _is_set(key, values)
        ]
        if re.fullmatch(r"[^#]*\d", lines[-1]):
            doubts.append(
                f"{path}, line {len(lines)} has no line end: "
                f"check that {_quote(lines[-1])} was not cut short"
            )
        return SettingsFile(path, lines, values, doubts)

    def entries(self, name: str) -> list[tuple[str, object]]:
        """Return the [[name]] tables, each with the words that locate it in a message."""
        tables = self.values.get(name, [])
        tables = tables if isinstance(tables, list) else [tables]
        header = re.compile(rf"\s*\[+\s*{name}\s*\]", re.IGNORECASE)
        lines = [i for i, line in enumerate(self.lines, start=1) if header.match(line)]
        places = [f", line {i}" for i in lines] if len(lines) == len(tables) else [""] * len(tables)
        return [
            (f"{self.path}{place}, [[{name}]] entry {i}", table)
            for i, (place, table) in enumerate(zip(places, tables, strict=True), start=1)
        ]

    def warn_of_doubts(self) -> None:
        """Call it once the values are accepted, so that a refusal stays one line."""
        for doubt in self.doubts:
            warnings.warn(doubt, stacklevel=2)


def known_keys(
    table: object, keys: Collection[str], where: str = "", names: Collection[str] = _FILE_KEYS
) -> dict[str, Any]:
    """Return a table with its keys spelt as `keys` has them, and its numbers out of their quotes.

    Letter case and - for _ do not matter. The values of the keys in `names` stay text.
    """
    prefix = f"{where}: " if where else ""
    if not isinstance(table, Mapping):
        raise ValueError(f"{prefix}it must be a table of keys and values, not {table!r:.60}")
    spelling, found = _by_lower_case(tuple(keys)), {}
    for given, value in table.items():
        folded = given.strip().lower().replace("-", "_")
        if folded not in spelling:
            close = difflib.get_close_matches(folded, spelling, 1)
            hint = f"did you mean {spelling[close[0]]}?" if close else f"use {', '.join(keys)}"
            raise ValueError(f"{prefix}unknown key {_quote(given)}: {hint}")
        if spelling[folded] in found:
            raise ValueError(f"{prefix}{spelling[folded]} is given twice")
        try:
            found[spelling[folded]] = value if folded in names else _unquoted(value, folded)
        except text.AmbiguousNumberError as error:
            raise ValueError(f"{prefix}{spelling[folded]}: {error}") from None
    return found


def _unquoted(value: Any, key: str) -> Any:
    """Replace each string that spells a number by what that number means without quotes."""
    if isinstance(value, list):
        return [_unquoted(each, key) for each in value]
    if not isinstance(value, str) or len(value) > MAX_WORD:
        return value
    typed = re.sub(r"(?<=\d)_(?=\d)", "", value.strip())
    try:
        text.typed_number(typed)
    except text.AmbiguousNumberError:
        raise
    except ValueError:
        return value
    if "," in typed and key in _WHOLE_NUMBER_KEYS:
        raise text.AmbiguousNumberError(f"{_quote(value)} {_AMBIGUOUS}")
    return _number(typed.lower().replace(",", ".").replace("d", "e"))


class _MaybeThousands(float):
    """A number such as 10.000. As a count it may mean ten thousand, so it passes for none."""

    __str__ = float.__repr__

    def __repr__(self) -> str:
        return f"{self:.3f} (write {self:.0f} or {1000 * self:.0f})"


def _number(typed: str) -> int | float:
    """Return an int if the number is whole. It keeps the digits that a float would lose."""
    value = float(typed)
    if re.fullmatch(r"\+?[1-9]\d{0,2}\.000", typed):
        return _MaybeThousands(value)
    if 1 <= abs(value) < _LARGEST_WHOLE and (exact := Decimal(typed)) == int(exact):
        return int(exact)
    return value or 0


@cache
def _by_lower_case(keys: tuple[str, ...]) -> dict[str, str]:
    return {key.lower(): key for key in keys}


def _is_set(key: str, values: dict[str, Any]) -> bool:
    """At the top, or in any table."""
    tables = (t for v in values.values() for t in (v if isinstance(v, list) else [v]))
    names = (name for table in tables if isinstance(table, dict) for name in table)
    return key in values or any(name.lower().replace("-", "_") == key.lower() for name in names)


def _quote(line: str) -> str:
    line = line.strip()
    return repr(line if len(line) <= 60 else line[:57] + "...")


def _title(
    path: Path,
    lines: list[str],
    keys: Collection[str],
    tables: Collection[str],
    words: Collection[str],
) -> dict[int, str]:
    """Return the lines of free text above the first setting, by their numbers."""
    title: dict[int, str] = {}
    for number, line in enumerate(lines, start=1):
        if _FIRST_SETTING.match(line):
            break
        if line.strip()[:1] in ("", "#"):
            continue
        if not titles.is_title(line, keys, tables, words):
            raise ValueError(
                f"{path}, line {number}: {_quote(line)} looks like a mistyped setting: "
                "write key = value or [[table]], or put # before a title"
            )
        title[number] = line
        if len(title) > MAX_TITLE_LINES:
            raise ValueError(f"{path} has no key = value in its first {MAX_TITLE_LINES} lines")
    return title


def _with_decimal_point(line: str, path: Path, number: int) -> str:
    """Return the line, with a point if its value is one number with a decimal comma."""
    if "," not in line or not (match := _NUMBER_WITH_COMMA.fullmatch(line)):
        return line
    before, value, after = match.groups()
    problem = f"{path}, line {number}: "
    key = before.strip("=\"' \t").lower().replace("-", "_")
    if key not in _WHOLE_NUMBER_KEYS and len(value) <= MAX_WORD:
        try:
            text.typed_number(value)
            return before + value.replace(",", ".") + after
        except text.AmbiguousNumberError as error:
            raise ValueError(f"{problem}{error}, or a list in [ ]") from None
        except ValueError:
            pass
    raise ValueError(f"{problem}{_quote(line)} {_AMBIGUOUS}")


def _plain_toml(source: str, path: Path) -> str:
    """Drop comments and respell numbers such as .5 and 1D-3.

    It also refuses what would overwhelm tomllib, which recurses on nested values and takes
    quadratic time on dotted keys.
    """
    depth = 0

    def refusal(position: int, problem: str, within: str = source) -> ValueError:
        number = within.count("\n", 0, position) + 1
        return ValueError(f"{path}, line {number}: {problem}")

    def replacement(match: re.Match[str]) -> str:
        nonlocal depth
        kind = match.lastgroup
        depth += (kind == "open") - (kind == "close" and depth > 0)
        if depth > MAX_DEPTH:
            raise refusal(match.start(), f"brackets may be nested {MAX_DEPTH} deep at most")
        if kind == "long":
            raise refusal(match.start(), f"a number or key may have {MAX_WORD} characters at most")
        if kind == "string" and len(match[0]) > MAX_STRING + 2:
            raise refusal(match.start(), f"a string may have {MAX_STRING:,} characters at most")
        if kind == "number":
            return repr(text.number(match[0]))
        return "" if kind == "comment" else match[0]

    if sum(map(source.count, "=,[")) - source.count("[[") > MAX_VALUES:
        raise ValueError(f"{path} has too many values: the limit is {MAX_VALUES:,}")
    plain = _TOKEN.sub(replacement, source)
    part = r"""[ \t]*(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[ \t]*"""
    if dotted := re.search(rf"(?m)(?:^|[\[{{,])(?:{part}\.){{{MAX_DEPTH}}}", plain):
        raise refusal(dotted.start(), f"keys may be nested {MAX_DEPTH} deep at most", plain)
    return plain


def _explain(error: tomllib.TOMLDecodeError, path: Path, lines: list[str]) -> str:
    """tomllib's message, with the line itself and the likely cause."""
    problem, _, place = str(error).rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    last = max(i for i, line in enumerate(lines, start=1) if line.strip())
    number = min(int(found[1]), last) if found else last
    line = lines[number - 1].split("#")[0].strip()
    hints = {
        r"\[.*\b0,\d": "in a list, write decimals with a point",
        r"=\s*[+-]?0\d": "write numbers without leading zeros",
        r"=\s*\d[\d.]*(?:, *| +|['’])\d": "write a number without separators, or a list in [ ]",
        r"=\s*(?:[A-Za-z]|\d+ ?[x×:GMT])": 'put text in "quotes"',
        r"=$": "the value is missing",
    }
    hint = next((hint for sign, hint in hints.items() if re.search(sign, line[:200])), "")
    if "overwrite" in problem or "twice" in problem:
        hint = "it is given twice, and each entry needs its own [[header]]"
    elif not hint and re.search(r"[A-Za-z]{3}", line.partition("=")[2] or line) and number <= 2:
        hint = "if it is a title, put # before it"
    elif not found:
        hint = hint or "is the file cut short, or a bracket or quote left open?"
    message = f"{path}, line {number}: {_quote(line)} is not valid TOML: {problem:.200}"
    return f"{message}: {hint}" if hint else message
