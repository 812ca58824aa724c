"""Users' files, and the commands that read and write them."""

import codecs
import json
import math
import re
import shutil

import h5py
import numpy as np
import pyerrors
import pytest
from nsptgen.analysis import AnalysisWarning
from nsptgen.analysis.cli import main
from nsptgen.analysis.ensemble import Ensemble
from nsptgen.analysis.io import table_file
from nsptgen.analysis.io.selection import Selection
from nsptgen.runtime import job

from nsptgen import analysis
from tests.helpers import DATA, ROOT, assert_refused, call, command, stored

pytestmark = pytest.mark.filterwarnings("default::analysis.AnalysisWarning")
TABLE = (DATA / "N3-finite-volume.csv").read_text()
PAPERS = ("--no-exact", "--no-systematics", "--covariance", "none")
RK = DATA / "nsptpp" / "N03.04x04_PCM_ord07_eps1.0000e-02.0000001.dat"


def as_json(capsys, *words):
    done = call(main, capsys, *words, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for L in (4, 6, 8):
        for eps in (0.02, 0.03):
            task = job.Job.checked(N=2, order=6, L=L, eps=eps, tau=200, measure_every=10)
            job.run(task, folder / f"L{L}-{eps}.h5")
    return folder


@pytest.mark.parametrize(
    ("loops", "chi2", "coefficients", "ratios"),
    [
        (
            2,
            109.09,
            [2.71015e-3, 3.410e-6, 4.48809e-9, 7.546e-11, 4.68319e-14, 1.554e-15],
            [1.2349, 0.0269, 1.0234, 0.0374, 0.9860, 0.0456],
        ),
        (
            1,
            104.27,
            [2.71017e-3, 3.410e-6, 4.41207e-9, 7.465e-11, 3.51302e-14, 1.301e-15],
            [1.2272, 0.0268, 0.9978, 0.0376, 0.9422, 0.0482],
        ),
    ],
)
def test_the_reference_table(capsys, loops, chi2, coefficients, ratios):
    (fit,) = as_json(capsys, "fit", DATA / "N3-finite-volume.csv", *PAPERS, "--loops", loops)[
        "fits"
    ]
    assert (round(fit["chi2"], 2), fit["dof"], fit["valid"]) == (chi2, 60, True)
    found = [fit["coefficients"][n - 1] for n in (2, 10, 20)]
    assert [
        float(f"{c[key]:.{digits}e}") for c in found for key, digits in (("value", 5), ("error", 3))
    ] == coefficients
    found = [fit["ratios"][n - 2] for n in (10, 15, 20)]
    assert [round(16 * math.pi * r[key], 4) for r in found for key in ("value", "error")] == ratios
    assert fit["coefficients"][19]["extrapolated"] == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize(
    ("scale", "ratio", "chi2"), [(0.5, 0.645, 95.9), (1.25, 1.240, 143.0), (2, 1.995, 353.0)]
)
def test_the_reference_ratio_follows_beta0(capsys, scale, ratio, chi2):
    (fit,) = as_json(capsys, "fit", DATA / "N3-finite-volume.csv", *PAPERS, "--beta0-scale", scale)[
        "fits"
    ]
    assert (round(16 * math.pi * fit["ratios"][-1]["value"], 3), round(fit["chi2"], 1)) == (
        ratio,
        chi2,
    )


def table_of(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TABLE.encode(),
        TABLE.replace(",", "\t").encode("utf-16"),
        ("Größen, N=3\n\n# a comment\n" + TABLE).encode("cp1252"),
        TABLE.replace("\n", "\r\n\r\n"),
        TABLE.replace(",", ";").replace(".", ","),
        re.sub(r"[^,\n]+", lambda cell: f'"{cell[0].replace(".", ",")}"', TABLE),
        "# " + TABLE.replace(",", "   "),
        TABLE.upper(),
        TABLE.replace("e-", "D-"),
        TABLE.replace("e-", "e−").replace("\n", ",,\n"),
        "\n".join(",".join(line.split(",")[::-1]) for line in TABLE.splitlines()),
    ],
    ids=range(11),
)
def test_a_table_saved_another_way_is_the_same(tmp_path, content):
    expected = table_file.dumps(analysis.load(DATA / "N3-finite-volume.csv"))
    assert table_file.dumps(analysis.load(table_of(tmp_path, content))) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TABLE.replace("0.01", "0,01"), "line 2: 7 cells under 6 columns"),
        (
            TABLE.replace("2.63300743e-03", "1.234,5").replace(",", ";").replace("4;5;8", "4,5;8"),
            "line 3: value",
        ),
        (TABLE.replace("8.7168e-06", "0"), "line 3: error must"),
        (TABLE.replace("2.63300743e-03", "nan"), "line 3: value"),
        (TABLE + TABLE.splitlines()[1], "line 102: E_1 of N=3 L=16x16 ε=0.01 is on line 2"),
        (TABLE.replace("error", "sigma"), "line 1: the column error is missing"),
        (TABLE.replace("3,16,0.01,2,", "3,16,0.01,61,"), "line 3: n must"),
        ("", "is not a run file"),
        (b"\x89PNG\0\1\2", "not a text file"),
        ('{"a": 1}', "not reduced data"),
    ],
    ids=range(10),
)
def test_an_unclear_table_is_refused_with_its_line(tmp_path, capsys, content, cause):
    assert_refused(call(main, capsys, "summary", table_of(tmp_path, content)), cause)


