"""nsptgen plan. The time of a step is given here, so no test looks at a clock."""

import math
import re
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.planning import command
from nsptgen.analysis.planning.expectation import Expectation
from nsptgen.runtime.campaign.plan import read_plan
from nsptgen.runtime.chains import job

import nsptgen
from tests.helpers import assert_refused, call

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
SITE_SECONDS = 1e-6
STUDY = ("--N", 3, "--order", 20, "--L", "8,12,16")


@pytest.fixture(autouse=True)
def known_speed(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command, "step_seconds", lambda task: SITE_SECONDS * task.parameters.volume)
    monkeypatch.setattr(command, "_pair_seconds", command._pair_seconds.__wrapped__)


def plan(capsys, tmp_path, *words):
    """The jobs, their core-hours, and the expected error of each E_n with its share in percent."""
    done = call(main, capsys, "plan", *words, "--out", "plan.toml")
    assert done.returncode == 0, done.stderr
    jobs = read_plan(tmp_path / "plan.toml").jobs
    hours = sum(j.steps * j.parameters.volume for j in jobs.values()) * SITE_SECONDS / 3600
    rows = re.findall(r"(?m)^E_(\d+) +(\S+) +(\S+)%", done.stdout)
    return jobs, hours, {int(n): (float(error), float(share)) for n, error, share in rows}


@pytest.mark.parametrize("budget", [0.005, 1, 1000])
def test_a_budget_is_spent_on_pairs_with_every_lever(capsys, tmp_path, budget):
    jobs, hours, _ = plan(capsys, tmp_path, *STUDY, "--core-hours", budget)
    assert hours == pytest.approx(budget, rel=0.02)
    runs = [task.parameters for task in jobs.values()]
    assert [(p.L[0], p.integrator) for p in runs] == [(L, "lm") for L in (8, 8, 12, 12, 16, 16)]
    for fine, coarse in zip(runs[::2], runs[1::2], strict=True):
        assert (coarse.eps, coarse.noise_eps) == (2 * fine.eps, fine.eps)


def test_the_budget_pays_for_the_measurements_too(capsys, tmp_path, monkeypatch):
    def seconds(task):
        return SITE_SECONDS * task.parameters.volume * (1 + 20 / task.measure_every)

    monkeypatch.setattr(command, "step_seconds", seconds)
    jobs, *_ = plan(capsys, tmp_path, *STUDY, "--core-hours", 0.005)
    hours = sum(task.steps * seconds(task) for task in jobs.values()) / 3600
    assert hours == pytest.approx(0.005, rel=0.15)


def test_a_target_costs_what_its_error_says_and_a_finer_one_takes_smaller_steps(capsys, tmp_path):
    found = {}
    for target in ("1%", "0.001"):
        jobs, hours, errors = plan(capsys, tmp_path, *STUDY, "--target", target, "--at", 5)
        found[errors[5][1]] = hours, min(task.parameters.eps for task in jobs.values())
    # The first target leaves room for the ansatz error, and the second is far below that.
    (rough, fine), ((short, large), (long, small)) = found, found.values()
    assert 0.5 < rough < 1 and fine == pytest.approx(0.1, rel=0.02)
    assert (0.8 < long / short * (fine / rough) ** 2 < 3, small < large) == (True, True)


def test_the_time_goes_where_the_fit_needs_it(capsys, tmp_path):
    jobs, *_ = plan(capsys, tmp_path, *STUDY, "--core-hours", 1)
    cost = {t.parameters.L[0]: t.tau * t.parameters.volume for t in jobs.values()}
    assert cost[16] > cost[8] > cost[12] > 0.04 * sum(cost.values())


def test_a_fit_with_a_fourth_power_needs_the_middle_lattice(capsys, tmp_path):
    shares, errors = [], []
    for flags in ([], ["--l4"]):
        jobs, _, expected = plan(capsys, tmp_path, *STUDY, "--core-hours", 1, *flags)
        cost = {t.parameters.L[0]: t.tau * t.parameters.volume for t in jobs.values()}
        shares.append(cost[12] / sum(cost.values()))
        errors.append(expected[10][0])
    assert (shares[1] > 2 * shares[0], errors[1] > errors[0]) == (True, True)


