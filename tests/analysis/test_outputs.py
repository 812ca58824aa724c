"""What `export` and `report` write, and what they leave alone."""

import gzip
import json
import re
import shutil
from pathlib import Path

import pyerrors
import pytest
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.export import table_export
from nsptgen.runtime.chains import job

from nsptgen import analysis
from tests.analysis.commands import PAPERS, RK, TABLE, as_json, summary
from tests.helpers import DATA, assert_refused, call, command

pytestmark = pytest.mark.filterwarnings("default::analysis.AnalysisWarning")


@pytest.mark.parametrize(("form", "options"), [("reduced", ()), ("csv", PAPERS)])
def test_exports_give_the_same_fit(runs, tmp_path, capsys, form, options):
    call(main, capsys, "export", runs, "--format", form, "--out", tmp_path / "data")
    direct, exported = (
        as_json(capsys, "fit", source, *options)["fits"][0] for source in (runs, tmp_path / "data")
    )
    # A table holds the root of a variance, which costs the last bit.
    for found, expected in zip(exported["coefficients"], direct["coefficients"], strict=True):
        for key in ("value", "error"):
            assert found[key] == pytest.approx(expected[key], rel=1e-12 * (form == "csv"), abs=0)


def test_reduced_format_version_1_opens_whole():
    first, *_ = study = analysis.load(DATA / "format-1-reduced.json")
    raw = json.loads((DATA / "format-1-reduced.json").read_text())["runs"]
    assert [run.covariance.tolist() for run in study] == [run["covariance"] for run in raw]
    assert (first.ensemble, first.values.tolist()) == (
        Ensemble(2, (4, 3), 0.02, 6),
        raw[0]["values"],
    )


def test_pyerrors_gets_the_histories(runs, tmp_path, capsys):
    call(main, capsys, "export", runs, "--format", "pyerrors", "--out", tmp_path / "all.json.gz")
    ensembles = pyerrors.input.json.load_json(str(tmp_path / "all"), verbose=False)
    for theirs, ours in zip(ensembles, analysis.load(runs), strict=True):
        assert [obs.value for obs in theirs] == pytest.approx(ours.values, rel=1e-12)
        # There is one step average between each two measurements.
        assert ours.measurements - 1 == theirs[0].N


def test_no_output_replaces_data(runs, capsys):
    for name in ("export", "report"):
        assert_refused(
            call(main, capsys, name, runs, "--out", runs / "L4-0.02.h5"), "would be overwritten"
        )


def test_a_report_never_replaces_its_table_nor_an_export_a_setup(tmp_path, capsys):
    table, setup = tmp_path / "r-files" / "means.csv", tmp_path / "cuts.toml"
    table.parent.mkdir()
    table.write_text(TABLE)
    setup.write_text("[[exclude]]\nL = 7")
    for words in (("report", "--out", tmp_path / "r.html"), ("export", "--out", setup)):
        done = call(main, capsys, *words, table, "--setup", setup)
        assert done.returncode == 2
        assert "match no run" in done.stderr
        assert "would be overwritten" in done.stderr
    assert (table.read_text(), len(files_in(tmp_path))) == (TABLE, 2)


def test_text_never_becomes_a_formula():
    assert table_export.as_csv(["a"], [["=1+1"], [-1.5]]) == "a\n'=1+1\n-1.5\n"


@pytest.mark.slow
def test_the_report_is_whole_and_needs_no_compiler(runs, tmp_path):
    odd = tmp_path / "<script>alert(1)<.h5"
    shutil.copy(runs / "L4-0.02.h5", odd)
    page = tmp_path / "report.html"
    done = command(
        "analysis",
        "report",
        runs,
        odd,
        DATA / "N3-finite-volume.csv",
        "--out",
        page,
        PATH="",
        NSPTGEN_CACHE=tmp_path / "cache",
    )
    assert done.returncode == 0, done.stderr
    html = page.read_text()
    assert "<script" not in html
    assert html.index("The high orders") < html.index("&lt;script&gt;") < html.index("<img")
    assert all(source.startswith("data:") for source in re.findall(r'src="([^"]*)"', html))
    links = re.findall(r'href="\./([^"]*)"', html)
    assert all((tmp_path / link).stat().st_size for link in links)
    for kind in (
        "ratios",
        "over-N",
        "coefficients",
        "volume",
        "residuals",
        "null-test",
        "scan-E3",
        "unitarity",
        "variants",
        "step-size",
        "histories",
    ):
        assert any(link.endswith(f"{kind}.pdf") for link in links)


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "words", ["report", "export", "export --format csv", "export --format pyerrors"]
)
def test_a_target_is_judged_by_its_content(here, capsys, words):
    call(main, capsys, "export", "b.h5", "--out", "edited.csv")
    contents = {
        "run.json": Path("b.h5").read_bytes(),
        "result.html": RK.read_bytes(),
        "table.csv": TABLE.encode(),
        "edited.csv": Path("edited.csv").read_bytes().replace(b",0.02,", b",0.03,", 1),
        "plan": b"[[runs]]\nN = 2\n",
        "page.html": b"<!DOCTYPE html><title>mine</title></html>",
        "theirs.json.gz": gzip.compress(b'{"program": "pyerrors 2", "description": "mine"}'),
    }
    for name, content in contents.items():
        Path(name).write_bytes(content)
    Path("link.json.gz").symlink_to("b.h5")
    before = files_in(here)
    for name in (*contents, "link.json.gz"):
        done = call(main, capsys, *words.split(), "a.h5", "--out", name)
        assert (done.returncode, "would be overwritten" in done.stderr) == (2, True), name
    assert files_in(here) == before