def test_nsptpp_files(capsys):
    done = call(main, capsys, "summary", DATA / "nsptpp", "--tau", "0:", "--json")
    _, rk, again = json.loads(done.stdout)["runs"]
    assert "k5 term" in done.stderr
    assert (rk["N"], rk["order"], rk["L"], rk["eps"]) == (3, 6, [4, 4], 0.01)
    assert [c["value"] for c in rk["coefficients"]] == pytest.approx(
        np.loadtxt(RK)[:, 3:8:2].mean(0)
    )
    assert (again["integrator"], again["L"], len(again["tau_ranges"])) == ("euler", [4, 6], 2)
    with pytest.warns(AnalysisWarning):
        lattices = analysis.extrapolate(analysis.load(DATA / "nsptpp"))
    assert [lattice.series.step_power for lattice in lattices] == [1, 1]


@pytest.mark.parametrize("row", [",".join, lambda cells: '"' + '";"'.join(cells) + '"'])
def test_an_nsptpp_file_from_a_spreadsheet_is_the_same(tmp_path, capsys, row):
    lines = (x if "#" in x else row(x.split()) for x in RK.read_text().splitlines())
    (tmp_path / RK.name).write_text("\n".join(["```", *lines, "```"]))
    assert as_json(capsys, "summary", tmp_path) == as_json(capsys, "summary", RK)


@pytest.mark.parametrize("lost", [2, 40, 150])
def test_a_last_line_cut_short_is_dropped(tmp_path, capsys, lost):
    (tmp_path / RK.name).write_bytes(RK.read_bytes()[:-lost])
    done = call(main, capsys, "summary", tmp_path, "--tau", "0:", "--json")
    assert "cut short" in done.stderr
    assert json.loads(done.stdout)["runs"][0]["measurements"] == len(np.loadtxt(RK)) - 1


def test_a_renamed_nsptpp_file_needs_its_parameters(tmp_path, capsys):
    renamed = shutil.copy(RK, tmp_path / "mine.txt")
    assert_refused(call(main, capsys, "summary", renamed), "--N, --L and --eps")
    found = as_json(capsys, "summary", renamed, "--N", 3, "--L", 4, "--eps", 0.01)
    assert found == as_json(capsys, "summary", RK)


def test_summary_gives_the_means_in_a_range(runs, capsys):
    (run,) = as_json(capsys, "summary", runs / "L4-0.02.h5", "--tau", "50:150")["runs"]
    assert run["measurements"] == 501
    expected = stored(runs / "L4-0.02.h5")[249:750, 2::2].mean(axis=0)
    assert [c["value"] for c in run["coefficients"]] == pytest.approx(expected, rel=1e-12)
    assert "τ from 50 to 150" in call(main, capsys, "summary", runs, "--tau", "50:150").stdout


def test_summary_warns_of_a_large_numerical_error(runs, tmp_path, capsys):
    assert "numerical" not in call(main, capsys, "summary", runs).stderr
    with h5py.File(shutil.copy(runs / "L4-0.02.h5", tmp_path), "r+") as file:
        file["numerical_error"][:, 6] = 1e-5
    assert "numerical error is not small" in call(main, capsys, "summary", tmp_path).stderr


