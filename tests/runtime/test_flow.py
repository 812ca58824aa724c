"""The gradient flow: against plain NumPy and its exact first order, and how it is asked for."""

import numpy as np
import pytest
from nsptgen.codegen.physics import observables
from nsptgen.runtime.campaign import estimate
from nsptgen.runtime.campaign.plan import read_plan
from nsptgen.runtime.chains import memory
from nsptgen.runtime.chains.job import Job, checked_parameters
from nsptgen.runtime.cli import main
from nsptgen.runtime.engines import precision

import nsptgen
from nsptgen import MonteCarlo, Simulation, beta, phi
from tests import reference_flow as plain
from tests import reference_scalar
from tests.helpers import assert_follows, assert_refused, call, flags, slow, stored
from tests.reference_gauge import Gauge, improved
from tests.runtime.test_gauge import SMALL

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
ACCURACY = 1e-3
VECTORS = {"model": "on", "N": 3, "order": 8, "L": (5, 4), "eps": 0.03}
CHIRAL = {"N": 2, "order": 6, "L": (4, 5), "eps": 0.03, "integrator": "lm"}
RING = {"model": "scalar", "N": 1, "dim": 1, "order": 6, "L": 7, "eps": 0.05}
QUARTIC = (phi(1) - phi(0)) ** 2 / 2 + phi(0) ** 2 / 2 + phi(0) ** 4 / 4
MASS = plain.scalar([(0.4, [(0,), (0,)])])


def beside_numpy(run, theory, times, step, fields=3, more=None):
    """Yield each value's history beside that of plain NumPy, on a few fields."""
    found, expected = [], []
    for _ in range(fields):
        run.step(33)
        U = run.field() if isinstance(run, Simulation) else run.field()[None]
        found.append(run.observables())
        expected.append({})
        for start, t in zip([0, *times], times, strict=False):
            U = plain.flowed(U, theory[0], t - start, step)
            expected[-1][f"E(t={t})"] = theory[1](U)
            expected[-1] |= {f"{name}(t={t})": of(U) for name, of in (more or {}).items()}
    assert found[0].keys() == expected[0].keys()
    for name in found[0]:
        yield tuple(np.array([row[name] for row in rows]) for rows in (found, expected))


def assert_flows_alike(*arguments, **options):
    for found, expected in beside_numpy(*arguments, **options):
        # The odd orders of O(N) hold only round-off.
        orders = [0, 1, *range(2, found.shape[1], 2)]
        assert_follows(found[:, orders], expected[:, orders], ACCURACY)


@pytest.mark.parametrize(
    ("options", "theory"),
    [
        (VECTORS | {"engine": "series"}, plain.vectors("on", 2)),
        (VECTORS | {"engine": "contour"}, plain.vectors("on", 2)),
        slow(VECTORS | {"model": "cpn", "engine": "contour"}, plain.vectors("cpn", 2)),
        slow(CHIRAL | {"boundary": "twist-ts"}, plain.chiral(2, (4, 5), "twist-ts")),
        slow(
            RING | {"action": QUARTIC + 0.4 * phi(0) ** 2 / beta},
            plain.corrected(plain.scalar(reference_scalar.standard(1)), MASS),
        ),
    ],
    ids=["series", "contour", "cpn", "twisted", "counterterm"],
)
@pytest.mark.slow
def test_it_is_plain_numpys_at_every_order(options, theory):
    run = Simulation(**options, observables="flow=0,0.1,1.5", threads=2)
    assert_flows_alike(run, theory, (0, 0.1, 1.5), 0.015, fields=2)


@pytest.mark.slow
def test_it_holds_at_order_40_where_the_circle_alone_would_not():
    options = VECTORS | {"order": 40, "L": 6, "eps": 0.08, "observables": "flow=0.1,1,8"}
    run = Simulation(**options, engine="contour")
    assert_flows_alike(run, plain.vectors("on", 2), (0.1, 1, 8), 0.01, fields=2)
    on_the_circle, last = run._chain.engine._circle.probes(0)[-1], run.observables()["E(t=8)"]
    assert abs(on_the_circle[40] / last[40] - 1) > 10 * ACCURACY


