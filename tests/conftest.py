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
def four_cores():
    """So that the work is split between three or four threads on any machine, if a test asks."""
    with mock.patch("nsptgen.runtime.engines.threads.usable_cores", return_value=4):
        yield
