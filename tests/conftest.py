import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """Return a function from a path within the real data to that file, skipping if absent."""

    def locate(relative):
        folder = os.environ.get("SPATWEEDIE_DATA")
        if not folder or not (Path(folder) / relative).exists():
            pytest.skip(f"needs {relative} in the folder that SPATWEEDIE_DATA names")
        return Path(folder) / relative

    return locate


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
