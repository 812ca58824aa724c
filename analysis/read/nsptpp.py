"""Read the results of principal_chiral_nspt from nsptpp, the code of the paper's authors."""

import re
from array import array
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.read import nsptpp_layouts as layouts
from nsptgen.codegen.spec import MAX_ORDER
from nsptgen.runtime.io import text
from numpy.typing import NDArray

MAX_RUNS = 1000
MAX_LINE = 100_000
MAX_COMMENTS = 100_000
_FULL_EXPONENT = re.compile(r"[ed][+-]\d\d+$|nan$|inf$", re.IGNORECASE)
_ROW = re.compile(r"\s*(\d+\s*$|\d[-+.,\ded]*\s+[-+]?([.,\d]|nan|inf))", re.IGNORECASE)


def read_runs(path: Path, lines: list[str]) -> list[NDArray[np.floating]]:
    """Return the rows of each run in a file: the sweep, the energy's coefficients and the Δ_k."""
    runs = []
    for header, rows in _blocks(path, lines):
        columns = header or layouts.columns_by_name(path)
        if rows and not columns:
            columns = len(layouts.spaced(rows[0][1]).split()) // 2
        if rows and not 3 <= columns <= MAX_ORDER + 2:
            raise ValueError(f"{path}: nsptpp's order must be 3 to {MAX_ORDER + 2}, not {columns}")
        if len(table := _numbers(path, rows, 1 + 2 * columns)):
            runs += np.split(table, _restarts(table[:, 0])[: MAX_RUNS + 1])
        if len(runs) > MAX_RUNS:
            raise ValueError(f"{path} holds more than {MAX_RUNS} appended runs")
    return runs


def histories(
    path: Path, runs: list[NDArray[np.floating]], parameters: Mapping[str, Any]
) -> list[History]:
    """Return one history for each run in a file."""
    if not (named := Ensemble.checked(**{**parameters, "order": 2})).is_usual:
        raise ValueError(
            f"{path} is read as nsptpp's principal chiral model in two dimensions, "
            f"not as {named.title}"
        )
    found, faults = [], _faults(named)
    for number, rows in enumerate(runs, start=1):
        columns = rows.shape[1] // 2
        ensemble = Ensemble.checked(**{**parameters, "order": columns - 1, "faults": faults})
        step, energy, deviation = np.split(rows, [1, 1 + columns], axis=1)
        # nsptpp divides Δ_k by N², and the paper by N.
        arrays = (step[:, 0].astype(np.int64), energy, deviation * ensemble.N)
        found.append(History(f"{path} (run {number})", ensemble, *arrays))
    return found


def _faults(ensemble: Ensemble) -> str:
    faults = []
    if ensemble.integrator == "rk2":
        faults.append("its k5 term lacks a g², so these RK runs are extrapolated linearly in ε")
    if ensemble.N >= 4:
        faults.append("some of its noise generators are zero for N ≥ 4")
    if ensemble.boundary != "periodic":
        faults.append("it measures the energy of twisted runs without the twist")
    for fault in faults:
        warn(
            f"nsptpp's public version (278c3e1) has a known fault: {fault}. "
            "Such runs are fitted apart: repeat them with `nsptgen run` to be rid of it"
        )
    return "nsptpp" if faults else ""


def _blocks(path: Path, lines: list[str]) -> list[tuple[int, list[tuple[int, str]]]]:
    """Return, for each header, the order that it states (or 0) and the numbered lines below."""
    blocks: list[tuple[int, list[tuple[int, str]]]] = [(0, [])]
    if sum("#" in line for line in lines) > MAX_COMMENTS:
        raise ValueError(f"{path} holds more than {MAX_COMMENTS:,} comments")
    for number, line in enumerate(lines, start=1):
        if len(line) > MAX_LINE:
            raise ValueError(f"{path}, line {number}: longer than {MAX_LINE:,} characters")
        order, rows = blocks[-1]
        content, _, comment = line.partition("#")
        # Other text above the first row is a title.
        if content.strip(' \t",;|') and (rows or _ROW.match(layouts.spaced(content))):
            rows.append((number, content))
        if not comment:
            continue
        if what := layouts.other_header(f"#{comment}"):
            raise ValueError(f"{path}, line {number}: the rows from here on are {what}")
        header = layouts.ORDER_LINE.match(layouts.spaced(f"#{comment}"))
        if header or "energy density coefficients" in comment.lower():
            blocks[len(blocks) - (not rows) :] = [(int(header[1]) if header else order, [])]
    return blocks


def _numbers(path: Path, rows: list[tuple[int, str]], width: int) -> NDArray[np.floating]:
    numbers, exponents = array("d"), True
    for number, line in rows:
        cells = layouts.spaced(line).split()
        full = bool(_FULL_EXPONENT.search(cells[-1]))
        if number == rows[-1][0] and (len(cells) < width or (exponents and not full)):
            warn(
                f"{path}, line {number}: left out the last line of a run, which is cut short: "
                "if the run has ended, check that the file is whole"
            )
            break
        exponents = full  # A spreadsheet may have written the numbers in another form.
        try:
            if len(cells) != width:
                raise ValueError(f"{len(cells)} columns, not {width}")
            row = [_value(cell) for cell in cells]
            if not (0 <= row[0] < 2**53 and row[0].is_integer()):
                raise ValueError(f"{cells[0][:40]} is not a number of sweeps")
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {str(error)[:200]}") from None
        numbers.extend(row)
    return np.array(numbers).reshape(-1, width)


def _restarts(sweeps: NDArray[np.floating]) -> list[int]:
    """Return the rows at which a run without a header begins. Each run counts s, 2s, 3s, …"""
    following = np.append(sweeps[1:], 0)
    fallen = np.flatnonzero(np.diff(sweeps) <= 0) + 1
    again = (sweeps[fallen] <= sweeps[0]) | (following[fallen] == 2 * sweeps[fallen])
    return fallen[again].tolist()


def _value(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return text.number(cell)
