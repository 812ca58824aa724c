"""Every result names the version, the command and the cuts that made it."""

import csv
import gzip
import importlib.metadata
import json
import shlex
from pathlib import Path

import pytest
from nsptgen.analysis.cli import main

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
