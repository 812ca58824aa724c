"""Many runs with one complaint give one line."""

import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.problems import collected, warn
from nsptgen.runtime import cli as runtime_cli
from nsptgen.runtime.io.complaints import grouped

import nsptgen
from tests.helpers import call

SHORT = ("--tau", "20:24")


def test_a_line_keeps_the_figures_of_each_subject():
    messages = [
        "L=4: about 3 samples of E_1, E_2 (p = 0.1): run longer",
        "a.h5: left out, as it repeats runs/b.h5: give one",
        "L=6: about 12 samples of E_3 (p = 0.1): run longer",
        "c.h5: left out, as it repeats table.csv: give one",
        "L=8: about 3 samples of E_1, E_2 (p = 0.1): run longer",
        "L=8: another complaint",
    ]
    assert grouped(messages * 2) == [
        f"{messages[0]}. Likewise for 2 more: "
        "L=6 (12 instead of 3, and E_3 instead of E_1, E_2); L=8",
        f"{messages[1]}. Likewise for 1 more: c.h5 (table.csv instead of runs/b.h5)",
        messages[-1],
    ]


@settings(derandomize=True, max_examples=200)
@given(st.lists(st.text("a1/.:, ()", max_size=12), max_size=6))
def test_any_text_is_grouped_under_a_message_of_its_own(messages):
    lines = grouped(messages)
    assert all(
        line.split(" Likewise")[0].rstrip(".") in [m.rstrip(".") for m in messages]
        for line in lines
    )
    others = sum(int(line.split("Likewise for ")[1].split()[0]) for line in lines if "Like" in line)
    assert len(lines) + others == len(set(messages))


def test_inner_blocks_are_grouped_together_and_other_warnings_pass():
    with pytest.warns(RuntimeWarning, match="overflow"), collected(pass_on=False) as lines:
        for names in ("ab", "bc"):
            with collected():
                for name in names:
                    warn(f"{name}: too short")
        warnings.warn("overflow", RuntimeWarning, stacklevel=1)
    assert lines == ["a: too short. Likewise for 2 more: b; c"]


def test_python_warns_once_at_the_callers_line(runs):
    with pytest.warns(nsptgen.AnalysisWarning) as caught:
        nsptgen.load(runs, tau=SHORT[1])
    (short,) = (item for item in caught if "independent samples" in str(item.message))
    assert short.filename == __file__ and "run longer. Likewise for 5 more" in str(short.message)


def test_the_terminal_warns_once_also_from_reduced_data(runs, tmp_path, capsys):
    first = call(main, capsys, "export", runs, *SHORT, "--out", tmp_path / "r.json").stderr
    assert first.count("independent samples") == 1
    assert call(main, capsys, "summary", tmp_path / "r.json").stderr == first


def test_an_older_stored_warning_says_what_to_do_too():
    with pytest.warns(nsptgen.AnalysisWarning, match="may be too small: run longer$"):
        nsptgen.load("example:ranks", only_N=6)


@pytest.mark.parametrize("mode", [["--dry-run"], ["--cores", 1]])
def test_a_campaign_warns_once(tmp_path, capsys, mode):
    plan = tmp_path / "plan.toml"
    plan.write_text("[[runs]]\nN = 2\norder = 6\nL = 4\neps = [0.01, 0.02, 0.03]\ntau = 0.5\n")
    done = call(runtime_cli.main, capsys, "campaign", plan, "--out", tmp_path / "runs", *mode)
    (line,) = (line for line in done.stderr.splitlines() if line.startswith("warning"))
    assert "no measurement" in line and line.count(".h5") == 3
