"""The real Belgian policies: the reference fits, and the gain on held-out rows.

reference/belgium_fits.json was computed apart from this package. Its no-graph fit agrees with
glmmTMB 1.1.5, and its spatial fit with glum 3.4.1 given the dispersions and the power.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatweedie as spt
import spatweedie.formula.api as smf
from spatweedie.__main__ import main

REFERENCE = Path(__file__).parent / "reference"
FITS = json.loads((REFERENCE / "belgium_fits.json").read_text())


@pytest.fixture(scope="module")
def belgium(real_data):
    real_data("belgium/beMTPL97.rda")
    return spt.datasets.fetch_belgium()


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize(("cov_type", "method"), [("nonrobust", "newton"), ("HC0", "coordinate")])
def test_reference_fit(belgium, name, cov_type, method):
    expected = FITS[name]
    areas = {"area": "postcode", "graph": belgium.graph} if name == "spatial" else {}
    res = smf.spatial_tweedie(
        expected["formula"],
        belgium.policies.assign(pp=lambda d: d.amount / d.expo),
        dispersion=expected["dispersion"],
        var_weights=expected["var_weights"],
        **areas,
    ).fit(
        lambda1=expected.get("lambda1"),
        lambda2=expected.get("lambda2"),
        cov_type=cov_type,
        method=method,
    )
    assert list(res.params.index) == list(expected["params"])
    assert_allclose(res.params, list(expected["params"].values()), rtol=0, atol=1e-6)
    assert_allclose(res.bse, list(expected[f"bse_{cov_type}"].values()), rtol=1e-5)
    assert_allclose(res.var_power, expected["var_power"], rtol=0, atol=1e-7)
    assert_allclose(res.var_power_bse, expected[f"var_power_bse_{cov_type}"], rtol=1e-5)
    assert_allclose(res.llf, expected["llf"], rtol=1e-10)
    assert_allclose(res.fit_history["objective"][-1], expected["objective"], rtol=1e-10)
    assert_allclose(res.deviance, expected["deviance"], rtol=1e-7)
    if areas:
        effects = pd.read_csv(REFERENCE / "belgium_effects.csv", index_col=0)
        found = res.spatial_effects.loc[effects.index]
        assert_allclose(found["effect"], effects["effect"], rtol=0, atol=1e-6)
        if cov_type == "nonrobust":
            assert_allclose(found["se"], effects["se_nonrobust"], rtol=1e-5)


@pytest.mark.parametrize(("cap", "most"), [(10_000, -0.0010), (np.inf, 0.0005)])
def test_held_out_deviance_against_no_graph(belgium, cap, most):
    data = belgium.policies.assign(loss=lambda d: d.amount.clip(upper=cap))
    terms = FITS["spatial"]["formula"].split("~")[1]
    totals = np.zeros(2)
    for fold in range(5):
        train, test = data[data.id % 5 != fold], data[data.id % 5 == fold]
        for i, areas in enumerate([{}, {"area": "postcode", "graph": belgium.graph}]):
            res = smf.spatial_tweedie(
                f"loss ~{terms}", train, dispersion=f"~{terms}", exposure="expo", **areas
            ).fit()
            y, mu = test.loss / test.expo, res.predict(test, which="rate")
            unit = 2 * (y**0.4 / (-0.6 * 0.4) + y * mu**-0.6 / 0.6 + mu**0.4 / 0.4)
            totals[i] += (test.expo * unit).sum()
    assert totals[1] / totals[0] - 1 <= most


def test_command_prints_the_default_fit(belgium, capsys):
    main(["belgium"])
    output = capsys.readouterr().out
    assert "163212" in output
    assert "leave-one-out deviance" in output
