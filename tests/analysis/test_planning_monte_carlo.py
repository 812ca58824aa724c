"""nsptgen plan --beta. The time of a trajectory is given here, so no test looks at a clock."""

import math
import re
import shlex
import warnings
from dataclasses import replace

import pytest
from nsptgen.analysis.cli import main
from nsptgen.analysis.planning import chains, monte_carlo, pilot
from nsptgen.analysis.planning.chains import Chain
from nsptgen.runtime.campaign.plan import read_plan
from nsptgen.runtime.chains import job
from nsptgen.runtime.chains.tuning import TUNING

import nsptgen
from tests.helpers import assert_refused, call

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
O3 = "--model on --N 3"
SMALL = pytest.approx(14, abs=2)
"""The sizes from 12 to 16 hold six of the smallest ξ below, and a pilot can afford them."""


def seconds(task):
    return 2e-6 * task.parameters.volume * (1 + 0.01 / task.measure_every)


@pytest.fixture(autouse=True)
def known_speed(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(monte_carlo, "step_seconds", seconds)


@pytest.fixture
def pilots(monkeypatch):
    """Stand in for the pilot, with a variance β/V and ξ = 4β. The list holds its lattices."""
    asked = []

    def made_up(like, *_):
        asked.append(like.L[0])
        variance, xi = like.beta / like.volume, 4 * like.beta
        return Chain(like.L, 1.0, 0.001, variance, 2.0, 5.0, 0, 4000, xi)

    monkeypatch.setattr(chains, "_pilot", made_up)
    monkeypatch.setattr(chains, "_operations", lambda like, _: 5e5 * like.volume)
    return asked


def attempt(capsys, words):
    return call(main, capsys, "plan", "--out", "plan.toml", *shlex.split(words))


def plan(capsys, tmp_path, words):
    """The jobs, their core-hours, and the expected relative error of each."""
    done = attempt(capsys, words)
    assert done.returncode == 0, done.stderr
    jobs = read_plan(tmp_path / "plan.toml").jobs
    hours = sum((TUNING + task.steps) * seconds(task) for task in jobs.values()) / 3600
    return jobs, hours, [float(x) / 100 for x in re.findall(r"(?m)^\d+x.* (\S+)%$", done.stdout)]


def run(jobs, tmp_path):
    (tmp_path / "runs").mkdir(exist_ok=True)
    for name, task in jobs.items():
        job.run(task, tmp_path / "runs" / name)


def test_a_budget_gives_every_run_the_same_error(capsys, tmp_path, pilots):
    jobs, hours, errors = plan(capsys, tmp_path, f"{O3} --beta 0.25,0.5 --L 12 16 --core-hours 1")
    assert (hours, errors) == (pytest.approx(1, rel=0.001), 4 * errors[:1])
    samples = [t.steps * t.parameters.volume / t.parameters.beta for t in jobs.values()]
    assert samples == pytest.approx(4 * [errors[0] ** -2], rel=0.04)


def test_a_loose_target_still_gets_runs_whose_errors_hold(capsys, tmp_path, pilots):
    jobs, _, (error,) = plan(capsys, tmp_path, f"{O3} --beta 0.5 --L 16 --target 10%")
    assert ([task.steps >= 150 * 5 for task in jobs.values()], error < 0.002) == ([True], True)


def test_a_costly_row_is_not_taken_after_every_trajectory(capsys, tmp_path, monkeypatch, pilots):
    monkeypatch.setattr(monte_carlo, "step_seconds", lambda x: 1e-3 * (1 + 30 / x.measure_every))
    jobs, _, errors = plan(capsys, tmp_path, f"{O3} --beta 0.5 --L 16 --target 0.01%")
    (task,) = jobs.values()
    assert (3 <= task.measure_every <= 10, task.steps % task.measure_every) == (True, 0)
    assert errors == pytest.approx([1e-4], rel=0.01)


@pytest.mark.parametrize(
    ("words", "sizes"),
    [
        ("--beta 0.5 --L 64,128", [SMALL]),
        ("--beta 2 --L 128", [SMALL, 58]),
        ("--beta 2 --L 40", [SMALL, 40]),
        ("--beta 0.5 --L 64 --for correlation_length", [64]),
        ("--beta 0.5 --L 64 --for x --derive 'x = E * V'", [64]),
    ],
)
def test_a_smaller_lattice_stands_in_only_where_that_is_sound(
    capsys, tmp_path, pilots, words, sizes
):
    plan(capsys, tmp_path, f"{O3} {words} --core-hours 1")
    assert pilots == sizes


def test_a_slow_charge_lengthens_the_run_and_a_frozen_one_is_named(
    capsys, tmp_path, monkeypatch, pilots
):
    usual, words = chains._pilot, f"{O3} --beta 0.5 --L 16 --target 1%"
    monkeypatch.setattr(chains, "_pilot", lambda *x: replace(usual(*x), for_topology=9000))
    assert [task.steps >= 9000 for task in plan(capsys, tmp_path, words)[0].values()] == [True]
    monkeypatch.setattr(chains, "_pilot", lambda *x: replace(usual(*x), for_topology=math.inf))
    warnings.simplefilter("always", nsptgen.AnalysisWarning)
    assert "charge has hardly changed" in attempt(capsys, words).stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--beta 1 --L 8 --order 8", "has no orders: leave out --order"),
        ("--beta 1 --L 8 --at 0", "has no orders: leave out --at"),
        ("--beta 1 --L 8 --l4", "has no volume fit: leave out --l4"),
        ("--beta 1 --L 8 --falloff 1", "has no volume fit"),
        ("--beta 1 --L 8 --min-L 6", "leave out --min-L"),
        ("--beta 1 --L 8 --gauge-fixing 0", "needs no gauge fixing"),
        ("--beta 1", "--L must be given"),
        ("--beta one --L 8", "--beta"),
        ("--beta '' --L 8", "--beta"),
        ("--beta 0 --L 8", "beta must"),
        ("--beta 1 --L 8 --for nothing", "correlation_length"),
        ("--beta 1 --L 4 --model gauge --dim 3 --for correlation_length", "nothing measures"),
        ("--beta 1 --L 4000", "raise --core-hours"),
        (f"--beta {','.join(map(str, range(1, 202)))} --L 8", "200 Monte Carlo runs at most"),
    ],
)
def test_bad_options_are_refused_before_the_pilot(capsys, tmp_path, pilots, words, cause):
    assert_refused(attempt(capsys, f"{O3} {words} --core-hours 1"), cause)
    assert (pilots, list(tmp_path.iterdir())) == ([], [])


