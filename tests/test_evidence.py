"""Short versions of benchmarks/evidence.py. Only low orders have tails light enough for them."""

import numpy as np
import pytest
import scipy.stats

from benchmarks import evidence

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
