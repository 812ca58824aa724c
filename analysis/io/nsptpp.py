"""Result files of nsptpp, the code of the paper's authors."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.analysis.ensemble import Ensemble
from nsptgen.analysis.io.history import History
from nsptgen.analysis.problems import warn
from nsptgen.runtime.io import text

_NAME = re.compile(
    r"N(?P<N>\d+)\.(?P<L>\d+x\d+)_PCM_ord(?P<ord>\d+)_eps(?P<eps>\d\.\d+e[+-]\d+)\..*?"
    r"(_no_seqinit)?(?P<twist>_twist)?(?P<euler>_euler)?\.dat",
    re.IGNORECASE,
)
_HEADER = re.compile(r"\s*#\s*order\s*=\s*(\d+)", re.IGNORECASE)
_WHOLE_NUMBER = re.compile(r"[ed][+-]\d\d+$|nan$|inf$", re.IGNORECASE)


def is_start_log(path: Path) -> bool:
    """These lie beside the results and hold no measurements."""
    return path.name.lower().startswith("thermalisation_")


def is_result(path: Path, lines: list[str]) -> bool:
    return bool(_NAME.fullmatch(path.name)) or any(map(_HEADER.match, lines[:20]))


def read(path: Path, lines: list[str], given: Mapping[str, Any]) -> list[History]:
    """One history for each run in the file. `given` holds the parameters of a renamed file."""
    parameters, histories = _parameters(path, given), []
    for number, (columns, rows) in enumerate(_runs(path, lines, parameters.pop("ord", 0)), start=1):
        ensemble = Ensemble.checked(**parameters, order=columns - 1)
        step, energy, deviation = np.split(np.array(rows), [1, 1 + columns], axis=1)
        name = f"{path} (run {number})"
        # nsptpp divides Δ_k by N², and the paper by N.
        arrays = (step[:, 0].astype(np.int64), energy, deviation * ensemble.N)
        histories.append(History(name, ensemble, *arrays))
    if not histories:
        warn(f"{path}: left out, as it holds no measurements")
    return histories


def _parameters(path: Path, given: Mapping[str, Any]) -> dict[str, Any]:
    if named := _NAME.fullmatch(path.name):
        found: dict[str, Any] = {"L": named["L"], "eps": float(named["eps"])}
        found |= {"N": int(named["N"]), "ord": int(named["ord"])}
        found |= {"integrator": "euler"} if named["euler"] else {}
        found |= {"boundary": "twist-t"} if named["twist"] else {}
    elif {"N", "L", "eps"} <= set(given):
        found = dict(given)
    else:
        raise ValueError(
            f"{path} is a renamed nsptpp file, and only its name held its parameters: give them as "
            "--N, --L and --eps, with --integrator and --boundary unless rk2 and periodic"
        )
    ensemble, faults = Ensemble.checked(**found, order=2), []
    if ensemble.integrator == "rk2":
        faults.append("its k5 term lacks a g², so these RK runs are extrapolated linearly in ε")
    if ensemble.N >= 4:
        faults.append("some of its noise generators are zero for N ≥ 4")
    if ensemble.boundary != "periodic":
        faults.append("it measures the energy of twisted runs without the twist")
    for fault in faults:
        warn(f"nsptpp's public version (278c3e1) has a known fault: {fault}")
    return found | {"faults": "nsptpp" if faults else ""}


def _runs(path: Path, lines: list[str], columns: int) -> list[tuple[int, list[list[float]]]]:
    """A header, or a sweep count that starts again, begins a new run."""
    runs: list[tuple[int, list[list[float]]]] = [(columns, [])]
    plain = enumerate(map(_spaced, lines), start=1)
    filled = [(number, line) for number, line in plain if line.strip()]
    for (number, line), (_, following) in zip(filled, [*filled[1:], (0, "#")], strict=False):
        columns, rows = runs[-1]
        if header := _HEADER.match(line):
            runs.append((int(header[1]), []))
        if not re.match(r"\s*\d+(\s|$)", line) and (not rows or line.lstrip().startswith("#")):
            continue
        cells = line.split()
        short = len(cells) < 1 + 2 * columns or not _WHOLE_NUMBER.search(cells[-1])
        if short and following.lstrip().startswith("#"):
            warn(f"{path}, line {number}: left out the last line of a run, which is cut short")
            continue
        if len(cells) != 1 + 2 * columns:
            raise ValueError(f"{path}, line {number}: {len(cells)} columns, not {1 + 2 * columns}")
        try:
            row = [_value(cell) for cell in cells]
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
        if rows and row[0] <= rows[0][0] < rows[-1][0]:
            runs.append((columns, []))
        runs[-1][1].append(row)
    return [run for run in runs if run[1]]


def _spaced(line: str) -> str:
    """Without a spreadsheet's quotes and separators. Beside decimal points, commas separate."""
    return re.sub(r'[";,]' if "." in line else r'[";]', " ", line)


def _value(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return text.number(cell)
