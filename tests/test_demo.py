"""`nsptgen demo` and the front page. .ci/check-install runs the demo at its full size."""

import re
import shlex
import sys

import pytest

from nsptgen import cli, demo
from tests.helpers import call


@pytest.fixture
def small(monkeypatch):
    """A quick plan on a kernel that other tests build too."""
    plan = "[[runs]]\nN = 2\norder = 6\nL = [4, 6, 8]\neps = [0.02, 0.03]\ntau = 200\n"
    monkeypatch.setattr(demo, "PLAN", plan + 'measure_every = 10\nengine = "series"\n')
    monkeypatch.setattr(demo, "N", 2)
    monkeypatch.setattr(demo, "ORDER", 6)


def test_the_demo_finds_the_exact_values_beside_a_users_files(small, tmp_path, capsys):
    (folder := tmp_path / "my demo" / "runs").mkdir(parents=True)
    own = [folder / "L8.h5", folder.with_name("plan.toml"), folder.with_name("report.html")]
    for path in own:
        path.write_text("mine")
    done = call(demo.main, capsys, folder.parent)
    assert done.returncode == 0 and "warning" not in done.stderr
    pulls = re.findall(r"^E_\d .* ([+-][\d.]+)σ$", done.stdout, re.MULTILINE)
    assert len(pulls) == 3 and all(abs(float(pull)) < 4 for pull in pulls)
    assert all(path.read_text() == "mine" for path in own)
    files = demo.choose_files(folder.parent)
    assert files.report.exists() and files.report.as_uri() in done.stdout  # A second run's too.
    suggested = next(line for line in done.stdout.splitlines() if "nsptgen export" in line)
    assert demo._call(*shlex.split(suggested)[1:]) == 0
    (files.runs / "extra.h5").write_text("mine")
    assert demo.choose_files(folder.parent).runs.name == "runs-3"


def test_the_demo_refuses_a_file_for_its_folder(tmp_path, capsys):
    (tmp_path / "notes").write_text("mine")
    done = call(demo.main, capsys, tmp_path / "notes")
    assert done.returncode == 2 and "is a file" in done.stderr


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_each_command_on_the_front_page_has_its_help(command, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["nsptgen"])
    assert cli.main() == 0 and f"\n  {command} " in capsys.readouterr().out
    monkeypatch.setattr(sys, "argv", ["nsptgen", "help", command])
    with pytest.raises(SystemExit, match="0"):
        cli.main()
    assert capsys.readouterr().out.startswith(f"usage: nsptgen {command}")