@pytest.mark.parametrize("source", ["a.h5", "table.csv"])
def test_exports_into_the_folder_can_be_repeated_and_change_nothing(here, capsys, source):
    Path("table.csv").write_text(TABLE)
    Path("d").mkdir()
    shutil.copy(source, "d")
    expected = summary(capsys, "d")[0]
    targets = {"d/r.json": "reduced", "d/r.h5": "reduced", "d/e.csv": "csv"}
    targets |= {"d/p.json": "pyerrors"} if source == "a.h5" else {}
    for tau in ("5:", "10:"):
        for out, form in targets.items():
            done = call(main, capsys, "export", "d", "--tau", tau, "--format", form, "--out", out)
            assert done.returncode == 0, done.stderr
    assert summary(capsys, "d")[0] == expected


def test_an_export_never_replaces_means_that_it_needs(here, capsys):
    Path("d").mkdir()
    for name in "ab":
        call(main, capsys, "export", f"{name}.h5", "--out", f"d/{name}.json")
    assert_refused(call(main, capsys, "export", "d", "--out", "d/a.json"), "one of the inputs")


@pytest.mark.slow
def test_a_report_replaces_only_its_own_files(here, capsys):
    Path("d").mkdir()
    Path("d/t.csv").write_text("\n".join([*TABLE.splitlines()[:3], ""]))
    expected, words = summary(capsys, "d")[0], ("report", "d", "--out", "d/r.html")
    assert call(main, capsys, *words).returncode == 0
    assert summary(capsys, "d")[0] == expected
    Path("d/r.html").unlink()
    assert call(main, capsys, "report", "a.h5", *words[2:]).returncode == 0
    beside = sorted(Path("d/r-files").glob("N2*.pdf"))[0], Path("d/r-files/zero-step.csv")
    for path in beside:
        ours = path.read_bytes()
        path.write_bytes(ours + b"N=2,4x4,9,1.0,1.0,1.0\n")
        before = files_in(here)
        done = call(main, capsys, "report", "a.h5", "--tau", "9:", *words[2:])
        assert (done.returncode, f"{path} is not an earlier" in done.stderr) == (2, True)
        assert files_in(here) == before
        path.write_bytes(ours)


def test_two_exports_for_pyerrors_tell_their_runs_apart(here, capsys):
    found = []
    for runs, out in (("a.h5", "one"), ("b.h5", "two.json"), ("a.h5 b.h5", "both.dat")):
        call(main, capsys, "export", *runs.split(), "--format", "pyerrors", "--out", out)
        found.append(pyerrors.input.json.load_json(out, verbose=False)[0])
    one, two, both = found
    assert one.names != two.names
    assert (one + two).names == both.names
    assert pyerrors.input.json.load_json("two.json", verbose=False, gz=False)[0].names == two.names


def test_pyerrors_can_analyse_runs_measured_at_any_intervals(tmp_path, capsys):
    for replica, every in enumerate((10, 15, 30)):
        task = job.Job.checked(
            N=2, order=6, L=4, eps=0.02, tau=30, measure_every=every, replica=replica
        )
        job.run(task, tmp_path / f"{replica}.h5")
    out = tmp_path / "all.json.gz"
    call(main, capsys, "export", tmp_path, "--tau", "0:", "--format", "pyerrors", "--out", out)
    first_orders = [each[0].gm() or each[0] for each in pyerrors.input.json.load_json(str(out))]
    assert [(obs.N, obs.dvalue > 0) for obs in first_orders] == [(n, True) for n in (149, 99, 49)]


def test_a_table_exported_by_the_first_release_opens_and_may_be_exported_again(tmp_path, capsys):
    reduced, table = DATA / "format-1-reduced.json", DATA / "format-1-table.csv"
    (expected,), (found,) = analysis.load(reduced), analysis.load(table)
    assert (found.ensemble, found.values.tolist()) == (expected.ensemble, expected.values.tolist())
    assert summary(capsys, table, reduced)[0] == summary(capsys, reduced)[0]
    assert (
        call(main, capsys, "export", reduced, "--out", shutil.copy(table, tmp_path)).returncode == 0
    )