@pytest.mark.slow
def test_the_circle_serves_where_it_resolves_the_values(monkeypatch):
    verdicts, resolved = [], precision.resolved

    def watched(*arguments, **options):
        verdicts.append(resolved(*arguments, **options))
        return verdicts[-1]

    monkeypatch.setattr(precision, "resolved", watched)
    for t, expected in ((0.5, True), (8, False)):
        runs = [
            Simulation(**VECTORS, engine=x, observables=f"flow={t}") for x in precision.ENGINES[1:]
        ]
        for run in runs:
            run.step(47)
        exact, found = (run.observables()[f"E(t={t})"][2::2] for run in runs)
        assert verdicts[-1] == expected
        assert found == pytest.approx(exact, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["series", "contour"])
def test_gauge_theory_and_its_clover(engine):
    options = SMALL | {"integrator": "lm", "observables": "flow=0.05,0.4", "engine": engine}
    links = Gauge(2, SMALL["L"], SMALL["boundary"], improved(3))
    clover = {"clover": lambda U: plain.clover(links, U)}
    run = Simulation(model="gauge", **options)
    assert_flows_alike(run, plain.gauge(links), (0.05, 0.4), 0.015, fields=2, more=clover)


@pytest.mark.parametrize(
    ("options", "theory", "step"),
    [
        slow({"model": "on", "N": 3, "L": 5, "dim": 1, "beta": 0.7}, plain.vectors("on", 1), 0.01),
        # At so small a β the quartic term is forty times as stiff as any free mode.
        slow(
            {"model": "scalar", "N": 1, "L": 7, "dim": 1, "beta": 1e-3},
            plain.scalar(reference_scalar.standard(1)),
            3e-4,
        ),
    ],
    ids=["on", "scalar"],
)
def test_monte_carlo(options, theory, step):
    run = MonteCarlo(**options, observables="flow=0.02,0.5")
    for found, expected in beside_numpy(run, theory, (0.02, 0.5), step, fields=2):
        assert found == pytest.approx(expected.ravel(), rel=ACCURACY)


def test_each_free_mode_decays_at_its_own_rate():
    run = Simulation(**VECTORS, engine="series", observables="flow=0.3,2,6")
    run.step(100)
    p = np.meshgrid(*(np.pi * np.arange(n) / n for n in VECTORS["L"]), indexing="ij")
    omega = sum(4 * np.sin(each) ** 2 for each in p)
    power = (abs(np.fft.fft2(run.field()[1], axes=(0, 1)) / omega.size) ** 2).sum(axis=-1)
    for t in (0.3, 2, 6):
        exact = (omega * power * np.exp(-2 * omega * t)).sum() / 4
        assert run.observables()[f"E(t={t})"][2] == pytest.approx(exact, rel=ACCURACY / 5)


@pytest.mark.slow
def test_its_first_order_is_exact():
    """`lm` has no bias at first order."""
    run = Simulation(**CHIRAL, observables="flow=0.25,1")
    run.run(1500, measure_every=20, progress=False)
    (means,), spectrum = nsptgen.load(run), run._chain.parameters.spectrum
    for t in (0.25, 1):
        found, exact = means.observables[f"E(t={t})"], 3 / 32 * np.exp(-2 * spectrum * t).sum() / 20
        assert abs(found.values[0] - exact) < 3.5 * found.errors[0] < 0.04 * exact


