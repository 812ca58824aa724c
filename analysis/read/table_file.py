"""Read tables of means, with a row or a column for each order."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from nsptgen.analysis.data import origins
from nsptgen.analysis.data.ensemble import MAX_PER_FILE, Ensemble, require_few_actions
from nsptgen.analysis.data.formulas import DERIVED_TEXT
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.monte_carlo import DERIVED
from nsptgen.analysis.data.notation import value_and_error
from nsptgen.analysis.data.observables import ENERGY, Definition, labels
from nsptgen.analysis.data.problems import listed, warn
from nsptgen.analysis.read.table_layout import (
    LABELS,
    OF_MODELS,
    OF_MONTE_CARLO,
    OPTIONAL,
    REQUIRED,
    SIZES,
    Header,
    Row,
    read_rows,
    warn_of_ignored_columns,
)
from nsptgen.analysis.read.unnamed import Source, stored
from nsptgen.codegen.checks import whole_number
from nsptgen.codegen.physics.observables import MAX_VALUES
from nsptgen.codegen.spec import MAX_ORDER

MAX_LINES = 100_000
_PARAMETERS = ("rank", "eps", *OPTIONAL, *OF_MODELS, *OF_MONTE_CARLO, *LABELS)
_EMPTY = ("", "-", "--", "–", "—", "nan", "na", "n/a", "#n/a", "none", "null")
_CODED = re.compile(r"\\u([0-9a-f]{4})")
"""A character of an observable's name that an export has written as its code."""


class _Entry(NamedTuple):
    value: float
    error: float
    row: Row


class _Setting(NamedTuple):
    """An ensemble with its numbers as typed. Rows that differ in round-off are different runs."""

    ensemble: Ensemble
    eps: float
    beta: float
    action: str


def read(path: Path, lines: list[str]) -> list[Source]:
    """Return the means of each ensemble in a table."""
    if len(lines) > MAX_LINES + 1:
        raise ValueError(f"{path} has more than {MAX_LINES:,} lines")
    rows = list(read_rows(path, lines))
    if rows and rows[-1].line == len(lines) and _is_cut_short(path, rows):
        rows.pop()
    rows = _without_unusual_series(path, rows)
    require_few_actions(path, (row.get("action") for row in rows))
    found: dict[_Setting, dict[Definition, dict[int, _Entry]]] = defaultdict(dict)
    repeated = []
    for row in rows:
        try:
            setting, quantity = _setting(row), ENERGY
            if name := _CODED.sub(lambda code: chr(int(code[1], 16)), row.get("observable")):
                quantity = Definition.checked(name, text := row.get("definition"), setting.ensemble)
                quantity = quantity._replace(text=text or quantity.text)
            for n, entry in _entries(row, setting.ensemble):
                first = found[setting].setdefault(quantity, {}).setdefault(n, entry)
                if len(found[setting]) > 1 + len(DERIVED) + MAX_VALUES:
                    raise ValueError(f"{setting.ensemble} has more than {MAX_VALUES} observables")
                if first[:2] != entry[:2]:
                    what = f"{quantity.at(n)} of {setting.ensemble}"
                    raise ValueError(f"{what} is on line {first.row.line} already")
                repeated += [row.line] if first is not entry else []
        except ValueError as problem:
            raise ValueError(f"{path}, line {row.line}: {str(problem)[:300]}") from None
        if len(found) > MAX_PER_FILE:
            raise ValueError(f"{path} holds more than {MAX_PER_FILE} ensembles")
    if alone := sorted(x.ensemble for x, quantities in found.items() if ENERGY not in quantities):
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
    energies = {setting.ensemble: quantities[ENERGY] for setting, quantities in found.items()}
    _warn_of_gaps(path, {x: entries for x, entries in energies.items() if x.is_series})
    entries = (entry for each in energies.values() for entry in each.values())
    if odd := [x.row.line for x in entries if x.error >= 1 and x.error > 100 * abs(x.value)]:
        warn(f"{path}, line {listed(odd)}: the error dwarfs the value: check its exponent")
    return [_source(path, setting, found[setting]) for setting in sorted(found)]


