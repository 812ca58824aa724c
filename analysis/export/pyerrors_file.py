"""Histories in the form that pyerrors' `load_json` reads."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.observables import ENERGY, by_label
from nsptgen.analysis.data.origins import noise_of
from nsptgen.analysis.data.problems import warn
from nsptgen.analysis.export.wording import in_ascii
from nsptgen.analysis.read import marks
from nsptgen.analysis.statistics.control_variates import has_averages
from nsptgen.analysis.statistics.inputs import Inputs
from nsptgen.analysis.statistics.means import combine, measured, rows_by_quantity

_FEWEST = 5


def as_pyerrors_seeks(path: Path) -> Path:
    """Return the file that pyerrors' load_json opens when it is given this path."""
    if path.name.endswith(".gz"):
        return path
    name = path.name.removesuffix(".json") + ".json.gz"
    warn(f"pyerrors reads {path} from {name}, so the export has that name: end --out in .json.gz")
    return path.with_name(name)


def dumps(inputs: Inputs) -> str:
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
    for label, runs in _ensembles(inputs):
        ensemble, having = runs[0].ensemble, rows_by_quantity(runs)
        names = [f"{label}|{run.origin.replace(' ', '_')}" for run in runs]
        energy = having.pop(ENERGY)
        for name, used in {"": energy, **by_label(having, ensemble)}.items():
            replicas, steps = [names[i] for i, _ in used], [x.step.tolist() for _, x in used]
            lists.append(orders := [])
            for k, n in enumerate(ensemble.orders):
                orders.append(pyerrors.Obs([x.values[:, k] for _, x in used], replicas, idl=steps))
                orders[-1].tag = (f"{name}, n={n}" if name else f"E_{n}") if n else name or "E"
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
        label = in_ascii(ensemble) + f" order={ensemble.order}" * ensemble.is_series
        label = label.replace(" ", "_")
        # pyerrors cannot analyse replicas together whose spacings are no multiples of the least.
        if any(spacing % min(by_spacing) for spacing in by_spacing):
            yield from ((f"{label}_every={s}", same) for s, same in sorted(by_spacing.items()))
        elif by_spacing:
            yield label, [history for same in by_spacing.values() for history in same]
