import pytest

from tests.storage.saved import rich_fit


@pytest.fixture(scope="package")
def saved(tmp_path_factory):
    """Rows, their fit and its file. Edit none of them."""
    rows, fit = rich_fit()
    path = tmp_path_factory.mktemp("saved") / "rich.spt"
    fit.save(path)
    return rows, fit, path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.spt"
