"""A smaller error counts only if it is true: real runs with every lever, against exact values."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats
from nsptgen.analysis.cli import main
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.statistics.autocorrelation import average
from nsptgen.analysis.statistics.control_variates import _subtracted
from nsptgen.analysis.statistics.means import combine
from nsptgen.runtime.chains import job

import nsptgen
from tests.analysis import synthetic
from tests.helpers import DATA, call

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
REPLICAS, EPS, SIGMAS = 40, 0.02, 3.5


def simulated(folder, L, eps, tau, **options):
    task = job.Job.checked(N=2, order=6, L=L, eps=eps, tau=tau, measure_every=40, **options)
    job.run(task, path := folder / f"{L}-{eps}-{'-'.join(map(str, options.values()))}.h5")
    return path


def pair(folder, L, tau, eps=EPS, **options):
    shared = {"integrator": "lm", "noise_eps": eps, **options}
    return [simulated(folder, L, k * eps, tau, **shared) for k in (1, 2)]


@pytest.fixture(scope="module")
def replicas(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replicas")
    return [pair(folder, 6, 200, replica=replica) for replica in range(REPLICAS)]


@pytest.mark.slow
def test_replicas_scatter_as_their_errors_say_around_the_exact_values(replicas):
    lattices = [nsptgen.extrapolate(nsptgen.load(paths))[0] for paths in replicas]
    values = np.array([lattice.values for lattice in lattices])
    errors = np.sqrt(np.mean([lattice.statistical.diagonal() for lattice in lattices], axis=0))
    low, high = np.sqrt(scipy.stats.chi2.interval(0.999, REPLICAS - 1)) / (REPLICAS - 1) ** 0.5
    assert np.all(
        (low < values.std(axis=0, ddof=1) / errors) & (values.std(0, ddof=1) / errors < high)
    )
    for n, known in exact.finite_volume(lattices[0].runs[0].ensemble).items():
        error = np.hypot(errors[n - 1] / REPLICAS**0.5, np.mean([x.shift[n - 1] for x in lattices]))
        assert abs(values[:, n - 1].mean() - known.value) < SIGMAS * error


@pytest.mark.slow
def test_the_levers_lower_the_errors(replicas):
    (fine, coarse), runs = nsptgen.load(replicas), nsptgen.histories([fine for fine, _ in replicas])
    plain = average([run.measured.energy[:, 2::2] for run in runs]).covariance.diagonal()
    assert np.all(fine.errors**2 < plain / 4)
    shared, apart = (
        nsptgen.extrapolate(study)[0].statistical.diagonal()
        for study in ([fine, coarse], [replace(fine, shared={}), replace(coarse, shared={})])
    )
    assert np.all(shared < apart)


@pytest.mark.slow
def test_the_correlation_between_step_sizes_is_that_of_the_replicas(replicas):
    studies = [nsptgen.load(paths) for paths in replicas]
    stated = np.mean(
        [a.shared[b.key].diagonal() / (a.errors * b.errors) for a, b in studies], axis=0
    )
    for n, rho in enumerate(stated):
        found = np.corrcoef(
            [[means.values[n] for means in study] for study in studies], rowvar=False
        )
        assert abs(np.arctanh(found[0, 1]) - np.arctanh(rho)) < SIGMAS / (REPLICAS - 3) ** 0.5


@pytest.mark.slow
def test_lm_is_of_second_order(tmp_path):
    """Without its factor 1 - εN g²/96 the bias of E_2 would also have a term linear in ε."""
    runs = [simulated(tmp_path, 8, e, 3000, integrator="lm") for e in (0.02, 0.03, 0.04, 0.05)]
    study = nsptgen.load(runs)
    known = exact.finite_volume(study[0].ensemble)
    x = np.array([2 * means.ensemble.eps for means in study])
    first, second = (
        np.array([(means.values[n - 1] - known[n].value, means.errors[n - 1]) for means in study]).T
        for n in (1, 2)
    )
    assert np.all(abs(first[0]) < SIGMAS * first[1])
    line, covariance = np.polyfit(x, second[0] / x, 1, w=x / second[1], cov="unscaled")
    assert line[0] > 5 * covariance[0, 0] ** 0.5
    assert abs(line[1]) < SIGMAS * covariance[1, 1] ** 0.5 < known[1].value / 96


def test_no_row_is_corrected_with_weights_from_itself():
    """Useless variates must then raise the scatter. Weights from the same rows would lower it."""
    rng = np.random.default_rng(0)
    rows, variates = rng.normal(size=(200, 300, 10)), rng.normal(size=(200, 300, 11))
    left = np.array(
        [_subtracted(*each, slow_rows=0.1) for each in zip(rows, variates, strict=True)]
    )
    assert 1 < left[..., -1].var() / rows[..., -1].var() < 1.1


@pytest.mark.slow
def test_exports_keep_the_correlation_or_its_loss_is_named(replicas, tmp_path, capsys):
    (direct,) = nsptgen.extrapolate(nsptgen.load(replicas[0]))
    for name in ("all.json", "all.csv"):
        call(main, capsys, "export", *replicas[0], "--out", tmp_path / name)
    assert json.loads((tmp_path / "all.json").read_text())["format_version"] == 2
    (stored,) = nsptgen.extrapolate(nsptgen.load(tmp_path / "all.json"))
    assert (stored.statistical == direct.statistical).all()
    with pytest.warns(nsptgen.AnalysisWarning, match="shared noise is not known"):
        nsptgen.extrapolate(nsptgen.load(tmp_path / "all.csv"))


@pytest.mark.slow
def test_gvar_gets_the_correlation_between_step_sizes(replicas, tmp_path, capsys):
    gvar = pytest.importorskip("gvar")
    call(
        main,
        capsys,
        "export",
        *replicas[0],
        "--format",
        "gvar",
        "--out",
        out := tmp_path / "g.json",
    )
    (a, b, _), (fine, coarse) = gvar.gload(str(out)).values(), nsptgen.load(replicas[0])
    assert gvar.evalcov([*a, *b])[:3, 3:] == pytest.approx(fine.shared[coarse.key], rel=1e-9, abs=0)


def test_version_2_of_both_formats_opens_whole():
    fine, coarse = nsptgen.load(DATA / "format-2-reduced.json")
    raw = json.loads((DATA / "format-2-reduced.json").read_text())["runs"]
    assert [fine.shared[coarse.key].tolist()] == list(raw[0]["shared"].values())
    old = nsptgen.Simulation.load(DATA / "format-2-contour.h5")
    new = nsptgen.Simulation(2, 6, 4, 0.04, integrator="lm", noise_eps=0.02, engine="series")
    new.step(200)
    new.measure()
    for simulation in (old, new):
        simulation.step(250 - simulation.steps)
        simulation.measure()
    for name in ("energy", "energy_average", "control", "noise_square", "magnetisation"):
        assert old._chain.history[name][-1] == pytest.approx(
            new._chain.history[name][-1], abs=1e-10
        )


def test_version_2_holds_another_model_and_its_observables():
    old = nsptgen.Simulation.load(DATA / "format-2-vectors.h5")
    new = nsptgen.Simulation(2, 4, 4, 0.05, model="cpn", dim=1, observables="two-point")
    new.run(tau=100, measure_every=20, progress=False)
    assert old.field() == pytest.approx(new.field(), abs=1e-9)
    # The old file has no samples between its rows, so only its rows are those of a new run.
    (history,) = nsptgen.histories(new)
    (fresh,) = combine([replace(history, sampled={}, sampled_energy={})])
    for name in ("format-2-vectors.h5", "format-2-vectors.json"):
        (stored,) = nsptgen.load(DATA / name)
        assert (stored.ensemble, set(stored.observables)) == (fresh.ensemble, {"G(1)", "G(2)"})
        for key, G in fresh.observables.items():
            assert stored.observables[key].values == pytest.approx(G.values, rel=1e-8)
            assert stored.observables[key].errors == pytest.approx(G.errors, rel=1e-8)


def test_lm_and_rk2_enter_one_fit_once_both_reach_zero_step_size():
    def study(seed, integrator, **options):
        runs = synthetic.means(np.random.default_rng(seed), 5, **options)
        return [replace(m, ensemble=replace(m.ensemble, integrator=integrator)) for m in runs]

    free = nsptgen.FitOptions(exact=False, systematics=False)
    apart = [nsptgen.fit(study(seed, name), free)[0] for seed, name in enumerate(("lm", "rk2"))]
    (both,) = nsptgen.fit(study(0, "lm") + study(1, "rk2"), free)
    last = [fit.coefficients[-1] for fit in (*apart, both)]
    assert last[2].value == pytest.approx((last[0].value + last[1].value) / 2, rel=1e-9)
    assert last[2].error == pytest.approx(last[0].error / 2**0.5, rel=1e-9)
    assert len(nsptgen.fit(study(0, "lm") + study(1, "rk2", step_sizes=[0.01]), free)) == 2
