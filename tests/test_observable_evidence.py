"""Series from real runs, against exact values and against the scatter of replicas."""

import math

import numpy as np
import pytest
from nsptgen.analysis.fitting.theory import exact

import nsptgen
from benchmarks import step_scaling
from tests.runtime.test_slices import exact_orders

pytestmark = pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")
O3 = {"N": 3, "order": 6, "model": "on", "integrator": "lm"}


def pair(L, tau, observables, **more):
    runs = [
        nsptgen.Simulation(**O3 | more, L=L, eps=eps, noise_eps=0.04, observables=observables)
        for eps in (0.04, 0.08)
    ]
    for run, every in zip(runs, (40, 20), strict=True):
        run.run(tau, measure_every=every, progress=False)
    return runs


def assert_agrees(found, expected, precision):
    error = math.hypot(found.error, np.nan_to_num(found.step_error), found.ansatz_error)
    assert abs(found.value - expected) < 3.5 * error, found
    assert error < precision * abs(expected), found


@pytest.mark.slow
def test_both_exact_orders_of_the_running_coupling_and_the_first_of_the_flow():
    (lattice,) = nsptgen.extrapolate(nsptgen.load(pair((5, 4), 6000, ["slices", "flow=0.5"])))
    (a, b), chi = (exact_orders((5, 4), 3)[name] for name in ("chi_p", "chi"))
    u = lattice["chi_p"] / (lattice["chi"] - lattice["chi_p"])
    assert_agrees(u[1], a / 20, 0.02)
    assert_agrees(u[2], b / 20 - a * (chi[0] - a) / 20**2, 0.05)
    shown = {
        k: exact.on_lattice(lattice.ensemble, x.definition) for k, x in lattice.observables.items()
    }
    assert [x.value for name in ("chi_p", "chi") for x in shown[name].values()] == pytest.approx(
        [a, b, *chi]
    )
    assert_agrees(lattice["C(2)"][2], shown["C(2)"][2].value, 0.2)
    assert_agrees(lattice["E(t=0.5)"][1], shown["E(t=0.5)"][1].value, 0.02)


@pytest.mark.slow
def test_the_two_point_function_in_infinite_volume():
    study = nsptgen.load([pair(L, 2500, "two-point") for L in (6, 8, 12)])
    (fit,) = nsptgen.fit(study, nsptgen.FitOptions(observable="G(2)"))
    D = 2 / math.pi - 1  # The lattice propagator at the distance 2, less that at 0.
    assert_agrees(fit["G(2)"][1], 2 * D, 0.01)
    assert_agrees(fit["G(2)"][2], D**2 + D / 2, 0.15)


@pytest.mark.slow
def test_series_with_strong_cancellations_scatter_as_their_errors_say():
    found = []
    for replica in range(40):
        run = nsptgen.Simulation(**O3, L=6, eps=0.1, observables="slices", replica=replica)
        run.run(600, measure_every=10, progress=False)
        (means,) = nsptgen.load(run)
        chi, chi_p, C = means["chi"], means["chi_p"], [means[f"C({r})"] for r in range(4)]
        rest = chi - C[0] - 2 * C[1] - 2 * C[2] - 0.99 * C[3]
        scheme = (1 - C[3] / C[0]).in_terms_of(chi_p / (chi - chi_p))
        assert rest[3].error < 0.01 * chi[3].error
        found.append([(x[n].value, x[n].error) for x in (rest, scheme) for n in (1, 2, 3)])
    values, errors = np.transpose(found, (2, 0, 1))
    ratios = values.std(axis=0, ddof=1) / np.sqrt((errors**2).mean(axis=0))
    assert ratios == pytest.approx(np.ones(6), abs=3.3 / math.sqrt(2 * 39))


def test_step_scaling_finds_the_beta_function_in_the_stored_runs():
    for model in ("on", "pcm"):
        study = nsptgen.load(step_scaling.STORED, only_model=model)
        found = step_scaling.beta_function(step_scaling.couplings(study), step_scaling.CUTS[0], 2)
        beta0, beta1, *_ = exact.beta_function(study[0].ensemble.family)
        assert_agrees(found[0], beta0, 0.03)
        assert_agrees(found[1], beta1, 0.5)