def test_a_setup_cuts_and_excludes(runs, tmp_path, capsys):
    setup = tmp_path / "cuts.toml"
    text = (
        'Tau = "30:"\n[[Lattices]]\nl = 8\ntau = [60, 120]\n[[exclude]]\nL = [4, 6]\neps = 3D-2\n'
    )
    setup.write_text(text, encoding="utf-16")
    found = as_json(capsys, "summary", runs, "--setup", setup)["runs"]
    assert [(run["L"][0], *run["tau_ranges"][0]) for run in found] == [
        (4, 30, 200),
        (6, 30, 200),
        (8, 60, 120),
        (8, 60, 120),
    ]
    setup.write_text("[[exclude]]\nsize = 4")
    assert_refused(
        call(main, capsys, "summary", runs, "--setup", setup), "line 1, [[exclude]] entry 1"
    )


def test_the_papers_setups(tmp_path):
    one, two, three = (
        Selection.of(None, ROOT / "examples" / "setups" / f"{n}.toml") for n in ("I", "II", "III")
    )
    kept, dropped = Ensemble(3, (16, 16), 0.005, 40), Ensemble(6, (20, 20), 0.0075, 40)
    assert [each.window(kept, tmp_path) for each in (one, two, three)] == [
        (100, 500),
        (250, 500),
        (250, 500),
    ]
    assert [each.excludes(dropped, tmp_path) for each in (one, two, three)] == [True, False, True]
    assert not one.excludes(kept, tmp_path)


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
        assert ours.measurements == theirs[0].N


def test_no_output_replaces_data(runs, capsys):
    for name in ("export", "report"):
        assert_refused(
            call(main, capsys, name, runs, "--out", runs / "L4-0.02.h5"), "would be overwritten"
        )


def test_a_run_and_its_export_count_once_whatever_their_cuts(runs, tmp_path, capsys):
    for name in ("cut.json", "cut.csv"):
        call(main, capsys, "export", runs, "--tau", "100:", "--out", tmp_path / name)
    assert as_json(capsys, "fit", runs, tmp_path / "cut.json") == as_json(capsys, "fit", runs)
    assert "count as independent" in call(main, capsys, "fit", runs, tmp_path / "cut.csv").stderr


def test_a_report_never_replaces_its_table_nor_an_export_a_setup(tmp_path, capsys):
    table, setup = tmp_path / "r-means.csv", tmp_path / "cuts.toml"
    table.write_text(TABLE)
    setup.write_text("[[exclude]]\nL = 7")
    for words in (("report", "--out", tmp_path / "r.html"), ("export", "--out", setup)):
        done = call(main, capsys, *words, table, "--setup", setup)
        assert done.returncode == 2
        assert "match no run" in done.stderr
        assert "would be overwritten" in done.stderr
    assert (table.read_text(), len(list(tmp_path.iterdir()))) == (TABLE, 2)


def test_text_never_becomes_a_formula():
    assert table_file.as_csv(["a"], [["=1+1"], [-1.5]]) == "a\n'=1+1\n-1.5\n"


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
    assert html.index("&lt;script&gt;") < html.index("The high orders") < html.index("<img")
    assert all(source.startswith("data:") for source in re.findall(r'src="([^"]*)"', html))
    links = re.findall(r'href="\./([^"]*)"', html)
    assert all((tmp_path / link).stat().st_size for link in links)
    for kind in (
        "ratios",
        "over-N",
        "coefficients",
        "volume",
        "scans",
        "variants",
        "step-size",
        "histories",
    ):
        assert any(link.endswith(f"{kind}.pdf") for link in links)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("summary", "missing.h5"), "No such file"),
        (("summary", ROOT / ".ci"), "holds no run files"),
        (("summary", RK, "--tau", "5:1"), "FROM < TO"),
        (("summary", RK, "--tau", "a:b"), "FROM:TO"),
        (("fit", RK, "--loops", 4), "loops must"),
        (("fit", RK, "--beta0-scale", "nan"), "beta0-scale must"),
    ],
    ids=str,
)
def test_bad_options(capsys, words, cause):
    assert_refused(call(main, capsys, *words), cause)
