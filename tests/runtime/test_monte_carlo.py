"""Hybrid Monte Carlo: exact values, the properties that make it exact, and its files."""

import csv
import shutil
import signal

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from nsptgen.codegen.physics.models import MODELS
from nsptgen.runtime.chains.tuning import overrelaxed
from nsptgen.runtime.cli import main
from nsptgen.runtime.io import runfile
from scipy.special import ive

import nsptgen
from nsptgen import MonteCarlo, ReTr, Simulation, U, Udagger
from tests.helpers import DATA, assert_refused, call, finish, flags, slow, start, wait_until

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
with (DATA / "rings.csv").open() as table:
    RINGS = [row for row in csv.DictReader(table) if row["beta"]]
SU2 = {"N": 2, "L": 6, "dim": 1, "beta": 0.3}
LOOP = ReTr(U(0, 0) * Udagger(1, 0) * U(1, 1) * Udagger(0, 1))
WITH_LOOPS = ReTr(U(0, 0) * Udagger(1, 0)) + ReTr(U(0, 0) * Udagger(0, 1)) + LOOP / 5
KINDS = [
    {"N": 2, "L": 7, "dim": 1},
    {"N": 3, "L": 5, "dim": 1, "model": "on"},
    slow({"N": 3, "L": (5, 3)}),
    slow({"N": 3, "L": 4, "boundary": "twist-ts"}),
    slow({"N": 2, "L": 5, "action": "symanzik"}),
    slow({"N": 2, "L": 4, "action": WITH_LOOPS}),
    slow({"N": 4, "L": (3, 4, 2), "model": "on"}),
    slow({"N": 3, "L": 5, "model": "cpn"}),
]


def measured(trajectories, **options):
    run = MonteCarlo(**options)
    run.step(trajectories)
    (means,) = nsptgen.load(run)
    assert_within(means.exp_minus_delta_H, 1)
    assert 0.7 < means.acceptance <= 1
    return means


def assert_within(estimate, expected, error=0):
    assert abs(estimate.value - expected) < 3.5 * np.hypot(estimate.error, error)


@pytest.mark.parametrize(
    "row", [RINGS[1], RINGS[2], slow(RINGS[0]), slow(RINGS[3])], ids=lambda row: row["model"]
)
@pytest.mark.slow
def test_rings_have_their_exact_energy(row):
    size = {"N": int(row["N"]), "L": int(row["L"]), "beta": float(row["beta"])}
    energy = measured(4000, model=row["model"], dim=1, **size).energy
    assert_within(energy, float(row["value"]))
    assert energy.error < 0.02 * energy.value


@pytest.mark.parametrize("beta", [slow(0.01), 2.0, slow(1000.0)])
@pytest.mark.slow
def test_a_long_ring_has_its_exact_energy_and_correlation_length(beta):
    """G(r) = u^r with u = I_(3/2)/I_(1/2), so ξ² = u/(1 - u)². At β = 1000 it is not long."""
    means = measured(4000, model="on", N=3, L=40, dim=1, beta=beta, observables="two-point")
    u = ive(1.5, beta) / ive(0.5, beta)
    assert_within(means.energy, 1 - u if beta < 100 else (1 - 1 / 40) / beta)
    assert means.observables["G(1)"].value == pytest.approx(1 - means.energy.value)
    if beta == 2:
        assert_within(means.observables["G(3)"], u**3)
        assert_within(means.correlation_length, u**0.5 / (1 - u))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("N", "L", "beta", "expected", "error"),
    [(3, 24, 0.25, 0.55589, 1e-4), (3, 40, 0.27, 0.5, 1e-4), (6, 32, 0.3, 0.51136, 3.7e-4)],
)
def test_energies_agree_with_other_simulations(N, L, beta, expected, error):
    """Those of Rossi and Vicari for SU(3), and a heat bath for SU(6)."""
    energy = measured(1200, N=N, L=L, beta=beta).energy
    assert_within(energy, expected, error)
    assert energy.error < 1.5e-3


@pytest.mark.parametrize("kind", KINDS)
def test_weak_coupling_gives_equipartition(kind):
    """Each mode but the zero modes holds half a unit of S, whatever the action."""
    run = MonteCarlo(beta=300, **kind)
    p = run._chain.parameters
    moving = 1 if "boundary" in kind else 1 - 1 / p.volume
    expected = MODELS[p.model].equipartition(p.N, p.dim) * moving / 300
    assert_within(measured(1000, beta=300, **kind).energy, expected)


