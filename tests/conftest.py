import os
from unittest import mock

import pytest
from hypothesis import settings

# The tests run side by side, and spinning threads would starve each other.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.helpers")


@pytest.fixture(autouse=True, scope="session")
def relative_approx():
    """Let `approx` have its default absolute tolerance only where exactly zero is expected.

    Otherwise 0 == approx(5e-16) holds, and high orders are that small. A test that means to allow
    an absolute error gives `abs`. Each element of an array, list or dict is compared by this class.
    """
    scalar = type(pytest.approx(0.0))
    for_zero = scalar.DEFAULT_ABSOLUTE_TOLERANCE
    tolerance = property(lambda self: for_zero if self.expected == 0 else 0.0)
    with mock.patch.object(scalar, "DEFAULT_ABSOLUTE_TOLERANCE", tolerance):
        yield


@pytest.fixture(autouse=True, scope="session")
def four_cores():
    """So that the work is split between three or four threads on any machine, if a test asks."""
    with mock.patch("nsptgen.runtime.engines.threads.usable_cores", return_value=4):
        yield
