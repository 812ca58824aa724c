"""Every result names the version, the command and the cuts that made it."""

import base64
import csv
import gzip
import importlib.metadata
import importlib.util
import json
import re
import shlex
import tomllib
from pathlib import Path

import h5py
import pytest
from nsptgen.analysis.cli import main
from nsptgen.analysis.export import outputs
from nsptgen.analysis.planning import command as planning

import nsptgen
from tests.helpers import call

VERSION = importlib.metadata.version("nsptgen")


def test_the_recorded_command_gives_the_result_again(runs, tmp_path, capsys):
    (setup := tmp_path / "my cuts.toml").write_text('[[lattices]]\nL = 8\ntau = "30:"')
    words = ("fit", runs, "--min-L", 6, "--setup", setup, "--tau", "20:150", "--no-slow-modes")
    printed = call(main, capsys, *words, "--json").stdout
    made = json.loads(printed)["provenance"]
    cuts = {"tau": "20:150", "setup": ["τ 30: for L=8"], "min_L": 6, "slow_modes": False}
    assert (made["version"], made["cuts"]) == (VERSION, cuts)
    assert call(main, capsys, *shlex.split(made["command"])[1:]).stdout == printed
    command, shown = call(main, capsys, *words).stdout.splitlines()[-2:]
    assert command == f"nsptgen {VERSION}: {made['command'].removesuffix(' --json')}"
    assert "τ 30: for L=8; min_L = 6" in shown


@pytest.mark.parametrize("form", ["reduced", "csv", "pyerrors", "gvar", "latex"])
def test_every_export_has_it(here, capsys, form):
    if form in ("pyerrors", "gvar"):
        pytest.importorskip(form)
    out = Path("out.json.gz" if form == "pyerrors" else "out")
    words = ("export", "a.h5", "--tau", "7:", "--format", form, "--out", str(out))
    for _ in range(2):
        assert call(main, capsys, *words).returncode == 0
    text = (gzip.decompress if form == "pyerrors" else bytes)(out.read_bytes()).decode()
    assert VERSION in text and shlex.join(["nsptgen", *words]) in text
    assert "tau = 7:" in text or '"tau": "7:"' in text
    if form == "csv":
        assert [row["n"] for row in csv.DictReader(text.splitlines())] == ["1", "2", "3"]


def test_reduced_data_hand_their_cuts_on(here, capsys):
    call(main, capsys, "export", "a.h5", "--tau", "7:", "--out", "first.json")
    call(main, capsys, "export", "first.json", "--only-N", 2, "--out", "second.json")
    second, first = nsptgen.load("second.json")[0].provenance.earlier
    assert (second.cuts["only_N"], first.cuts) == ([2], {"tau": "7:"})


@pytest.mark.parametrize("damage", [None, 3, {"cuts": 1}, {"earlier": [[], {"cuts": {}}]}])
def test_reduced_data_open_whatever_their_record_is(here, capsys, damage):
    call(main, capsys, "export", "a.h5", "--out", path := Path("r.json"))
    path.write_text(json.dumps(json.loads(path.read_text()) | {"provenance": damage}))
    assert "nsptgen.load('r.json')" in str(nsptgen.load(path)[0].provenance)


@pytest.mark.filterwarnings("ignore:.*a single ε")
def test_a_fit_in_python_records_a_call_that_repeats_it(runs):
    options = nsptgen.FitOptions(exact=False, limit={"E_1": (0, None)})
    (fit,) = nsptgen.fit(study := nsptgen.load(runs, tau=(20, None), only_N=2), options)
    (again,) = eval(fit.provenance.command)
    assert again.coefficients == fit.coefficients and again.provenance == fit.provenance
    assert fit.provenance.cuts == {"tau": "20:", "only_N": [2]}
    (fewer,) = nsptgen.fit(study[1:])
    assert fewer.provenance.cuts["left out after loading"] == "N=2 L=4x4 ε=0.02"
    assert nsptgen.histories(runs, max_L=4)[0].provenance.cuts["max_L"] == 4


def test_the_package_has_one_version():
    root = Path(__file__).parents[2]
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert nsptgen.__version__ == VERSION == project["version"]
    assert f"\nversion: {VERSION}\n" in (root / "CITATION.cff").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
@pytest.mark.slow
def test_every_kind_of_result_records_the_version(runs, tmp_path, monkeypatch, capsys):
    def printed(*words):
        done = call(main, capsys, *words)
        assert done.returncode == 0, done.stderr
        return done.stdout

    monkeypatch.chdir(tmp_path)
    with h5py.File(runs / "L4-0.02.h5") as file:
        for name in ("versions", "last_versions"):
            assert json.loads(file.attrs[name])["nsptgen"] == VERSION
    for words in (["summary", runs], ["fit", runs], ["sum", runs, "--beta", 1]):
        assert f"nsptgen {VERSION}: " in printed(*words)
        assert json.loads(printed(*words, "--json"))["provenance"]["version"] == VERSION

    exports = {"reduced": "a.json", "csv": "a.csv", "latex": "a.tex"}
    exports |= {x: f"{x}.json" for x in ("gvar", "pyerrors") if importlib.util.find_spec(x)}
    for form, name in exports.items():
        printed("export", runs, "--format", form, "--out", name)
        assert re.search(f'(nsptgen |"version": "){VERSION}', Path(name).read_text("utf-8")), form

    printed("report", runs, "--out", "r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert f"nsptgen {VERSION}: " in page
    (table,) = tmp_path.glob("*/provenance.csv")
    assert next(csv.DictReader(table.read_text("utf-8").splitlines()))["version"] == VERSION
    pdfs = [path.read_bytes() for path in table.parent.glob("*.pdf")]
    svgs = list(map(base64.b64decode, re.findall(r"svg\+xml;base64,([^\"]+)", page)))
    assert pdfs and svgs and all(f"nsptgen report {VERSION}".encode() in x for x in pdfs + svgs)

    figure = nsptgen.fit(nsptgen.load(runs))[0].plot("ratios")
    for ending in ("pdf", "png", "svg"):
        printed("sum", runs, "--beta", 1, "--plot", plot := Path(f"sum.{ending}"))
        assert f"nsptgen sum {VERSION}".encode() in plot.read_bytes()
        figure.savefig(own := Path(f"own.{ending}"))
        assert f"nsptgen {VERSION}".encode() in own.read_bytes()
        assert not outputs.is_plot(own, own.read_bytes())
    figure.savefig("own.jpg")  # This format takes no metadata.
    figure.savefig("mine.pdf", metadata={"Creator": "me"})
    assert b"/Creator (me)" in Path("mine.pdf").read_bytes()

    monkeypatch.setattr(planning, "step_seconds", lambda task: 1e-6 * task.parameters.volume)
    monkeypatch.setattr(planning, "_pair_seconds", planning._pair_seconds.__wrapped__)
    study = "--N", 3, "--order", 20, "--L", "8,12,16"
    for _ in range(2):  # The checksum still lets a plan replace an earlier one.
        printed("plan", *study, "--core-hours", 1, "--out", "plan.toml")
    assert Path("plan.toml").read_text("utf-8").splitlines()[1] == f"# nsptgen {VERSION}"
