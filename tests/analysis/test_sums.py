"""Sums of series whose sums are known, and the fit of a remainder that was put in."""

import dataclasses
import json

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.monte_carlo import Estimate, MonteCarloMeans
from nsptgen.analysis.read import reduced
from nsptgen.analysis.summation.borel import Renormalon
from nsptgen.analysis.summation.sums import summed
from scipy.special import expi, gamma

import nsptgen
from tests.analysis import synthetic
from tests.analysis.commands import as_json
from tests.helpers import assert_refused, call

pytestmark = pytest.mark.filterwarnings("ignore::nsptgen.AnalysisWarning")
n = np.arange(1, 31)
EXACT = np.zeros((30, 30))
BETAS = np.array([0.27, 0.285, 0.3, 0.315, 0.33, 0.345])
LAMBDA_SQUARED = 8 * np.pi * BETAS * np.exp(-16 * np.pi * BETAS)


@pytest.mark.parametrize("x", [3.0, 7.5, 14.0, 40.0])
def test_eulers_series_sums_to_the_exponential_integral(x):
    """Σ n!/xⁿ from n = 1 on is x exp(-x) Ei(x) - 1, and its pole gives π x exp(-x)."""
    cut, borel = summed(gamma(n + 1), EXACT, Renormalon(2, 1), [x])
    true = x * np.exp(-x) * expi(x) - 1
    assert borel.values[0] == pytest.approx(true, rel=1e-9)
    assert borel.ambiguity[0] == pytest.approx(np.pi * x * np.exp(-x), rel=1e-9)
    assert abs(borel.truncation[0]) < 1e-9
    assert cut.orders[0] in {min(int(x), 30), min(int(np.ceil(x)) - 1, 30)}
    assert abs(cut.values[0] - true) < cut.ambiguity[0] * (1 if x < 30 else 10)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0, 2.5), st.floats(0.02, 3), st.floats(2, 25))
def test_any_pure_renormalon_sums_to_an_incomplete_gamma_function(b, beta0, x):
    """Σ Γ(n + b)/xⁿ from n = 1 on is -Γ(b + 1) (-x)^b exp(-x) Γ(-b, -x): DLMF 8.11.2."""
    energies = (beta0 / 2) ** n * gamma(n + b)
    _, borel = summed(energies, EXACT, Renormalon(beta0, b), [x * beta0 / 2])
    z, b = mpmath.mpc(-x, 1e-30), round(b, 15)
    true = complex(-mpmath.gamma(b + 1) * z**b * mpmath.exp(z) * mpmath.gammainc(-b, z))
    assert borel.values[0] == pytest.approx(true.real, rel=1e-7, abs=1e-9)
    assert borel.ambiguity[0] == pytest.approx(abs(true.imag), rel=1e-6)


def test_the_truncation_error_covers_what_the_tail_lacks():
    """A second renormalon, twice as far away, and a convergent part."""
    x = np.array([6.0, 9.0, 12.0])
    energies = gamma(n + 1) * (1 + 3 * 0.5**n) + 2.0**n
    true = (
        x * np.exp(-x) * expi(x) - 1 + 3 * (2 * x * np.exp(-2 * x) * expi(2 * x) - 1) + 2 / (x - 2)
    )
    _, borel = summed(energies, EXACT, Renormalon(2, 1), x)
    assert (abs(borel.values - true) < abs(borel.truncation)).all()
    assert (abs(borel.truncation) < 0.1 * borel.ambiguity).all()


def test_a_convergent_series_is_cut_at_its_end_and_a_chance_zero_is_no_smallest_term():
    cut, borel = summed(0.5**n, EXACT, None, [1.0])
    assert (cut.orders, borel) == ((30,), None)
    assert cut.values[0] == pytest.approx(1 - 0.5**30)
    assert summed(gamma(n + 1) * (n != 2), EXACT, Renormalon(2, 1), [10.5])[0].orders == (10,)


def test_the_covariance_is_that_of_sums_of_scattered_coefficients():
    rng, energies = np.random.default_rng(1), synthetic.infinite_volume(20)
    covariance, running = synthetic.covariance(20, 100), Renormalon(1 / (8 * np.pi), 1)
    drawn = energies + rng.normal(size=(300, 20)) @ np.linalg.cholesky(covariance).T
    sums = [summed(each, covariance, running, [0.3, 0.33])[1].values for each in drawn]
    stated = summed(energies, covariance, running, [0.3, 0.33])[1].covariance
    assert np.cov(np.array(sums).T) == pytest.approx(stated, rel=3 * (2 / 300) ** 0.5)


@pytest.fixture(scope="module")
def study():
    """Means without scatter, and with errors as small as a long study's."""
    means = synthetic.means(None, 20, sizes=(12, 16, 24, 32), step_sizes=(0.0,))
    return [dataclasses.replace(x, covariance=x.covariance / 1e4) for x in means]


