import dataclasses

import numpy as np
import pyerrors
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nsptgen.analysis import AnalysisWarning
from nsptgen.analysis.data.notation import with_error
from nsptgen.analysis.statistics.autocorrelation import average
from nsptgen.analysis.statistics.means import combine, thermalised
from nsptgen.analysis.statistics.thermalisation import find_cut
from nsptgen.runtime import Simulation

from tests.analysis.synthetic import ar1, history


@pytest.mark.parametrize("rho", [0, 0.5, 0.9, 0.97])
def test_ar1_has_the_closed_form(rho):
    rows, tau = 200_000, (1 + rho) / (2 * (1 - rho))
    found = average([ar1(np.random.default_rng(1), rho, (rows, 1))])
    # Madras and Sokal's error of tau_int, and what a window of 5 tau_int leaves out.
    tolerance = 3 * np.sqrt(2 * (10 * tau + 1) / rows) + np.exp(-5)
    assert found.tau_int[0] == pytest.approx(tau, rel=tolerance)
    assert found.covariance[0, 0] == pytest.approx(
        2 * tau / rows, rel=tolerance + 3 * np.sqrt(2 * tau / rows)
    )


def test_a_real_history_agrees_with_pyerrors():
    simulation, rows = Simulation(2, 6, 8, 0.02, engine="series"), []
    simulation.step(1000)
    for _ in range(20_000):
        simulation.step(4)
        rows.append(simulation.energy()[2::2])
    found = average([np.array(rows)])
    for n, column in enumerate(np.array(rows).T):
        theirs = pyerrors.Obs([column], ["run"])
        theirs.gamma_method()
        assert found.mean[n] == pytest.approx(theirs.value, rel=1e-12)
        assert found.covariance[n, n] ** 0.5 == pytest.approx(theirs.dvalue, rel=0.15)
        assert found.tau_int[n] == pytest.approx(theirs.e_tauint["run"], rel=0.15)


def test_a_weak_slow_mode_needs_the_wider_window():
    rng, rows, share = np.random.default_rng(3), 1_000_000, 0.02
    # The softest mode of 48×48 relaxes at the rate 2Nω, and a measurement takes τ = 0.2.
    rho = np.exp(-2 * 3 * 4 * np.sin(np.pi / 48) ** 2 * 0.2)
    values = (1 - share) ** 0.5 * rng.normal(size=(rows, 1)) + share**0.5 * ar1(rng, rho, (rows, 1))
    run, window = history(values, L=48, eps=0.002), round(-3 / np.log(rho))
    tail = share * rho / (1 - rho)
    with pytest.warns(AnalysisWarning, match="--no-slow-modes"):
        assert combine([run], slow_modes=False)[0].tau_int[0] < (0.5 + tail) / 2
    assert combine([run])[0].tau_int[0] == pytest.approx(
        0.5 + tail * (1 - np.exp(-3)), rel=3 * np.sqrt(2 * (2 * window + 1) / rows)
    )


def replicas_with_a_slow_mode(slow_times, replicas=1000):
    """Each column is a replica around zero. The softest mode has half the variance of its mean."""
    rng, slow = np.random.default_rng(6), 20
    shape, rho = (slow_times * slow, replicas), np.exp(-1 / slow)
    values = rng.normal(size=shape) + ar1(rng, rho, shape) / np.sqrt(2 * slow)
    return history(values, L=20, eps=1 / (6 * 4 * np.sin(np.pi / 20) ** 2) / (100 * slow))


def covered(run, **options):
    (means,) = combine([run], **options)
    return np.mean(abs(means.values) < means.errors)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")
@pytest.mark.parametrize("slow_times", [35, 140])
def test_the_default_errors_cover_replicas_and_the_papers_do_not(slow_times):
    run, tolerance = replicas_with_a_slow_mode(slow_times), 3 * np.sqrt(0.6827 * 0.3173 / 1000)
    assert covered(run) == pytest.approx(0.6827, abs=tolerance)
    assert covered(run, slow_modes=False) < 0.6827 - 2 * tolerance


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")
def test_a_short_history_covers_less_and_says_so():
    run = replicas_with_a_slow_mode(9)
    with pytest.warns(AnalysisWarning, match="9 relaxation times"):
        combine([history(run.energy[:, 2:3], L=20, eps=run.ensemble.eps)])
    # Real replicas of this length cover 61%.
    assert covered(run) == pytest.approx(0.61, abs=3 * np.sqrt(0.61 * 0.39 / 1000))