def test_the_excursions_of_a_tiny_pilot_lattice_do_not_set_the_expected_noise():
    def pair(L, factors):
        fine = Ensemble(3, (L, L), 0.02, 8, "lm", model="on")
        run = SimpleNamespace(ensemble=fine, shared=True, windows=[(0, 100 * fine.slowest_time)])
        errors = Expectation.of(fine).errors(fine, 100 * fine.slowest_time) * factors
        return SimpleNamespace(size=L, runs=[run, run], statistical=np.diag(errors**2))

    pairs = [pair(3, [1, 1.4, 3, 50]), pair(4, [1, 1, 1, 1])]
    learned = Expectation.of(pairs[0].runs[0].ensemble).learned_from(pairs, trusted=False)
    assert learned.noise_factors == pytest.approx([1, math.sqrt((1 + 1.4**2) / 2), 1, 1])


def test_the_orders_are_expected_to_move_together_more_at_larger_N():
    def correlation(N):
        fine = Ensemble(N, (12, 12), 0.05 / N, 20, "lm")
        covariance = Expectation.of(fine).lattice(fine, 100).statistical
        return covariance[8, 9] / math.sqrt(covariance[8, 8] * covariance[9, 9])

    assert 0 < correlation(2) < correlation(3) < correlation(6) < 1


@pytest.mark.slow
def test_a_plan_gives_its_expected_errors_and_can_be_added_to(capsys, tmp_path):
    def run(jobs):
        for name, task in jobs.items():
            job.run(task, tmp_path / "runs" / name)
        (fit,) = nsptgen.fit(nsptgen.load("runs"))
        return fit.coefficients[3].error

    (tmp_path / "runs").mkdir()
    small = ("--N", 2, "--order", 8, "--L", 6, 8, 10, "--core-hours", 0.001)
    first, _, expected = plan(capsys, tmp_path, *small)
    assert run(first) == pytest.approx(expected[4][0], rel=0.3)
    more, hours, finer = plan(capsys, tmp_path, "--from", "runs", "--core-hours", 0.002)
    # The same runs go on, so nothing is thermalised twice.
    assert (more.keys(), hours) == (first.keys(), pytest.approx(0.003, rel=0.03))
    assert run(more) == pytest.approx(finer[4][0], rel=0.3)
    assert finer[4][0] == pytest.approx(expected[4][0] / math.sqrt(3), rel=0.3)
    done = call(main, capsys, "plan", "--from", "runs", "--target", "50%", "--out", "other.toml")
    assert ("meets this target" in done.stdout, (tmp_path / "other.toml").exists()) == (True, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        "--model on --N 3 --L 6,8,10",
        "--model on --N 3 --dim 3 --L 4,5,6",
        "--model scalar --dim 1 --L 16,32",
        "--model scalar --dim 4 --L 6,7",
    ],
)
def test_a_pilot_predicts_the_errors_of_another_model(capsys, tmp_path, model):
    jobs, _, expected = plan(capsys, tmp_path, *model.split(), "--order", 8, "--core-hours", 0.002)
    (tmp_path / "runs").mkdir()
    for name, task in jobs.items():
        job.run(task, tmp_path / "runs" / name)
    (fit,) = nsptgen.fit(nsptgen.load("runs"))
    assert fit.coefficients[3].error == pytest.approx(expected[4][0], rel=0.3)


