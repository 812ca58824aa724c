"""Series and Monte Carlo of gauge theory and of the scalar field pass through every output."""

import numpy as np
import pytest
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.monte_carlo import without_face
from nsptgen.analysis.planning.existing import Existing

from tests.analysis.commands import exported, load
from tests.analysis.synthetic import chain, run_file
from tests.helpers import call

GAUGE = {"model": "gauge", "N": 2, "L": 2, "dim": 4, "boundary": "twist-srq"}
THEORIES = {
    "SU(2) gauge 4D twist-srq L=2x2x2x2": GAUGE | {"observables": ["wilson-loops", "polyakov"]},
    "scalar 1D L=4": {"model": "scalar", "N": 1, "L": 4, "dim": 1, "observables": "two-point"},
}


@pytest.fixture(params=THEORIES)
def study(request, tmp_path):
    """The name of a lattice, and its files: two step sizes and one β."""
    theory = THEORIES[request.param]
    paths = [run_file(tmp_path / f"{eps}.h5", eps=eps, **theory) for eps in (0.02, 0.04)]
    return request.param, [*paths, chain(tmp_path / "chain.h5", theory=theory)]


def numbers(*paths):
    quantities = (x for means in load(*paths) for x in without_face(means).quantities)
    return np.concatenate([np.r_[x.values, x.errors] for x in quantities])


@pytest.mark.parametrize("form", ["reduced", "csv"])
def test_an_export_is_read_again_and_counts_once(study, capsys, form):
    _, paths = study
    out, _ = exported(capsys, form, *paths)
    again, _ = exported(capsys, "reduced", out)
    for given in ([out], [again], [out, *paths]):
        assert numbers(*given) == pytest.approx(numbers(*paths), rel=1e-12)


def test_other_programs_get_the_same_means(study, capsys):
    gvar, pyerrors = map(pytest.importorskip, ("gvar", "pyerrors"))
    name, paths = study
    fine, _, means = load(paths)
    label = list(fine.observables)[-1]
    found = gvar.gload(str(exported(capsys, "gvar", *paths)[0]))
    assert gvar.sdev(found[f"{name} eps=0.02: {label}"]) == pytest.approx(
        fine.observables[label].errors
    )
    assert found[f"{name} beta=0.3: {label}"].sdev == pytest.approx(means.observables[label].error)
    lists = pyerrors.input.json.load_json(str(exported(capsys, "pyerrors", *paths)[0]), False)
    assert [x.value for x in lists[0]] == pytest.approx(fine.values)
    assert lists[-1][0].value == pytest.approx(means.observables[label].value)


def test_tables_and_the_report_name_the_theory_and_its_observables(study, capsys, tmp_path):
    name, paths = study
    assert call(main, capsys, "report", *paths, "--out", tmp_path / "r.html").returncode == 0
    words = [f"{name} ε=0.02", f"{name} β=0.3", *load(paths[0])[0].observables]
    for text in (call(main, capsys, "summary", *paths).stdout, (tmp_path / "r.html").read_text()):
        assert all(word in text for word in words)
    latex = exported(capsys, "latex", *paths)[0].read_text()
    assert latex.count("{SU(2) gauge, 4D twist-srq, " if "gauge" in name else "{scalar, 1D, ") == 4


def test_a_plan_knows_the_replicas_behind_stored_means(study, capsys):
    """The origin of a gauge run also names its gauge fixing."""
    _, (path, *_) = study
    for form in ("reduced", "csv"):
        existing = Existing.read(exported(capsys, form, path)[0], None)
        assert existing.unused_replica(existing.study[0].ensemble, seed=1) == 1
