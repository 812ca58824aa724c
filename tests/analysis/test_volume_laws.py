"""The fit and the sum of gauge theory and of a scalar field, on means with known limits."""

import dataclasses

import numpy as np
import pytest
import scipy.special
from nsptgen.analysis.cli import main
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.data.means import Means
from nsptgen.analysis.data.monte_carlo import Estimate
from nsptgen.analysis.data.problems import collected
from nsptgen.analysis.fitting.theory import exact
from nsptgen.analysis.read import reduced
from nsptgen.codegen.physics.action import resolve

import nsptgen
from nsptgen import FitOptions
from tests.analysis.commands import as_json
from tests.analysis.printable import assert_printable
from tests.helpers import assert_refused, call

pytestmark = pytest.mark.filterwarnings("default::nsptgen.AnalysisWarning")


def means(values, error=1e-5, **theory):
    """Return means at ε = 0 that lie on these values, with this relative error."""
    ensemble, values = Ensemble(eps=0, order=2 * len(values), **theory), np.array(values, float)
    covariance = np.diag((error * values) ** 2)
    return Means(ensemble, values, covariance, np.ones(len(values)), 1000, ())


def saved(folder, study):
    (folder / "study.json").write_text(reduced.dumps(study))
    return folder / "study.json"


def beta0(N):
    return 11 * N**2 / (12 * np.pi**2)


def plaquette(N=3, highest=12, sixth=0.0):
    """Return the limits and the lattices of a series that runs at one loop."""
    family = Ensemble(N=N, L=(4,) * 4, eps=0, order=2, model="gauge", boundary="twist-srq").family
    limit = [E.value for E in exact.infinite_volume(family).values()]
    for n in range(4, highest + 1):
        limit.append(limit[-1] * n * beta0(N) / 4)
    n, f, study = np.arange(highest), np.r_[0, limit[1:]], []
    for L in (4, 6, 8, 10, 12):
        # α_L = α/(1 - β0 α ln L), so the binomial series gives its powers.
        powers = scipy.special.comb(n[:, None], n) * (beta0(N) * np.log(L)) ** (n[:, None] - n)
        values = limit - powers @ f * (1 + sixth / L**2) / L**4
        study.append(means(values, N=N, L=(L,) * 4, model="gauge", boundary="twist-srq"))
    return limit, study


@pytest.mark.parametrize(("N", "sixth"), [(2, 0), (3, 0), (3, 5)])
def test_the_plaquette_goes_to_infinite_volume_as_one_over_l4(N, sixth):
    limit, study = plaquette(N, sixth=sixth)
    (fit,) = nsptgen.fit(study, FitOptions(loops=1, l4=bool(sixth)))
    assert fit.chi2 < 1e-6 and [c.value for c in fit.coefficients] == pytest.approx(limit, 1e-7)
    assert (fit.falloff, fit.ratios[-1].value) == pytest.approx((4, beta0(N) / 4), 1e-6)
    assert nsptgen.scan_beta0(fit).verdict == "confirm"


def test_the_ratios_of_the_plaquette_are_shown_against_a_quarter_of_beta0(tmp_path, capsys):
    path = saved(tmp_path, plaquette(2)[1] + plaquette(3)[1])
    text = call(main, capsys, "fit", path, "--loops", 1, "--variants").stdout
    assert "4r_n/β0" in text and "F_n(L)/L⁴" in text and "with 1/L⁶ term" in text
    assert "2r_n" not in text and "recalled" in text
    found = as_json(capsys, "fit", path, "--loops", 1)
    assert [x["ratio_limit"] for x in found["fits"]] == pytest.approx([beta0(2) / 4, beta0(3) / 4])
    assert found["over_ranks"][0]["ratios"][-1]["constant"]["value"] == pytest.approx(1, 1e-6)
    fourth = found["fits"][1]["coefficients"][3]
    assert (fourth["exact"], fourth["recalled"], fourth["error"] > 0) == (None, 9.417, True)
    figure = nsptgen.fit(plaquette()[1], FitOptions(loops=1))[0].plot("ratios")
    assert r"\beta_0/4" in figure.axes[0].get_ylabel()
    assert_printable(figure)


def test_a_twisted_plaquette_has_no_first_amplitude_and_the_c_i_of_its_running():
    with collected(pass_on=False):  # The data run at one loop, so this fit is poor.
        (fit,) = nsptgen.fit(plaquette()[1], FitOptions(wilson_rg=True))
        (three,) = nsptgen.fit(plaquette()[1], FitOptions(loops=3))
    assert "β2 is known only at second hand" in str(three) and "β2" not in str(fit)
    assert (fit.parameters["f_1"].state, fit.parameters["f_1"].value) == ("fixed", 0)
    assert fit.parameters["c_1"].value == pytest.approx(-17 * 9 / (44 * np.pi**2))


