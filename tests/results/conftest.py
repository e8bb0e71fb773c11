import pytest

from tests.portfolios import model, policies


@pytest.fixture(scope="package")
def data():
    """Rows whose index is neither sorted nor positions. Do not edit the frame."""
    frame = policies()
    return frame.set_axis([f"p{i}" for i in frame.index[::-1]])


@pytest.fixture(scope="package")
def fit(data):
    return model(data).fit(lambda1=0.5, lambda2=3.0)
