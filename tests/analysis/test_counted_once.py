"""Every measurement counts once, and whatever is left out is named."""

import os
import re
import shutil
from pathlib import Path

import pytest
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.notation import with_error

from tests.analysis.commands import RK, TABLE, as_json, count, summary
from tests.helpers import assert_refused, call

pytestmark = pytest.mark.filterwarnings("default::analysis.AnalysisWarning")


LINES = RK.read_text().splitlines(keepends=True)
HEAD, ROWS = LINES[:4], LINES[4:]


def export(capsys, words):
    assert call(main, capsys, "export", *words.split()).returncode == 0


def as_shown(row, shift=0, form="{:.2E}"):
    step, *cells = row.split()
    return "\t".join([str(int(step) + shift), *(form.format(float(x)) for x in cells)]) + "\n"


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        (f"backup/{RK.name}", ROWS[:150]),
        (f"Copy of {RK.name}", ROWS),
        (f"{RK.name}~", ROWS[:2]),
        ("renamed.dat", ROWS[200:]),
        ("notes.txt", ROWS[50:60]),
        (f"sheet/{RK.name}", [as_shown(row) for row in ROWS]),
        (f"shifted/{RK.name}", [as_shown(row, -5000, "{:.6e}") for row in ROWS[50:]]),
        (f"twice/{RK.name}", ROWS + HEAD + ROWS[:70]),
    ],
    ids=range(8),
)
def test_a_copy_of_a_result_changes_nothing(tmp_path, capsys, name, rows):
    shutil.copy(RK, tmp_path)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("".join(HEAD + rows))
    found, said = summary(capsys, tmp_path)
    assert found == summary(capsys, RK)[0]
    assert re.search(r"left out, as it has the same noise", said)
    assert name in said


def test_overlapping_pieces_of_a_result_are_joined(tmp_path, capsys):
    for name, rows in (("1", ROWS[:130]), ("2", ROWS[100:260]), ("3", ROWS[250:])):
        (tmp_path / RK.name.replace("0000001", name)).write_text("".join(HEAD + rows))
    assert summary(capsys, tmp_path, "--tau", "0:")[0] == summary(capsys, RK, "--tau", "0:")[0]


def test_files_that_share_an_appended_run(tmp_path, capsys):
    steps = [row.split("\t", 1)[0] for row in ROWS]
    one, two, three = (
        HEAD + [f"{step}\t{row.split(None, 1)[1]}" for step, row in zip(steps, part, strict=False)]
        for part in (ROWS[:100], ROWS[100:200], ROWS[200:])
    )
    (tmp_path / RK.name).write_text("".join(one + two))
    (tmp_path / RK.name.replace("0000001", "2")).write_text("".join(two + three))
    assert count(capsys, tmp_path) == 300


def test_one_result_under_two_sets_of_parameters_is_refused(tmp_path, capsys):
    copy = shutil.copy(RK, tmp_path / RK.name.replace("04x04", "08x08"))
    done = call(main, capsys, "summary", RK, copy)
    assert (done.returncode, "hold the same measurements" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("files", "best"),
    [("early a", "a"), ("a long", "long"), ("sparse a", "a"), ("early sparse", "sparse")],
)
def test_of_runs_on_one_noise_the_fuller_counts(here, capsys, files, best):
    paths = [f"{name}.h5" for name in files.split()]
    for ordered in (paths, paths[::-1]):
        assert summary(capsys, *ordered)[0] == summary(capsys, f"{best}.h5")[0]


def test_another_start_or_ending_makes_no_new_run(here, capsys):
    assert count(capsys, "cold.h5", "staged.h5", shutil.copy("a.h5", "a.bak"), "b.h5") == 400


@pytest.mark.parametrize("ending", ["json", "csv"])
def test_exports_beside_runs_and_each_other(here, capsys, ending):
    ab, bc, abc, early = (f"{name}.{ending}" for name in ("ab", "bc", "abc", "early"))
    export(capsys, f"a.h5 b.h5 --tau 0: --out {ab}")
    export(capsys, f"b.h5 c.h5 --tau 0: --out {bc}")
    export(capsys, f"a.h5 b.h5 c.h5 --tau 0: --out {abc}")
    export(capsys, f"early.h5 --tau 0: --out {early}")
    for given, expected in (
        (("a.h5", "b.h5", ab), ("a.h5", "b.h5")),
        (("a.h5", early), ("a.h5",)),
        (("early.h5", ab), (ab,)),
        ((ab, bc, abc, early), (abc,)),
    ):
        found, said = summary(capsys, *given)
        assert (found, "left out" in said) == (summary(capsys, *expected)[0], True)
    both = summary(capsys, "b.h5", "c.h5", ab)[0]
    assert both == summary(capsys, "c.h5")[0] + summary(capsys, ab)[0]
    for given in ((ab, bc), ("long.h5", ab)):
        assert_refused(call(main, capsys, "summary", *given), "share some measurements")