def test_a_slow_mode_that_orders_share_is_in_their_correlation():
    rng, rows, slow = np.random.default_rng(7), 400_000, 20
    shared = ar1(rng, np.exp(-1 / slow), (rows, 1)) / np.sqrt(2 * slow)
    covariance = average([rng.normal(size=(rows, 2)) + shared], 3 * slow).covariance
    # The mode has half the variance of each mean. Sums over six of its times hold 5/6 of that.
    assert covariance[0, 1] / np.sqrt(covariance.diagonal().prod()) == pytest.approx(
        5 / 11, abs=3 * np.sqrt(4 * slow / rows)
    )


def test_the_correlation_between_orders():
    rows, mixing = 100_000, np.linalg.cholesky([[1, 0.9], [0.9, 1]])
    covariance = average([ar1(np.random.default_rng(2), 0.8, (rows, 2)) @ mixing.T]).covariance
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert correlation == pytest.approx(0.9, abs=4 * (1 - 0.9**2) / np.sqrt(rows / 18))


@given(st.integers(0, 99), st.floats(-20, 20), st.integers(2, 300))
def test_errors_scale_with_the_data_and_are_never_indefinite(seed, decades, rows):
    data = ar1(np.random.default_rng(seed), 0.7, (rows, 4))
    plain, scaled = average([data]), average([data * 10**decades])
    assert scaled.covariance / 100**decades == pytest.approx(plain.covariance, rel=1e-6, abs=1e-12)
    assert np.linalg.eigvalsh(plain.covariance).min() > -1e-12


def test_the_cut_follows_a_drift_but_not_a_spike():
    rng, time = np.random.default_rng(3), np.arange(4000)[:, None]
    calm = ar1(rng, 0.5, (4000, 2))
    assert find_cut(history(calm)) < 40
    assert find_cut(history(calm + 1000 * (time == 900))) < 40
    cut = find_cut(history(calm + 50 * np.exp(-time / 100) * [0, 1]))
    assert 50 * np.exp(-cut / 100) < 0.3
    assert cut < 1200


def test_a_given_range_includes_its_ends():
    kept = thermalised(history(np.ones((100, 1)), eps=0.007), (7, 21)).measured
    assert list(kept.step[[0, -1]]) == [1000, 3000]


def test_independent_runs_are_pooled_and_copies_are_not():
    rng = np.random.default_rng(4)
    runs = [
        history(ar1(rng, 0.5, (2000, 1)), seeded=f"seed 1 replica {replica}")
        for replica in range(4)
    ]
    (pooled,) = combine(runs)
    assert pooled.measurements == 8000
    assert pooled.errors[0] == pytest.approx(np.sqrt(3 / 8000), rel=0.15)
    with pytest.warns(AnalysisWarning, match="same noise"):
        (again,) = combine([*runs, dataclasses.replace(runs[0], name="copy")])
    assert again.errors == pooled.errors


@pytest.mark.parametrize(
    ("spoil", "warning", "kept"),
    [
        (lambda h: h.rows(h.step <= 1000), "short", 10),
        (lambda h: history(np.full((500, 1), 0.1)), "constant", 500),
        (lambda h: h.rows(abs(h.step - 9000) > 250), "gaps", 495),
        (lambda h: h.rows(np.r_[:300, 290:500]), "repeat earlier steps", 500),
        (
            lambda h: history(np.where(h.step[:, None] < 50_000, h.energy[:, 2:], np.nan)),
            "NaN",
            499,
        ),
    ],
)
def test_poor_histories_give_a_result_and_a_warning(spoil, warning, kept):
    run = spoil(history(ar1(np.random.default_rng(5), 0.3, (500, 1))))
    with pytest.warns(AnalysisWarning, match=warning):
        (means,) = combine([thermalised(run, (0, np.inf))])
    assert means.measurements == kept
    assert np.isfinite(means.errors).all()


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.111142, 0.000101, "0.11114(10)"),
        (2.7134e-3, 1.26e-5, "2.713(13)e-03"),
        (-4e-15, 8.1e-14, "(-0.4 ± 8.1)e-14"),
        (1.0, 0.0999, "1.00(10)"),
        (1234.0, 56.0, "1234(56)"),
    ],
)
def test_values_are_printed_with_two_digits_of_error(value, error, text):
    assert with_error(value, error) == text


def test_an_error_that_rests_on_one_measurement_is_named(recwarn):
    values = np.random.default_rng(1).normal(size=(400, 4))
    combine([history(values)])
    assert not recwarn
    values[200, 2:] = 30
    with pytest.warns(AnalysisWarning, match="over half of the variance of E_3"):
        combine([history(values)])


def test_an_odd_order_must_vanish_but_for_round_off(recwarn):
    run = history(np.random.default_rng(1).normal(size=(400, 3)))
    run.energy[:, 5] = 1e-16
    combine([run])
    assert not recwarn
    run.energy[:, 5] = 0.05
    with pytest.warns(AnalysisWarning, match=r"g\^5 should vanish"):
        combine([run])
