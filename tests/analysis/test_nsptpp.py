"""The files that nsptpp writes."""

import json
import shutil

import h5py
import numpy as np
import pytest
from nsptgen.analysis import AnalysisWarning
from nsptgen.analysis.cli import main

from nsptgen import analysis
from tests.analysis.commands import RK, as_json, summary
from tests.helpers import DATA, assert_refused, call

pytestmark = pytest.mark.filterwarnings("default::analysis.AnalysisWarning")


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
    assert [lattice.family.step_power for lattice in lattices] == [1, 1]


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


def named(folder, ending, text=None):
    path = folder / RK.name.replace("0000001.dat", ending)
    path.write_text(text or RK.read_text())
    return path


@pytest.mark.parametrize(
    ("ending", "boundary", "integrator", "doubt"),
    [
        ("a.b_no_seqinit_twist_euler.dat", "twist-t", "euler", False),
        ("1_twist_rerun.dat", "twist-t", "rk2", True),
        ("1_euler (2).dat", "periodic", "euler", True),
        ("1_twist.dat.bak", "twist-t", "rk2", False),
        ("twist.dat", "periodic", "rk2", True),
        ("my_eulerian.dat", "periodic", "rk2", True),
    ],
)
def test_flags_are_told_from_the_users_words(tmp_path, capsys, ending, boundary, integrator, doubt):
    (run,), said = summary(capsys, named(tmp_path, ending))
    assert (run["boundary"], run["integrator"]) == (boundary, integrator)
    assert ("not where nsptpp puts it" in said) == doubt


def test_a_name_never_overrides_an_option_in_silence(tmp_path, capsys):
    (run,), said = summary(capsys, RK, "--boundary", "twist-t")
    assert (run["boundary"], "The option holds" in said) == ("twist-t", True)
    assert_refused(call(main, capsys, "summary", RK, "--L", 8), "its name says L = 04x04")
    unclear = named(tmp_path, "no_twist.dat")
    assert_refused(call(main, capsys, "summary", unclear), "give --boundary")
    assert summary(capsys, unclear, "--boundary", "periodic")[0] == summary(capsys, RK)[0]
    other = shutil.copy(next(RK.parent.glob("N*0000002.dat")), tmp_path / "mine.dat")
    found, said = summary(capsys, RK, other, "--N", 3, "--L", 4, "--eps", 0.005)
    assert ([run["eps"] for run in found], "The name holds" in said) == ([0.005, 0.01], True)


ROWS = "".join(line for line in RK.read_text().splitlines(True) if "#" not in line)
START = "#  Meas.\tEnergy density coefficients\t Average dev. from norm\t Max dev from norm"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("N03.04x04QUARTIC_ord07_eps1.0000e-02.1.dat", ROWS, "quartic"),
        ("N03.04x04_ord07_eps1.0000e-02.1.dat", ROWS, "nsptpp's CP(N−1)"),
        (RK.name, f"{START}\n{ROWS}", "quartic"),
        ("cp.dat", f"{START}\t Average dev. from unitarity {ROWS}", "nsptpp's CP(N−1)"),
        ("N03.04x04_PCM_eps1.0000e-02.1.dat", "# beta\tEnergyDensity\tError\n1 2 3\n", "finite β"),
        ("x.dat", "# N=3\n# beta=1\n#\n# Measurment\tEnergyDensity\n1\t0.5\n", "finite β"),
        (RK.name, next(RK.parent.glob("Therm*")).read_text(), "staged start"),
        ("configurations.h5", None, "not a run file"),
    ],
    ids=range(8),
)
def test_other_layouts_are_named_and_never_read(tmp_path, capsys, name, content, cause):
    if content:
        (tmp_path / name).write_text(content)
    else:
        with h5py.File(tmp_path / name, "w") as file:
            file["seed"] = np.zeros(4)
    options = ("--N", 3, "--L", 4, "--eps", 0.01)
    assert_refused(call(main, capsys, "summary", tmp_path / name, *options), cause)
    named(tmp_path, "2.dat")
    found, said = summary(capsys, tmp_path)
    assert (found, f"{name}: left out" in said) == (summary(capsys, RK)[0], True)


def test_a_result_through_numpy_is_the_same(tmp_path, capsys):
    np.savetxt(tmp_path / RK.name, np.loadtxt(RK))
    assert summary(capsys, tmp_path)[0] == summary(capsys, RK)[0]


def test_a_restart_without_its_header_is_a_run_of_its_own(tmp_path, capsys):
    rows = np.loadtxt(RK)
    rows[100:, 0] = 500 * np.arange(1, 201)
    np.savetxt(tmp_path / RK.name, rows)
    found, _ = summary(capsys, tmp_path, "--tau", "0:")
    assert [run["measurements"] for run in found] == [100, 200]


def test_zeros_that_a_crash_left_cost_only_the_last_line(tmp_path, capsys):
    (tmp_path / RK.name).write_bytes(RK.read_bytes()[:-30] + bytes(500))
    (run,), said = summary(capsys, tmp_path, "--tau", "0:")
    assert (run["measurements"], "cut short" in said) == (299, True)
