"""Read and write tables of E_n(L, ε), with a row or a column for each order."""

import csv
import io
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from nsptgen.analysis.ensemble import MAX_PER_FILE, Ensemble, require_few_actions
from nsptgen.analysis.io import origins, outputs
from nsptgen.analysis.io.notation import value_and_error
from nsptgen.analysis.io.overlaps import Source
from nsptgen.analysis.io.table_layout import (
    OPTIONAL,
    REQUIRED,
    Header,
    Row,
    read_rows,
    warn_of_ignored_columns,
)
from nsptgen.analysis.problems import listed, warn
from nsptgen.analysis.provenance import merged
from nsptgen.analysis.statistics.means import Means
from nsptgen.codegen.spec import MAX_ORDER, whole_number

MAX_LINES = 100_000
_LONGEST_CELL = 30_000
"""Spreadsheets take little more."""
_EMPTY = ("", "-", "--", "–", "—", "nan", "na", "n/a", "#n/a", "none", "null")


class _Entry(NamedTuple):
    value: float
    error: float
    row: Row


def read(path: Path, lines: list[str]) -> list[Source]:
    """The means of each ensemble in a table."""
    if len(lines) > MAX_LINES + 1:
        raise ValueError(f"{path} has more than {MAX_LINES:,} lines")
    rows = list(read_rows(path, lines))
    if rows and rows[-1].line == len(lines) and _is_cut_short(path, rows):
        rows.pop()
    require_few_actions(path, (row.get("action") for row in rows))
    found: dict[Ensemble, dict[int, _Entry]] = defaultdict(dict)
    repeated = []
    for row in rows:
        try:
            ensemble = _ensemble(row)
            for n, entry in _entries(row):
                first = found[ensemble].setdefault(n, entry)
                if first[:2] != entry[:2]:
                    raise ValueError(f"E_{n} of {ensemble} is on line {first.row.line} already")
                repeated += [row.line] if first is not entry else []
        except ValueError as problem:
            raise ValueError(f"{path}, line {row.line}: {str(problem)[:300]}") from None
        if len(found) > MAX_PER_FILE:
            raise ValueError(f"{path} holds more than {MAX_PER_FILE} ensembles")
    if not found:
        raise ValueError(f"{path} has no rows with values under its header")
    if repeated:
        warn(f"{path}, line {listed(repeated)}: left out, as it repeats an earlier line: delete it")
    for header in dict.fromkeys(row.header for row in rows):
        warn_of_ignored_columns(path, header)
    _warn_of_short_rows(path, rows)
    _warn_of_gaps(path, found)
    entries = (entry for each in found.values() for entry in each.values())
    if odd := [x.row.line for x in entries if x.error >= 1 and x.error > 100 * abs(x.value)]:
        warn(f"{path}, line {listed(odd)}: the error dwarfs the value: check its exponent")
    return [_source(path, ensemble, entries) for ensemble, entries in sorted(found.items())]


def _source(path: Path, ensemble: Ensemble, entries: dict[int, _Entry]) -> Source:
    highest = max(entries)
    pairs = [entries[n][:2] if n in entries else (np.nan, 0) for n in range(1, highest + 1)]
    values, errors = np.array(pairs, float).T
    cells = dict.fromkeys(entry.row.get("origins") for entry in entries.values())
    runs = origins.parse(dict.fromkeys(part for cell in cells for part in cell.split(";")))
    means = Means(
        replace(ensemble, order=2 * highest),
        values,
        np.diag(errors**2),
        np.full(highest, np.nan),
        measurements=0,
        windows=(),
        origins=tuple(map(str, runs)),
    )
    exported = set(REQUIRED + OPTIONAL) <= set(entries[highest].row.header.names)
    return Source(str(path), means, exported, untraced=exported and not runs)


def _is_cut_short(path: Path, rows: list[Row]) -> bool:
    """Judge a last line that has no end by the row above it. Many editors leave the end off."""
    last, where = rows[-1], f"{path}, line {rows[-1].line}"
    if len(rows) == 1:
        warn(f"{where}: it has no line end: check that it is not cut short")
        return False
    cells, above = last.cells, rows[-2].cells
    ours, theirs = (re.sub(r"\d", "0", row[-1].lower()).lstrip("+-") for row in (cells, above))
    mantissa = not cells[-1].lstrip("+-").startswith(("0", "."))
    lost_exponent = mantissa and "e" in theirs and not re.search(r"e[+-]?00", ours)
    short = len(cells) < len(above) or (lost_exponent and ours != theirs and _starts(theirs, ours))
    try:
        _ensemble(last), list(_entries(last))
    except ValueError:
        short = short or len(ours) < len(theirs)
    if short:
        warn(f"{where}: left out, as it seems cut short. If it is whole, end the line")
    elif len(ours) < len(theirs):
        warn(f"{where}: it has no line end: check that it is not cut short")
    return short


def _starts(whole: str, part: str) -> bool:
    """Whether one shape of a number begins another, however many decimals each has."""
    return re.sub(r"\.0+", ".0", whole).startswith(re.sub(r"\.0+", ".0", part))