def runs_with(fit, remainder, error=1e-6, L=256):
    energies = nsptgen.sum_series(fit, BETAS).borel.values + remainder
    return [
        MonteCarloMeans(
            Ensemble(3, (L, L), beta=float(beta)),
            Estimate(float(energy), error, 1.0),
            *[Estimate()] * 3,
            {},
            0.8,
            1000,
            ((1, 0, 1, 1000),),
        )
        for beta, energy in zip(BETAS, energies, strict=True)
    ]


@pytest.mark.parametrize("d", [2, 4])
def test_a_remainder_that_was_put_in_is_found(study, d):
    (fit,) = nsptgen.fit(study)
    amplitude = 3e-3 / LAMBDA_SQUARED[0] ** (d / 2)
    runs = runs_with(fit, amplitude * LAMBDA_SQUARED ** (d / 2))
    found = nsptgen.sum_series(fit, monte_carlo=[*study, *runs]).remainders["borel"]
    assert found.resolved
    assert (found.free_power.d, found.free_power.amplitude) == pytest.approx((d, amplitude), 1e-2)
    assert found.free_power.d_interval_95[0] < d < found.free_power.d_interval_95[1] < d + 1
    assert (found.fixed_power.p_value > 0.99) if d == 2 else (found.fixed_power.p_value < 1e-3)


@pytest.mark.slow
def test_without_a_remainder_none_is_resolved_and_the_errors_hold():
    pulls = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        exact, noisy = (
            nsptgen.fit(synthetic.means(each, 20, (12, 16, 24), (0.0,)))[0] for each in (None, rng)
        )
        runs = runs_with(exact, 1e-4 * rng.normal(size=6), 1e-4)
        found = nsptgen.sum_series(noisy, monte_carlo=runs).remainders["borel"].fixed_power
        pulls.append(found.amplitude / found.amplitude_error)
    assert np.sqrt(np.mean(np.square(pulls))) == pytest.approx(1, abs=3 / 50**0.5)


@pytest.mark.slow
def test_the_monte_carlo_selects_the_true_beta0(study):
    runs = runs_with(nsptgen.fit(study)[0], 0)
    (wrong,) = nsptgen.fit(study, nsptgen.FitOptions(fix={"beta0": 1.5}))
    for found in nsptgen.sum_series(wrong, monte_carlo=runs, scan_beta0=True).beta0.values():
        assert found.best == pytest.approx(1, abs=2e-3)
        assert 0.8 < found.interval_95[0] < 1 < found.interval_95[1] < 1.2


@pytest.mark.slow
def test_a_large_beta0_does_not_hide_in_its_own_truncation_error():
    """With a covariance for each β0, these energies of Rossi and Vicari allowed 3.98."""
    (fit,) = nsptgen.fit(nsptgen.load("example:n3"))
    runs = [
        dataclasses.replace(
            run,
            ensemble=dataclasses.replace(run.ensemble, beta=beta),
            energy=Estimate(energy, 5e-5),
        )
        for run, beta, energy in zip(
            runs_with(fit, 0), (0.29, 0.3, 0.315), (0.45172, 0.43111, 0.404), strict=False
        )
    ]
    for found in nsptgen.sum_series(fit, monte_carlo=runs, scan_beta0=True).beta0.values():
        assert 0.5 < found.interval_95[0] < found.interval_95[1] < 1.5


def test_a_small_lattice_is_named_and_only_means_are_taken(study):
    (fit,) = nsptgen.fit(study)
    run = dataclasses.replace(runs_with(fit, 0.01, L=8)[0], correlation_length=Estimate(3, 0.1))
    assert "effect of the volume" in str(nsptgen.sum_series(fit, monte_carlo=run))
    with pytest.raises(TypeError, match="result of load"):
        nsptgen.sum_series(fit, 0.3, "mc.h5")


@pytest.fixture
def stored(study, tmp_path):
    (fit,) = nsptgen.fit(study)
    runs = runs_with(fit, 50 * LAMBDA_SQUARED) + runs_with(fit, 0.01, L=8)[:1]
    (tmp_path / "study.json").write_text(reduced.dumps(study, runs))
    return tmp_path / "study.json"


def test_the_command_takes_the_largest_lattices_and_any_spelling_of_beta(stored, capsys):
    (found,) = as_json(capsys, "sum", stored, "--beta", 0.3, 0.4, "--min-beta", 0.28)["sums"]
    assert [point["beta"] for point in found["points"]] == [*BETAS, 0.4]
    assert found["points"][0]["remainder"]["borel"]["value"] == pytest.approx(
        50 * LAMBDA_SQUARED[0]
    )
    fit = found["remainder"]["borel"]["fixed_power"]
    assert (fit["amplitude"], fit["dof"]) == pytest.approx((50, 4))
    for words in (["0.3,0.4"], ["0,4", "0,3"], ["0.4; 0.3"], ["4e-1", "--beta", ".3"]):
        assert as_json(capsys, "sum", stored, "--min-beta", 0.28, "--beta", *words)["sums"] == [
            found
        ]


