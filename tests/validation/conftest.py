import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="package")
def rows():
    """Policies with four rates, which dividing by exposure leaves a rounding error apart."""
    rng = np.random.default_rng(0)
    rate, exposure = rng.choice([70.1, 110.3, 190.7, 333.3], 400), rng.uniform(0.1, 1, 400)
    actual = rng.gamma(rng.poisson(exposure * rate / 300), 300)
    return pd.DataFrame(
        {"actual": actual, "predicted": rate * exposure, "exposure": exposure, "rate": rate}
    )