@pytest.mark.parametrize("kind", KINDS)
def test_a_trajectory_is_reversible_and_conserves_h_to_fourth_order(kind):
    run = MonteCarlo(beta=0.7, **kind)
    run.step(1)
    p, dynamics, first = run._chain.parameters, run._chain.dynamics, run.field()

    def delta_H(steps, seed):
        dynamics.fields["U"] = first
        dynamics.refresh(np.random.default_rng(seed).standard_normal(p.noise_shape))
        before, after = dynamics.integrate(2 / steps, steps)
        per_energy = p.beta * p.volume * p.physics.action_per_energy(p.N, p.dim)
        return after - before + per_energy * (dynamics.energy() - run.energy())

    @settings(max_examples=8, deadline=None, derandomize=True)
    @given(st.integers(4, 9), st.integers(0, 999))
    def goes_back(steps, seed):
        delta_H(steps, seed)
        assert abs(dynamics.fields["U"] - first).max() > 0.1
        dynamics.fields.arrays["P[U]"][...] *= -1
        dynamics.integrate(2 / steps, steps)
        assert abs(dynamics.fields["U"] - first).max() < 1e-12

    goes_back()
    coarse, fine = (delta_H(steps, 0) for steps in (16, 32))
    assert coarse / fine == pytest.approx(2**4, rel=0.1)


@pytest.mark.parametrize("freedom", [2, 18, 10**7])
def test_overrelaxation_keeps_the_distribution_of_the_kinetic_energy(freedom):
    rng = np.random.default_rng(1)
    before = rng.gamma(freedom / 2, size=5000)
    after = [overrelaxed(each, freedom, rng.normal()) for each in before]
    assert scipy.stats.kstest(after, "gamma", (freedom / 2,)).pvalue > 1e-3
    assert scipy.stats.spearmanr(before, after)[0] < -0.8


def test_the_field_keeps_its_constraint_and_the_step_its_size():
    run = MonteCarlo(**SU2)
    assert run.energy() == pytest.approx(0, abs=1e-15)
    run.step(1)
    tuned = run._chain.step_size
    run.step(300)
    field = run.field()
    assert abs(field @ field.conj().swapaxes(1, 2) - np.eye(2)).max() < 1e-14
    assert abs(np.linalg.det(field) - 1).max() < 1e-13
    links = np.einsum("xij,xij->x", field, np.roll(field, -1, 0).conj()).real
    assert run.energy() == pytest.approx(1 - links.mean() / 2, rel=1e-13)
    assert (run._chain.step_size, run.steps) == (tuned, 301)


@pytest.mark.slow
def test_a_run_warns_of_a_small_lattice_and_of_frozen_topology(tmp_path, capsys):
    def warnings(beta):
        words = flags(model="cpn", N=3, L=12, beta=beta, trajectories=400)
        return call(main, capsys, "run", *words, "--out", tmp_path / f"{beta}.h5").stderr

    assert "warning" not in warnings(0.5)
    assert "lattice is small" in (said := warnings(4))
    assert "topology is frozen" in said


def history(path):
    columns = runfile.read_run(path)[1]
    return {name: columns[name].tobytes() for name in columns.names}


@pytest.mark.parametrize("kind", [KINDS[0], KINDS[1], slow({"N": 3, "L": (18, 13)})])
def test_the_bits_do_not_depend_on_threads_or_interruptions(kind, tmp_path, capsys):
    whole = MonteCarlo(beta=0.3, **kind)
    whole.step(60)
    whole.save(tmp_path / "whole.h5")
    parts = MonteCarlo(beta=0.3, threads=2, **kind)
    parts._chain.start(70)
    for count in (7, 1, 32):
        parts.checkpoint(tmp_path / "parts.h5")
        parts = MonteCarlo.load(tmp_path / "parts.h5", threads=count % 2 + 1)
        parts.step(count)
    parts.save(tmp_path / "parts.h5")
    words = flags(
        **kind | {"L": "x".join(map(str, np.ravel(kind["L"])))}, beta=0.3, trajectories=60
    )
    assert call(main, capsys, "run", *words, "--out", tmp_path / "parts.h5").returncode == 0
    assert history(tmp_path / "parts.h5") == history(tmp_path / "whole.h5")
    assert (MonteCarlo.load(tmp_path / "parts.h5").field() == whole.field()).all()


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_run_goes_on_to_the_same_bits(how, tmp_path, capsys):
    words, path = ["run", *flags(**SU2, trajectories=3000)], tmp_path / "killed.h5"
    process = start("runtime", *words, "--checkpoint-seconds=0.05", "--out", path)
    wait_until(lambda: path.exists() and runfile.read_run(path)[0].progress.steps > 200)
    process.send_signal(how)
    assert finish(process).returncode != 0
    for each in (path, tmp_path / "whole.h5"):
        assert call(main, capsys, *words, "--out", each).returncode == 0
    assert history(path) == history(tmp_path / "whole.h5")