@pytest.mark.parametrize("engine", ["series", "contour"])
@pytest.mark.slow
def test_the_trajectory_and_the_threads_change_no_bit(engine):
    asked = [{}, {"observables": "flow=0.5,7"}, {"observables": "flow=0.5,7", "threads": 3}]
    without, *flowed = runs = [Simulation(**VECTORS, engine=engine, **more) for more in asked]
    for run in runs:
        run.run(2, measure_every=13, progress=False)
    for earlier, later in zip(runs, flowed, strict=False):
        assert later._chain.history.starts_with(earlier._chain.history)
        assert (later.field() == without.field()).all()


@pytest.mark.parametrize(
    "given",
    [
        "flow=1, 0.50",
        " FLOW = 5e-1,1.0,+1",
        ["flow=1", "Flow=.5"],
        {"flow=0.5,1": ""},
        f"flow={0.1 * 3 + 0.2 + 1e-16},1",
    ],
    ids=str,
)
def test_its_spellings_give_one_run(given):
    assert observables.resolve(given, "on", 3, 2) == (("flow=0.5,1", ""),)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("flow", "one is missing"),
        ("flow=", "one is missing"),
        ("flow=1,,2", "one is missing"),
        ("flow=-1", "from 0 on.*'-1' is none"),
        ("flow=nan", "'nan' is none"),
        ("flow=1e999", "is none"),
        ("flow=0.5 1", "is none"),
        ("flow=1e9", "too many steps.*at most 1.25e"),
        ("flow=" + ",".join(map(str, range(101))), "100 times at most"),
        ("slices=3", "takes nothing after"),
        (["flow=1", {"E(t=1)": "+1 ReTr(U(0) Udagger(1))"}], r"called E\(t=1\)"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_faulty_request_is_refused(given, cause):
    with pytest.raises(ValueError, match=cause):
        Simulation(**VECTORS, observables=given)


def test_a_flow_that_leaves_only_round_off_gets_a_warning():
    with pytest.warns(UserWarning, match=r"beyond t = 9\.05 .*no reliable digits"):
        Simulation(**VECTORS, engine="series", observables="flow=1,10")


def test_an_own_observable_may_still_be_called_flow():
    own = {"flow": "+1 ReTr(U(0) Udagger(1))"}
    assert list(checked_parameters(**VECTORS, observables=[own, "flow=1"]).values) == [
        "flow",
        "E(t=1)",
    ]


def test_a_run_is_resumed_in_another_spelling_and_by_a_plan(tmp_path, capsys):
    (plan := tmp_path / "plan.toml").write_text(
        '[[runs]]\nmodel = "on"\nN = 3\norder = 8\nL = "5x4"\neps = 0.03\ntau = 2.7\n'
        'engine = "series"\nmeasure_every = 10\nobservables = [\n"flow=1,0.5",\n]\n'
    )
    ((name, job),) = read_plan(plan).jobs.items()
    run = flags(**VECTORS | {"L": "5x4"}, engine="series", measure_every=10, out=tmp_path / name)
    for tau, asked in ((0.9, "flow=0.5,1"), (1.8, "FLOW=1.0, 0.50")):
        assert call(main, capsys, "run", *run, "--tau", tau, "--observable", asked).returncode == 0
    other = call(main, capsys, "run", *run, "--tau=3", "--observable=flow=0.5")
    assert_refused(other, "observables is {'flow=0.5,1'")
    assert stored(tmp_path / name, "observables").shape == (6, 2, 9)
    assert Simulation.load(tmp_path / name)._chain.parameters == job.parameters


def test_the_estimates_count_it():
    def job(**more):
        return Job.checked(**VECTORS | {"L": 400, "engine": "series", "tau": 1} | more)

    jobs = [job(), job(observables="flow=1"), job(observables="flow=100")]
    without, short, long = (estimate.operations(each)[1] for each in jobs)
    # A step has two forces, a row falls on every hundredth, and a flow of 50 steps has 150 forces.
    assert 0.2 < (short - without) / without < 2 and long - without > 10 * (short - without)
    needed = [memory.needed_bytes(each.parameters, 1) for each in jobs]
    assert needed[1] - needed[0] > 3 * jobs[0].parameters.field_bytes
