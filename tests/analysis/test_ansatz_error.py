"""The ansatz error and K: short forms of benchmarks/ansatz_error.py, and every kind of fit."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.special
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.fitting.ansatz_error import expected_errors
from nsptgen.analysis.fitting.extent import extent
from nsptgen.analysis.fitting.volume import fit_lattices
from nsptgen.codegen import finite_volume

import nsptgen
from benchmarks import ansatz_error as controls
from benchmarks.ansatz_error import METHODS, ONE_LOOP, score, values
from benchmarks.solved_series import flowed_large_n, large_n
from nsptgen import FitOptions
from tests.helpers import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
LARGE_N = ROOT / "tests" / "data" / "large-N.csv"


def fitted(*sources, min_L=None, **options):
    (fit,) = nsptgen.fit(nsptgen.load(*sources, min_L=min_L), FitOptions(**options))
    return fit


def ansatz_errors(fit):
    return np.array([c.ansatz_error for c in fit.coefficients])


@pytest.fixture(scope="module")
def su3():
    return fitted("example:su3")


def test_the_solver_of_the_gap_equation_gives_the_reference_table():
    for lattice in nsptgen.extrapolate(nsptgen.load(LARGE_N)):
        assert large_n(15).on_lattice(lattice.L[0]) == pytest.approx(lattice.values, rel=1e-9)


def test_the_total_covers_a_bias_that_chi2_hides():
    fit = fitted(LARGE_N, loops=1, exact=False)
    top = fit.coefficients[-1]
    assert fit.chi2 < 3 and abs(top.value) > 7 * top.error
    assert 1 < math.hypot(top.error, top.ansatz_error) / abs(top.value) < 3


def test_the_logarithm_completes_the_next_power():
    plain, l4, complete = (
        abs(fitted(LARGE_N, loops=1, exact=False, **more).coefficients[-1].value)
        for more in ({}, {"l4": True}, {"l4_log": True})
    )
    assert l4 > plain / 10 and complete < plain / 100


def test_the_named_amplitudes_of_the_logarithm_rebuild_the_fit(su3):
    fit, M = fit_lattices(su3.lattices, FitOptions(l4_log=True, fix={"h_3": 0.01})), 20
    E, f, h, log = (
        np.array([fit.parameters[f"{letter}_{k + 1}"].value for k in range(M)]) for letter in "Efhl"
    )
    problem, p = fit._minimum.problem, fit._minimum.solution.p
    model, L = problem.model, 10
    running = finite_volume.load(M).running(L, *model.betas(1))
    expected = E - running @ (f / L**2 + (h + math.log(L) * log) / L**4)
    (predicted,) = model.predict(p, model.basis([(fit.families[0], L)], 1))
    assert predicted == pytest.approx(expected, rel=1e-6, abs=0) and h[2] == 0.01
    assert model.from_named(problem.named(p)) == pytest.approx(p, rel=1e-5, abs=0)


def test_the_variants_lead_to_the_logarithm_and_back():
    name = "ln L in the 1/L⁴ term"
    complete = nsptgen.variants(fitted(LARGE_N, loops=1, exact=False))[f"with {name}"]
    others = nsptgen.variants(complete)
    assert complete.dof == 15 and others[f"without {name}"].dof == 30
    assert others["without 1/L⁴ term"].dof == 45


def test_the_flow_generates_the_running():
    module, betas = finite_volume.load(8), (0.5, 0.2, -0.3)
    found = scipy.linalg.expm(math.log(3) * module.flow(*betas))
    assert found == pytest.approx(module.running(3, *betas))
    assert module.flow(0, 0, 0, 1)[:, 1].tolist() == [0, 0, 0, 0, 0, 2, 0, 0]


SOME = {"ranges": controls.RANGES[1::2], "precisions": (0.1, 1)}
CONTROLS = {
    "large N": lambda: controls.large_n_cases(ONE_LOOP, **SOME),
    "large N, l4": lambda: controls.large_n_cases(
        replace(ONE_LOOP, l4=True, running=3 / math.pi), **SOME
    ),
    "large N, defaults": lambda: controls.large_n_cases(FitOptions(), N=100, **SOME),
    "bubbles, D = 4": lambda: controls.bubble_cases(4, l4=False),
    "bubbles, D = 1": lambda: controls.bubble_cases(1, l4=False),
    "random, D = 4": lambda: controls.random_cases(4, FitOptions(loops=3), 12),
    "random, D = 1": lambda: controls.random_cases(1, FitOptions(loops=3), 12),
    "flow": lambda: controls.flow_cases(),
    "flow, l4": lambda: controls.flow_cases(l4=True),
    "powers in 3D": lambda: controls.power_cases(3),
    "powers in 4D": lambda: controls.power_cases(4),
    "O(2)": lambda: controls.known_cases("on", 2, 2, controls.RANGES),
    "scalar": lambda: controls.known_cases("scalar", 1, 1, ((3, 4), (4, 6, 8))),
}


@pytest.mark.parametrize("name", CONTROLS)
def test_the_total_covers_the_truth_and_is_not_inflated(name):
    cases = list(CONTROLS[name]())
    found = score(cases)
    assert found.covered >= 0.9 > score(cases, METHODS["none"]).covered
    assert found.inflation < 3.5
    if math.isfinite(cases[0].truth.normalisation):
        assert controls.normalisation_score(cases).covered >= 0.9


def test_the_extent_of_the_flow_is_that_of_its_heat_kernel():
    """The zero mode is missing from (1/V) Σ exp(-2p̂²t), whose limit is (exp(-4t) I_0(4t))²."""
    like, flowed = Ensemble(8, (8, 8), 0, 2, model="on"), flowed_large_n(2, 1.0).on_lattice
    lattices = [controls.lattice(like, L, flowed(L), np.zeros(2), None) for L in (24, 32)]
    assert extent(lattices, 2) == pytest.approx(1 / scipy.special.i0e(4), rel=1e-6)
    assert extent(fitted(LARGE_N).lattices, 2) == 1


def test_the_cuts_of_su3_agree_and_predict_the_larger_lattices(su3):
    fits = controls.cuts(su3, FitOptions())
    assert controls.agreement(fits.values(), METHODS["none"]).max() > 9
    pulls = controls.agreement(fits.values())
    assert pulls.max() < 3 and np.mean(pulls < 2) > 0.95
    small, larger = fits[8, 20], [x for x in su3.lattices if x.size > 20]
    with_it, without = (controls.predictions(small, larger, used) for used in (True, False))
    assert with_it.max() < 3 and without.max() > 5


def test_su2_is_o4():
    assert np.mean(controls.su2_against_o4(FitOptions()) < 2) > 0.95


@pytest.mark.parametrize(
    ("sources", "options"),
    [
        (["example:o8"], {}),
        (["example:o8"], {"wilson": True}),
        (["example:o8"], {"wilson_rg": True, "l4": True, "loops": 1}),
        (["example:o8"], {"free": "beta0"}),
        (["example:o8"], {"beta0_scale": 0}),
        (["example:o8"], {"fix": {"E_6": 0.3, "c_1": -0.16}, "covariance": "full"}),
        (["example:o2"], {"l4": True}),
        (["example:o2"], {"running": "on:3", "covariance": "none"}),
        (["example:n3", "example:twisted"], {"joint": True, "loops": 3}),
        (["example:order100"], {"exact": False}),
    ],
)
def test_every_kind_of_fit_states_its_shifts(sources, options):
    fit = fitted(*sources, **options)
    shifts, E = fit.ansatz_shifts, values(fit)
    assert fit.valid and np.isfinite(shifts).all()
    assert np.linalg.norm(shifts, axis=1) == pytest.approx(ansatz_errors(fit), rel=1e-12, abs=0)
    assert [c.ansatz_error > 0 for c in fit.coefficients] == [c.error > 0 for c in fit.coefficients]
    ratio = fit.ratios[-1]
    by_shift = ratio.value * (shifts[-1] / E[-1] - shifts[-2] / E[-2])
    assert ratio.ansatz_error == pytest.approx(np.linalg.norm(by_shift), rel=1e-3)

    plain = fit_lattices(fit.lattices, fit.options, ansatz_error=False)
    assert plain.coefficients == tuple(replace(c, ansatz_error=0) for c in fit.coefficients)
    assert np.array_equal(pickle.loads(pickle.dumps(fit)).ansatz_shifts, shifts)
    assert (fit.normalisation is None) == (not fit.beta0 or not fit.options.beta0_scale)


def test_two_lattices_and_minuit_have_it_too(su3):
    fit = fit_lattices([x for x in su3.lattices if x.size in (12, 24)], FitOptions())
    assert 0.03 < fit.coefficients[-1].ansatz_error / fit.coefficients[-1].value < 0.5
    again = nsptgen.minuit(fit).migrad().result()
    assert ansatz_errors(again) == pytest.approx(ansatz_errors(fit), rel=1e-3, abs=0)


def test_an_average_over_ranks_keeps_the_ansatz_error():
    fits = nsptgen.fit(nsptgen.load("example:ranks", min_L=12))
    own = [fit.ratios[-1].ansatz_error for fit in fits if fit.ratios[-1].n == 20]
    (ranks,) = nsptgen.over_ranks(fits)
    assert min(own) < ranks.averages[-1].constant.ansatz_error < max(own)


def expected(fit, statistics=1):
    flat = [
        replace(x, values=values(fit), statistical=x.statistical / statistics) for x in fit.lattices
    ]
    return expected_errors(fit_lattices(flat, fit.options, ansatz_error=False)._minimum)


def test_a_guess_at_the_limits_predicts_the_size_of_the_ansatz_error(su3):
    ((gauge, _),) = controls.random_cases(4, FitOptions(loops=3), 1)
    for fit in (su3, fitted("example:o8"), gauge):
        assert 1 / 5 < expected(fit).errors[-1] / ansatz_errors(fit)[-1] < 5


def test_more_statistics_leave_the_lasting_part():
    fit = fitted("example:o8", systematics=False, exact=False)
    usual, precise = expected(fit), expected(fit, 1e6)
    assert precise.lasting == pytest.approx(usual.lasting, rel=1e-6, abs=0)
    assert usual.errors[-1] > 1.5 * precise.errors[-1]
    assert precise.errors[-1] == pytest.approx(precise.lasting[-1], rel=0.1)


def test_the_normalisation_is_a_coefficient_over_its_asymptotic_form():
    fit = fitted("example:o8", wilson_rg=True)
    K, b = fit.normalisation, 2 / 6
    E, form = fit.coefficients[K.n - 1], (fit.beta0 / 2) ** K.n * scipy.special.gamma(K.n + b)
    assert (K.value, K.error) == pytest.approx((E.value / form, E.error / form))
    assert K.ansatz_error > E.ansatz_error / form


def test_the_normalisation_avoids_noisy_top_orders(su3):
    wider = np.where(np.arange(1, 21) > 14, 1e3, 1)
    noisy = [replace(x, statistical=x.statistical * np.outer(wider, wider)) for x in su3.lattices]
    assert fit_lattices(noisy, FitOptions()).normalisation.n <= 14 < su3.normalisation.n