def test_the_remainder_of_the_plaquette_is_fitted_to_lambda_to_the_fourth():
    (fit,) = nsptgen.fit(plaquette(highest=20)[1], FitOptions(loops=1))
    betas = np.array([2.4, 2.6, 2.8, 3.0])
    energies = nsptgen.sum_series(fit, betas).borel.values + 300 * np.exp(-4 * betas / beta0(3))
    runs = [monte_carlo(beta, energy) for beta, energy in zip(betas, energies, strict=True)]
    with pytest.warns(nsptgen.AnalysisWarning, match="could not be checked"):
        result = nsptgen.sum_series(fit, monte_carlo=runs)
    found = result.remainders["borel"]
    assert (found.fixed_power.d, found.fixed_power.amplitude) == pytest.approx((4, 300), 1e-6)
    assert found.free_power.d == pytest.approx(4, 1e-3) and "with d = 4" in str(result)
    assert result.cut.orders[0] == int(4 * betas[0] / beta0(3))


def monte_carlo(beta, energy):
    lattice = {"N": 3, "L": (16,) * 4, "model": "gauge", "action": "standard"}
    ensemble = Ensemble(**lattice, boundary="periodic", beta=float(beta))
    rest = *[Estimate()] * 3, {}, 0.8, 1000, ((1, 0, 1, 1000),)
    return nsptgen.MonteCarloMeans(ensemble, Estimate(float(energy), 1e-6, 1.0), *rest)


def test_in_three_dimensions_the_fit_of_the_plaquette_ends_at_the_third_order(tmp_path, capsys):
    def values(L):
        return 8 / 3, 1.951315 - 1 / L**2 + 2 / L**3, 6.8612 - 3 / L + 1 / L**2, 30 + np.log(L)

    theory = {"N": 3, "model": "gauge", "boundary": "twist-ts"}
    path = saved(tmp_path, [means(values(L), L=(L,) * 3, **theory) for L in (4, 6, 8, 12)])
    done = call(main, capsys, "fit", path)
    assert "E_4 diverges as ln L" in done.stdout and "the fit ends at E_3" in done.stderr
    assert "6.8612 (second hand)" in done.stdout and "E_3 + a_3/L + b_3/L²" in done.stdout
    (fit,) = as_json(capsys, "fit", path)["fits"]
    assert [c["value"] for c in fit["coefficients"]] == pytest.approx([8 / 3, 1.951315, 6.8612])
    assert fit["coefficients"][2]["error"] > 0


def test_in_two_dimensions_the_plaquette_has_exact_values_and_no_fit(tmp_path, capsys):
    theory = {"N": 2, "model": "gauge", "boundary": "twist-ts"}
    path = saved(tmp_path, [means([1.5, 0.1, 0.1, 0.2], L=(L, L), **theory) for L in (2, 4)])
    done = call(main, capsys, "fit", path)
    assert done.returncode == 0 and "is not that of infinite volume" in done.stderr
    assert done.stdout.count("0.1953125") == 2


def rings(sizes, error, fourth=lambda L: -1 - 30 * np.exp(-L)):
    study = []
    for L in sizes:
        theory = {"N": 1, "L": (L,), "model": "scalar"}
        low = exact.finite_volume(Ensemble(eps=0, order=8, **theory))
        study.append(means([*(E.value for E in low.values()), fourth(L)], error, **theory))
    return study


def test_a_scalar_is_a_constant_fit_to_the_rings_that_agree():
    (fit,) = nsptgen.fit(rings((2, 4, 16, 24, 32), 1e-3), FitOptions(exact=False))
    assert fit.left_out == (((2,), (2, 3, 4)), ((4,), (2, 3, 4))) and fit.chi2 < 1e-3
    assert [c.value for c in fit.coefficients[:3]] == pytest.approx(
        [c.exact for c in fit.coefficients[:3]], 1e-5
    )
    last = fit.coefficients[3]
    assert (last.value, last.error) == pytest.approx((-1, 1e-3 / 3**0.5), 1e-5)
    assert "L=4 is left out for n = 2..4" in str(fit) and "r_n" in str(fit)
    assert "without 2" in nsptgen.variants(fit)
    assert_printable(fit.plot("volume"))


def test_a_ring_that_disagrees_in_one_order_is_left_out_of_that_order():
    (fit,) = nsptgen.fit(rings((16, 24, 32), 1e-3, lambda L: -1 - 0.01 * (L == 16)))
    assert fit.left_out == (((16,), (4,)),) and fit.coefficients[3].value == pytest.approx(-1)


