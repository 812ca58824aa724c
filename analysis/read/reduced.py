"""Reduced data: each ensemble's means and covariance as JSON (docs/file-format.md)."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.analysis.data.ensemble import MAX_PER_FILE, Ensemble, require_few_actions
from nsptgen.analysis.data.formulas import parsed
from nsptgen.analysis.data.means import Means, Trace
from nsptgen.analysis.data.monte_carlo import (
    DERIVED,
    ESTIMATES,
    Estimate,
    MonteCarloMeans,
    without_face,
)
from nsptgen.analysis.data.observables import Definition, labels
from nsptgen.analysis.data.provenance import Provenance, from_record, merged
from nsptgen.analysis.read import reduced_noise
from nsptgen.analysis.read.unnamed import Source, stored
from nsptgen.codegen.checks import require_defined, whole_number
from nsptgen.codegen.physics.integrators import INTEGRATORS
from nsptgen.codegen.physics.models import MODELS
from nsptgen.codegen.physics.observables import MAX_VALUES as MAX_OBSERVABLES
from nsptgen.runtime.parameters import MAX_COUNT

FORMAT = "nsptgen reduced"
FORMAT_VERSION = 5
_STRETCH = ("seed", "replica", "first", "last")
MAX_LISTS = 1_000_000
MAX_VALUES = 8_000_000


def dumps(*studies: Iterable[Means | MonteCarloMeans]) -> str:
    """Return the text of reduced data. Means that were pooled are stored as their parts."""
    study: list[Means] = [without_face(each) for results in studies for each in results]
    parts = [part.measured_only() for means in study for part in means.parts or [means]]
    records: dict[str, list[dict[str, Any]]] = {"runs": [], "monte_carlo": []}
    for means, factors in reduced_noise.as_stored(parts):
        if _is_one_chain(means):
            records["monte_carlo"].append(_chain_record(means) | factors)
        else:
            records["runs"].append(_record(means) | factors)
    formulas = list(dict.fromkeys(str(formula) for means in study for formula in means.formulas))
    head = json.dumps({"format": FORMAT, "format_version": _version(records, formulas)})[:-1]
    for name, own in records.items():
        if own or name == "runs":
            head += f', "{name}": [\n' + ",\n".join(map(json.dumps, own)) + "\n]"
    head += f', "derived": {json.dumps(formulas)}' * bool(formulas)
    made = [x.provenance for x in study if x.ensemble.is_series] or [x.provenance for x in study]
    return f'{head}, "provenance": {json.dumps(merged(made).record())}}}\n'


def _version(records: Mapping[str, list[dict[str, Any]]], formulas: list[str]) -> int:
    """Return the oldest version whose readers lose nothing, and take no other model for theirs."""
    runs, chains = records.values()
    keys = {key for run in runs for key in run}
    if formulas or any("factors" in run for run in (*runs, *chains)):
        return 5
    if "beta" in keys or chains:
        return 4 if "beta" in keys else 3
    old = {run["integrator"] for run in runs} <= {"rk2", "euler"}
    return 1 if old and not keys & {"model", "shared", "observables"} else 2


def _is_one_chain(means: Means) -> bool:
    """Return whether the means are those of one Monte Carlo run, and not from a table."""
    return not means.ensemble.is_series and bool(means.measurements) and len(means.windows) == 1


def _chain_record(means: Means) -> dict[str, Any]:
    run = MonteCarloMeans.of(means)
    return run.record() | {
        **dict(zip(_STRETCH, run.stretches[0], strict=True)),
        "definitions": run.definitions,
        "warnings": run.warnings,
        "trace": [[float(f"{x:.7g}") for x in point] for point in run.trace],
        "origin": means.origins[0],
        "shared": {label: _shared_record(each) for label, each in means.observables.items()},
    }


def _shared_record(means: Means) -> dict[str, Any]:
    return {key: block.tolist() for key, block in means.shared.items()}


def _listed(values: np.ndarray) -> list[Any]:
    return [x if np.isfinite(x) else None for x in values.tolist()]


def _record(means: Means) -> dict[str, Any]:
    def rounded(values: np.ndarray) -> list[Any]:
        return _listed(np.array([float(f"{x:.5g}") for x in values]))

    ensemble = means.ensemble.record() | means.ensemble.labels
    if means.ensemble.is_usual:
        del ensemble["model"], ensemble["dim"]
    observables = [
        {
            "name": each.quantity.name,
            "definition": each.quantity.text,
            "order_zero": _listed(np.array([each.order_zero]))[0],
        }
        | _numbers(each)
        for each in means.observables.values()
    ]
    trace = means.trace and {k: rounded(v) for k, v in means.trace._asdict().items()}
    record = ensemble | _numbers(means) | {"warnings": means.warnings, "trace": trace}
    return record | ({"observables": observables} if observables else {})


def _numbers(means: Means) -> dict[str, Any]:
    """Return the keys that every quantity has."""
    return {
        "measurements": means.measurements,
        "origins": means.origins,
        "tau_ranges": means.windows,
        "values": _listed(means.values),
        "covariance": means.covariance.tolist(),
        "tau_int": _listed(means.tau_int),
    } | ({"shared": _shared_record(means)} if means.shared else {})


def read(path: Path, lines: list[str]) -> list[Source]:
    """Return the means in a file of reduced data."""
    document = _document(path, "\n".join(lines))
    runs = document["runs"] + document["monte_carlo"]
    made = Provenance().after(from_record(document.get("provenance")))
    if len(runs) > MAX_PER_FILE:
        raise ValueError(f"{path} holds more than {MAX_PER_FILE} ensembles")
    require_few_actions(path, (str(run.get("action")) for run in runs))
    sources, noises = [], reduced_noise.Groups()
    try:
        formulas = parsed(document.get("derived"))
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    for number, run in enumerate(runs, start=1):
        require_defined("integrator", run.get("integrator"), INTEGRATORS, path)
        require_defined("model", run.get("model"), MODELS, path)
        try:
            ensemble = Ensemble.checked(**run)
            if len(run.get("observables", ())) > MAX_OBSERVABLES + len(DERIVED):
                raise ValueError(f"{ensemble} has more than {MAX_OBSERVABLES} observables")
            means = (_chain if number > len(document["runs"]) else _means)(ensemble, run)
            # Older files hold this warning without its advice.
            texts = (
                re.sub("(rough and may be too small)$", r"\1: run longer", str(x))
                for x in run["warnings"]
            )
            means = noises.restored(replace(means, warnings=tuple(texts), formulas=formulas), run)
        except (LookupError, TypeError, ValueError, OverflowError, AttributeError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:300]
            raise ValueError(f"{path} is damaged: run {number}: {cause}") from None
        sources.append(stored(path, means.with_provenance(made), run, exported=True))
    return sources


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
    if (version := document.get("format_version")) not in range(1, FORMAT_VERSION + 1):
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
    """Return whether lists and objects lie more than so many levels deep."""
    if not isinstance(value, list | dict):
        return False
    items = value.values() if isinstance(value, dict) else value
    inner = (item for item in items if isinstance(item, list | dict))
    return not levels or any(_is_nested(item, levels - 1) for item in inner)


def _chain(ensemble: Ensemble, run: dict[str, Any]) -> Means:
    seed, replica, first, last = (whole_number(key, run[key], 0, MAX_COUNT) for key in _STRETCH)
    energy, exponential, length, topology = (_estimate(run[name]) for name in ESTIMATES)
    if not (math.isfinite(energy.value) and 0 <= (acceptance := float(run["acceptance"])) <= 1):
        raise ValueError(f"the energy or the acceptance of {ensemble} is not one")
    if length.value <= 0 or ensemble.is_series:
        raise ValueError(f"the correlation length or the β of {ensemble} is not positive")
    means = MonteCarloMeans(
        ensemble,
        energy,
        exponential,
        length,
        topology,
        {name: _estimate(each) for name, each in run["observables"].items()},
        acceptance,
        whole_number("trajectories", run["trajectories"], 1, MAX_COUNT),
        ((seed, replica, first, last),),
        run["definitions"],
        trace=tuple((float(step), float(value)) for step, value in run["trace"]),
    ).means
    origins, shared = (str(run.get("origin", means.origins[0])),), run.get("shared", {})
    observables = {
        label: replace(each, origins=origins, shared=_shared(ensemble, shared.get(label, {})))
        for label, each in means.observables.items()
    }
    return replace(means, origins=origins, observables=observables)


def _estimate(record: dict[str, Any]) -> Estimate:
    found = Estimate(
        *(math.nan if record[k] is None else float(record[k]) for k in Estimate._fields)
    )
    if found.error < 0 or found.tau_int <= 0 or any(map(math.isinf, found)):
        raise ValueError(f"{found.value} ± {found.error} is not a mean with its error")
    return found


def _means(ensemble: Ensemble, run: dict[str, Any]) -> Means:
    trace = run["trace"] and Trace(**{k: np.array(v, float) for k, v in run["trace"].items()})
    if trace and {column.shape for column in trace} != {(trace.tau.size,)}:
        raise ValueError(f"the columns of the trace of {ensemble} differ in length")
    found: dict[Definition, Means] = {}
    for record in run.get("observables", []):
        definition = Definition.checked(record["name"], record["definition"], ensemble)
        if (typed := definition._replace(text=record["definition"] or definition.text)) in found:
            raise ValueError(f"{ensemble} has the observable {definition.name} twice")
        zero = float(np.array(record["order_zero"], float).item())
        own = _from_numbers(ensemble, record)
        found[typed] = replace(own, definition=definition, order_zero=zero)
    observables = {label: found[typed] for typed, label in labels(found).items()}
    return replace(_from_numbers(ensemble, run), trace=trace or None, observables=observables)


def _shared(ensemble: Ensemble, record: dict[str, Any]) -> dict[str, np.ndarray]:
    shape = (len(ensemble.orders),) * 2
    shared = {str(key): np.array(block, float) for key, block in record.items()}
    if not all(block.shape == shape and np.isfinite(block).all() for block in shared.values()):
        raise ValueError(f"a covariance of {ensemble} with other means is not one")
    return shared


def _from_numbers(ensemble: Ensemble, run: dict[str, Any]) -> Means:
    values, covariance, tau_int = (
        np.array(run[k], float) for k in ("values", "covariance", "tau_int")
    )
    M = len(ensemble.orders)
    if (values.shape, covariance.shape, tau_int.shape) != ((M,), (M, M), (M,)):
        raise ValueError(f"the arrays of {ensemble} do not have {M} orders")
    if not (np.isfinite(covariance).all() and np.diag(covariance).min() >= 0):
        raise ValueError(f"the covariance of {ensemble} is not one")
    if np.isinf(values).any() or np.diag(covariance)[np.isnan(values)].any():
        raise ValueError(f"a value of {ensemble} has an error, but is not a finite number")
    if (tau_int <= 0).any():
        raise ValueError(f"a tau_int of {ensemble} is not positive")
    return Means(
        ensemble,
        values,
        covariance,
        tau_int,
        whole_number("measurements", run["measurements"], 0, MAX_COUNT),
        tuple((float(first), float(last)) for first, last in run["tau_ranges"]),
        origins=tuple(map(str, run["origins"])),
        shared=_shared(ensemble, run.get("shared", {})),
    )
