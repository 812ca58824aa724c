"""The null test with free c_i, where χ² has a curved valley and several minima."""

import numpy as np
import pytest
from nsptgen.analysis.fitting.least_squares import LeastSquares
from nsptgen.analysis.fitting.migrad import minimise, minimise_quickly
from nsptgen.analysis.fitting.null_test import _scan

from nsptgen import analysis
from tests.analysis import synthetic
from tests.helpers import DATA

pytestmark = pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")


@pytest.mark.slow
def test_a_long_valley_is_followed_to_its_end_without_minuit():
    """Steps in all parameters stall here, 15 above the minimum."""
    lattices = analysis.extrapolate(analysis.load(DATA / "N3-finite-volume.csv"))
    problem = LeastSquares(lattices, 20, analysis.FitOptions(wilson=True, beta0_scale=4))
    quick = minimise_quickly(problem, problem.constraints)
    assert (quick.converged, quick.fmin) == (True, None)
    assert quick.chi2 == pytest.approx(minimise(problem, problem.constraints).chi2, abs=1e-3)


def test_the_profile_is_that_of_separate_fits():
    means = synthetic.means(np.random.default_rng(1), 6, wilson=[0.02, -0.001])

    def fit(scale):
        options = {"wilson": True, "systematics": False, "covariance": "none"}
        return analysis.fit(means, analysis.FitOptions(**options, beta0_scale=scale))[0]

    scan, scales = _scan(fit(1), lowest=1), [0.5, 1, 2]
    expected = np.array([fit(scale).chi2 for scale in scales]) - fit(scan.best).chi2
    assert np.interp(scales, scan.scales, scan.delta_chi2) == pytest.approx(expected, abs=1e-2)
