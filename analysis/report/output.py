"""Results on standard output: tables for people, JSON for programs."""

import contextlib
import dataclasses
import io
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.measured import first_listed
from nsptgen.analysis.data.power_series.series import PowerSeries
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.report.tables import Table
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.codegen.console import print_grid


def print_table(table: Table) -> None:
    print(as_text(table), end="\n\n")


def as_text(table: Table) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as grid:
        print_grid(table.header, table.rows)
    return "\n".join(filter(None, (table.title, table.note, grid.getvalue().rstrip("\n"))))


def print_json(document: Any) -> None:
    print(json.dumps(_plain(document), indent=1))


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _plain(dataclasses.asdict(value))
    if isinstance(value, np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def means_record(means: Means) -> dict[str, Any]:
    return {
        **means.ensemble.record(),
        "measurements": means.measurements,
        "tau_ranges": means.windows,
        "coefficients": _by_order(means, tau_int=means.tau_int),
        "observables": {label: _by_order(each) for label, each in means.observables.items()},
        **_about_derived({k: x.derivation for k, x in means.observables.items() if x.derivation}),
    }


def lattice_record(lattice: Lattice) -> dict[str, Any]:
    """Return the fit in ε for JSON. Each `error` is statistical."""
    family = lattice.family.record()
    del family["aspect"]
    return {
        **family,
        "L": lattice.L,
        "eps": sorted({run.ensemble.eps for run in lattice.runs}),
        "coefficients": _by_order(lattice, systematic=lattice.step_error),
        "observables": {
            label: _by_order(each, systematic=each.step_error)
            for label, each in lattice.observables.items()
        },
        **_about_derived({k: x.derivation for k, x in lattice.observables.items() if x.derivation}),
    }


def _by_order(result: Means | Lattice, **more: np.ndarray) -> list[dict[str, Any]]:
    columns = {"value": result.values, "error": result.errors, **more}
    rows = zip(result.orders, *columns.values(), strict=True)
    return [dict(zip(("n", *columns), row, strict=True)) for row in rows]


def _about_derived(named: Mapping[str, PowerSeries]) -> dict[str, Any]:
    """Return what the lists of coefficients do not say: the coupling, and an exact order zero."""
    found = {
        name: {"variable": x.variable, "order_zero": x[0].value if x.orders.stop > 0 else None}
        for name, x in named.items()
    }
    return {"derived": found} if found else {}


def series_record(series: PowerSeries) -> list[dict[str, Any]]:
    terms = {n: series[n] for n in range(first_listed(series), series.orders.stop)}
    keys = ("value", "error", "ansatz_error")
    return [{"n": n, **{key: getattr(c, key) for key in keys}} for n, c in terms.items()]


def derived_record(named: Mapping[str, PowerSeries]) -> dict[str, Any]:
    """Return the keys that a fit gains from the derived series in infinite volume."""
    found = {name: series_record(series) for name, series in named.items()}
    return {"observables": found} | _about_derived(named) if found else {}


def fit_record(fit: Fit) -> dict[str, Any]:
    family = fit.families[0]
    return {
        "observable": fit.quantity.name,
        "model": family.model,
        "dim": family.dim,
        "N": fit.N,
        "boundary": "+".join(family.boundary for family in fit.families),
        "action": family.action,
        "integrator": family.integrator,
        "faults": family.faults,
        "lattices": [lattice.L for lattice in fit.lattices],
        "options": dataclasses.asdict(fit.options)
        | {"fix": dict(fit.options.fix), "limit": dict(fit.options.limit)},
        **{
            k: getattr(fit, k)
            for k in (
                "beta0",
                "falloff",
                "ratio_limit",
                "left_out",
                "poor",
                "chi2",
                "dof",
                "expected_chi2",
                "p_value",
                "valid",
                "reason",
                "shrinkage",
            )
        },
        "coefficients": [dataclasses.asdict(c) for c in fit.coefficients],
        "ratios": [dataclasses.asdict(r) for r in fit.ratios],
        "ansatz_shifts": fit.ansatz_shifts,
        "normalisation": fit.normalisation,
        "parameters": [dataclasses.asdict(p) for p in fit.parameters.values()],
    }
