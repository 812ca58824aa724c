"""Reduced data: each ensemble's means and covariance as JSON (docs/file-format.md)."""

import dataclasses
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.analysis.data.ensemble import MAX_PER_FILE, Ensemble, require_few_actions
from nsptgen.analysis.data.observables import Definition, labels
from nsptgen.analysis.data.provenance import Provenance, from_record, merged
from nsptgen.analysis.statistics import monte_carlo_runs as monte_carlo
from nsptgen.analysis.statistics.means import Means, Trace
from nsptgen.analysis.statistics.monte_carlo import MonteCarloMeans
from nsptgen.analysis.statistics.overlaps import Source
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.physics.observables import MAX_VALUES as MAX_OBSERVABLES
from nsptgen.codegen.spec import require_defined, whole_number
from nsptgen.runtime.parameters import MAX_COUNT

FORMAT = "nsptgen reduced"
FORMAT_VERSION = 3
MAX_LISTS = 1_000_000
MAX_VALUES = 8_000_000


def dumps(study: Iterable[Means], at_finite_beta: Sequence[MonteCarloMeans] = ()) -> str:
    """Each of the Monte Carlo means is that of a single run."""
    study = list(study)
    runs = [_record(means) for means in study]
    # The oldest version whose readers lose nothing, and take no other model for theirs.
    newer = any(
        {"model", "shared", "observables"} & run.keys() or run["integrator"] not in ("rk2", "euler")
        for run in runs
    )
    version = 3 if at_finite_beta else 2 if newer else 1
    head = json.dumps({"format": FORMAT, "format_version": version})[:-1]
    lists = {"runs": runs}
    if at_finite_beta:
        lists["monte_carlo"] = list(map(monte_carlo.stored_record, at_finite_beta))
    for name, records in lists.items():
        head += f', "{name}": [\n' + ",\n".join(map(json.dumps, records)) + "\n]"
    made = [x.provenance for x in study] or [x.provenance for x in at_finite_beta]
    return f'{head}, "provenance": {json.dumps(merged(made).record())}}}\n'


def _listed(values: np.ndarray) -> list[Any]:
    return [x if np.isfinite(x) else None for x in values.tolist()]


def _record(means: Means) -> dict[str, Any]:
    def rounded(values: np.ndarray) -> list[Any]:
        return _listed(np.array([float(f"{x:.5g}") for x in values]))

    ensemble = dataclasses.asdict(means.ensemble) | {"dim": means.ensemble.dim}
    if means.ensemble.is_usual:
        del ensemble["model"], ensemble["dim"]
    observables = [
        {
            "name": x.name,
            "definition": x.text,
            "order_zero": _listed(np.array([each.order_zero]))[0],
        }
        | _numbers(each)
        for x, each in means.observed.items()
    ]
    trace = means.trace and {k: rounded(v) for k, v in means.trace._asdict().items()}
    record = ensemble | _numbers(means) | {"warnings": means.warnings, "trace": trace}
    return record | ({"observables": observables} if observables else {})


def _numbers(means: Means) -> dict[str, Any]:
    """What the energy and an observable both have."""
    return {
        "measurements": means.measurements,
        "origins": means.origins,
        "tau_ranges": means.windows,
        "values": _listed(means.values),
        "covariance": means.covariance.tolist(),
        "tau_int": _listed(means.tau_int),
    } | ({"shared": {k: v.tolist() for k, v in means.shared.items()}} if means.shared else {})


def read(path: Path, lines: list[str]) -> tuple[list[Source], list[MonteCarloMeans]]:
    """The means of each ensemble in a file of reduced data, and of each Monte Carlo run."""
    document = _document(path, "\n".join(lines))
    of_series = len(document["runs"])
    runs = document["runs"] + document["monte_carlo"]
    made = Provenance().after(from_record(document.get("provenance")))
    if len(runs) > MAX_PER_FILE:
        raise ValueError(f"{path} holds more than {MAX_PER_FILE} ensembles")
    require_few_actions(path, (str(run.get("action")) for run in runs))
    sources, at_finite_beta = [], []
    for number, run in enumerate(runs, start=1):
        require_defined("integrator", run.get("integrator"), INTEGRATORS, path)
        require_defined("model", run.get("model"), MODELS, path)
        try:
            if number > of_series:
                at_finite_beta.append(
                    dataclasses.replace(monte_carlo.from_record(run), provenance=made)
                )
            else:
                sources.append(Source(str(path), _means(run).with_provenance(made), exported=True))
        except (LookupError, TypeError, ValueError, OverflowError, AttributeError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:300]
            raise ValueError(f"{path} is damaged: run {number}: {cause}") from None
    return sources, at_finite_beta


