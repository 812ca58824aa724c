"""The systematic error of the extrapolation in ε."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.stats
from nsptgen.analysis import FitOptions, Means, extrapolate, fit
from nsptgen.analysis.data.ensemble import Ensemble
from nsptgen.analysis.fitting.levels import ONE_SIGMA
from nsptgen.analysis.fitting.theory import exact

from tests.analysis import synthetic

pytestmark = pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")
HIGHEST, STUDIES = 6, 400
TOLERANCE = 3 * np.sqrt(ONE_SIGMA * (1 - ONE_SIGMA) / STUDIES)
LIMIT = synthetic.infinite_volume(HIGHEST)


def coverage(bias, options, step_sizes=synthetic.STEP_SIZES):
    """The share of studies that cover each free E_n, and their p-values.

    `bias(eps, theta)` is added to the data, with one Gaussian theta for each study.
    """
    rng, covered, p_values = np.random.default_rng(0), [], []
    prior = exact.infinite_volume(synthetic.series())[3]
    for _ in range(STUDIES):
        # The true E_3 lies off the known one as its error says.
        theta, offset = rng.normal(), rng.normal() * prior.error * (np.arange(HIGHEST) == 2)
        study = [
            replace(run, values=run.values + offset + bias(run.ensemble.eps, theta))
            for run in synthetic.means(rng, HIGHEST, step_sizes=step_sizes)
        ]
        (result,) = fit(study, options)
        found = zip(result.coefficients, LIMIT + offset, strict=True)
        covered.append([abs(c.value - true) < c.error for c, true in found if c.error])
        p_values.append(result.p_value)
    return np.mean(covered, axis=0), p_values


@pytest.mark.slow
@pytest.mark.parametrize("step_sizes", [synthetic.STEP_SIZES, (0.01, 0.02)])
def test_a_bias_linear_in_eps_squared_is_covered_in_68_percent_with_uniform_p(step_sizes):
    covered, p_values = coverage(lambda eps, theta: 0, FitOptions(), step_sizes)
    assert covered == pytest.approx([ONE_SIGMA] * 4, abs=TOLERANCE)
    assert scipy.stats.kstest(p_values, "uniform").pvalue > 0.003


@pytest.mark.slow
def test_a_term_in_the_next_power_is_covered_too():
    slopes = 1000 * LIMIT * [1, 1, -1, -1, 1, -1]

    def bias(eps, theta):
        return slopes * eps**2 * (1 + theta * 2.5 * 3 * eps)

    def with_the_fitted_slope(eps, theta):
        """θ is defined by the slope of the line. In `bias` a θ under -1.5 cancels most of that."""
        chord = (0.04**3 - 0.02**3) / (0.04**2 - 0.02**2)
        return bias(eps, theta) - slopes * eps**2 * theta * 2.5 * 3 * chord

    for each in (bias, with_the_fitted_slope):
        covered, p_values = coverage(each, FitOptions(), (0.02, 0.04))
        assert covered == pytest.approx([ONE_SIGMA] * 4, abs=TOLERANCE)
    assert scipy.stats.kstest(p_values, "uniform").pvalue > 0.003
    without, _ = coverage(bias, FitOptions(systematics=False), (0.02, 0.04))
    assert without[1:].max() < 0.3


@pytest.mark.parametrize("fourth_power", [0, 3e4])
def test_a_large_bias_of_a_given_order_does_not_hide_a_wrong_ansatz(fourth_power):
    def changed(run):
        eps, L = run.ensemble.eps, run.ensemble.L[0]
        bias = 1e4 * eps**2 * (1 + 2.5 * 3 * eps) * (np.arange(HIGHEST) == 1)
        misfit = fourth_power / L**4 * (np.arange(HIGHEST) > 2)
        return replace(run, values=run.values + LIMIT * (bias + misfit))

    study = synthetic.means(None, HIGHEST, step_sizes=(0.02, 0.04))
    (result,) = fit(list(map(changed, study)))
    assert result.chi2 > 100 * result.dof
    assert result.p_value < 1e-3 if fourth_power else result.p_value > 0.5


def test_the_shift_is_what_the_line_leaves_of_a_free_fields_bias():
    line = 4 * np.sin(np.pi * np.arange(16) / 16) ** 2
    omega = np.add.outer(line, line)

    def run(eps):
        energy = np.mean(1 / (1 - eps * 3 * omega / 2))
        ensemble = Ensemble(3, (16, 16), eps, 2, "euler")
        return Means(ensemble, np.array([energy]), np.eye(1), np.ones(1), 1000, ())

    (lattice,) = extrapolate([run(0.0005), run(0.001)])
    # The power after the next is smaller by about 3 εN for each of the two steps.
    assert lattice.shift == pytest.approx(lattice.values - 1, rel=0.02)


def test_the_sign_of_an_order_changes_nothing_else():
    study, signs = synthetic.means(np.random.default_rng(1), 4), np.array([1, 1, -1, 1])
    both = np.outer(signs, signs)
    flipped = [replace(r, values=signs * r.values, covariance=both * r.covariance) for r in study]
    for before, after in zip(extrapolate(study), extrapolate(flipped), strict=True):
        assert after.covariance(True) == pytest.approx(both * before.covariance(True), abs=0)
        assert np.all(before.covariance(True).diagonal() > before.statistical.diagonal())
    # The ansatz ties the orders together unless the coupling stands still.
    options = FitOptions(exact=False, beta0_scale=0)
    (before,), (after,) = fit(study, options), fit(flipped, options)
    assert after.covariance == pytest.approx(both * before.covariance, rel=1e-9, abs=0)
    assert (after.chi2, after.p_value) == pytest.approx((before.chi2, before.p_value))