def _without_unusual_series(path: Path, rows: list[Row]) -> list[Row]:
    """Leave out the derived series of an export that do not have the form of an observable."""

    def is_unusual(row: Row) -> bool:
        n, is_series = row.get("n"), row.get("beta").lower() in _EMPTY
        lead = is_series and n == "0" and bool(row.get("error").strip("0.,"))
        beyond = not n.isdecimal() or len(n) > 3 or int(n) > MAX_ORDER // 2
        return lead or beyond or "in_terms_of" in row.get("definition").lower()

    derived = (row for row in rows if row.get("definition").startswith(DERIVED_TEXT))
    if names := dict.fromkeys(row.get("observable") for row in derived if is_unusual(row)):
        warn(
            f"{path}: {listed(names)} is left out, as a table is read only for series in 1/β with "
            "an exact lowest order: derive it again with --derive, best from reduced data"
        )
    return [row for row in rows if row.get("observable") not in names]


def _source(path: Path, setting: _Setting, found: dict[Definition, dict[int, _Entry]]) -> Source:
    ensemble = replace(setting.ensemble, order=2 * max(map(max, found.values())))
    observables = {
        label: replace(_means(ensemble, found[x]), definition=Definition.checked(*x, ensemble))
        for x, label in labels(x for x in found if x != ENERGY).items()
    }
    means = replace(_means(ensemble, found[ENERGY]), observables=observables, order_zero=0.0)
    exported = set(REQUIRED + OPTIONAL) <= set(found[ENERGY][max(found[ENERGY])].row.header.names)
    untraced = exported and not means.origins
    return stored(path, means, setting._asdict(), exported=exported, untraced=untraced)


def _means(ensemble: Ensemble, entries: dict[int, _Entry]) -> Means:
    pairs = [entries[n][:2] if n in entries else (np.nan, 0) for n in ensemble.orders]
    values, errors = np.array(pairs, float).T
    cells = dict.fromkeys(entry.row.get("origins") for entry in entries.values())
    runs = origins.parse(dict.fromkeys(part for cell in cells for part in cell.split(";")))
    return Means(
        ensemble,
        values,
        np.diag(errors**2),
        np.full(len(values), np.nan),
        measurements=0,
        windows=(),
        origins=tuple(map(str, runs)),
        order_zero=entries[0].value if 0 in entries else math.nan,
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
        list(_entries(last, _setting(last).ensemble))
    except ValueError:
        short = short or len(ours) < len(theirs)
    if short:
        warn(f"{where}: left out, as it seems cut short. If it is whole, end the line")
    elif len(ours) < len(theirs):
        warn(f"{where}: it has no line end: check that it is not cut short")
    return short


def _starts(whole: str, part: str) -> bool:
    """Return whether one shape of a number begins another, however many decimals each has."""
    return re.sub(r"\.0+", ".0", whole).startswith(re.sub(r"\.0+", ".0", part))


def _warn_of_short_rows(path: Path, rows: list[Row]) -> None:
    """Warn of rows that lack their last cells, and so take the defaults of optional columns."""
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


def _setting(row: Row) -> _Setting:
    axes = ("l",) if "l" in row.header.names else (*SIZES[:2], *filter(row.get, SIZES[2:]))
    return _parsed_setting("x".join(map(row.get, axes)), *map(row.get, _PARAMETERS))


@lru_cache(maxsize=64)
def _parsed_setting(L: str, *cells: str) -> _Setting:
    named = dict(zip(_PARAMETERS, cells, strict=True))
    given: dict[str, Any] = {k: cell for k, cell in named.items() if cell.lower() not in _EMPTY}
    given |= {k: _number(k, given[k]) for k in given.keys() & {"dim", "beta", "eps"}}
    if not given.get("beta"):
        given["eps"] = _number("eps", named["eps"])
    sizes = [_number("L", size) for size in re.split(r"[xX×]", L, maxsplit=len(SIZES))]
    ensemble = Ensemble.checked(N=_number("rank", named["rank"]), L=sizes, order=2, **given)
    action = replace(ensemble.theory, action=given.get("action", ensemble.action)).terms.name
    return _Setting(ensemble, given.get("eps", 0), given.get("beta", 0), action)


def _entries(row: Row, ensemble: Ensemble) -> Iterator[tuple[int, _Entry]]:
    """Yield the orders in a row. Empty cells stand for an order that was not measured."""
    wide: list[tuple[float, str, str]] = [
        (n, f"value {n}", f"error {n}") for n in row.header.orders
    ]
    if len(row.cells) < len(row.header.names) and row.header.separator == " " and wide:
        raise ValueError("among spaces, an order that is missing needs a - or nan in its place")
    # An observable also has an order zero, and any of its orders may be a constant.
    lowest = 0 if row.get("observable") else ensemble.orders[0]
    for order, value_name, error_name in wide or [(_number("n", row.get("n")), "value", "error")]:
        n = whole_number("n", order, lowest, MAX_ORDER // 2 * ensemble.is_series)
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
