"""nsptgen plan --for. The time of a step is given here, so no test looks at a clock."""

import math
import re
import shlex

import numpy as np
import pytest
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.planning import command, interval, pilot
from nsptgen.analysis.planning.observed import OfAQuantity
from nsptgen.analysis.planning.quantity import Quantity
from nsptgen.analysis.series.step_size import Lattice
from nsptgen.analysis.statistics.autocorrelation import average
from nsptgen.codegen.physics import observables
from nsptgen.runtime.campaign.plan import read_plan
from nsptgen.runtime.chains import job

import nsptgen
from tests.helpers import assert_refused, call

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
O3 = "--model on --N 3 --order 8"
GAUGE = "--model gauge --N 2 --dim 4 --order 4"
SUM = "S = V * (1 - G(3))"
"""A series that has no limit, and whose noise is that of the soft modes."""


def seconds(task):
    return 1e-6 * task.parameters.volume * (1 + 20 / task.measure_every)


@pytest.fixture(autouse=True)
def known_speed(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command, "step_seconds", seconds)
    monkeypatch.setattr(command, "_pair_seconds", command._pair_seconds.__wrapped__)


@pytest.fixture
def short_pilot(monkeypatch):
    monkeypatch.setattr(pilot, "MOST_OPERATIONS", 1e8)


def attempt(capsys, words):
    return call(main, capsys, "plan", "--out", "plan.toml", *shlex.split(words))


def plan(capsys, tmp_path, words):
    """The jobs, their core-hours, what was printed, and each order's relative errors."""
    done = attempt(capsys, words)
    assert done.returncode == 0, done.stderr
    jobs = read_plan(tmp_path / "plan.toml").jobs
    hours = sum(task.steps * seconds(task) for task in jobs.values()) / 3600
    rows = re.findall(r"(?m)^(?:order |E_)(\d+) (.*%)$", done.stdout)
    shares = {int(n): [float(x) / 100 for x in re.findall(r"(\S+)%", row)] for n, row in rows}
    return jobs, hours, done.stdout, shares


def run(jobs, tmp_path):
    (tmp_path / "runs").mkdir(exist_ok=True)
    for name, task in jobs.items():
        job.run(task, tmp_path / "runs" / name)


def gauge(L=4):
    return Ensemble(2, (L,) * 4, 0.01, 4, "lm", model="gauge", boundary="twist-srq")


@pytest.mark.parametrize(
    ("name", "derive", "lattice", "added"),
    [
        ("g( 2 )", [], Ensemble(3, (8, 8), 0.02, 8, "lm", model="on"), ["two-point"]),
        ("energy", [], gauge(), []),
        ("W(1,2)", [], gauge(), ["wilson-loops"]),
        ("dm", ["dm = -log(P)/Lt", "unused = W(1,2)"], gauge(), ["polyakov"]),
        ("b", ["a = W(2,2)*alpha", "b = a/E + P"], gauge(), ["polyakov", "wilson-loops"]),
    ],
)
def test_the_built_in_observables_that_a_name_needs_are_added(name, derive, lattice, added):
    found = Quantity.checked(name, derive, None, ()).observables((), [lattice])
    assert found == tuple((each, "") for each in added)