def _warn_of_short_rows(path: Path, rows: list[Row]) -> None:
    """Such a row takes the default of an optional column, which may not be what it has lost."""
    filled: dict[Header, int] = defaultdict(int)
    for row in rows:
        last = max(i for i, cell in enumerate(row.cells, start=1) if cell)
        filled[row.header] = max(filled[row.header], last)
    if short := [row.line for row in rows if len(row.cells) < filled[row.header]]:
        warn(f"{path}, line {listed(short)}: fewer cells than other rows have: check the row")


def _warn_of_gaps(path: Path, found: dict[Ensemble, dict[int, _Entry]]) -> None:
    lacking: dict[tuple[int, ...], list[Ensemble]] = defaultdict(list)
    for ensemble, entries in sorted(found.items()):
        lacking[tuple(n for n in range(1, max(entries)) if n not in entries)].append(ensemble)
    even = all(n % 2 == 0 for entries in found.values() for n in entries)
    hint = (
        ". Every n is even: n counts powers of g², not of g" if even else ": add any that you have"
    )
    for gaps, ensembles in islice(filter(lambda item: item[0], lacking.items()), 20):
        orders = listed(f"E_{n}" for n in gaps)
        warn(f"{path}: it has no {orders} for {listed(ensembles, 5)}{hint}")


def _number(name: str, cell: str) -> float:
    try:
        value, error = value_and_error(cell)
    except ValueError as problem:
        raise ValueError(f"{name}: {problem}") from None
    if error is not None or not math.isfinite(value):
        raise ValueError(f"{name} must be one finite number, not {cell}")
    return int(value) if value.is_integer() and abs(value) < 1e9 else value


def _ensemble(row: Row) -> Ensemble:
    L = row.get("l") if "l" in row.header.names else f"{row.get('lt')}x{row.get('ls')}"
    return _parsed_ensemble(row.get("rank"), L, row.get("eps"), *map(row.get, OPTIONAL))


@lru_cache(maxsize=64)
def _parsed_ensemble(rank: str, L: str, eps: str, *words: str) -> Ensemble:
    given = {k: w for k, w in zip(OPTIONAL, words, strict=True) if w.lower() not in _EMPTY}
    sizes = [_number("L", size) for size in re.split(r"[xX×]", L, maxsplit=2)]
    return Ensemble.checked(
        N=_number("rank", rank), L=sizes, eps=_number("eps", eps), order=2, **given
    )


def _entries(row: Row) -> Iterator[tuple[int, _Entry]]:
    """The orders in a row. Empty cells stand for an order that was not measured."""
    wide: list[tuple[float, str, str]] = [
        (n, f"value {n}", f"error {n}") for n in row.header.orders
    ]
    if len(row.cells) < len(row.header.names) and row.header.separator == " " and wide:
        raise ValueError("among spaces, an order that is missing needs a - or nan in its place")
    for order, value_name, error_name in wide or [(_number("n", row.get("n")), "value", "error")]:
        n = whole_number("n", order, 1, MAX_ORDER // 2)
        label = f"E_{n}" if wide else "value"
        cell, error_cell = row.get(value_name), row.get(error_name)
        has_error = error_cell.lower() not in _EMPTY
        whole = wide or len(row.cells) >= len(row.header.names)
        if cell.lower() in _EMPTY and not has_error and whole:
            continue
        try:
            value, error = value_and_error(cell)
        except ValueError as problem:
            raise ValueError(f"{label}: {problem}") from None
        if has_error:
            apart = _number("error", re.sub(r"^(±|\+/?-)\s*|^\((.*)\)$", r"\2", error_cell))
            if error is not None and not math.isclose(error, apart, rel_tol=0.06):
                raise ValueError(f"{label} has two errors, in {cell} and {error_cell}")
            if error_cell.startswith("(") and error_cell[1:-1].isdecimal():
                apart = value_and_error(cell + error_cell)[1] or 0
            error = apart
        if error is None:
            cause = "is empty" if error_name in row.header.names else "is missing"
            raise ValueError(f"the column error {cause}, and {label} has none in brackets: {cell}")
        if not (abs(value) < 1e150 and 1e-150 < error < 1e150):
            raise ValueError(f"error must be positive, and {label} finite: {cell} {error_cell}")
        yield n, _Entry(value, error, row)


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
    found: dict[tuple[Ensemble, int], list[tuple[float, float, str]]] = defaultdict(list)
    study = list(study)
    made = "; ".join(merged(means.provenance for means in study).lines())[:_LONGEST_CELL]
    for means in study:
        runs = "; ".join(map(str, origins.stretches(means)))
        for i in np.flatnonzero(means.errors > 0):
            found[replace(means.ensemble, order=2), int(i) + 1].append(
                (means.values[i], means.errors[i], runs)
            )
    rows: list[tuple[object, ...]] = []
    for (e, n), entries in sorted(found.items()):
        values, errors = np.array([entry[:2] for entry in entries]).T
        weights = errors**-2 / np.sum(errors**-2)
        value, error = float(weights @ values), float(np.linalg.norm(weights * errors))
        L = e.L[0] if e.L[0] == e.L[1] else "{}x{}".format(*e.L)
        words = (*(getattr(e, name) for name in OPTIONAL), "; ".join(x[2] for x in entries))
        rows.append((e.N, L, e.eps, n, value, error, *words, "" if rows else made))
    header = ("rank", "L", *REQUIRED[2:], *OPTIONAL, "origins", "provenance")
    return outputs.with_checksum(as_csv(header, rows))
