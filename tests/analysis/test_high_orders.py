"""The volume fit at n = 50, where E_n and F_n/L² cancel to twelve digits."""

import mpmath
import numpy as np
import pytest
from nsptgen.analysis.statistics.svd import svd

from nsptgen import analysis
from tests.helpers import DATA

pytestmark = pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")


def one_loop_solution(runs, M, beta0):
    """The paper's parameters E_1..E_M and f_1..f_M, and χ², from the normal equations."""
    design, data = mpmath.zeros(len(runs) * M, 2 * M), mpmath.zeros(len(runs) * M, 1)
    for i, run in enumerate(runs):
        L = run.ensemble.L[0]
        for n in range(M):
            row, weight = i * M + n, 1 / mpmath.mpf(run.errors[n])
            design[row, n], data[row] = weight, weight * run.values[n]
            for k in range(n + 1):
                running = mpmath.binomial(n, k) * (beta0 * mpmath.log(L)) ** (n - k)
                design[row, M + k] = -weight * running / L**2
    solution = mpmath.lu_solve(design.T * design, design.T * data)
    return solution, mpmath.norm(design * solution - data) ** 2


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 3])
def test_the_fit_is_that_of_exact_arithmetic(scale):
    runs = analysis.load(DATA / "N6-order100.csv")
    (fit,) = analysis.fit(runs, analysis.FitOptions(loops=1, exact=False, beta0_scale=scale))
    with mpmath.workdps(200):
        solution, chi2 = one_loop_solution(runs, 50, scale / (8 * mpmath.pi))
    assert fit.valid
    assert fit.chi2 == pytest.approx(float(chi2), rel=1e-8)
    expected = [float(x) for x in solution]
    assert [c.value for c in fit.coefficients] == pytest.approx(expected[:50], rel=1e-8, abs=0)
    assert analysis.scan(fit, "f_5", points=3).best == pytest.approx(expected[54], rel=1e-8, abs=0)


def test_the_ratios_errors_are_not_lost_in_round_off():
    (fit,) = analysis.fit(analysis.load(DATA / "N6-order100.csv"), analysis.FitOptions(exact=False))
    errors = [ratio.error / ratio.value for ratio in fit.ratios]
    assert min(errors) > 0
    # The ansatz fixes r_50, and only the noise of E_50(L) itself can move it.
    noise = max(lattice.statistical[-1, -1] ** 0.5 for lattice in fit.lattices)
    assert errors[-1] < 1000 * noise / fit.coefficients[-1].value


def test_nearly_degenerate_slopes_are_decomposed(capfd):
    slopes = np.load(DATA / "degenerate-slopes.npz")["a"]
    left, singular, right = svd(slopes)
    np.testing.assert_allclose(left * singular @ right, slopes, rtol=0, atol=1e-13)
    assert capfd.readouterr().out == ""  # LAPACK's complaint would spoil the output of --json.
