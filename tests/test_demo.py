"""`nsptgen demo` and the front page. .ci/check-install runs the demo at its full size."""

import re
import shlex
import sys

import pytest

from nsptgen import cli, demo
from nsptgen.demo import command
from nsptgen.demo.studies import STUDIES
from tests.helpers import call


@pytest.fixture
def small(monkeypatch):
    """A quick plan on a kernel that other tests build too."""
    plan = "[[runs]]\nN = 3\norder = 12\nL = [4, 6, 8]\neps = [0.02, 0.03]\ntau = 200\n"
    study = STUDIES["pcm"]._replace(plan=plan + 'measure_every = 10\nengine = "series"\n')
    monkeypatch.setitem(STUDIES, "pcm", study)
    return study


@pytest.mark.slow
def test_the_demo_shows_the_ratios_beside_a_users_files(small, tmp_path, capsys):
    (folder := tmp_path / "my demo" / "runs").mkdir(parents=True)
    own = [folder / "L8.h5", *map(folder.with_name, ("plan.toml", "report.html", "ratios.png"))]
    for path in own:
        path.write_text("mine")
    done = call(demo.main, capsys, folder.parent)
    assert done.returncode == 0, done.stderr
    assert re.findall(r"^(\d+) .*#\|", done.stdout, re.MULTILINE) == ["4", "5", "6"]
    assert all(path.read_text() == "mine" for path in own)
    files = command.choose_files(folder.parent, small)
    assert files.report.exists() and files.report.as_uri() in done.stdout  # A second run's too.
    assert files.picture.read_bytes().startswith(b"\x89PNG")
    suggested = next(line for line in done.stdout.splitlines() if "nsptgen export" in line)
    assert command._call(*shlex.split(suggested)[1:]) == 0
    (files.runs / "extra.h5").write_text("mine")
    assert command.choose_files(folder.parent, small).runs.name == "runs-3"


@pytest.mark.slow
def test_the_ratios_of_the_demo_reach_their_plateau(tmp_path, capsys):
    done = call(demo.main, capsys, tmp_path)
    ratios = dict(re.findall(r"^(\d+) +([\d.]+)\(\d+\) +#", done.stdout, re.MULTILINE))
    # The longer studies find 1.02 to 1.05 at n = 15, and the demo's own errors are about 3%.
    assert [float(ratios[str(n)]) for n in range(15, 21)] == pytest.approx([1] * 6, abs=0.12)
    assert float(ratios["5"]) > 1.7


@pytest.mark.slow
def test_the_gauge_demo_agrees_with_the_published_coefficients(tmp_path, capsys):
    done = call(demo.main, capsys, tmp_path, "--model", "gauge")
    pulls = re.findall(r"^E_\d+ .* NSPT +([+-][\d.]+)σ$", done.stdout, re.MULTILINE)
    assert len(pulls) == 7 and all(abs(float(pull)) < 3 for pull in pulls), done.stdout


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
