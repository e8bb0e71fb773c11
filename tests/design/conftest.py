import pytest

from tests.comparisons import quick_fit
from tests.portfolios import policies


@pytest.fixture(scope="session")
def _data():
    return policies(800)


@pytest.fixture
def data(_data):
    return _data.copy()


@pytest.fixture(scope="session")
def clean(_data):
    """The fit of `data` as it is."""
    return quick_fit(_data)
