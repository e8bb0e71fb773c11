"""Values that are refused, dropped or warned of, and scales that must not matter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatweedie as spt
from tests.comparisons import assert_same_fit, quick_fit
from tests.portfolios import model, policies

WEIGHTS = ["exposure", "var_weights", "freq_weights"]


@pytest.mark.parametrize(
    ("value", "cause"), [(-12.5, "negative"), (np.inf, "infinite"), (-np.inf, "infinite")]
)
def test_an_impossible_loss_is_refused_with_its_row(data, value, cause):
    data.index = [f"P{i}" for i in data.index]
    data.loc["P7", "loss"] = value
    with pytest.raises(spt.InputError, match=f"loss is {cause} in 1 row, at index 'P7' .*{value}"):
        model(data)


def test_the_normal_takes_negative_values(data):
    fit = model(data, "x ~ 1", var_power=0, dispersion="1", area=None, graph=None, exposure=None)
    assert fit.fit().params["Intercept"] == pytest.approx(data.x.mean())


@pytest.mark.parametrize("role", WEIGHTS)
@pytest.mark.parametrize("value", [-1.0, np.inf])
def test_an_impossible_weight_is_refused(data, role, value):
    data["w"] = data.years.mask(data.index == 9, value)
    with pytest.raises(spt.InputError, match=rf"{role} \('w'\) is negative or infinite.*index 9"):
        model(data, **{role: "w"})


def test_an_infinite_covariate_or_offset_is_refused(data):
    data["bad"] = data.x.mask(data.index == 9, np.inf)
    for keywords in ({"dispersion": "bad"}, {"offset": "bad"}, {"dispersion": "center(bad)"}):
        with pytest.raises(spt.InputError, match=r"(bad|offset).* infinite"):
            model(data, **keywords)


@pytest.mark.parametrize("role", WEIGHTS)
def test_zero_weight_is_dropped_without_a_loss_and_refused_with_one(data, role):
    formula, rows = "loss ~ cover + bs(x, df=4)", data.index[data.loss == 0][:4]
    data["w"] = data.years.mask(data.index.isin(rows), 0)
    data.loc[rows, ["x", "cover"]] = 40, "antique"
    found = quick_fit(data, formula, missing="raise", **{role: "w"})
    assert_same_fit(found, quick_fit(data.drop(rows), formula, **{role: "w"}))
    data.loc[rows[0], "loss"] = 250
    with pytest.raises(spt.InputError, match=rf"{role} \('w'\) is zero although loss is not.*250"):
        model(data, formula, **{role: "w"})


@pytest.mark.parametrize(("power", "name"), [(2, "gamma"), (3, "inverse gaussian")])
def test_zeros_are_refused_where_the_distribution_has_none(data, power, name):
    zeros = (data.loss == 0).sum()
    with pytest.raises(spt.InputError, match=f"(?i)loss is zero in {zeros} rows.*{name}.*subset="):
        model(data, var_power=power)


def test_no_claims_and_no_rows_are_refused(data):
    with pytest.raises(spt.InputError, match="no claims"):
        model(data.assign(loss=0))
    nothing = data[:0], data.assign(x=np.nan), data.assign(cover=None), data.assign(loss=0, years=0)
    for frame in nothing:
        with pytest.raises(spt.InputError, match="No rows are left"):
            model(frame, "loss ~ cover + bs(x, df=4)")
    with pytest.raises(spt.InputError, match="No rows are left"):
        model(data, subset=data.age > 200)


@pytest.mark.parametrize("shift", [2_000, 1e9])
@pytest.mark.parametrize("penalties", [{}, {"lambda1": 1, "lambda2": 2}])
def test_a_covariate_far_from_zero_changes_only_the_intercepts(data, shift, penalties):
    near, far = (
        model(frame, "loss ~ cover * age", dispersion="age").fit(**penalties)
        for frame in (data, data.assign(age=data.age + shift))
    )
    slopes = ["age", "cover[T.full]:age", "disp_age"]
    assert far.var_power == pytest.approx(near.var_power, abs=1e-6)
    assert_allclose(far.params[slopes], near.params[slopes], atol=1e-7)
    assert_allclose(far.bse[slopes], near.bse[slopes], rtol=1e-5)
    assert_allclose(far.spatial_effects.relativity, near.spatial_effects.relativity, rtol=1e-5)


@pytest.mark.parametrize("unit", [100, 1e-6])
def test_the_currency_does_not_matter_at_fixed_penalties(data, clean, unit):
    found = quick_fit(data.assign(loss=data.loss * unit, x=data.x * 1e9))
    assert found.var_power == pytest.approx(clean.var_power, abs=1e-7)
    assert_allclose(found.fittedvalues, clean.fittedvalues * unit, rtol=1e-6)


@pytest.mark.parametrize(
    ("extra", "dispersion", "dropped"),
    [
        (" + months", "fuel", "months"),
        (" + constant", "fuel", "constant"),
        (" + nothing", "fuel", "nothing"),
        (" + is_full", "fuel", "is_full"),
        ("", "fuel + engine", r"disp_engine\[T.PETROL\]"),
    ],
)
def test_later_aliased_columns_are_dropped_and_named(data, clean, extra, dispersion, dropped):
    data = data.assign(months=12 * data.age + 6, constant=2024, nothing=0.0)
    data = data.assign(is_full=(data.cover == "full") * 1, engine=data.fuel.str.upper())
    with pytest.warns(spt.SpatweedieWarning, match=f"Dropped 1 aliased column.*'{dropped}'"):
        found = quick_fit(data, "loss ~ cover + age + x" + extra, dispersion=dispersion)
    assert_same_fit(found, clean)
    assert "Dropped 1 aliased column" in str(found.summary())


def test_a_factor_with_one_level_adds_nothing(data, clean):
    assert_same_fit(quick_fit(data.assign(line="car"), "loss ~ cover + line + age + x"), clean)


@pytest.mark.parametrize("level", ["basic", "plus"])
@pytest.mark.parametrize("dispersion", ["fuel", "fuel + cover"])
def test_a_level_without_claims_does_not_affect_the_other_rows(data, level, dispersion):
    data.loc[data.cover == level, "loss"] = 0
    others = data[data.cover != level]
    with pytest.warns(spt.SpatweedieWarning, match=f"no claims where cover = '{level}'"):
        found = model(data, dispersion=dispersion).fit(lambda1=1, lambda2=2)
    assert found.converged
    expected = quick_fit(others, dispersion=dispersion).fittedvalues
    assert_allclose(found.predict(others), expected, rtol=1e-5)


def test_a_cell_without_claims_is_named(data):
    data.loc[(data.cover == "full") & (data.fuel == "petrol"), "loss"] = 0
    with pytest.warns(spt.SpatweedieWarning, match="cover = 'full' and fuel = 'petrol'"):
        model(data, "loss ~ cover * fuel").fit(lambda1=1, lambda2=2)


def test_maxiter_is_a_warning_and_a_note(data):
    with pytest.warns(spt.SpatweedieWarning, match="did not converge within maxiter=1"):
        fit = model(data).fit(lambda1=1, lambda2=2, maxiter=1)
    assert not fit.converged
    assert "maxiter=1" in str(fit.summary())


def test_a_power_at_its_bound_is_a_warning_and_a_note():
    counts = policies(800, p=1)
    with pytest.warns(spt.SpatweedieWarning, match="power is at its bound"):
        fit = model(counts, dispersion="1").fit(lambda1=1, lambda2=2)
    assert "power is at its bound" in str(fit.summary())


def test_a_penalty_at_a_bound_that_matters_is_a_warning_and_a_note(data):
    with pytest.warns(spt.SpatweedieWarning, match="lambda2 is at the lower bound"):
        fit = model(data).fit(lambda1=1, select=spt.GridSearch(lambda2=[200, 400, 800]))
    assert "lambda2 is at the lower bound" in str(fit.summary())
