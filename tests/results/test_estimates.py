"""The numbers of a fit, against sums over its rows and against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as statsmodels_formula
from numpy.testing import assert_allclose

import spatweedie as spt
from tests.portfolios import GRAPH, model, policies

PLAIN = {"dispersion": "~ 1", "area": None, "graph": None}


def test_spatial_effects_have_a_row_for_every_area(fit, data):
    areas = fit.spatial_effects
    assert areas.index.equals(GRAPH.ids)
    assert " ".join(areas) == "effect se relativity ci_lower ci_upper nobs exposure credibility"
    sums = data.groupby("area").years.agg(["size", "sum"]).reindex(GRAPH.ids, fill_value=0)
    assert_allclose(areas[["nobs", "exposure"]], sums)
    ends = areas.effect.to_numpy()[:, None] + np.outer(areas.se, [0, -1.959964, 1.959964])
    assert_allclose(areas[["relativity", "ci_lower", "ci_upper"]], np.exp(ends))
    assert areas.credibility.iloc[-1] == 0
    assert areas.credibility.iloc[:-1].between(0.3, 1).all()


def test_other_links_have_no_relativities(data):
    areas = model(data, link="sqrt").fit(lambda1=1, lambda2=1).spatial_effects
    assert areas.relativity.isna().all()
    assert_allclose(areas.ci_upper, areas.effect + 1.959964 * areas.se, atol=1e-7)


def test_likelihood_and_criteria_follow_from_the_rows(fit, data):
    phi = fit.predict(which="dispersion") / data.years
    llf = spt.tweedie.logpdf(data.rate, fit.predict(which="rate"), phi, fit.var_power).sum()
    k = fit.edf + 7 + 1
    assert_allclose(
        [fit.llf, fit.aic, fit.bic],
        -2 * llf * np.array([-0.5, 1, 1]) + [0, 2 * k, k * np.log(2000)],
    )
    assert_allclose(fit.df_resid, 2000 - 5 - fit.edf)
    assert (fit.nobs, fit.lambda1, fit.lambda2, fit.converged) == (2000, 0.5, 3.0, True)
    effect = fit.spatial_effects.effect.to_numpy()
    penalty = 0.5 * effect @ effect + 3.0 * effect @ GRAPH.laplacian @ effect
    assert_allclose(fit.fit_history["objective"][-1], penalty / 2 - llf)


def test_a_fixed_power_is_not_counted_and_has_no_error(data):
    res = model(data, var_power=1.4).fit(lambda1=1, lambda2=1)
    assert res.var_power == 1.4
    assert np.isnan(res.var_power_bse)
    assert_allclose(res.aic + 2 * res.llf, 2 * (res.edf + 7))


def test_selection_lists_the_penalties_tried(data, fit):
    res = model(data).fit()
    best = res.selection.loc[res.selection.score.idxmin()]
    assert_allclose([res.lambda1, res.lambda2], best[["lambda1", "lambda2"]])
    assert fit.selection.empty


@pytest.mark.parametrize("p", [0, 1.5, 2, 3])
def test_goodness_and_residuals_equal_statsmodels(p):
    rows = policies(p=max(p, 1.5), phi=3.0 if p < 2 else 0.2).assign(count=np.arange(2000) % 3 + 1)
    weights = {"var_weights": rows.years, "freq_weights": rows["count"]}
    ours = model(
        rows, "rate ~ cover + x", var_power=p, link="log", exposure=None, **weights, **PLAIN
    )
    ours = ours.fit(tol=1e-16)
    family = sm.families.Tweedie(var_power=p, link=sm.families.links.Log())
    theirs = statsmodels_formula.glm("rate ~ cover + x", rows, family=family, **weights).fit(
        tol=1e-14
    )
    names = "deviance null_deviance pearson_chi2 df_resid df_model nobs fittedvalues"
    for name in [*names.split(), "resid_response", "resid_pearson", "resid_deviance"]:
        assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-6, 1e-6, err_msg=name)


def test_editing_what_results_return_changes_nothing(data):
    res = model(data).fit(lambda1=1)
    before = str(res.summary()), res.selection.score.sum()
    for frame in res.spatial_effects, res.selection, res.cov_params(), res.params:
        frame.iloc[:] = 0
    assert (str(res.summary()), res.selection.score.sum()) == before
