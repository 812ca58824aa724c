"""Read text files as people really save them."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOKALIKES = str.maketrans("\u2212\u00a0\u202f“”‘’", "-  \"\"''", "\ufeff\u200b\x1a")
_STRING_OR_COMMENT = r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*"""


def read_lines(path: Path) -> list[str]:
    """The lines of a file in any usual encoding, with typographic signs made plain."""
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) // 3:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Numbers and keys are ASCII, so the code page can matter only to titles and comments.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file")
    lines = re.split(r"\r*\n|\r", text.translate(_LOOKALIKES))
    # Text that is copied from a manual may bring its Markdown fences along.
    return ["" if line.startswith("```") else line for line in lines]


def number(text: str) -> float:
    """A number with a decimal point or comma, and an exponent in E or in Fortran's D."""
    if re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?", text.strip().lower()):
        return float(text.lower().replace(",", ".").replace("d", "e"))
    raise ValueError(f"{text!r} is not a number")


def read_toml(path: Path) -> dict[str, Any]:
    """TOML, also with a title line, a decimal comma outside a list, or 1.0D-03."""
    lines = read_lines(path)
    for i, line in enumerate(lines):
        if re.match(r"\s*(\[|[\"']?[\w.-]+[\"']?\s*[=:])", line):
            break
        lines[i] = ""
    text = re.sub(
        r"(?m)^([^=#\n]+=\s*\d+),(\d+(?:[eEdD][+-]?\d+)?\s*(?:#.*)?)$", r"\1.\2", "\n".join(lines)
    )

    def plain(match: re.Match[str]) -> str:
        return repr(number(match[1])) if match[1] else match[0]

    odd_number = r"(?<![\w.])((?:\d+\.?\d*|\.\d+)[dD][+-]?\d+|\.\d+(?:[eE][+-]?\d+)?)(?![\w.])"
    try:
        return tomllib.loads(re.sub(f"{_STRING_OR_COMMENT}|{odd_number}", plain, text))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None


def known_keys(table: object, keys: Collection[str], where: str) -> dict[str, Any]:
    """A table with its keys spelt as `keys` has them. Letter case and - for _ do not matter."""
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} must be a table of keys and values, not {table!r}")
    spelling, found = {key.lower(): key for key in keys}, {}
    for given, value in table.items():
        folded = given.strip().lower().replace("-", "_")
        if folded not in spelling:
            close = difflib.get_close_matches(folded, spelling, 1)
            hint = f"did you mean {spelling[close[0]]}?" if close else f"use {', '.join(keys)}"
            raise ValueError(f"{where}: unknown key {given!r}: {hint}")
        if spelling[folded] in found:
            raise ValueError(f"{where}: {spelling[folded]} is given twice")
        found[spelling[folded]] = value
    return found


def entries(document: Mapping[str, Any], name: str, path: Path) -> list[tuple[str, object]]:
    """The [[name]] tables, each with the words that locate it in a message."""
    tables = document.get(name, [])
    tables = tables if isinstance(tables, list) else [tables]
    header = re.compile(rf"\s*\[+\s*{name}\s*\]", re.IGNORECASE)
    lines = [i for i, line in enumerate(read_lines(path), start=1) if header.match(line)]
    places = [f", line {i}" for i in lines] if len(lines) == len(tables) else [""] * len(tables)
    return [
        (f"{path}{place}, [[{name}]] entry {i}", table)
        for i, (place, table) in enumerate(zip(places, tables, strict=True), start=1)
    ]
