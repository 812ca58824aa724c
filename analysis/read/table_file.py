"""Read tables of E_n(L, ε), with a row or a column for each order."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from nsptgen.analysis.data import origins
from nsptgen.analysis.data.ensemble import MAX_PER_FILE, Ensemble, require_few_actions
from nsptgen.analysis.data.observables import Definition, labels
from nsptgen.analysis.data.problems import listed, warn
from nsptgen.analysis.read.notation import value_and_error
from nsptgen.analysis.read.table_layout import (
    OF_MODELS,
    OPTIONAL,
    REQUIRED,
    Header,
    Row,
    read_rows,
    warn_of_ignored_columns,
)
from nsptgen.analysis.statistics.means import Means
from nsptgen.analysis.statistics.overlaps import Source
from nsptgen.codegen.physics.observables import MAX_VALUES
from nsptgen.codegen.spec import MAX_ORDER, whole_number

MAX_LINES = 100_000
_EMPTY = ("", "-", "--", "–", "—", "nan", "na", "n/a", "#n/a", "none", "null")
_CODED = re.compile(r"\\u([0-9a-f]{4})")
"""A character of an observable's name that an export has written as its code."""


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
    observed: dict[Ensemble, dict[Definition, dict[int, _Entry]]] = defaultdict(dict)
    repeated = []
    for row in rows:
        try:
            ensemble = _ensemble(row)
            name = _CODED.sub(lambda code: chr(int(code[1], 16)), row.get("observable"))
            for n, entry in _entries(row):
                if name:
                    definition = Definition.checked(name, row.get("definition"), ensemble)
                    first = observed[ensemble].setdefault(definition, {}).setdefault(n, entry)
                    if len(observed[ensemble]) > MAX_VALUES:
                        raise ValueError(f"{ensemble} has more than {MAX_VALUES} observables")
                else:
                    first = found[ensemble].setdefault(n, entry)
                if first[:2] != entry[:2]:
                    what = f"order {n} of {name}" if name else f"E_{n}"
                    raise ValueError(f"{what} of {ensemble} is on line {first.row.line} already")
                repeated += [row.line] if first is not entry else []
        except ValueError as problem:
            raise ValueError(f"{path}, line {row.line}: {str(problem)[:300]}") from None
        if len(found) > MAX_PER_FILE:
            raise ValueError(f"{path} holds more than {MAX_PER_FILE} ensembles")
    if alone := sorted(observed.keys() - found.keys()):
        raise ValueError(
            f"{path} has observables of {alone[0]}, but not its energy, by which a repeat of the "
            "same runs is recognised: add the rows of the energy, with no observable named"
        )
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
    return [_source(path, e, entries, observed[e]) for e, entries in sorted(found.items())]


def _source(
    path: Path,
    ensemble: Ensemble,
    entries: dict[int, _Entry],
    observed: dict[Definition, dict[int, _Entry]],
) -> Source:
    highest = max(max(each) for each in (entries, *observed.values()))
    observables = {
        label: replace(
            _means(ensemble, observed[x], highest),
            definition=x,
            order_zero=observed[x][0].value if 0 in observed[x] else math.nan,
        )
        for x, label in labels(observed).items()
    }
    means = replace(_means(ensemble, entries, highest), observables=observables)
    exported = set(REQUIRED + OPTIONAL) <= set(entries[max(entries)].row.header.names)
    return Source(str(path), means, exported, untraced=exported and not means.origins)


def _means(ensemble: Ensemble, entries: dict[int, _Entry], highest: int) -> Means:
    pairs = [entries[n][:2] if n in entries else (np.nan, 0) for n in range(1, highest + 1)]
    values, errors = np.array(pairs, float).T
    cells = dict.fromkeys(entry.row.get("origins") for entry in entries.values())
    runs = origins.parse(dict.fromkeys(part for cell in cells for part in cell.split(";")))
    return Means(
        replace(ensemble, order=2 * highest),
        values,
        np.diag(errors**2),
        np.full(highest, np.nan),
        measurements=0,
        windows=(),
        origins=tuple(map(str, runs)),
    )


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
    axes = ("l",) if "l" in row.header.names else ("lt", "ls", "lr")[: 2 + bool(row.get("lr"))]
    L, words = "x".join(map(row.get, axes)), map(row.get, OPTIONAL + OF_MODELS)
    return _parsed_ensemble(row.get("rank"), L, row.get("eps"), *words)


@lru_cache(maxsize=64)
def _parsed_ensemble(rank: str, L: str, eps: str, *words: str) -> Ensemble:
    named = zip(OPTIONAL + OF_MODELS, words, strict=True)
    given = {k: _number(k, w) if k == "dim" else w for k, w in named if w.lower() not in _EMPTY}
    sizes = [_number("L", size) for size in re.split(r"[xX×]", L, maxsplit=3)]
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
    # An observable also has an order zero, and any of its orders may be a constant.
    lowest = 0 if row.get("observable") else 1
    for order, value_name, error_name in wide or [(_number("n", row.get("n")), "value", "error")]:
        n = whole_number("n", order, lowest, MAX_ORDER // 2)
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
        if not (abs(value) < 1e150 and (1e-150 < error < 1e150 or error == lowest == 0)):
            raise ValueError(f"error must be positive, and {label} finite: {cell} {error_cell}")
        yield n, _Entry(value, error, row)
