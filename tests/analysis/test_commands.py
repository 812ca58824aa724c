"""The commands, their options and setups."""

import json
import math
import re
import shutil
from pathlib import Path

import h5py
import pytest
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.read.selection import Selection

from tests.analysis.commands import PAPERS, RK, as_json, summary
from tests.helpers import DATA, ROOT, assert_refused, call, stored

pytestmark = pytest.mark.filterwarnings("default::analysis.AnalysisWarning")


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


def test_summary_gives_the_means_in_a_range(runs, capsys):
    (run,) = as_json(capsys, "summary", runs / "L4-0.02.h5", "--tau", "50:150")["runs"]
    assert run["measurements"] == 501
    assert "τ from 50 to 150" in call(main, capsys, "summary", runs, "--tau", "50:150").stdout


@pytest.mark.parametrize("column", ["energy", "energy_average"])
def test_the_means_are_those_of_the_averages_where_a_run_has_them(runs, tmp_path, capsys, column):
    path = shutil.copy(runs / "L4-0.02.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        file["control"][...], file["noise_square"][...], file["magnetisation"][:, 1:] = 0, 0, 0
        if column == "energy":
            del file.attrs["columns"]
    (run,) = as_json(capsys, "summary", path, "--tau", "50:150")["runs"]
    # The average in the first row reaches back to before the range.
    expected = stored(path, column)[249 + (column != "energy") : 750, 2::2].mean(axis=0)
    assert [c["value"] for c in run["coefficients"]] == pytest.approx(expected, rel=1e-12)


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


def test_options_stand_anywhere_among_the_paths(here, capsys):
    shutil.copy("c.h5", "-c.h5")
    expected = as_json(capsys, "summary", "a.h5", "b.h5", "c.h5", "--tau", "5:")
    for words in (
        "--tau 5: a.h5 --json b.h5 c.h5",
        "a.h5 --tau 5: b.h5 --json c.h5",
        "a.h5 --json b.h5 --tau 5: -- -c.h5",
    ):
        printed = call(main, capsys, "summary", *words.split()).stdout
        assert json.loads(printed)["runs"] == expected["runs"]
    assert_refused(call(main, capsys, "summary", "a.h5", "--tua", "5:", "b.h5"), "--tua")


def test_slow_modes_are_the_default_and_only_a_flag_brings_a_warning(runs, capsys):
    assert summary(capsys, runs) == summary(capsys, runs, "--slow-modes")
    reduced = DATA / "format-1-reduced.json"
    assert summary(capsys, reduced)[1] == ""
    for flag in ("--slow-modes", "--no-slow-modes"):
        assert f"{flag} does not apply" in summary(capsys, reduced, flag)[1]


def test_a_setup_names_what_it_excludes_and_what_matches_nothing(here, capsys):
    Path("s.toml").write_text(
        'tau = 5\n[[exclude]]\nfile = "b.h5"\n[[lattices]]\neps = 0.2\ntau = "9:"\n'
    )
    (run,), said = summary(capsys, "a.h5", "b.h5", "--setup", "s.toml")
    assert run["tau_ranges"] == [[5, 40]]
    assert re.search(r"b\.h5 .*the setup excludes it", said)
    assert "match no run: s.toml, line 4" in said