@pytest.mark.parametrize(
    ("words", "keys"),
    [
        ("--model scalar --dim 1 --L 8,16", {"N": 1, "boundary": "periodic"}),
        ("--model scalar --dim 4 --L 4,6", {"N": 1, "gauge_fixing": 0}),
        ("--model gauge --N 2 --dim 4 --L 4,6", {"boundary": "twist-tsrq", "gauge_fixing": 0.08}),
        ("--model gauge --N 2 --dim 4 --L 4,6 --observable polyakov", {"boundary": "twist-srq"}),
        ("--model gauge --N 2 --dim 3 --L 4,6 --observable polyakov", {"boundary": "twist-sr"}),
        ("--model gauge --N 3 --L 4x4x4,6x6x6", {"boundary": "twist-tsr"}),
        (
            "--model gauge --N 2 --dim 4 --L 4,6 --boundary twist-ts --gauge-fixing 0",
            {"boundary": "twist-ts", "gauge_fixing": 0},
        ),
    ],
)
def test_each_model_gives_the_plan_its_own_defaults(capsys, tmp_path, monkeypatch, words, keys):
    monkeypatch.setattr(command, "pilot", lambda *_: [])
    jobs, hours, _ = plan(capsys, tmp_path, *words.split(), "--order", 8, "--core-hours", 1)
    assert (len(jobs), hours) == (4, pytest.approx(1, rel=0.02))
    assert all(keys.items() <= vars(task.parameters).items() for task in jobs.values())


def test_an_order_that_no_run_has_resolved_is_called_a_guess(capsys, monkeypatch):
    monkeypatch.setattr(command, "pilot", lambda *_: [])
    words = "plan --model scalar --order 8 --L 8,16 --core-hours 1 --out plan.toml"
    warnings.simplefilter("always", nsptgen.AnalysisWarning)
    assert "do not resolve E_4" in call(main, capsys, *words.split()).stderr


@pytest.mark.slow
def test_it_goes_on_with_the_gauge_fixing_of_the_runs_and_needs_no_pilot(
    capsys, tmp_path, monkeypatch
):
    monkeypatch.setattr(command, "pilot", lambda *_: [])
    words = "--model gauge --N 2 --dim 3 --order 4 --L 2,3 --gauge-fixing 0.05 --core-hours 3e-5"
    first, *_ = plan(capsys, tmp_path, *words.split())
    (tmp_path / "runs").mkdir()
    for name, task in first.items():
        job.run(task, tmp_path / "runs" / name)
    monkeypatch.setattr(command, "pilot", lambda *_: pytest.fail("the pilot has begun"))
    more, *_ = plan(capsys, tmp_path, "--from", "runs", "--core-hours", 3e-5)
    assert more.keys() == first.keys()
    assert {task.parameters.gauge_fixing for task in more.values()} == {0.05}