@pytest.mark.parametrize("ending", ["pdf", "PNG", "svg"])
def test_a_plot_replaces_only_a_plot(ending, stored, tmp_path, capsys):
    path = tmp_path / f"remainder.{ending}"
    for _ in range(2):
        assert "is resolved" in call(main, capsys, "sum", stored, "--plot", path).stdout
    path.write_bytes(other := path.read_bytes().replace(b"nsptgen sum", b"a user's..."))
    assert_refused(call(main, capsys, "sum", stored, "--plot", path), "would be overwritten")
    assert path.read_bytes() == other


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "give --beta"),
        (["--beta", "0"], "beta must be a positive"),
        (["--beta", "hot"], "--beta"),
        (["--beta", "0.3", "--plot", "a.txt"], "must end in"),
        (["--beta", "0.3", "--scan", "beta0"], "needs Monte Carlo runs at two β"),
        (["--beta", "0.3", "--scan", "β_0"], "needs Monte Carlo runs at two β"),
    ],
)
def test_bad_requests_are_refused(words, cause, stored, capsys):
    assert_refused(call(main, capsys, "sum", stored, "--max-L", 32, "--min-L", 12, *words), cause)


def test_a_model_without_running_has_no_borel_sum(capsys):
    done = call(main, capsys, "sum", "example:o2", "--beta", 5, "--json")
    (point,) = json.loads(done.stdout)["sums"][0]["points"]
    assert point["borel"] is None
    assert point["cut"]["value"] == pytest.approx(1 / 20 + 1 / 800 + 0.013263 / 125, abs=2e-5)


def test_a_beta_beyond_the_orders_or_below_any_use_is_warned_of(study):
    (fit,) = nsptgen.fit(study)
    warnings = " ".join(nsptgen.sum_series(fit, [0.15, 1]).warnings)
    assert "β=1: the terms still fall at the last order, n = 20" in warnings
    assert "β=0.15: the sum is ambiguous by" in warnings


@pytest.mark.parametrize("name", ["n3", "o8", "o3", "o2", "cp3"])
def test_every_beta_whose_sum_is_largely_open_is_warned_of(name):
    (fit,) = nsptgen.fit(nsptgen.load(f"example:{name}", min_L=12))
    result = nsptgen.sum_series(fit, np.geomspace(1e-3, 30, 60).round(5))
    warned = [
        any(f"β={x:g}: the sum is ambiguous" in w for w in result.warnings) for x in result.betas
    ]
    for each in result.sums.values():
        open_part = np.maximum(each.ambiguity, abs(each.truncation)) / abs(each.values)
        assert np.all(warned >= (open_part > 0.05))
    assert (warned[0], warned[-1]) == (True, False)


def test_an_order_that_vanishes_is_no_smallest_term():
    """φ⁶ theory has no even orders, and a free field no order but the first."""
    terms = np.array([0.5, 0, -0.01, 0, 0.004, 0, -0.02])
    cut, _ = summed(terms, EXACT[:7, :7], None, [1.0])
    assert (cut.orders, cut.ambiguity[0]) == ((5,), 0.004)
    assert summed(np.array([0.5, 0, 0]), EXACT[:3, :3], None, [1.0])[0].ambiguity[0] == 0


@pytest.mark.parametrize(("xi", "doubtful"), [(np.nan, True), (3.0, False)])
def test_a_lattice_of_unknown_width_does_not_pass_for_infinite_volume(study, xi, doubtful):
    (fit,) = nsptgen.fit(study)
    runs = [dataclasses.replace(x, correlation_length=Estimate(xi)) for x in runs_with(fit, 1e-3)]
    result = nsptgen.sum_series(fit, monte_carlo=runs)
    assert result.small_lattices == tuple(BETAS) * doubtful
    assert any("could not be checked" in text for text in result.warnings) == doubtful
    assert ("effect of the volume" in str(result)) == doubtful


def test_couplings_that_differ_by_round_off_are_one_and_others_look_different(study):
    (fit,) = nsptgen.fit(study)
    runs = runs_with(fit, 1e-3)
    asked = [0.1 * 3, 0.3, 0.4000001, 0.4000002]
    result = nsptgen.sum_series(fit, asked, runs, min_beta=0.1 * 3)
    assert result.betas == (*BETAS, 0.4000001, 0.4000002)
    assert result.remainders["borel"].fixed_power.dof == 3
    assert "0.4000001" in str(result) and "0.4000002" in str(result)


@pytest.mark.parametrize("x", [8.0, 28.7])
def test_a_renormalon_of_dimension_four_is_ambiguous_by_lambda_to_the_fourth(x):
    beta0, b = 0.836, 204 / 121
    running, beta = Renormalon(beta0, b, 4), x * beta0 / 4
    _, borel = summed((beta0 / 4) ** n * gamma(n + b), EXACT, running, [beta])
    expected = np.pi * 4**b * np.exp(4 * running.log_lambda(beta))
    assert borel.ambiguity[0] == pytest.approx(expected, rel=1e-9, abs=0)
