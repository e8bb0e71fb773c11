"""Every release must open a file of format 1, and get the numbers that were got when it was saved.

NEVER regenerate or edit the files in format_1/, or the numbers here: they stand for the models that
users have saved. If this test fails, mend the code that reads them. A new format gets a new folder.
"""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatweedie as spt

FOLDER = Path(__file__).parent / "format_1"
NUMBERS = {
    "var_power": 1.4838666594250303,
    "var_power_bse": 0.011640826818921686,
    "lambda1": 0.5,
    "lambda2": 8.912902981198737,
    "edf": 3.261010347788347,
    "llf": -4028.5810342217037,
    "aic": 8097.684089138984,
    "deviance": 6965.451072947236,
    "df_resid": 1983.7389896522116,
}
BASE_RATE, OFF_BALANCE = 2.407092093990573, 0.9962021408019704


@pytest.fixture(scope="module")
def loaded():
    return spt.load(FOLDER / "model.spt")


def test_estimates(loaded):
    expected = pd.read_csv(FOLDER / "parameters.csv", index_col="name")
    assert list(loaded.params.index) == list(expected.index)
    assert_allclose([loaded.params, loaded.bse], expected.T, rtol=1e-10)
    assert {name: getattr(loaded, name) for name in NUMBERS} == pytest.approx(NUMBERS, rel=1e-10)
    assert f"{NUMBERS['aic']:.1f}" in str(loaded.summary())


def test_predictions_and_intervals(loaded):
    rows = pd.read_csv(FOLDER / "predictions.csv", dtype={"area": str})
    for which in "mean", "rate", "linear", "dispersion", "variance", "prob_zero":
        assert_allclose(loaded.predict(rows, which), rows[which], rtol=1e-10)
    columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
    assert_allclose(loaded.get_prediction(rows).summary_frame()[columns], rows[columns], rtol=1e-10)


def test_rating_tables(loaded):
    tables = loaded.rating_tables()
    assert_allclose([tables.base_rate, tables.off_balance], [BASE_RATE, OFF_BALANCE], rtol=1e-10)
    for name, expected in pd.read_csv(FOLDER / "tables.csv", dtype={"level": str}).groupby("table"):
        levels = tables[name].index.to_frame().astype(str).agg(":".join, axis=1)
        assert list(levels) == list(expected.level)
        assert_allclose(tables[name][expected.columns[2:]], expected.iloc[:, 2:], rtol=1e-10)


def test_map(loaded):
    graph = loaded.model.graph
    assert list(graph.ids) == ["00", "01", "02", "03", "04", "05"]
    assert len(graph.edges) == 11
    assert graph.geometry.crs.to_epsg() == 32631
    assert_allclose(graph.geometry.area / 1e6, [0.84, 1, 1, 1, 1, 2])
