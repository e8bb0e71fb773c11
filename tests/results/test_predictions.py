"""Predictions, residuals and simulation, against calculations by hand."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal
from scipy import stats

import spatweedie as spt
from tests.portfolios import GRAPH, model, policies

FIXED = {"lambda1": 0.5, "lambda2": 3.0}


@pytest.fixture(scope="module")
def full(data):
    """Rows with every kind of weight and an offset, and their fit."""
    rows = data.assign(w=1 + np.arange(len(data)) % 3, plan=0.2 * np.cos(data.age))
    return rows, model(rows, var_weights="w", offset="plan").fit(**FIXED)


@pytest.mark.parametrize("which", ["mean", "rate", "linear", "dispersion", "variance", "prob_zero"])
def test_every_quantity_follows_from_the_parameters(full, which):
    rows, res = full
    p, effects = res.var_power, res.spatial_effects.effect[rows.area].to_numpy()
    eta = patsy.dmatrix("cover + age + x", rows) @ res.params.to_numpy()[:5] + effects + rows.plan
    mu, phi = np.exp(eta), np.exp(patsy.dmatrix("fuel", rows) @ res.params.to_numpy()[5:])
    expected = {
        "mean": mu * rows.years,
        "rate": mu,
        "linear": eta,
        "dispersion": phi,
        "variance": rows.years * phi * mu**p / rows.w,
        "prob_zero": np.exp(-rows.years * rows.w * mu ** (2 - p) / (phi * (2 - p))),
    }[which]
    expected = pd.Series(np.asarray(expected), rows.index)
    assert_series_equal(res.predict(which=which), expected, rtol=1e-10)
    assert_series_equal(res.predict(rows.iloc[::-7], which), expected.iloc[::-7], rtol=1e-10)


@pytest.mark.parametrize(
    ("column", "keyword"), [("years", "exposure"), ("plan", "offset"), ("area", "area")]
)
def test_no_input_is_silently_assumed(full, column, keyword):
    rows, res = full
    lacking = rows.drop(columns=column)
    for method in res.predict, res.get_prediction, res.simulate:
        with pytest.raises(spt.InputError, match=f"Add the column '{column}', or pass {keyword}="):
            method(lacking)
    for values in rows[column].iloc[::-1], rows[column].to_numpy():
        assert_series_equal(res.predict(lacking, **{keyword: values}), res.fittedvalues)
    assert_series_equal(res.get_prediction().predicted_mean, res.fittedvalues, check_names=False)


def test_each_quantity_needs_only_its_own_columns(full):
    rows, res = full
    rate = res.predict(rows[["cover", "age", "x", "area", "plan"]], "rate")
    assert_allclose(rate, res.fittedvalues / rows.years)
    assert_allclose(res.predict(rows, exposure=2), 2 * rate)
    assert_allclose(res.predict(rows[["fuel"]], "dispersion"), res.predict(which="dispersion"))


def test_an_offset_computed_from_a_column_is_not_mistaken_for_it(data):
    res = model(data, exposure=None, offset=np.log(data.years)).fit(**FIXED)
    with pytest.raises(spt.InputError, match="Pass offset="):
        res.predict(data)


def test_new_rows_are_matched_by_label(fit, data):
    new = data[data.cover != "basic"].drop(columns=["loss", "rate"]).iloc[::-1]
    expected = fit.fittedvalues[new.index]
    new = new.assign(cover=pd.Categorical(new.cover, ["plus", "other", "full"]))
    assert_series_equal(fit.predict(new), expected)
    assert_allclose(fit.predict(new.set_axis([7] * len(new))), expected)
    assert_allclose(fit.predict(new.assign(area=new.area.astype(int))), expected)
    for one in new.iloc[:1], new.iloc[0], new.iloc[0].to_dict():
        assert_allclose(fit.predict(one), expected.iloc[:1])
    assert fit.predict(new.iloc[:0]).empty


@pytest.mark.parametrize("column", ["cover", "age", "x", "area", "years"])
def test_a_missing_value_spoils_its_own_row_alone(data, column):
    res = model(data, "loss ~ cover + bs(age, df=4) + center(x)").fit(**FIXED)
    new, is_kept = data.iloc[:5].copy(), np.arange(5) != 2
    new[column] = new[column].where(is_kept)
    assert_series_equal(res.predict(new), res.fittedvalues.iloc[:5].where(is_kept))
    assert list(res.get_prediction(new).summary_frame().isna().sum(axis=1)) == [0, 0, 4, 0, 0]
    assert list(res.simulate(new, 0).notna()) == list(is_kept)
    assert res.predict(new.iloc[[2]]).isna().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cover": "gold"}, "cover has the level 'gold'"),
        ({"age": 101}, r"bs\(age, df=4\) covers 18 to 79, but was given 101"),
        ({"area": "99999"}, "'99999'.*unknown_area"),
        ({"years": -1.0}, "'years'.* is negative"),
    ],
)
def test_values_beyond_the_model_are_refused(data, change, message):
    res = model(data, "loss ~ cover + bs(age, df=4)").fit(**FIXED)
    with pytest.raises(spt.InputError, match=message):
        res.predict(data.iloc[:3].assign(**change))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res, rows: res.predict(rows, which="total"), "'prob_zero'"),
        (lambda res, rows: res.predict(rows, exposur=1), "Did you mean 'exposure'"),
        (lambda res, rows: res.predict(exposure=1), "describes new rows"),
        (lambda res, rows: res.predict(rows.drop(columns="x")), "needs the column 'x'"),
        (lambda res, rows: res.simulate(rows, rng="seed"), "rng must be"),
    ],
)
def test_bad_arguments_are_refused(fit, data, call, message):
    with pytest.raises(spt.InputError, match=message):
        call(fit, data)


def test_an_unknown_area_can_have_no_effect(fit, data):
    rate = fit.predict(data.assign(area="99999"), "rate", unknown_area="zero")
    relativity = fit.spatial_effects.relativity[data.area].to_numpy()
    assert_allclose(rate * relativity, fit.predict(which="rate"))


def test_no_exposure_means_no_loss(fit, data):
    idle = data.iloc[:3].assign(years=0.0)
    assert list(fit.predict(idle)) == list(fit.simulate(idle, 0)) == [0, 0, 0]
    assert list(fit.predict(idle, "prob_zero")) == [1, 1, 1]


def test_the_dispersion_formula_survives_subset_missing_values_and_new_rows(data):
    untidy = data.assign(fuel=data.fuel.where(data.age != 30))
    res = model(untidy, subset=data.x < 1).fit(**FIXED)
    clean = data[(data.age != 30) & (data.x < 1)]
    expected = model(clean).fit(**FIXED)
    assert_series_equal(res.params, expected.params)
    assert_series_equal(res.resid_deviance, expected.resid_deviance)
    assert_series_equal(res.predict(data, "dispersion"), expected.predict(data, "dispersion"))


def test_editing_the_frame_after_the_fit_changes_nothing(data, fit):
    own = data.copy()
    res = model(own).fit(**FIXED)
    own.loc[:, ["loss", "x", "years"]] = 1.0
    own.loc[:, ["cover", "area"]] = ["full", "06000"]
    assert_series_equal(res.resid_response, data.loss - fit.fittedvalues)
    pd.testing.assert_frame_equal(res.rating_tables()["cover"], fit.rating_tables()["cover"])


def test_a_model_of_arrays_predicts_as_its_formula_does(fit, data):
    exog, exog_dispersion = (np.asarray(patsy.dmatrix(f, data)) for f in ("cover+age+x", "fuel"))
    given = {"area": data.area.to_numpy(), "exposure": data.years.to_numpy()}
    res = spt.SpatialTweedie(data.loss.to_numpy(), exog, exog_dispersion, graph=GRAPH, **given)
    variance = res.fit(**FIXED).predict(exog, "variance", exog_dispersion=exog_dispersion, **given)
    assert_allclose(variance, fit.predict(which="variance"), rtol=1e-8)


def test_residuals_of_totals(fit, data):
    assert_series_equal(fit.resid_response, data.loss - fit.fittedvalues)
    standard = fit.resid_response / np.sqrt(fit.predict(which="variance"))
    assert_series_equal(fit.resid_pearson, standard * np.sqrt(fit.predict(which="dispersion")))
    assert_allclose((fit.resid_deviance**2).sum(), fit.deviance)


def test_quantile_residuals_invert_the_distribution(fit, data):
    uniform, claims = stats.norm.cdf(fit.resid_quantile), (data.loss > 0).to_numpy()
    phi = fit.predict(which="dispersion") / data.years
    below = np.asarray(spt.tweedie.cdf(data.rate, fit.predict(which="rate"), phi, fit.var_power))
    assert_allclose(uniform[claims], below[claims], rtol=1e-6)  # their stated six digits
    assert stats.kstest(uniform[~claims] / below[~claims], "uniform").pvalue > 0.01
    assert_series_equal(fit.resid_quantile, fit.resid_quantile)


def test_draws_have_the_fitted_moments_and_zeros(full):
    rows, res = full
    n, row = 100_000, rows.iloc[[1]]
    draws = res.simulate(row.iloc[np.zeros(n, dtype=int)], rng=1)
    mean, variance, zero = (res.predict(row, w).item() for w in ("mean", "variance", "prob_zero"))
    for sample, expected in (draws, mean), ((draws - mean) ** 2, variance), (draws == 0, zero):
        assert abs(sample.mean() - expected) < 4 * sample.std() / np.sqrt(n)


def test_draws_follow_their_seed(fit, data):
    draws = fit.simulate(rng=5)
    assert draws.index.equals(data.index)
    assert_series_equal(draws, fit.simulate(rng=np.random.default_rng(5)))
    assert not draws.equals(fit.simulate(rng=6))


def test_poisson_draws_are_counts():
    counts = policies(p=1)
    draws = model(counts, var_power=1, dispersion="~ 1").fit(**FIXED).simulate(rng=0)
    assert (draws % 1 == 0).all()
    assert abs(draws.sum() - counts.loss.sum()) < 4 * np.sqrt(counts.loss.sum())