def test_other_seeds_and_couplings_have_other_noise():
    runs = [
        MonteCarlo(**SU2 | other) for other in ({}, {"seed": 2}, {"replica": 1}, {"beta": 0.3001})
    ]
    for run in runs:
        run.step(1)
    assert min(abs(run.field() - runs[0].field()).max() for run in runs[1:]) > 0.1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"beta": 0}, "beta must be a positive"),
        ({"beta": "nan"}, "beta must be a positive"),
        ({"beta": 1e9}, "beta must be from"),
        ({"trajectories": 0}, "trajectories must be a whole number"),
        ({"trajectories": None}, "required: --trajectories"),
        ({"beta": None}, "give beta too"),
        ({"eps": 0.1, "integrator": "lm"}, "has no eps, integrator"),
        ({"L": 10**6, "dim": 3}, "TB of memory"),
        ({"trajectories": 10**15}, "lower trajectories"),
        ({"model": "on", "boundary": "twist-t"}, "no boundary twist-t"),
    ],
)
def test_bad_options_are_refused(change, cause, tmp_path, capsys):
    options = {k: v for k, v in (SU2 | {"trajectories": 5} | change).items() if v is not None}
    assert_refused(call(main, capsys, "run", *flags(**options), "--out", tmp_path / "a.h5"), cause)
    assert not (tmp_path / "a.h5").exists()


def test_no_other_run_is_replaced(tmp_path, capsys):
    series = shutil.copy(DATA / "format-1-series.h5", tmp_path)
    ours = shutil.copy(DATA / "format-3-monte-carlo.h5", tmp_path)
    for path, words, cause in (
        (series, flags(**SU2, trajectories=500), "a run of the series"),
        (ours, flags(N=2, L=4, order=4, eps=0.01, tau=1), "a Monte Carlo run"),
        (ours, flags(**SU2 | {"beta": 0.4}, trajectories=500), "beta is 0.3 there"),
        (ours, flags(**SU2, trajectories=10), "trajectories is 200 there"),
    ):
        assert_refused(call(main, capsys, "run", *words, "--out", path), cause)
    with pytest.raises(FileExistsError):
        MonteCarlo(**SU2).save(series)
    with pytest.raises(ValueError, match=r"use Simulation\.load"):
        MonteCarlo.load(series)
    with pytest.raises(ValueError, match=r"use MonteCarlo\.load"):
        Simulation.load(ours)


def test_a_file_of_version_3_opens_and_goes_on():
    run = MonteCarlo.load(DATA / "format-3-monte-carlo.h5")
    assert run.energy() == pytest.approx(run._chain.history["energy"][-1], rel=1e-13)
    run.step(2)
    assert run._chain.history["step"].tolist() == list(range(1, 203))


@pytest.mark.slow
def test_a_plan_holds_both_kinds_of_run(tmp_path, capsys):
    plan, out = tmp_path / "plan.toml", tmp_path / "runs"
    plan.write_text(
        "N = 2\norder = 6\ntau = 2\ntrajectories = 30\n[[runs]]\nL = 4\neps = 0.02\n"
        'engine = "series"\n[[runs]]\nL = 6\ndim = 1\nbeta = [0.3, 0.4]\n'
    )
    done = call(main, capsys, "campaign", plan, "--out", out, "--dry-run")
    assert done.stdout.count("hybrid") == 2
    assert call(main, capsys, "campaign", plan, "--out", out, "--cores=1").returncode == 0
    status = call(main, capsys, "status", out).stdout
    assert (status.count("30 / 30"), "3 done" in status) == (2, True)
    alone = MonteCarlo(**SU2)
    alone.step(30)
    assert MonteCarlo.load(out / "N2-L6-beta0.3.h5").energy() == alone.energy()
    plan.write_text("[[runs]]\nN = 2\nL = 4\nbeta = 1\ntrajectories = 5\ntau = 3\n")
    assert_refused(call(main, capsys, "campaign", plan, "--out", out), "which has no tau")