@pytest.mark.parametrize(
    ("goal", "cause"), [("--core-hours 1e-4", "need about"), ("--target 1e-10", "would take over")]
)
def test_a_goal_out_of_reach_is_refused(capsys, pilots, goal, cause):
    assert_refused(attempt(capsys, f"{O3} --beta 1 --L 16 {goal}"), cause)


@pytest.mark.slow
def test_a_run_that_cannot_go_on_gets_a_new_replica(capsys, tmp_path, pilots):
    task = job.Job.checked(model="on", N=3, L=6, beta=0.5, trajectories=300)
    run({"mine.h5": task}, tmp_path)
    jobs, *_ = plan(capsys, tmp_path, "--from runs --target 0.1%")
    assert [x.parameters for x in jobs.values()] == [replace(task.parameters, replica=1)]


@pytest.mark.slow
def test_a_plan_gives_its_errors_and_can_be_added_to(capsys, tmp_path, monkeypatch):
    def loaded(jobs):
        run(jobs, tmp_path)
        study = nsptgen.load("runs", derive="x = 1 - G(2)")
        assert not [text for means in study for text in means.warnings if "longer" in text]
        return study

    monkeypatch.setattr(pilot, "MOST_OPERATIONS", 1e11)
    words = f"{O3} --beta 0.6,0.9 --L 10 --derive 'x = 1 - G(2)' --for x --target 0.3%"
    first, _, expected = plan(capsys, tmp_path, words)
    found = [means["x"].error / means["x"].value for means in loaded(first)]
    assert found == pytest.approx(expected, rel=0.3)
    monkeypatch.setattr(chains, "_pilot", lambda *_: pytest.fail("the pilot has begun"))
    more, _, expected = plan(capsys, tmp_path, "--from runs --target 0.12%")
    assert (more.keys(), expected) == (first.keys(), pytest.approx([0.0012] * 2, rel=0.01))
    found = [means.energy.error / means.energy.value for means in loaded(more)]
    assert found == pytest.approx(expected, rel=0.3)
    assert "meets this target" in attempt(capsys, "--from runs --target 1%").stdout
