"""Histories in the form that pyerrors' `load_json` reads."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nsptgen.analysis.data.formulas import Formula
from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.measured import assembled
from nsptgen.analysis.data.observables import ENERGY, Definition
from nsptgen.analysis.data.origins import noise_of
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.export.choice import FITS, LATTICES, Choice
from nsptgen.analysis.export.wording import in_ascii
from nsptgen.analysis.read import marks
from nsptgen.analysis.statistics.control_variates import has_averages
from nsptgen.analysis.statistics.inputs import Inputs
from nsptgen.analysis.statistics.means import combine, measured, order_zero, rows_by_quantity

_FEWEST = 5


def as_pyerrors_seeks(path: Path) -> Path:
    """Return the file that pyerrors' load_json opens when it is given this path."""
    if path.name.endswith(".gz"):
        return path
    name = path.name.removesuffix(".json") + ".json.gz"
    warn(f"pyerrors reads {path} from {name}, so the export has that name: end --out in .json.gz")
    return path.with_name(name)


def dumps(inputs: Inputs, choice: Choice) -> str:
    """Return a list of orders for each quantity of each ensemble, with its runs as replicas.

    pyerrors takes equal names and numbers for the same configurations, also across files. So a
    replica is named after its origin, and a configuration is numbered by its step.
    """
    try:
        import pyerrors
    except ImportError:
        raise OSError("this format needs the pyerrors package: pip install pyerrors") from None
    lists: list[list[pyerrors.Obs]] = []
    noises = Counter[object]()
    if inputs.formulas:
        inputs.study()  # This refuses a formula that suits none of the runs.
    if choice.kinds & {LATTICES, FITS}:
        raise ValueError("this format holds no lattices or fits: use --format latex or gvar")
    for label, runs in (x for x in _ensembles(inputs) if choice.has_runs_of(x[1][0])):
        ensemble, having = runs[0].ensemble, rows_by_quantity(runs)
        names = [f"{label}|{run.origin.replace(' ', '_')}" for run in runs]
        found = {}
        for quantity, used in having.items():
            replicas, steps = [names[i] for i, _ in used], [x.step.tolist() for _, x in used]
            columns = ([x.values[:, k] for _, x in used] for k in range(len(ensemble.orders)))
            found[quantity] = [pyerrors.Obs(column, replicas, idl=steps) for column in columns]
        means = _stand_in(found, runs, inputs.formulas)
        for name, x in means.by_name.items():
            orders = _linearised(x, found) if x.derivation else found[x.quantity]
            for n, each in zip(x.orders, orders, strict=True):
                each.tag = name if ensemble.beta else f"{name}, n={n}" if x.definition else f"E_{n}"
            lists += [orders] * choice.wants(name)
        lattice = ensemble.family, ensemble.L, ensemble.order, ensemble.beta
        noises.update(own := [(lattice, noise_of(run.origin, ensemble)) for run in runs])
        if any(noises[each] > 1 for each in own):
            warn(
                f"{ensemble}: it shares its noise with another step size, and pyerrors will take "
                "the two as uncorrelated: use --format gvar to keep that correlation"
            )
    if not lists:
        raise ValueError("pyerrors' format needs histories with 5 measurements, and none is here")
    for path in inputs.files_of_means:
        warn(f"{path}: left out, as it holds means and pyerrors needs histories: give its runs")
    description = "; ".join([marks.PYERRORS_DESCRIPTION, *inputs.provenance.lines()])
    return pyerrors.input.json.create_json_string(lists, description=description, indent=0)


def _stand_in(
    found: Mapping[Definition, list[Any]], runs: list[History], formulas: Sequence[Formula]
) -> Means:
    """Return means with the values of pyerrors, which give the derivatives of the formulas."""
    ensemble, each = runs[0].ensemble, []
    columns = {quantity: column for run in runs for quantity, column in run.quantities.items()}
    for quantity, orders in found.items():
        values = np.array([x.value for x in orders])
        variances = np.diag([sum(np.sum(d**2) for d in x.deltas.values()) / x.N**2 for x in orders])
        own = Means(
            ensemble, values, variances, np.ones(len(values)), 1, (), formulas=tuple(formulas)
        )
        if quantity != ENERGY:
            zero = order_zero(columns[quantity]) if ensemble.is_series else 0.0
            own = replace(own, definition=quantity, order_zero=zero)
        each.append(own)
    return assembled(each, ensemble)


def _linearised(derived: Means, found: Mapping[Definition, list[Any]]) -> list[Any]:
    """Return each order of a derived series, with its history to first order in the scatter."""
    parts: list[Any] = list(derived.uncertainty.data.values())
    scatter = [x - x.value for data, _ in parts for x in found[data.quantity]]
    slopes = np.hstack([np.zeros((len(derived.values), 0)), *(own for _, own in parts)])
    return [
        sum((float(w) * x for w, x in zip(row, scatter, strict=True)), 0 * found[ENERGY][0]) + value
        for value, row in zip(derived.values.tolist(), slopes, strict=True)
    ]


def _ensembles(inputs: Inputs) -> Iterator[tuple[str, list[History]]]:
    for group in inputs.histories():
        combine(group)  # The export needs no means, but the user needs their warnings.
        by_spacing = defaultdict(list)
        for history in group:
            if len(history.measured.step) - has_averages(history) >= _FEWEST:
                by_spacing[history.spacing].append(measured(history))
            else:
                warn(
                    f"{history.name}: left out, as pyerrors needs 5 measurements in the τ range: "
                    "run longer, or widen --tau"
                )
        ensemble = group[0].ensemble
        # The name must be the same in every export of these runs, so it has the action's digest.
        label = (
            in_ascii(replace(ensemble, action_name=""))
            + f" order={ensemble.order}" * ensemble.is_series
        )
        label = label.replace(" ", "_")
        # pyerrors cannot analyse replicas together whose spacings are no multiples of the least.
        if any(spacing % min(by_spacing) for spacing in by_spacing):
            yield from ((f"{label}_every={s}", same) for s, same in sorted(by_spacing.items()))
        elif by_spacing:
            yield label, [history for same in by_spacing.values() for history in same]