def test_a_name_that_the_user_measures_adds_nothing():
    own = observables.resolve({"P": nsptgen.ReTr(nsptgen.Loop("tsTS"))}, "gauge", 2, 4)
    assert Quantity("P").observables(own, [gauge()]) == own


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (f"{O3} --L 8,12 --for nothing", "there is E, G(1) to G(6)"),
        (f"{O3} --L 8,12 --for G(7)", "nothing measures 'G(7)' on 12x12"),
        (f"{O3} --L 8,12 --for G(5)", "8x8 has no G(5)"),
        (f"{O3} --L 8,12 --for P", "nothing measures 'P'"),
        (f"{O3} --L 8,12 --for L", "nothing measures 'L'"),
        (f"{O3} --L 8,12 --for ''", "--for takes a name"),
        (f"{O3} --L 8,12 --for correlation_length", "nothing measures"),
        (f"{O3} --L 8,12 --for x --derive 'x = 1 - y'", "nothing measures 'y'"),
        (f"{O3} --L 8,12 --for x --derive 'x = 1 - x'", "nothing measures 'x'"),
        (f"{O3} --L 8,12 --for x --derive 'x = 1 +'", "cannot read the formula"),
        (f"{O3} --L 8,12 --for G(1) --derive 'G(1) = G(2)'", "is the name of an observable"),
        (f"{O3} --L 8,12 --derive 'x = G(2)'", "give that name to --for"),
        (f"{O3} --L 8,12 --for G(2) --falloff 0", "falloff must"),
        (f"{O3} --L 8,2000 --for G(2)", "raise --core-hours"),
        (f"{GAUGE} --L 4,6 --for G(2)", "W(1,1) to W(3,3), P"),
    ],
)
def test_a_bad_name_is_refused_before_any_work(capsys, tmp_path, monkeypatch, words, cause):
    for work in ("step_seconds", "trial"):
        monkeypatch.setattr(command, work, lambda *_: pytest.fail("the work has begun"))
    assert_refused(attempt(capsys, f"{words} --core-hours 1"), cause)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "boundary"), [("dm", "twist-srq"), ("W(1,2)", "twist-tsrq")])
def test_time_is_twisted_unless_the_quantity_runs_along_it(capsys, monkeypatch, name, boundary):
    planned = []
    monkeypatch.setattr(command, "_plan_series", lambda _, lattices, *__: planned.extend(lattices))
    attempt(capsys, f"{GAUGE} --L 4,6 --derive 'dm = -log(P)/Lt' --for {name} --core-hours 1")
    assert [lattice.boundary for lattice in planned] == [boundary] * 2


def test_a_twist_that_was_asked_for_is_not_given_up_for_a_quantity(capsys):
    words = f"{GAUGE} --L 4,6 --boundary twist-tsrq --observable polyakov --core-hours 1"
    assert_refused(attempt(capsys, words), "polyakov runs along t")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--L 8 --for G(2)", "at least two lattices"),
        ("--L 6,8 --for G(2) --at 5", "--at must"),
        (f"--L 6,8 --for S --derive '{SUM}' --l4", "--l4 belongs to a volume fit"),
        ("--L 6,8 --for x --derive 'x = log(1 - G(2))'", "cannot derive x"),
        ("--L 6,8 --for x --derive 'x = 2 * alpha'", "nothing to plan"),
    ],
)
def test_a_goal_without_a_meaning_is_refused_before_the_pilot(capsys, monkeypatch, words, cause):
    monkeypatch.setattr(command, "pilot_of", lambda *_: pytest.fail("the pilot has begun"))
    assert_refused(attempt(capsys, f"{O3} {words} --core-hours 1"), cause)


def test_the_energy_by_name_gets_the_usual_plan(capsys, tmp_path):
    words = "--N 3 --order 20 --L 8,12 --core-hours 1"
    assert plan(capsys, tmp_path, f"{words} --for E") == plan(capsys, tmp_path, words)


@pytest.mark.slow
def test_a_formula_with_a_limit_is_planned_for_its_fit(capsys, tmp_path, short_pilot):
    words = f"{O3} --L 6,8 --derive 'x = -log(G(2))' --for x --falloff 1 --at 2 --core-hours 0.01"
    jobs, hours, out, shares = plan(capsys, tmp_path, words)
    assert "`nsptgen fit runs --derive 'x = -log(G(2))' --observable x --falloff 1`" in out
    assert f"for order 2 of x to {100 * shares[2][0]:.3g}%" in out
    assert (len(jobs), hours) == (4, pytest.approx(0.01, rel=0.02))


