"""Write CSV, and means as the table that `table_file` reads."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.provenance import merged
from nsptgen.analysis.export import outputs
from nsptgen.analysis.read.table_layout import (
    LABELS,
    OF_MODELS,
    OF_MONTE_CARLO,
    OF_OBSERVABLES,
    OPTIONAL,
    REQUIRED,
)
from nsptgen.analysis.statistics.pooling import pooled
from nsptgen.codegen.physics.lattice import lattice_text

_LONGEST_CELL = 30_000
"""The most characters in a cell. Spreadsheets take little more."""
_TO_CODE = re.compile(r"[−“”‘’]|\\(?=u[0-9a-f]{4})")
"""Reading turns these signs into ASCII, so in an observable's name they are written as codes."""


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return the rows as CSV.

    Text that starts as a formula does gets an apostrophe, so a spreadsheet keeps it as text.
    Unlike the csv module, this also quotes what our reader would take for a comment.
    """

    def cell(value: object) -> str:
        if not isinstance(value, str):
            return str(value)
        text = "'" * value.startswith(("=", "+", "-", "@", "\t", "\r", "'")) + value
        return '"{}"'.format(text.replace('"', '""')) if re.search(r'[,"\r\n#%]|//', text) else text

    return "".join(",".join(map(cell, row)) + "\n" for row in (header, *rows))


def dumps(study: Iterable[Means]) -> str:
    """Return the table of a study. Means that differ only in order or spacing share their rows."""
    study = list(study)
    made = "; ".join(merged(means.provenance for means in study).lines())[:_LONGEST_CELL]
    found: dict[Ensemble, list[Means]] = defaultdict(list)
    for means in study:
        found[replace(means.ensemble, order=0)].append(means)
    fields = OPTIONAL + OF_MODELS * (not all(ensemble.is_usual for ensemble in found))
    fields += OF_MONTE_CARLO * (not all(ensemble.is_series for ensemble in found))
    fields += LABELS * any(ensemble.labels for ensemble in found)
    observed = any(means.observables for means in study)
    rows: list[tuple[object, ...]] = []
    for e, same in sorted(found.items()):
        L = e.L[0] if e.dim == 2 and e.L[0] == e.L[1] else lattice_text(e.L)
        for means in pooled(same).quantities:
            name, text = means.definition or ("", "")
            name = _TO_CODE.sub(lambda sign: f"\\u{ord(sign[0]):04x}", name)
            words = (
                *((e.record() | e.labels).get(key, "") for key in fields),
                *(name, text) * observed,
            )
            for n, value, error, runs in _orders(means):
                rows.append((e.N, L, e.eps, n, value, error, *words, runs, "" if rows else made))
    named = (*fields, *OF_OBSERVABLES * observed)
    header = ("rank", "L", *REQUIRED[2:], *named, "origins", "provenance")
    return outputs.with_checksum(as_csv(header, rows))


def _orders(means: Means) -> Iterator[tuple[int, float, float, str]]:
    """Yield each n with its value, its error and the stretches behind it."""
    series = means.ensemble.is_series
    if series and means.definition and means.lowest > 0 and math.isfinite(means.order_zero):
        yield 0, means.order_zero, 0.0, ""
    terms = means.terms or [(np.eye(len(means.values)), means)]
    for i, (value, error) in enumerate(zip(means.values, means.errors, strict=True)):
        if error or (math.isfinite(value) and (means.definition or not series)):
            runs = "; ".join(str(s) for W, part in terms if W[i].any() for s in part.stretches)
            yield means.orders[i], float(value), float(error), runs
