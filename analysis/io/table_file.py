"""Tables of E_n(L, ε): CSV with one row for each."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from nsptgen.analysis.ensemble import Ensemble
from nsptgen.analysis.statistics.means import Means
from nsptgen.codegen.spec import MAX_ORDER, whole_number
from nsptgen.runtime.io import text

REQUIRED = ("rank", "l", "eps", "n", "value", "error")
OPTIONAL = ("integrator", "boundary", "action", "faults")
_SEPARATORS = ",;\t| "


def read(path: Path, lines: list[str]) -> list[Means]:
    found: dict[Ensemble, dict[int, tuple[float, float, int]]] = defaultdict(dict)
    for line, row in _rows(path, lines):
        try:
            ensemble, n, value, error = _entry(row)
            if n in found[ensemble]:
                raise ValueError(f"E_{n} of {ensemble} is on line {found[ensemble][n][2]} already")
        except ValueError as problem:
            raise ValueError(f"{path}, line {line}: {problem}") from None
        found[ensemble][n] = value, error, line
    if not found:
        raise ValueError(f"{path} has no rows under its header")
    table = []
    for ensemble, entries in sorted(found.items()):
        highest = max(entries)
        values, errors, _ = np.array([entries.get(n + 1, (np.nan, 0, 0)) for n in range(highest)]).T
        unknown = np.full(highest, np.nan)
        table.append(
            Means(replace(ensemble, order=2 * highest), values, np.diag(errors**2), unknown, 0, ())
        )
    return table


def _cells(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]


def _names(line: str, separator: str) -> list[str]:
    return [cell.lower() for cell in _cells(line.lstrip("# "), separator)]


def _header(path: Path, lines: list[str]) -> tuple[int, str]:
    """The header's line number and the separator."""
    tries = (
        (len(set(REQUIRED) & set(_names(line, separator))), -number, separator)
        for number, line in enumerate(lines[:100], start=1)
        for separator in _SEPARATORS
        if len(line) < 10_000
    )
    count, number, separator = max(tries, key=lambda found: found[:2], default=(0, 0, ""))
    if count < 3:
        raise ValueError(
            f"{path} is not a run file, an nsptpp result, reduced data, or a table with the "
            "columns rank, L, eps, n, value and error"
        )
    names = _names(lines[-number - 1], separator)
    for name in REQUIRED + OPTIONAL:
        if names.count(name) > 1 or (name in REQUIRED and name not in names):
            problem = "comes twice" if name in names else "is missing"
            hint = " (the column for N is called rank)" if name in ("rank", "n") else ""
            raise ValueError(f"{path}, line {-number}: the column {name} {problem}{hint}")
    return -number, separator


def _rows(path: Path, lines: list[str]) -> Iterator[tuple[int, dict[str, str]]]:
    start, separator = _header(path, lines)
    names = _names(lines[start - 1], separator)
    width = max(i for i, name in enumerate(names, start=1) if name)
    for number, line in enumerate(lines[start:], start=start + 1):
        try:
            cells = _cells(line, separator)
        except csv.Error as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
        if not any(cells) or cells[0].startswith("#") or _names(line, separator) == names:
            continue
        if any(cells[width:]):
            raise ValueError(
                f"{path}, line {number}: {len(cells)} cells under {width} columns; "
                "with decimal commas, separate the columns by semicolons"
            )
        yield number, defaultdict(str, zip(names, cells, strict=False))


def _entry(row: dict[str, str]) -> tuple[Ensemble, int, float, float]:
    def number(name: str) -> float:
        try:
            value = text.number(row[name].lstrip("'"))
        except ValueError as error:
            raise ValueError(f"{'L' if name == 'l' else name}: {error}") from None
        if not math.isfinite(value) or (name == "error" and not 1e-150 < value < 1e150):
            raise ValueError(f"{name} must be finite, and an error positive: {row[name]}")
        return int(value) if value.is_integer() and abs(value) < 1e9 else value

    L = row["l"] if set("xX×") & set(row["l"]) else number("l")
    words = {name: row[name].lstrip("'") for name in OPTIONAL}
    ensemble = Ensemble.checked(N=number("rank"), L=L, eps=number("eps"), order=2, **words)
    return (
        ensemble,
        whole_number("n", number("n"), 1, MAX_ORDER // 2),
        number("value"),
        number("error"),
    )


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Text that starts as a formula does gets an apostrophe, so a spreadsheet keeps it as text."""

    def cell(value: object) -> object:
        risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if risky else value

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([header, *(map(cell, row) for row in rows)])
    return out.getvalue()


def dumps(study: Iterable[Means]) -> str:
    """Runs that differ only in their order or measuring interval share a row, weighted."""
    found: dict[tuple[Ensemble, int], list[tuple[float, float]]] = defaultdict(list)
    for means in study:
        for i in np.flatnonzero(means.errors > 0):
            found[replace(means.ensemble, order=2), int(i) + 1].append(
                (means.values[i], means.errors[i])
            )
    rows = []
    for (e, n), entries in sorted(found.items()):
        values, errors = np.array(entries).T
        weights = errors**-2 / np.sum(errors**-2)
        value, error = float(weights @ values), float(np.linalg.norm(weights * errors))
        L = e.L[0] if e.L[0] == e.L[1] else "{}x{}".format(*e.L)
        rows.append((e.N, L, e.eps, n, value, error, *(getattr(e, name) for name in OPTIONAL)))
    return as_csv(("rank", "L", *REQUIRED[2:], *OPTIONAL), rows)
