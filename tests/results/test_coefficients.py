"""Wald inference, against statsmodels' GLM where the models coincide and else by hand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as statsmodels_formula
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import spatweedie as spt
from tests.portfolios import model, policies

MEAN = ["Intercept", "cover[T.full]", "cover[T.plus]", "age", "x"]


@pytest.fixture(scope="module", params=["nonrobust", "HC0"])
def pair(request):
    counts, formula = policies(p=1), "loss ~ cover + age + x"
    plain = {"dispersion": "~ 1", "area": None, "graph": None}
    ours = model(counts, formula, var_power=1, **plain).fit(cov_type=request.param, tol=1e-16)
    glm = statsmodels_formula.glm(
        formula, counts, family=sm.families.Poisson(), exposure=counts.years
    )
    return ours, glm.fit(cov_type=request.param, tol=1e-13)


def test_labels_are_patsys_then_the_dispersions(fit):
    names = [*MEAN, "disp_Intercept", "disp_fuel[T.petrol]"]
    for labelled in fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.conf_int(), fit.cov_params():
        assert list(labelled.index) == names
    assert list(fit.cov_params().columns) == fit.model.exog_names == names


def test_coefficient_table_equals_statsmodels(pair):
    ours, theirs = pair
    for name in "params", "bse", "tvalues":
        pd.testing.assert_series_equal(getattr(ours, name), getattr(theirs, name), rtol=1e-6)
    assert_allclose(ours.pvalues, theirs.pvalues, atol=1e-8)
    pd.testing.assert_frame_equal(ours.conf_int(0.2), theirs.conf_int(0.2), rtol=1e-6)
    assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-5)


@pytest.mark.parametrize(
    "hypothesis",
    [
        "x = 0.1",
        "cover[T.full] = cover[T.plus], 2 * age = -0.01",
        np.eye(5)[1:3],
        (np.eye(5)[1:3], [0.3, 0.0]),
    ],
)
def test_t_and_wald_tests_equal_statsmodels(pair, hypothesis):
    ours, theirs = (res.t_test(hypothesis) for res in pair)
    pd.testing.assert_frame_equal(ours.summary_frame(), theirs.summary_frame(), rtol=1e-5)
    assert str(ours) == str(theirs)
    ours, theirs = (res.wald_test(hypothesis, scalar=True) for res in pair)
    assert_allclose([ours.statistic, ours.pvalue], [theirs.statistic, theirs.pvalue], rtol=1e-5)
    assert str(ours).startswith("<Wald test (chi2): statistic=")


def test_term_tests_equal_statsmodels(pair):
    options = {"extra_constraints": [("both", np.eye(5)[3:])], "scalar": True}
    ours, theirs = (res.wald_test_terms(**options) for res in pair)
    assert list(ours.table.index) == ["Intercept", "cover", "age", "x", "both"]
    assert_allclose(ours.table, theirs.table.astype(float), rtol=1e-5, atol=1e-12)
    assert str(ours).splitlines()[0].split() == ["chi2", "P>chi2", "df", "constraint"]


def test_hypotheses_span_both_formulas(fit):
    weights = np.array([0, 0, 0, 0, 1, 0, -1])
    effect, sd = weights @ fit.params, np.sqrt(weights @ fit.cov_params() @ weights)
    test = fit.t_test("x - disp_fuel[T.petrol] = 0.1")
    assert_allclose([test.effect[0], test.sd[0]], [effect, sd])
    assert_allclose(test.pvalue, 2 * stats.norm.sf(abs(effect - 0.1) / sd))


def test_terms_combine_across_formulas(data):
    res = model(data, dispersion="~ cover").fit(lambda1=1, lambda2=1)
    table = res.wald_test_terms(skip_single=True, combine_terms="cover").table
    assert list(table.index) == ["cover", "disp_cover", "cover"]
    own = res.params.filter(like="cover")
    statistic = own @ np.linalg.solve(res.cov_params().loc[own.index, own.index], own)
    assert_allclose(table.iloc[2], [statistic, stats.chi2.sf(statistic, 4), 4])


def test_a_repeated_hypothesis_counts_once(fit):
    test = fit.wald_test("x = 0, 2 * x = 0")
    assert_allclose([test.statistic, test.pvalue], [fit.tvalues["x"] ** 2, fit.pvalues["x"]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.t_test("agee = 0"), "cannot be read(.|\n)*'age'"),
        (lambda res: res.wald_test(np.eye(3)), "7 columns"),
        (lambda res: res.t_test(np.zeros(7)), "not zero"),
        (lambda res: res.wald_test_terms(combine_terms=["colour"]), "No term contains 'colour'"),
        (lambda res: res.conf_int(95), "between 0 and 1"),
        (lambda res: res.conf_int(alhpa=0.1), "Did you mean 'alpha'"),
    ],
)
def test_bad_arguments_are_refused(fit, call, message):
    with pytest.raises(spt.InputError, match=message):
        call(fit)


def test_summary_col_sets_a_fit_beside_a_glm(fit, pair):
    table = summary_col([fit, pair[1]], model_names=["spatial", "glm"]).tables[0]
    assert list(table.loc["x"]) == [f"{res.params['x']:.4f}" for res in (fit, pair[1])]
    assert list(table.loc["disp_Intercept"]) == [f"{fit.params['disp_Intercept']:.4f}", ""]
    assert f"({fit.bse['x']:.4f})" in str(summary_col([fit, pair[1]], stars=True))
