"""Write CSV, and means as the table that `table_file` reads."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from nsptgen.analysis.data import origins
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.observables import Definition
from nsptgen.analysis.data.provenance import merged
from nsptgen.analysis.export import outputs
from nsptgen.analysis.read.table_layout import (
    OF_MODELS,
    OF_OBSERVABLES,
    OPTIONAL,
    REQUIRED,
)
from nsptgen.analysis.statistics.means import Means
from nsptgen.runtime.parameters import lattice_text

_LONGEST_CELL = 30_000
"""Spreadsheets take little more."""
_TO_CODE = re.compile(r"[−“”‘’]|\\(?=u[0-9a-f]{4})")
"""Reading turns these signs into ASCII, so in an observable's name they are written as codes."""
_ENERGY = Definition("", "")


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Text that starts as a formula does gets an apostrophe, so a spreadsheet keeps it as text.

    Unlike the csv module, this also quotes what our reader would take for a comment.
    """

    def cell(value: object) -> str:
        if not isinstance(value, str):
            return str(value)
        text = "'" * value.startswith(("=", "+", "-", "@", "\t", "\r", "'")) + value
        return '"{}"'.format(text.replace('"', '""')) if re.search(r'[,"\r\n#%]|//', text) else text

    return "".join(",".join(map(cell, row)) + "\n" for row in (header, *rows))


def dumps(study: Iterable[Means]) -> str:
    """Runs that differ only in their order or measuring interval share a row, weighted."""
    study = list(study)
    made = "; ".join(merged(means.provenance for means in study).lines())[:_LONGEST_CELL]
    found: dict[Ensemble, dict[Definition, list[Means]]] = defaultdict(lambda: defaultdict(list))
    for means in study:
        for definition, each in ({_ENERGY: means} | means.observed).items():
            found[replace(means.ensemble, order=2)][definition].append(each)
    fields = OPTIONAL + OF_MODELS * (not all(ensemble.is_usual for ensemble in found))
    observed = any(means.observables for means in study)
    rows: list[tuple[object, ...]] = []
    for e, quantities in sorted(found.items()):
        L = e.L[0] if e.dim == 2 and e.L[0] == e.L[1] else lattice_text(e.L)
        for definition, same in quantities.items():
            name = _TO_CODE.sub(lambda sign: f"\\u{ord(sign[0]):04x}", definition.name)
            words = (*(getattr(e, key) for key in fields), *(name, definition.text) * observed)
            for n, value, error, runs in _weighted(same):
                rows.append((e.N, L, e.eps, n, value, error, *words, runs, "" if rows else made))
    named = (*fields, *OF_OBSERVABLES * observed)
    header = ("rank", "L", *REQUIRED[2:], *named, "origins", "provenance")
    return outputs.with_checksum(as_csv(header, rows))


def _weighted(same: Sequence[Means]) -> Iterator[tuple[int, float, float, str]]:
    """Each n with its value, its error and the runs behind it."""
    named = ["; ".join(map(str, origins.stretches(means))) for means in same]
    errors, longest = [means.errors for means in same], max(same, key=lambda m: len(m.values))
    if longest.definition and math.isfinite(longest.order_zero):
        yield 0, longest.order_zero, 0.0, ""
    for i, constant in enumerate(longest.values.tolist()):
        if used := [k for k, each in enumerate(errors) if each[i : i + 1].any()]:
            y, dy = np.array([(same[k].values[i], errors[k][i]) for k in used]).T
            weights = dy**-2 / np.sum(dy**-2)
            error = float(np.linalg.norm(weights * dy))
            yield i + 1, float(weights @ y), error, "; ".join(named[k] for k in used)
        elif longest.definition and math.isfinite(constant):
            yield i + 1, constant, 0.0, ""
