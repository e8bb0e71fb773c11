import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import spatweedie as spt
import spatweedie.formula.api as smf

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


@pytest.fixture(scope="session")
def example():
    """The offline example: 50,000 simulated policies on 88 counties. Do not edit its frame."""
    return spt.datasets.load_example()


@pytest.fixture(scope="session")
def example_fit(example):
    """The default fit of the offline example."""
    return smf.spatial_tweedie(
        "loss ~ coverage + fuel + bs(age, df=5)",
        example.policies,
        dispersion="~ coverage + fuel",
        area="county",
        graph=example.graph,
        exposure="years",
    ).fit()
