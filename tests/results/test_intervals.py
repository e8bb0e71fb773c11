"""`get_prediction`, against dense algebra on finite differences and against statsmodels."""

from itertools import product

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as statsmodels_formula
from numpy.testing import assert_allclose
from scipy import linalg

import spatweedie as spt
from tests.portfolios import GRAPH, model, policies


def mean_design(rows):
    """The columns of β, then one for each area."""
    areas = rows.area.to_numpy(dtype=str)[:, None] == GRAPH.ids.to_numpy(dtype=str)
    return np.hstack([patsy.dmatrix("cover + age + x", rows), areas])


def dense_covariance(res, data):
    """Invert the penalised Hessian in (β, α, γ, p), given that the effects sum to zero."""
    at = np.array([res.predict(which="linear"), np.log(res.predict(which="dispersion"))])
    steps, size = np.eye(3) * 1e-3, 5 + len(GRAPH)

    def loss(step):
        mu, phi = np.exp(at + step[:2, None])
        return -np.asarray(
            spt.tweedie.logpdf(data.rate, mu, phi / data.years, res.var_power + step[2])
        )

    def second(a, b):
        return (loss(a + b) - loss(a - b) - loss(b - a) + loss(-a - b)) / 4e-6

    designs = mean_design(data), np.asarray(patsy.dmatrix("fuel", data)), np.ones((len(data), 1))
    sides = list(zip(designs, steps, strict=True))
    hessian = np.block([[x.T * second(a, b) @ z for z, b in sides] for x, a in sides])
    hessian[5:size, 5:size] += res.lambda1 * np.eye(len(GRAPH))
    hessian[5:size, 5:size] += res.lambda2 * GRAPH.laplacian.toarray()
    free = linalg.null_space([np.isin(np.arange(len(hessian)), range(5, size))])
    return free @ np.linalg.inv(free.T @ hessian @ free) @ free.T


def test_intervals_include_the_uncertainty_of_the_area(data):
    res = model(data).fit(lambda1=0.5, lambda2=3.0, cov_type="nonrobust")
    covariance, size = dense_covariance(res, data), 5 + len(GRAPH)
    assert_allclose(res.spatial_effects.se, np.sqrt(np.diag(covariance))[5:size], rtol=1e-4)
    assert_allclose(res.var_power_bse, np.sqrt(covariance[-1, -1]), rtol=1e-4)

    # Every area, the one without rows too, and one that is off the map.
    new = data.iloc[:21].assign(area=[*GRAPH.ids, "99999"])
    x = mean_design(new)
    se = np.sqrt(np.diag(x @ covariance[:size, :size] @ x.T))
    for which, (alpha, z) in product(
        ["mean", "rate", "linear"], [(0.05, 1.959964), (0.5, 0.67449)]
    ):
        value = res.predict(new, which, unknown_area="zero").to_numpy()
        expected = [value, value * se, value * np.exp(-z * se), value * np.exp(z * se)]
        if which == "linear":
            expected = [value, se, value - z * se, value + z * se]
        frame = res.get_prediction(new, which, unknown_area="zero").summary_frame(alpha)
        assert frame.index.equals(new.index)
        assert_allclose(frame, np.transpose(expected), rtol=1e-4, atol=1e-5)


def test_the_sandwich_carries_over_to_predictions(fit, data):
    new = data.iloc[:20].assign(area="99999")
    prediction = fit.get_prediction(new, "linear", unknown_area="zero")
    test = fit.t_test(np.pad(mean_design(new)[:, :5], ((0, 0), (0, 2))))
    assert_allclose(prediction.se_mean, test.sd)
    assert_allclose(prediction.conf_int(0.1), test.conf_int(0.1))


@pytest.mark.parametrize("link", ["Log", "Sqrt", "InversePower"])
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
def test_intervals_equal_statsmodels_under_rising_and_falling_links(link):
    counts, link = policies(p=1), getattr(sm.families.links, link)()
    plain = {"dispersion": "~ 1", "area": None, "graph": None, "exposure": None}
    ours = model(counts, "loss ~ cover", var_power=1, link=link, **plain)
    ours = ours.fit(cov_type="nonrobust", tol=1e-16)
    family = sm.families.Poisson(link, check_link=False)
    theirs = statsmodels_formula.glm("loss ~ cover", counts, family=family).fit(tol=1e-13)
    with np.errstate(divide="ignore"):  # statsmodels tries the link at zero
        expected = theirs.get_prediction(counts).summary_frame()
    ends = ["mean_ci_lower", "mean_ci_upper"]
    expected[ends] = np.sort(expected[ends], axis=1)
    pd.testing.assert_frame_equal(ours.get_prediction(counts).summary_frame(), expected, rtol=1e-6)
