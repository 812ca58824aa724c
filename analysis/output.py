"""Results on standard output: tables for people, JSON for programs."""

import dataclasses
import json
import math
from typing import Any

import rich.box
import rich.console
import rich.table

from analysis.means import Means
from analysis.results import Fit
from analysis.tables import Table


def print_table(table: Table) -> None:
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False)
    for name in table.header:
        grid.add_column(name, justify="right", no_wrap=True)
    for row in table.rows:
        grid.add_row(*row)
    print("\n".join(filter(None, (table.title, table.note))))
    # A narrow terminal must not cut digits off.
    rich.console.Console(width=1000, markup=False, highlight=False, emoji=False).print(grid)
    print()


def print_json(document: Any) -> None:
    print(json.dumps(_without_nan(document), indent=1))


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def means_record(means: Means) -> dict[str, Any]:
    rows = enumerate(zip(means.values, means.errors, means.tau_int, strict=True), start=1)
    return {
        **dataclasses.asdict(means.ensemble),
        "measurements": means.measurements,
        "tau_ranges": means.windows,
        "coefficients": [
            {"n": n, "value": value, "error": error, "tau_int": tau}
            for n, (value, error, tau) in rows
        ],
    }


def fit_record(fit: Fit) -> dict[str, Any]:
    series = fit.series[0]
    return {
        "N": fit.N,
        "boundary": "+".join(series.boundary for series in fit.series),
        "action": series.action,
        "integrator": series.integrator,
        "lattices": [lattice.L for lattice in fit.lattices],
        "options": dataclasses.asdict(fit.options),
        **{
            k: getattr(fit, k)
            for k in ("chi2", "dof", "expected_chi2", "p_value", "valid", "reason")
        },
        "coefficients": [dataclasses.asdict(c) for c in fit.coefficients],
        "ratios": [dataclasses.asdict(r) for r in fit.ratios],
    }
