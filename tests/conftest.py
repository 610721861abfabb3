import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("RAILMPC_REAL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set RAILMPC_REAL_DATA to the folder of real networks and ridership files")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def small_model():
    """An ensemble really trained, for a second or two, on `small.network()`."""
    import small

    return small.train_model(small.network())