def _document(path: Path, text: str) -> dict[str, Any]:
    # Each list or value takes many times the memory of its text.
    if text.count("[") + text.count("{") > MAX_LISTS or text.count(",") > MAX_VALUES:
        raise ValueError(f"{path} holds more than {MAX_LISTS:,} lists or {MAX_VALUES:,} values")
    try:
        document = json.loads(text)
    except RecursionError:
        raise ValueError(f"{path} is nested too deeply to be reduced data") from None
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {str(error)[:300]}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is JSON, but not reduced data from `nsptgen export`")
    if (version := document.get("format_version")) not in (1, 2, FORMAT_VERSION):
        raise ValueError(
            f"{path} has format version {version!r:.20}, and this nsptgen reads up to "
            f"{FORMAT_VERSION}: upgrade nsptgen"
        )
    lists = document.get("runs"), document.setdefault("monte_carlo", [])
    runs = [run for each in lists for run in (each if isinstance(each, list) else [None])]
    if not (runs and all(isinstance(run, dict) for run in runs)):
        raise ValueError(f"{path} is damaged: it has no list of runs")
    if any(_is_nested(run, 6) for run in runs[:MAX_PER_FILE]) or _is_nested(
        document.get("provenance"), 6
    ):
        raise ValueError(f"{path} is nested too deeply to be reduced data")
    return document


def _is_nested(value: Any, levels: int) -> bool:
    """Whether lists and objects lie more than so many levels deep."""
    if not isinstance(value, list | dict):
        return False
    items = value.values() if isinstance(value, dict) else value
    inner = (item for item in items if isinstance(item, list | dict))
    return not levels or any(_is_nested(item, levels - 1) for item in inner)


def _means(run: dict[str, Any]) -> Means:
    ensemble = Ensemble.checked(**run)
    trace = run["trace"] and Trace(**{k: np.array(v, float) for k, v in run["trace"].items()})
    if trace and {column.shape for column in trace} != {(trace.tau.size,)}:
        raise ValueError(f"the columns of the trace of {ensemble} differ in length")
    if len(records := run.get("observables", [])) > MAX_OBSERVABLES:
        raise ValueError(f"{ensemble} has more than {MAX_OBSERVABLES} observables")
    found = {}
    for record in records:
        definition = Definition.checked(record["name"], record["definition"], ensemble)
        if definition in found:
            raise ValueError(f"{ensemble} has the observable {definition.name} twice")
        zero = float(np.array(record["order_zero"], float).item())
        own = _from_numbers(ensemble, record)
        found[definition] = dataclasses.replace(own, definition=definition, order_zero=zero)
    return dataclasses.replace(
        _from_numbers(ensemble, run),
        warnings=tuple(map(str, run["warnings"])),
        trace=trace or None,
        observables={label: found[definition] for definition, label in labels(found).items()},
    )


def _from_numbers(ensemble: Ensemble, run: dict[str, Any]) -> Means:
    values, covariance, tau_int = (
        np.array(run[k], float) for k in ("values", "covariance", "tau_int")
    )
    M = ensemble.order // 2
    if (values.shape, covariance.shape, tau_int.shape) != ((M,), (M, M), (M,)):
        raise ValueError(f"the arrays of {ensemble} do not have {M} orders")
    if not (np.isfinite(covariance).all() and np.diag(covariance).min() >= 0):
        raise ValueError(f"the covariance of {ensemble} is not one")
    if np.isinf(values).any() or np.diag(covariance)[np.isnan(values)].any():
        raise ValueError(f"a value of {ensemble} has an error, but is not a finite number")
    if (tau_int <= 0).any():
        raise ValueError(f"a tau_int of {ensemble} is not positive")
    shared = {str(key): np.array(block, float) for key, block in run.get("shared", {}).items()}
    if not all(block.shape == (M, M) and np.isfinite(block).all() for block in shared.values()):
        raise ValueError(f"a covariance of {ensemble} with another step size is not one")
    return Means(
        ensemble,
        values,
        covariance,
        tau_int,
        whole_number("measurements", run["measurements"], 0, MAX_COUNT),
        tuple((float(first), float(last)) for first, last in run["tau_ranges"]),
        origins=tuple(map(str, run["origins"])),
        shared=shared,
    )
