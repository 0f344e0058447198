import os

# Tests run side by side, and BLAS threads would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings
from support import CASES

settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture
def cases():
    """The folder of reference cases, which is not part of the project."""
    if not CASES.is_dir():
        pytest.skip("the reference cases are not in ../shared/cases")
    return CASES
