"""Short versions of the evidence in benchmarks/. Only low orders have tails light enough."""

import numpy as np
import pytest
import scipy.stats

from benchmarks import evidence, gauge_evidence

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::analysis.AnalysisWarning")]


def assert_agree(comparisons, precision):
    """Within the pull that one in a thousand such sets exceeds, and with a small error."""
    found = list(comparisons)
    pulls = np.concatenate([each.pulls for each in found])
    assert abs(pulls).max() < scipy.stats.norm.isf(0.0005 / len(pulls)), found
    assert all(each.precision[0] < precision for each in found)


@pytest.mark.parametrize("integrator", ["lm", "rk2"])
def test_rings_have_the_values_of_their_transfer_matrix(integrator):
    assert_agree(evidence.rings(0.05, 4, integrator), 0.01)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_low_orders_of_each_model_are_exact(dim):
    assert_agree(evidence.low_orders(0.1, dim, "lm"), 0.05)


def test_a_model_agrees_with_its_twin():
    assert_agree(evidence.twins(0.05, 4, "lm"), 0.01)


@pytest.mark.parametrize("part", ["two_dimensions", "parma"])
def test_gauge_theory_has_its_exact_values_and_those_of_another_code(part):
    assert_agree(getattr(gauge_evidence, part)(0.05), 0.01)


def test_gauge_theory_has_its_exact_values_in_four_dimensions():
    assert_agree(gauge_evidence.four_dimensions(0.25, L=4), 0.002)


def test_an_invariant_depends_neither_on_the_gauge_fixing_nor_on_the_twist():
    assert_agree(gauge_evidence.invariance(0.06), 0.005)


def test_lm_stays_of_second_order_with_gauge_fixing():
    """Doubling ε multiplies its bias by four, and not by two."""
    (fine, error), (coarse, its_error) = (gauge_evidence.bias("lm", x, 1500) for x in (0.2, 0.4))
    assert coarse - 2 * fine > 3 * np.hypot(its_error, 2 * error)
    assert abs(coarse - 4 * fine) < 3.5 * np.hypot(its_error, 4 * error)


def test_monte_carlo_has_the_published_plaquette():
    assert_agree([gauge_evidence.plaquette(5.7, 6, 2000)], 0.002)
