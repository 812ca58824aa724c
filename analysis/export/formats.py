"""Write means, fits or histories for other programs."""

import gzip
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.monte_carlo import DERIVED
from nsptgen.analysis.data.problems import collected, warn
from nsptgen.analysis.export import gvar_file, latex, outputs, pyerrors_file, table_export
from nsptgen.analysis.export.choice import Choice
from nsptgen.analysis.fitting import volume
from nsptgen.analysis.fitting.options import FitOptions
from nsptgen.analysis.fitting.results import Fit
from nsptgen.analysis.read import marks, reduced
from nsptgen.analysis.read.content import MAX_BYTES, Kind
from nsptgen.analysis.series.step_size import with_several_steps
from nsptgen.analysis.statistics.inputs import Inputs

FORMATS = ("reduced", "csv", "pyerrors", "gvar", "latex")
WITH_FITS = ("gvar", "latex")
BY_ENDING = {".csv": "csv", ".tex": "latex"}


def export(
    inputs: Inputs,
    form: str,
    path: Path,
    options: FitOptions | None = None,
    coupling: str | None = None,
    tables: Sequence[str] = (),
) -> list[Path]:
    """Write the inputs in one of the FORMATS, and return the files that were written.

    The formats WITH_FITS hold the fits with these `options`, if there are any, and the fits in ε.
    `tables` holds what the user has typed to choose among all these.
    """
    contents: dict[Path, tuple[bytes, outputs.IsOurs]] = {}
    if form == "pyerrors":
        outputs.require_replaceable(path, marks.is_for_pyerrors, inputs.needed)
        text = pyerrors_file.dumps(inputs, _choice(tables, inputs)).encode()
        if path.name.endswith(".json"):  # For load_json(..., gz=False).
            contents[path] = text, marks.is_for_pyerrors
        packed = gzip.compress(text, mtime=0)
        contents[pyerrors_file.as_pyerrors_seeks(path)] = packed, marks.is_for_pyerrors
    elif form in WITH_FITS:
        is_ours = marks.is_for_gvar if form == "gvar" else outputs.is_latex
        if form == "gvar":
            gvar_file.require_gvar()
        outputs.require_replaceable(path, is_ours, inputs.needed)
        with collected() as remarks:
            fits = _valid_fits(study := inputs.study(), options)
            results = with_several_steps(study) if options else [], fits, inputs.provenance
        choice = _choice(tables, inputs)
        text = (
            gvar_file.dumps(list(map(_with_known_errors, study)), *results, path, choice)
            if form == "gvar"
            else latex.dumps(study, *results, remarks, coupling, choice)
        )
        contents[path] = text, is_ours
    elif form == "csv":
        study = _choice(tables, inputs, path).to_read_again(inputs.study(last_choice=path))
        text = table_export.dumps(map(_with_known_errors, study)).encode()
        contents[path] = text, outputs.is_table_like(text)
        if any(x.measurements and len(x.values) + len(x.observables) > 1 for x in study):
            warn(
                f"{path}: a table drops the correlations between orders, observables and step "
                "sizes: export reduced data to keep them"
            )
    else:
        study = _choice(tables, inputs, path).to_read_again(inputs.study(last_choice=path))
        contents[path] = reduced.dumps(study).encode(), outputs.is_reduced
    limit = {"csv": MAX_BYTES[Kind.TABLE], "reduced": MAX_BYTES[Kind.REDUCED]}.get(form)
    if limit and len(contents[path][0]) > limit:
        warn(
            f"{path}: nsptgen will not read it again, as it has over {limit:,} bytes: "
            "export fewer runs, or fewer series with --tables"
        )
    outputs.write_all(contents, inputs.needed)
    return list(contents)


def _choice(tables: Sequence[str], inputs: Inputs, path: Path | None = None) -> Choice:
    study = inputs.study(last_choice=path) if tables else []
    return Choice.of(tables, (name for means in study for name in means.by_name))


def _with_known_errors(means: Means) -> Means:
    """Leave out the monitors that never moved, since their error of zero would read as exact."""
    kept = dict(means.observables)
    for label, each in means.observables.items():
        if each.quantity in DERIVED and not each.errors.any():
            del kept[label]
            warn(
                f"{means.ensemble}: the export leaves out {DERIVED[each.quantity]}, which never "
                "changes and so has no known error: run longer"
            )
    return means if len(kept) == len(means.observables) else replace(means, observables=kept)


def _valid_fits(study: list[Means], options: FitOptions | None) -> list[Fit]:
    """Return the valid fits. Where none is possible, the user wants the means and no warning."""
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