@pytest.mark.parametrize("goal", ["--target 0.3%", "--core-hours 0.5"])
def test_without_a_limit_all_lattices_get_one_error(capsys, tmp_path, short_pilot, goal):
    words = f"{O3} --L 6,12,24 --derive '{SUM}' --for S --at 1 {goal}"
    jobs, hours, out, shares = plan(capsys, tmp_path, words)
    assert f"`nsptgen summary runs --derive '{SUM}'`" in out
    assert shares[1] == pytest.approx(3 * [shares[1][0]], rel=0.01)
    wanted = (shares[1][0], 0.003) if "target" in goal else (hours, 0.5)
    assert wanted[0] == pytest.approx(wanted[1], rel=0.02)
    # The pilot has one small lattice, so the lengths go as the relaxation time.
    tau = {task.parameters.L[0]: task.tau for task in jobs.values()}
    assert tau[24] / tau[12] == pytest.approx(4, rel=0.2)


@pytest.mark.parametrize(("falloff", "power"), [(4, -4), (1, 0), (0, 2)])
def test_the_noise_falls_with_the_size_as_the_softest_modes_allow(falloff, power):
    ones = np.ones(2)
    sample = Lattice(gauge().family, gauge().L, (), ones, ones, np.eye(2), ones, ones)
    expectation = OfAQuantity.before_any_run(sample, falloff, is_averaged=True)
    small, large = (expectation.errors(gauge(L), 100) ** 2 for L in (24, 48))
    assert np.log2(large / small) == pytest.approx([power, power], abs=0.02)


def test_thinning_is_what_a_sparse_history_loses():
    noise, rows = np.random.default_rng(0).standard_normal(200_000), [0.0]
    for each in noise:
        rows.append(rows[-1] * math.exp(-1 / 4) + each)
    dense, sparse = (average([np.array(rows)[::every, None]]) for every in (1, 12))
    assert interval.memory(dense.tau_int[0], 1) == pytest.approx(4, rel=0.1)
    ratio = sparse.covariance[0, 0] / dense.covariance[0, 0]
    assert ratio == pytest.approx(interval.thinning(12, 4), rel=0.15)


def test_a_costly_row_is_taken_about_once_in_its_autocorrelation_time():
    cheap, costly = (interval.best_interval(cost, 100, 1e7) for cost in (0.1, 100))
    assert (cheap <= 20, 100 <= costly <= 200) == (True, True)
    assert interval.best_interval(100, 100, steps=8000) == 20  # A short run keeps 400 rows.


@pytest.mark.slow
def test_a_plan_for_a_correlator_gives_its_errors_and_can_be_added_to(
    capsys, tmp_path, monkeypatch
):
    def check(words):
        jobs, _, out, _ = plan(capsys, tmp_path, f"{words} --for G(2) --core-hours 0.002")
        run(jobs, tmp_path)
        (fit,) = nsptgen.fit(nsptgen.load("runs"), nsptgen.FitOptions(observable="G(2)"))
        expected = list(map(float, re.findall(r"(?m)^order \d of G\(2\) +(\S+)", out)))
        assert [c.error for c in fit.coefficients] == pytest.approx(expected, rel=0.3)
        return jobs.keys()

    monkeypatch.setattr(pilot, "MOST_OPERATIONS", 5e10)
    first = check(f"{O3} --L 6,8,10")
    monkeypatch.setattr(command, "pilot_of", lambda *_: pytest.fail("the pilot has begun"))
    assert check("--from runs") == first


@pytest.mark.slow
def test_a_plan_for_a_series_without_a_limit_gives_its_errors(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr(pilot, "MOST_OPERATIONS", 5e10)
    words = f"{O3} --L 6,8 --derive '{SUM}' --for S --at 1 --target 1%"
    run(plan(capsys, tmp_path, words)[0], tmp_path)
    found = [x["S"][1] for x in nsptgen.extrapolate(nsptgen.load("runs", derive=SUM))]
    assert [x.error / x.value for x in found] == pytest.approx([0.01, 0.01], rel=0.3)
    assert "meets this target" in attempt(capsys, f"--from runs {words} --target 2%").stdout
