"""Rating tables, against `predict`, `t_test` and pandas' groupby."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import spatweedie as spt
from tests.portfolios import GRAPH, model, policies

FIXED = {"lambda1": 0.5, "lambda2": 3.0}
BINS = [17, 30, 50, 80]
INTERVAL = ["relativity", "ci_lower", "ci_upper"]


@pytest.fixture(scope="module")
def data():
    """Rows whose numbers have few enough values to be tabulated one by one."""
    rows = policies(3000)
    return rows.assign(
        x=(2 * rows.x).round().clip(-3, 3) / 2,
        seats=2 + rows.index % 4,
        band=pd.cut(rows.age, BINS, labels=["young", "mid", "old"]),
        young=rows.age < 30,
        plan=0.2 * np.cos(rows.index),
        gappy=(rows.index % 5).where(rows.index % 7 > 0),
        start=pd.Timestamp("2020-01-01") + pd.to_timedelta(rows.index % 1100, "D"),
    )


@pytest.fixture(scope="module")
def fit(data):
    return model(data, "loss ~ cover * fuel + bs(age, df=4)").fit(**FIXED)


def product(tables, rows):
    """Price the rows as a clerk would. A table named after a term is entered by its value."""

    def levels(name):
        if name in rows:
            return rows[name]
        value = pd.Series(eval(name, {"pd": pd, "I": patsy.builtins.I, "BINS": BINS}, rows))
        return value.astype(str) if value.dtype == "category" else value

    rate = tables.base_rate
    for table in tables.values():
        keys = [levels(name) for name in table.index.names]
        index = pd.MultiIndex.from_arrays(keys) if keys[1:] else pd.Index(keys[0])
        rate = rate * table.relativity.reindex(index).to_numpy()
    return rate


@pytest.mark.parametrize(
    "terms",
    [
        "1",
        "0 + cover + fuel",
        "cover + young + C(seats) + x",
        "bs(age, df=5) + cr(x, df=3, constraints='center')",
        "np.log(age) + I(age ** 2) + standardize(x)",
        "cover * fuel * young",
        "cover:fuel",
        "cover + cover:x",
        "fuel:bs(age, df=4)",
        "age * x",
        "te(cr(age, df=3), cr(x, df=3), constraints='center')",
        "pd.cut(age, BINS) * fuel",
        "pd.cut(age, BINS) + age",
        "I(x / seats) + cover",
        "I(age / seats) + age",
        "C(cover, Sum) + C(seats, Poly) + C(fuel, Helmert)",
        "C(cover, Treatment('plus')) + I(cover == 'full'):x",
        "band + I(band > 'young'):x",
        "gappy.fillna(2.5) + gappy.isna()",
        "start.dt.year + I(start.dt.quarter > 2)",
    ],
)
def test_the_product_is_the_predicted_rate(data, terms):
    res = model(data, f"loss ~ {terms}").fit(**FIXED)
    for base in "reference", "exposure":
        tables = res.rating_tables(base=base)
        assert_allclose(product(tables, data), res.predict(which="rate"), rtol=1e-9)
        for name, level in tables.base_levels.items():
            assert_allclose(tables[name].loc[level, INTERVAL], 1)


def test_aliased_columns_leave_the_product_whole(data):
    rows = data.assign(twin=data.cover == "full")
    with pytest.warns(spt.SpatweedieWarning, match="twin"):
        res = model(rows, "loss ~ cover + twin + x").fit(**FIXED)
    tables = res.rating_tables()
    assert_allclose(product(tables, rows), res.predict(which="rate"))
    assert_allclose(tables["twin"].relativity, 1)


def test_an_offset_is_a_further_factor(data):
    res = model(data, offset="plan").fit(**FIXED)
    tables = res.rating_tables()
    assert_allclose(product(tables, data) * np.exp(data.plan), res.predict(which="rate"))
    assert_allclose(tables.off_balance, data.loss.sum() / res.fittedvalues.sum())
    assert "exp(offset)" in repr(tables)


def test_base_levels(fit, data):
    busiest = {c: data.groupby(c).years.sum().idxmax() for c in ("cover", "fuel", "age")}
    assert fit.rating_tables(base="exposure").base_levels == busiest
    assert fit.rating_tables().base_levels == busiest | {"cover": "basic", "fuel": "diesel"}
    chosen = {"cover": "plus", "fuel": "petrol", "age": 40}
    tables = fit.rating_tables(base=chosen)
    nowhere = fit.predict(chosen | {"area": "none"}, "rate", unknown_area="zero")
    assert_allclose(tables.base_rate, nowhere.item())
    assert_allclose(product(tables, data), fit.predict(which="rate"))


@pytest.mark.parametrize("more", ["", "+ I(cover == 'full'):x"])
def test_the_reference_level_is_the_formulas(data, more):
    res = model(data, f"loss ~ C(cover, Treatment('plus')) {more}").fit(**FIXED)
    assert res.rating_tables().base_levels["cover"] == "plus"


def test_intervals_are_those_of_t_test(fit, data):
    def expected(hypothesis):
        test = fit.t_test(hypothesis)
        return np.exp([test.effect[0], *test.conf_int(0.1)[0]])

    tables = fit.rating_tables(base={"cover": "plus", "age": 40}, alpha=0.1)
    assert_allclose(
        tables["cover"].loc["full", INTERVAL], expected("cover[T.full] - cover[T.plus]")
    )
    assert_allclose(
        tables["cover:fuel"].loc[("basic", "petrol"), INTERVAL],
        expected("-cover[T.plus]:fuel[T.petrol]"),
    )
    spline = (
        patsy.dmatrix("0 + bs(age, df=4)", data, return_type="dataframe").groupby(data.age).first()
    )
    step = (spline.loc[20] - spline.loc[40]).reindex(fit.params.index, fill_value=0)
    assert_allclose(tables["age"].loc[20, INTERVAL], expected(step.to_numpy()))
    assert_allclose(fit.rating_tables()["area"][INTERVAL], fit.spatial_effects[INTERVAL])


@pytest.mark.parametrize(
    ("response", "weights"), [("loss", {}), ("rate", {"exposure": None, "var_weights": "years"})]
)
def test_experience_equals_groupby(data, response, weights):
    res = model(data, f"{response} ~ cover * fuel + age", freq_weights="seats", **weights)
    res = res.fit(**FIXED)
    amounts = {"exposure": 1, "observed": data.rate, "fitted": res.predict(which="rate")}
    amounts = pd.DataFrame(amounts).mul(data.years * data.seats, axis=0)
    tables = res.rating_tables()
    assert list(tables) == ["cover", "fuel", "age", "cover:fuel", "area"]
    for table in tables.values():
        sums = amounts.groupby([data[name] for name in table.index.names]).sum()
        sums[["observed", "fitted"]] = sums[["observed", "fitted"]].div(sums.exposure, axis=0)
        assert_allclose(table.loc[sums.index, sums.columns], sums)
    empty = tables["area"].loc[GRAPH.ids[-1]]
    assert empty.exposure == 0
    assert np.isnan(empty.observed)


def test_rebalancing_recovers_the_observed_losses(fit, data):
    plain, balanced = fit.rating_tables(), fit.rating_tables(rebalance=True)
    assert_allclose(plain.off_balance, data.loss.sum() / fit.fittedvalues.sum())
    assert abs(plain.off_balance - 1) > 1e-4
    assert_allclose(product(balanced, data) @ data.years, data.loss.sum())
    assert_allclose(balanced["cover"].fitted @ balanced["cover"].exposure, data.loss.sum())
    assert_allclose(balanced["cover"][INTERVAL], plain["cover"][INTERVAL])


def test_many_values_are_tabulated_at_round_ones():
    rows = policies()
    res = model(rows, "loss ~ x").fit(**FIXED)
    tables = res.rating_tables()
    grid = tables["x"].index.to_numpy()
    assert 20 < len(grid) < 80
    assert (grid[0], grid[-1]) == (rows.x.min(), rows.x.max())
    assert_allclose(grid[1:-1], grid[1:-1].round(1))
    assert_allclose(
        tables["x"].relativity, np.exp(res.params["x"] * (grid - tables.base_levels["x"]))
    )

    table = res.rating_tables(values={"x": [1, -1, 0]})["x"]
    nearest = rows.years.groupby(rows.x.round().clip(-1, 1)).sum()
    assert list(table.index) == [-1, 0, 1]
    assert_allclose(table.exposure, nearest)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_a_skewed_number_is_tabulated_where_its_rows_are(unit):
    rows = policies(5000).assign(value=lambda rows: unit * np.exp(1.2 * rows.x))
    res = model(rows, "loss ~ np.log(value)").fit(**FIXED)
    tables = res.rating_tables()
    table = tables["value"]
    assert 30 < len(table) < 70
    assert table.exposure.max() < 0.1 * rows.years.sum()
    assert all(float(f"{value:.3g}") == value for value in table.index[3:-3])
    rate = tables.base_rate * tables["area"].relativity[rows.area].to_numpy()
    rate *= np.interp(rows.value, table.index, table.relativity)
    assert_allclose(rate, res.predict(rows, which="rate"), rtol=0.005)


def test_a_number_that_is_mostly_zero_keeps_its_other_values():
    rows = policies(5000).assign(extra=lambda rows: (rows.x - 0.5).clip(0))
    table = model(rows, "loss ~ extra").fit(**FIXED).rating_tables()["extra"]
    assert (table.index[0], table.index[-1]) == (0, rows.extra.max())
    assert table.exposure.iloc[1:].max() < 0.1 * rows.years.sum()


def test_numeric_postcodes_are_not_drawn_as_a_curve(data):
    graph = spt.Graph(GRAPH.ids.astype(int), GRAPH.adjacency)
    ax = model(data, graph=graph).fit(**FIXED).rating_tables().plot("area").axes[0]
    assert ax.get_xlim()[1] < 2 * len(graph)


def test_an_infinite_value_that_a_term_caps_counts_at_the_end(data):
    rows = data.assign(x=data.x.replace(1.5, np.inf))
    table = model(rows, "loss ~ np.minimum(x, 1)").fit(**FIXED).rating_tables()["x"]
    assert_allclose(table.exposure.iloc[-1], rows.years[rows.x >= 1].sum())


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"base": "largest"}, "'reference', 'exposure'"),
        ({"base": {"covr": "full"}}, "Did you mean 'cover'"),
        ({"base": {"area": "06001"}}, "areas' base is always an effect of 0"),
        ({"base": {"cover": "gold"}}, "'gold' is not in the table of cover"),
        ({"values": {"cover": [1]}}, "no continuous variable"),
        ({"values": {"age": [10, 20]}}, "covers 18 to 79"),
        ({"values": {"age": []}}, "finite numbers"),
        ({"values": [20, 30]}, "must be a dictionary"),
    ],
)
def test_bad_arguments_are_refused(fit, keywords, message):
    with pytest.raises(spt.InputError, match=message):
        fit.rating_tables(**keywords)


def test_a_term_that_depends_on_other_rows_is_refused(data):
    with pytest.warns(spt.SpatweedieWarning, match="depends on the other rows"):
        res = model(data, "loss ~ I(age - age.mean())").fit(**FIXED)
    with pytest.raises(spt.InputError, match="has no rating table"):
        res.rating_tables()


def test_other_links_and_arrays_are_refused_with_the_reason(data):
    with pytest.raises(spt.InputError, match="under the sqrt link effects do not"):
        model(data, link="sqrt").fit(**FIXED).rating_tables()
    with pytest.raises(spt.InputError, match="from a formula"):
        spt.SpatialTweedie(data.rate, np.ones(len(data))).fit().rating_tables()


def test_a_reference_level_without_claims_is_not_the_base():
    data = policies()
    data.loc[data.cover == "basic", "loss"] = 0.0
    with pytest.warns(spt.SpatweedieWarning, match="no claims"):
        tables = model(data).fit().rating_tables()
    assert (
        tables.base_levels["cover"]
        == data[data.cover != "basic"].groupby("cover").years.sum().idxmax()
    )
    assert tables["cover"].ci_upper[["full", "plus"]].max() < 2