def test_orders_that_vanish_are_not_planned_for(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr(command, "pilot", lambda *_: [])
    free = "from nsptgen import phi\naction = (phi(1) - phi(0)) ** 2 + phi(0) ** 2"
    (tmp_path / "free.py").write_text(free)
    (tmp_path / "sextic.py").write_text(free + " + phi(0) ** 6")
    common = "--model scalar --dim 1 --L 16,32 --core-hours 1 --order 16 --action"
    assert list(plan(capsys, tmp_path, *common.split(), "sextic.py")[2]) == [5, 7]
    for words, cause in {
        "free.py": "this field is free",
        "sextic.py --at 6": "E_6 is zero",
        "sextic.py --order 8": "an order of 10 or more",
    }.items():
        assert_refused(call(main, capsys, *f"plan --out a.toml {common} {words}".split()), cause)


@pytest.mark.slow
def test_it_goes_on_with_the_observables_of_the_runs(capsys, tmp_path):
    (tmp_path / "runs").mkdir()
    for L in (4, 6):
        task = job.Job.checked(N=2, order=8, L=L, eps=0.02, tau=60, observables="two-point")
        job.run(task, tmp_path / "runs" / f"{L}.h5")
    jobs, *_ = plan(capsys, tmp_path, "--from", "runs", "--core-hours", 0.01)
    assert {task.parameters.observables for task in jobs.values()} == {(("two-point", ""),)}


@pytest.mark.slow
def test_it_adds_to_a_study_of_the_first_release(capsys, tmp_path):
    (before,) = nsptgen.fit(nsptgen.load("example:n3"))
    _, hours, errors = plan(capsys, tmp_path, "--from", "example:n3", "--core-hours", 0.1)
    assert hours == pytest.approx(0.1, rel=0.03)
    assert errors[20][0] < 0.8 * before.coefficients[-1].error


@pytest.mark.slow
def test_lattices_that_reduced_data_hold_get_new_runs_only_if_that_pays(capsys, tmp_path):
    source = ("--from", "example:plaquette", "--at", 20)
    # This budget is short of the least runs on all the lattices, but pays for the new one.
    budget = ("--core-hours", 0.2)
    jobs, hours, errors = plan(capsys, tmp_path, *source, *budget, "--L", "4,6,8,10,12")
    *_, alone = plan(capsys, tmp_path, *source, *budget, "--L", 12)
    sizes = {task.parameters.L[0] for task in jobs.values()}
    assert (12 in sizes, 10 in sizes, hours) == (True, False, pytest.approx(0.2, rel=0.03))
    assert errors[20][0] < 1.05 * alone[20][0]
    done = call(main, capsys, "plan", *source, "--target", "10%", "--out", "other.toml")
    assert ("meets this target" in done.stdout, (tmp_path / "other.toml").exists()) == (True, False)


@pytest.mark.slow
def test_a_lattice_that_the_fit_leaves_out_gets_no_time_and_gives_no_precision(capsys, tmp_path):
    (before,) = nsptgen.fit(nsptgen.load("example:n3", min_L=16))
    source, cut = ("--from", "example:n3"), ("--min-L", 16)
    little = ("--core-hours", 0.02, "--L", "16,20")
    *_, errors = plan(capsys, tmp_path, *source, *cut, *little)
    *_, with_all = plan(capsys, tmp_path, *source, *little)
    assert errors[20][0] > 0.5 * before.coefficients[-1].error
    assert errors[20][0] > 1.5 * with_all[20][0]
    jobs, *_ = plan(capsys, tmp_path, *source, *cut, "--core-hours", 1)
    assert min(task.parameters.L for task in jobs.values()) == (16, 16)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--N 3 --order 20 --L 8,12", "--core-hours --target is required"),
        ("--order 20 --L 8,12 --core-hours 1", "--N must be given"),
        ("--N 3 --order 20 --core-hours 1", "--L must be given"),
        ("--N 3 --order 20 --L 8 --core-hours 1", "at least two lattices"),
        ("--N 3 --order 20 --L 8,12 --l4 --core-hours 1", "at least three lattices"),
        ("--N 3 --order 20 --L 8,12 --min-L 10 --core-hours 1", "--min-L 10 leaves out"),
        ("--N 3 --order 20 --L 8,8x12 --core-hours 1", "the same Lt : Ls"),
        ("--N 3 --order 20 --L 8,a --core-hours 1", "L must"),
        ("--N 99 --order 20 --L 8,12 --core-hours 1", "N must"),
        ("--N 3 --order 6 --L 8,12 --core-hours 1", "are known"),
        ("--N 3 --order 20 --L 8,12 --core-hours 0", "above 0"),
        ("--N 3 --order 20 --L 8,12 --core-hours 1,000", "write 1000 or 1.000"),
        ("--N 3 --order 20 --L 8,64 --core-hours 0.001", "raise --core-hours"),
        ("--N 3 --order 20 --L 8,12 --target 1", "such as 1%"),
        ("--N 3 --order 20 --L 8,12 --target 1e-9", "would take over"),
        ("--N 3 --order 20 --L 8,12 --target 1% --at 11", "--at must"),
        ("--N 3 --dim 1 --order 20 --L 8,12 --core-hours 1", "one dimension"),
        ("--model gauge --N 2 --order 8 --L 4,6 --core-hours 1", "in two dimensions"),
        ("--model gauge --N 2 --dim 3 --order 20 --L 4,6 --core-hours 1 --at 4", "2 to 3"),
        ("--model gauge --N 2 --dim 4 --order 8 --L 4,6 --target 1% --boundary periodic", "-tsrq"),
        ("--model gauge --N 2 --dim 4 --order 8 --L 4,6 --target 1% --gauge-fixing 1", "unstable"),
        ("--N 3 --order 20 --L 8,12 --core-hours 1 --gauge-fixing 0.1", "has no gauge"),
        ("--from nowhere --core-hours 1", "nowhere"),
    ],
)
def test_bad_options(capsys, tmp_path, words, cause):
    assert_refused(call(main, capsys, "plan", *words.split(), "--out", "plan.toml"), cause)
    assert not list(tmp_path.iterdir())