@pytest.mark.parametrize(
    ("sizes", "words"),
    [
        ((4, 32), ["could not be checked"]),
        # E_2 and E_3 are given, and the ring of 4 sites misses them by many errors.
        ((3, 4), ["even the largest lattice is too small", "try a larger L"]),
    ],
)
def test_a_constant_fit_says_what_it_could_not_check(sizes, words):
    with collected(pass_on=False) as warnings:
        (fit,) = nsptgen.fit(rings(sizes, 1e-3))
    assert all(word in warning for word, warning in zip(words, warnings, strict=True))
    assert fit.coefficients[3].value == pytest.approx(-1 - 30 * np.exp(-sizes[1]))


@pytest.mark.slow
def test_the_errors_of_a_constant_fit_hold_beside_rings_that_are_nearly_large_enough():
    rng, study, pulls = np.random.default_rng(1), rings((4, 6, 8, 10, 12, 16), 3e-3), []
    for _ in range(200):
        noisy = [dataclasses.replace(x, values=rng.normal(x.values, x.errors)) for x in study]
        with collected(pass_on=False):
            last = nsptgen.fit(noisy)[0].coefficients[3]
        pulls.append((last.value + 1) / last.error)
    assert np.sqrt(np.mean(np.square(pulls))) == pytest.approx(1, abs=3 / 400**0.5)


def test_a_scalar_is_summed_to_its_smallest_term_and_ignores_the_running():
    with pytest.warns(nsptgen.AnalysisWarning, match="--l4 is ignored: finite-size effects fall"):
        (fit,) = nsptgen.fit(rings((16, 24), 1e-3), FitOptions(l4=True))
    with pytest.warns(nsptgen.AnalysisWarning, match="β=1: the sum is ambiguous"):
        result = nsptgen.sum_series(fit, [1])
    assert (result.borel, result.cut.values[0]) == (None, pytest.approx(0.5 - 0.15))


@pytest.mark.parametrize("round_off", [0, 1e-17])
def test_orders_without_a_diagram_neither_end_the_fit_nor_the_sum(round_off):
    """With φ⁶ alone every even order is zero. The contour engine leaves round-off in its place."""
    phi = nsptgen.phi
    action = resolve((phi(1) - phi(0)) ** 2 / 2 + phi(0) ** 2 + phi(0) ** 6 / 6, "scalar", 1).name
    third = -5 * 12**-1.5  # E_3 = -2⟨φ⁶⟩/6 = -5 G(0)³, with G(0) = 1/√12.
    values = [0.5, round_off, third, round_off, 0.3, round_off]
    study = [means(values, 1e-3, N=1, L=(L,), model="scalar", action=action) for L in (16, 24)]
    with collected(pass_on=False) as warnings:
        (fit,) = nsptgen.fit(study, FitOptions(exact=False))
        result = nsptgen.sum_series(fit, 5)
    assert [c.value for c in fit.coefficients] == pytest.approx([0.5, 0, third, 0, 0.3])
    assert [c.exact for c in fit.coefficients[:4]] == pytest.approx([0.5, 0, third, 0])
    assert (fit.dof, result.cut.ambiguity[0]) == (3, pytest.approx(0.3 / 5**5))
    assert len(warnings) == 1 and "the terms still fall" in warnings[0]


def test_coefficients_are_also_given_in_alpha_s(tmp_path, capsys):
    """α_s = 3/(2πβ), so the plaquette of SU(3) starts with 4π/3."""
    limit, study = plaquette(highest=5)
    path, option = saved(tmp_path, study), ("--coupling", "α_s")
    found = as_json(capsys, "fit", path, "--loops", 1, *option)
    (series,), last = found["alpha_s"], found["fits"][0]["coefficients"][-1]
    expected = limit * (2 * np.pi / 3) ** np.arange(1, 6)
    assert [c["value"] for c in series["coefficients"]] == pytest.approx(expected)
    assert series["coefficients"][-1]["error"] / expected[-1] == pytest.approx(
        last["error"] / limit[-1]
    )
    assert call(main, capsys, "summary", path, *option).stdout.count("4.188790(42)") == 5
    call(main, capsys, "export", path, *option, "--out", tex := tmp_path / "a.tex")
    assert "1 & $4.18879$" in tex.read_text()
    assert_refused(call(main, capsys, "export", path, *option, "--out", "a.csv"), "--format latex")
    path = saved(tmp_path, [means([0.1], N=3, L=(4, 4))])
    assert_refused(call(main, capsys, "summary", path, *option), "gauge theory has alpha_s")
