import os
from pathlib import Path

import pytest
import threadpoolctl
from hypothesis import settings

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    import scipy.linalg  # noqa: F401 (only a library that is loaded can be limited)

    with threadpoolctl.threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def public_data():
    """The SLICOT and Oberwolfach files carry no licence, so they are not in the repository."""
    if not (folder := os.environ.get("NLMM_PUBLIC_DATA")):
        pytest.skip("NLMM_PUBLIC_DATA is not set")
    return Path(folder)