def test_only_an_unchanged_plan_of_its_own_is_replaced(capsys, tmp_path):
    for _ in range(2):
        plan(capsys, tmp_path, *STUDY, "--core-hours", 1)
    edited = (tmp_path / "plan.toml").read_text() + '[slurm]\npartition = "mine"\n'
    (tmp_path / "plan.toml").write_text(edited)
    done = call(main, capsys, "plan", *STUDY, "--core-hours", 2, "--out", "plan.toml")
    assert (done.returncode, (tmp_path / "plan.toml").read_text()) == (2, edited)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--model on --N 3 --dim 3 --order 8 --L 200,400 --core-hours 1", "raise --core-hours"),
        ("--N 3 --order 20 --L 8,2000 --core-hours 100", "raise --core-hours"),
        ("--N 12 --order 100 --L 8,4000 --target 1%", "TB of memory"),
        ("--model cpn --N 3 --order 20 --L 8,12 --target 1e-11", "would take over"),
        ("--model on --N 3 --order 8 --L 6,8 --core-hours 1 --observable nothing", "nothing"),
        ("--model on --N 3 --order 8 --L 6,8 --core-hours 1 --out no/plan.toml", "no folder"),
    ],
)
def test_an_impossible_request_is_refused_before_any_work(capsys, monkeypatch, words, cause):
    for work in ("step_seconds", "pilot", "Allocator"):
        monkeypatch.setattr(command, work, lambda *_: pytest.fail("the work has begun"))
    assert_refused(call(main, capsys, "plan", "--out", "plan.toml", *words.split()), cause)


def test_a_budget_that_this_machine_misses_is_refused_before_the_pilot(capsys, monkeypatch):
    monkeypatch.setattr(command, "pilot", lambda *_: pytest.fail("the pilot has begun"))
    words = "plan --model on --N 3 --order 8 --L 8,64 --core-hours 0.01 --out plan.toml"
    assert_refused(call(main, capsys, *words.split()), "need about")


def test_it_aims_at_the_total_and_says_when_statistics_would_be_wasted(capsys, tmp_path):
    def planned(sizes, target):
        words = "--N", 3, "--order", 20, "--L", sizes, "--target", target
        with warnings.catch_warnings(action="always"):
            done = call(main, capsys, "plan", *words, "--out", tmp_path / "plan.toml")
        found = re.search(r"E_10 to (\S+)%, and to (\S+)% with the ansatz error", done.stdout)
        return float(found[1]), float(found[2]), "add larger lattices" in done.stderr

    error, total, warned = planned("16,24,32,48", "2%")
    assert error < total == pytest.approx(2, rel=0.03) and not warned
    error, total, warned = planned("4,6,8", "0.5%")
    assert error == pytest.approx(0.5, rel=0.03) and total > 1 and warned


def test_a_plan_keeps_the_name_of_the_actions_file(capsys, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from nsptgen import ReTr, U, Udagger\n"
        "action = ReTr(U(0, 0) * Udagger(1, 0)) + 2 * ReTr(U(0, 0) * Udagger(0, 1))\n"
    )
    jobs, *_ = plan(capsys, tmp_path, *STUDY, "--core-hours", 1, "--action", "mine.py")
    assert {job.parameters.action_name for job in jobs.values()} == {"mine.py"}
