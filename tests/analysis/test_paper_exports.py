"""Exports for gvar and LaTeX."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.notation import value_and_error
from nsptgen.analysis.export import latex

import nsptgen
from tests.analysis.commands import summary
from tests.helpers import call


def export(capsys, *words):
    done = call(main, capsys, "export", *words)
    assert done.returncode == 0, done.stderr
    return done


def table_rows(path):
    lines = path.read_text().splitlines()
    return [line.removesuffix(r" \\").split(" & ") for line in lines if re.match(r"\d+ &", line)]


@pytest.mark.parametrize("name", ["study.json", "study.pkl"])
def test_gvar_reads_the_full_covariance(tmp_path, capsys, name):
    gvar = pytest.importorskip("gvar")
    path = tmp_path / name
    export(capsys, "example:n3", "--min-L", 24, "--format", "gvar", "--out", path)
    (fit,) = nsptgen.fit(study := nsptgen.load("example:n3", min_L=24))
    for loader in (gvar.gload, gvar.load):
        *runs, missed, fitted = (found := loader(str(path))).values()
        assert list(found)[:: len(runs) + 1] == ["N=3 L=24x24 eps=0.005", "N=3 infinite volume"]
        for array, means in zip(runs, study, strict=True):
            np.testing.assert_array_equal(gvar.mean(array), means.values)
            np.testing.assert_allclose(gvar.evalcov(array), means.covariance, rtol=1e-12)
        np.testing.assert_allclose(gvar.evalcov(fitted), fit.covariance, rtol=1e-9)
        assert not gvar.mean(missed).any()
        np.testing.assert_allclose(gvar.evalcov(missed), fit.ansatz_shifts @ fit.ansatz_shifts.T)
        # gvar's own propagation: without the correlation, this error would be many times larger.
        assert (fitted[19] / (20 * fitted[18])).sdev == pytest.approx(fit.ratios[-1].error, 1e-6)


def test_gvar_keeps_both_measuring_intervals_of_one_ensemble(here, capsys):
    gvar = pytest.importorskip("gvar")
    export(capsys, "b.h5", "long.h5", "--format", "gvar", "--out", "g.json")
    assert list(gvar.gload("g.json")) == ["N=2 L=4x4 eps=0.02", "N=2 L=4x4 eps=0.02 #2"]


def test_a_missing_gvar_is_named(here, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "gvar", None)
    done = call(main, capsys, "export", "a.h5", "--format", "gvar", "--out", "g.json")
    assert done.returncode == 2 and done.stderr.endswith("pip install gvar\n")


def test_latex_holds_the_fit_and_marks_what_was_put_in(runs, tmp_path, capsys):
    export(capsys, runs, "--out", path := tmp_path / "table.TEX")
    marks = [re.findall(r"\\(d?dagger)", row[1]) for row in table_rows(path)]
    assert marks == [["dagger"], ["dagger"], ["ddagger"]]
    export(capsys, runs, "--no-exact", "--out", path)
    (fit,) = nsptgen.fit(nsptgen.load(runs), nsptgen.FitOptions(exact=False))
    rows = table_rows(path)
    cells = [row[1] for row in rows] + [row[2] for row in rows[1:]]
    for cell, result in zip(cells, fit.coefficients + fit.ratios, strict=True):
        assert value_and_error(cell) == pytest.approx(
            (result.value, result.error), abs=0.06 * result.error
        )
    assert "dagger" not in path.read_text()


def test_latex_holds_the_means_where_there_is_no_fit(runs, tmp_path, capsys):
    path = tmp_path / "t.tex"
    assert not export(capsys, runs, "--max-L", 4, "--out", path).stderr
    columns = list(zip(*table_rows(path), strict=True))[1:]
    study = nsptgen.load(runs, max_L=4)
    for column, means in zip(columns, [*study, *nsptgen.extrapolate(study)], strict=True):
        values = [value_and_error(cell)[0] for cell in column]
        assert (abs(values - means.values) < 0.06 * means.errors).all()
    export(capsys, runs, "--no-fit", "--out", path)
    assert path.read_text().count(r"\begin{tabular}") == 3
    assert "no fit" in call(main, capsys, "export", runs, "--l4", "--out", tmp_path / "r").stderr


def test_a_file_name_stays_a_comment_and_latex_compiles(runs, tmp_path, capsys):
    odd = shutil.copytree(runs, tmp_path / "50%_a&b #1 {$ε}\nsecond line\r^^M")
    export(capsys, odd, "--out", tmp_path / "fit.tex")
    export(capsys, odd, "example:twisted", "--no-fit", "--out", tmp_path / "means.tex")
    for name in ("fit.tex", "means.tex"):
        lines = (tmp_path / name).read_text().splitlines()
        assert {line[0] for line in lines if "second line" in line or not line.isascii()} == {"%"}
    if not shutil.which("pdflatex"):
        pytest.skip("there is no pdflatex")
    page = r"\documentclass{article}\begin{document}\input{fit}\par\input{means}\end{document}"
    (tmp_path / "paper.tex").write_text(page)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-1000:]


@settings(derandomize=True, max_examples=50)
@given(st.text("a \n\\&%$#_{}~^"))
def test_no_special_character_is_left_bare(text):
    assert set(re.sub(r"\\text[a-z]+\{\}|\\[&%$#_{}]", "", latex.escaped(text))) <= set("a ")


@pytest.mark.parametrize(("form", "name"), [("latex", "t.tex"), ("gvar", "g"), ("gvar", "g.p")])
def test_an_export_replaces_only_its_like(here, capsys, form, name):
    if form == "gvar":
        pytest.importorskip("gvar")
    export(capsys, "a.h5", "--out", "reduced.json")
    Path("mine.tex").write_text(r"\documentclass{article}")
    for run in ("a.h5", "b.h5"):
        export(capsys, run, "--format", form, "--out", name)
    assert re.search(f"{name}: left out, as it is an export for", summary(capsys, ".")[1])
    Path("edited").write_bytes(Path(name).read_bytes().replace(b"\\hline", b"\\midrule"))
    for target in ("a.h5", "c.h5", "reduced.json", "mine.tex", *["edited"] * (form == "latex")):
        before = Path(target).read_bytes()
        done = call(main, capsys, "export", "a.h5", "--format", form, "--out", target)
        assert done.returncode == 2 and Path(target).read_bytes() == before