def test_exports_of_ranges_of_tau(here, capsys):
    for name, window in {"1": "0:20", "2": "20.1:", "3": "10:30", "4": "5:15"}.items():
        export(capsys, f"a.h5 --tau {window} --out {name}.json")
    assert count(capsys, "1.json", "2.json", "4.json") == 200
    assert_refused(call(main, capsys, "summary", "1.json", "3.json"), "share some measurements")


def test_reduced_data_go_before_a_table_of_the_same_runs(here, capsys):
    export(capsys, "a.h5 --tau 20: --out a.json")
    export(capsys, "a.h5 --tau 0: --out a.csv")
    assert summary(capsys, "a.csv", "a.json")[0] == summary(capsys, "a.json")[0]


def test_a_table_that_does_not_name_its_runs(here, capsys):
    export(capsys, "a.h5 --tau 20: --out a.csv")
    rows = [line.split(",") for line in Path("a.csv").read_text().splitlines()]
    for name, width in (("released.csv", 10), ("typed.csv", 6)):
        Path(name).write_text("".join(",".join(row[:width]) + "\n" for row in rows))
    assert len(summary(capsys, "a.h5", "released.csv")[0]) == 1
    assert len(summary(capsys, "a.h5", "typed.csv", "--tau", "20:")[0]) == 1
    found, said = summary(capsys, "b.h5", "typed.csv")
    assert (len(found), "count as independent" in said) == (2, True)


def test_copies_of_a_table(tmp_path, capsys):
    header, *rows = TABLE.splitlines()
    cells = [row.split(",") for row in rows]
    copies = {
        "whole.csv": [header, *rows],
        "low.csv": [header, *(",".join(c) for c in cells if int(c[3]) <= 10)],
        "high.csv": [header, *(",".join(c) for c in cells if int(c[3]) > 5)],
        "printed.csv": ["rank,L,eps,n,value"]
        + [",".join([*c[:4], with_error(float(c[4]), float(c[5]))]) for c in cells],
    }
    for name, lines in copies.items():
        (tmp_path / name).write_text("\n".join([*lines, ""]))
    whole = as_json(capsys, "summary", tmp_path / "whole.csv")
    assert as_json(capsys, "summary", tmp_path) == whole
    pieces = summary(capsys, tmp_path / "low.csv", tmp_path / "high.csv")[0]
    assert sum(c["value"] is not None for run in pieces for c in run["coefficients"]) == len(rows)
    (tmp_path / "low.csv").write_text(TABLE.replace("2.63300743e-03", "2.73300743e-03"))
    done = call(main, capsys, "summary", tmp_path / "whole.csv", tmp_path / "low.csv")
    assert_refused(done, "two versions of one table")


def test_links_are_followed_and_the_rest_is_named(here, capsys, monkeypatch):
    for folder in ("study/locked", "study/.old", "scratch"):
        Path(folder).mkdir(parents=True)
    Path("a.h5").rename("study/a.h5"), Path("b.h5").rename("scratch/b")
    for link, target in {"more": "../scratch", "up": ".", "gone": "nowhere", "me": "me"}.items():
        Path("study", link).symlink_to(target)
    Path("study/notes.txt").write_text("to do")
    Path("study/cut.bak").write_bytes(Path("c.h5").read_bytes()[:3000])
    os.mkfifo("study/pipe.dat")
    export(capsys, "c.h5 --out study/c.json")
    listing = os.scandir

    def scandir(path):  # The tests may run as root, for whom no folder is locked.
        if Path(path).name == "locked":
            raise PermissionError(13, "Permission denied")
        return listing(path)

    monkeypatch.setattr(os, "scandir", scandir)
    (run,), said = summary(capsys, "study", "--tau", "0:")
    assert run["measurements"] == 400
    for name, reason in {
        "up": "leads to study",
        "gone": "broken link",
        "me": "broken link",
        "locked": "Permission denied",
        ".old": "hidden",
        "notes.txt": "not a run file",
        "cut.bak": "damaged",
        "pipe.dat": "pipe",
        "c.json": "name it",
    }.items():
        assert re.search(f"study/{name}.*: left out.*{reason}", said), name
    assert count(capsys, "study", "study/c.json") == 400 + count(capsys, "study/c.json")


def test_runs_that_both_end_in_nan_are_no_copies(tmp_path, capsys):
    for path in RK.parent.glob("N03.04x04*"):
        ending = "".join(f"{step}" + "\t-nan" * 14 + "\n" for step in (30100, 30200, 30300))
        (tmp_path / path.name).write_text(path.read_text() + ending)
    assert count(capsys, tmp_path) == 600


def test_exports_of_overlapping_pieces_of_a_result(here, capsys):
    for name, rows in {"start": ROWS[:200], "end": ROWS[150:], "whole": ROWS}.items():
        Path(RK.name).write_text("".join(HEAD + rows))
        export(capsys, f"{RK.name} --tau 0: --out {name}.json")
    assert count(capsys, "start.json", "end.json", "whole.json") == 300
    assert "share some" in call(main, capsys, "summary", "start.json", "end.json").stderr
