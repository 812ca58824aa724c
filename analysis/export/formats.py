"""Write means, fits or histories for other programs."""

import gzip
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from nsptgen.analysis.data.history import History
from nsptgen.analysis.data.observables import by_label
from nsptgen.analysis.data.problems import collected, warn
from nsptgen.analysis.export import gvar_file, latex, outputs, table_export
from nsptgen.analysis.fitting import volume
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.read import reduced
from nsptgen.analysis.read.content import MAX_BYTES, Kind
from nsptgen.analysis.series.step_size import with_several_steps
from nsptgen.analysis.statistics.control_variates import Rows, as_measured, estimates, has_averages
from nsptgen.analysis.statistics.inputs import Inputs
from nsptgen.analysis.statistics.means import Means
from nsptgen.analysis.statistics.repeats import independent

FORMATS = ("reduced", "csv", "pyerrors", "gvar", "latex")
WITH_FITS = ("gvar", "latex")
BY_ENDING = {".csv": "csv", ".tex": "latex"}
_FEWEST_FOR_PYERRORS = 5


def export(inputs: Inputs, form: str, path: Path, options: FitOptions | None = None) -> list[Path]:
    """Write the inputs in one of the FORMATS, and give the files that were written.

    The formats WITH_FITS hold the fits with these `options`, if there are any, and the fit in ε of
    whatever has no volume fit.
    """
    contents: dict[Path, tuple[bytes, outputs.IsOurs]] = {}
    at_finite_beta = inputs.monte_carlo_runs()
    if at_finite_beta and form != "reduced":
        remedy = "export them as reduced data, or use summary --json"
        if not inputs.has_series:
            raise ValueError(f"the format {form} holds no Monte Carlo runs: {remedy}")
        warn(f"the Monte Carlo runs are left out, as the format {form} holds none: {remedy}")
    if form == "pyerrors":
        outputs.require_replaceable(path, outputs.is_for_pyerrors, inputs.needed)
        text = _pyerrors(inputs).encode()
        if path.name.endswith(".json"):  # For load_json(..., gz=False).
            contents[path] = text, outputs.is_for_pyerrors
        contents[_as_pyerrors_seeks(path)] = gzip.compress(text, mtime=0), outputs.is_for_pyerrors
    elif form == "gvar":
        gvar_file.require_gvar()
        outputs.require_replaceable(path, outputs.is_for_gvar, inputs.needed)
        fits = _valid_fits(study := inputs.means(), options)
        lattices = with_several_steps(study) if options else []
        dumped = gvar_file.dumps(study, lattices, fits, inputs.provenance, path)
        contents[path] = dumped, outputs.is_for_gvar
    elif form == "latex":
        outputs.require_replaceable(path, outputs.is_latex, inputs.needed)
        with collected() as remarks:
            fits = _valid_fits(study := inputs.means(), options)
            lattices = with_several_steps(study) if options else []
        dumped = latex.dumps(study, lattices, fits, inputs.provenance, remarks)
        contents[path] = dumped, outputs.is_latex
    elif form == "csv":
        text = table_export.dumps(inputs.means(last_choice=path)).encode()
        contents[path] = text, outputs.is_table_like(text)
    else:
        study = inputs.means(last_choice=path, needed=False)
        contents[path] = reduced.dumps(study, at_finite_beta).encode(), outputs.is_reduced
    limit = {"csv": MAX_BYTES[Kind.TABLE], "reduced": MAX_BYTES[Kind.REDUCED]}.get(form)
    if limit and len(contents[path][0]) > limit:
        warn(
            f"{path}: nsptgen will not read it again, as it has over {limit:,} bytes: "
            "export fewer runs"
        )
    outputs.write_all(contents, inputs.needed)
    return list(contents)


def _valid_fits(study: list[Means], options: FitOptions | None) -> list[Fit]:
    """Where no fit is possible at all, the means are what the user wants, without a warning."""
    try:
        with collected(pass_on=False, group=False) as remarks:
            fits = volume.fit(study, options) if options else []
    except volume.TooFewLatticesError:
        if options != FitOptions():
            raise
        return []
    for remark in remarks:
        warn(remark)
    return [fit for fit in fits if fit.valid]


def _as_pyerrors_seeks(path: Path) -> Path:
    """The file that pyerrors' load_json opens when it is given this path."""
    if path.name.endswith(".gz"):
        return path
    name = path.name.removesuffix(".json") + ".json.gz"
    warn(f"pyerrors reads {path} from {name}, so the export has that name: end --out in .json.gz")
    return path.with_name(name)


def _pyerrors(inputs: Inputs) -> str:
    """For each ensemble a list of observables E_1, E_2, …, with its runs as replicas.

    A list for each of its own observables follows it, tagged "G(2), n=1" and so on.

    pyerrors takes equal names and numbers for the same configurations, also across files. So a
    replica is named after its noise, and a configuration is numbered by its step.
    """
    try:
        import pyerrors
    except ImportError:
        raise OSError("this format needs the pyerrors package: pip install pyerrors") from None
    ensembles: list[list[pyerrors.Obs]] = []
    for label, replicas in _ensembles(inputs):
        runs = [history.measured for history in replicas]
        names = [f"{label}|{h.origin.replace(' ', '_')}" for h in replicas]
        ensembles.append(_orders(pyerrors, "E_", list(zip(names, estimates(runs), strict=True))))
        having = defaultdict(list)
        for name, run in zip(names, runs, strict=True):
            for definition, column in run.observed.items():
                having[definition].append((name, as_measured(run, column, 0)))
        named = by_label(having, replicas[0].ensemble)
        ensembles += [_orders(pyerrors, f"{tag}, n=", own) for tag, own in named.items()]
    if not ensembles:
        raise ValueError("pyerrors' format needs histories with 5 measurements, and none is here")
    for path in inputs.files_of_means:
        warn(f"{path}: left out, as it holds means and pyerrors needs histories: give its runs")
    description = "; ".join([outputs.PYERRORS_DESCRIPTION, *inputs.provenance.lines()])
    return pyerrors.input.json.create_json_string(ensembles, description=description, indent=0)


def _orders(pyerrors: ModuleType, tag: str, replicas: Sequence[tuple[str, Rows]]) -> list[Any]:
    names, samples = zip(*replicas, strict=True)
    steps, found = [rows.step.tolist() for rows in samples], []
    for i in range(samples[0].values.shape[1]):
        found.append(pyerrors.Obs([rows.values[:, i] for rows in samples], list(names), idl=steps))
        found[-1].tag = f"{tag}{i + 1}"
    return found


def _ensembles(inputs: Inputs) -> Iterator[tuple[str, list[History]]]:
    for group in inputs.histories():
        by_spacing = defaultdict(list)
        for history in independent(group):
            if len(history.measured.step) - has_averages(history) >= _FEWEST_FOR_PYERRORS:
                by_spacing[history.spacing].append(history)
            else:
                warn(
                    f"{history.name}: left out, as pyerrors needs 5 measurements in the τ range: "
                    "run longer, or widen --tau"
                )
        ensemble = group[0].ensemble
        label = f"{ensemble} order={ensemble.order}".replace("ε", "eps").replace(" ", "_")
        # pyerrors cannot analyse replicas together whose spacings are no multiples of the least.
        if any(spacing % min(by_spacing) for spacing in by_spacing):
            yield from ((f"{label}_every={s}", same) for s, same in sorted(by_spacing.items()))
        elif by_spacing:
            yield label, [history for same in by_spacing.values() for history in same]
