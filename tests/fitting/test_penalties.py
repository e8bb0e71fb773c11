"""Penalties on coefficients, and fits with no penalty, against dense and statsmodels results."""

import contextlib

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import spatweedie as spt
from tests.estimation.dense import Dense
from tests.portfolios import GRAPH, model, policies

DATA = policies()


def test_ridge_on_chosen_coefficients_and_a_matrix_on_others():
    names = ["cover[T.plus]", "cover[T.full]", "disp_fuel[T.petrol]"]
    differences = np.diff(np.eye(3), axis=0)
    matrix = pd.DataFrame(differences.T @ differences, names, names)
    data = DATA.assign(age=DATA.age + 5000)  # recentred within, which must not move the penalty
    res = model(data).fit(
        lambda1=50, lambda2=20, penalize=["x", "age"], coef_penalty=matrix[names[::-1]]
    )
    every = res.params.index
    expected = 20 * matrix.reindex(index=every, columns=every, fill_value=0).to_numpy()
    expected += 50 * np.diag(every.isin(["x", "age"]))
    assert Dense(data, res, on_coefficients=expected).distance_from_optimum() < 1e-4
    assert "Coefficients are penalised" in str(res.summary())


def test_a_selected_ridge_without_a_graph_shrinks_noise():
    noise = pd.DataFrame(np.random.default_rng(5).normal(size=(len(DATA), 15))).add_prefix("n")
    plain = model(DATA.join(noise), f"loss ~ {' + '.join(noise)}", area=None, graph=None)
    free, res = plain.fit(), plain.fit(penalize=list(noise))
    assert (free.lambda1, free.lambda2, free.edf) == (0, 0, 0)
    assert res.params[noise.columns].abs().max() < 0.5 * free.params[noise.columns].abs().max()


def test_the_unpenalised_estimate_is_a_glm_with_area_dummies():
    graph = spt.Graph.from_edges([], ids=GRAPH.ids[:-1])
    res = model(DATA, var_power=1.5, dispersion="~ 1", graph=graph).fit(lambda1=0, lambda2=0)
    family = sm.families.Tweedie(var_power=1.5)
    expected = sm.GLM.from_formula(
        "rate ~ cover + age + x + C(area, Sum)", DATA, family=family, var_weights=DATA.years
    ).fit(tol=1e-13)
    assert_allclose(res.predict(which="rate"), expected.fittedvalues, rtol=1e-6)
    assert_allclose(res.params["Intercept"], expected.params["Intercept"], atol=1e-6)
    assert_allclose(res.edf, len(graph) - 1)


@pytest.mark.parametrize("method", ["newton", "coordinate"])
def test_an_area_without_claims_and_without_penalty(method):
    data = DATA.assign(loss=DATA.loss.where(DATA.area != "06003", 0.0))
    with pytest.warns(spt.SpatweedieWarning) as caught:
        res = model(data).fit(lambda1=0, lambda2=0, method=method)
        without = model(data[data.area != "06003"]).fit(lambda1=0, lambda2=0)
    assert "without claims: '06003'" in str(caught[0].message)
    assert "without rows: '06019'" in str(caught[1].message)
    assert res.converged
    areas, others = res.spatial_effects, GRAPH.ids.drop(["06003", "06019"])
    assert areas.notna().all(axis=None)
    assert areas.relativity["06003"] < 1e-10
    assert_allclose(res.params, without.params, atol=1e-6)
    assert_allclose(res.bse, without.bse, rtol=1e-5)
    columns = ["effect", "se"]
    assert_allclose(
        areas.loc[others, columns], without.spatial_effects.loc[others, columns], atol=1e-6
    )


@pytest.mark.parametrize("lambdas", [(0, 3), (2, 3), (None, None)])
def test_a_disconnected_graph(lambdas):
    graph = GRAPH.blocked({i: int(i) // 10 if i != "06019" else "island" for i in GRAPH.ids})
    assert graph.n_components == 3
    with pytest.warns(match="without rows") if lambdas[0] == 0 else contextlib.nullcontext():
        res = model(DATA, graph=graph).fit(lambda1=lambdas[0], lambda2=lambdas[1])
    effects = res.spatial_effects.effect
    score = Dense(DATA, res).derivatives()[0].sum(axis=0)[len(res.params) : -1]
    assert_allclose(
        score + res.lambda1 * effects + res.lambda2 * graph.laplacian @ effects, 0, atol=1e-5
    )
    assert_allclose([effects["06019"], effects.sum()], 0, atol=1e-9)


def test_an_area_without_rows_takes_its_neighbours_mean():
    effects = model(DATA).fit(lambda1=0, lambda2=3).spatial_effects.effect
    assert_allclose(effects["06019"], effects[["06018", "06014"]].mean())


def test_a_covariate_of_the_area_needs_a_penalty():
    spatial = model(DATA.assign(density=DATA.area.astype(int) % 7), "loss ~ x + density")
    with pytest.raises(spt.InputError, match=r"stand in for 'density'.*positive lambda1"):
        spatial.fit(lambda1=0, lambda2=0)
    assert spatial.fit(lambda1=0, lambda2=1).converged


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lambda1": -1}, "lambda1 must be a number of 0 or more"),
        ({"lambda2": np.nan}, "lambda2 must be"),
        ({"penalize": ["agee"]}, "Did you mean 'age'"),
        ({"penalize": "al"}, "Did you mean 'all'"),
        ({"coef_penalty": np.eye(2)}, "square DataFrame"),
        ({"coef_penalty": pd.DataFrame([[-1.0]], ["x"], ["x"])}, "semi-definite"),
        ({"select": "cv"}, "'loo', 'reml', 'grid'"),
        ({"method": "irls"}, "'newton', 'coordinate'"),
        ({"likelihood": "eql"}, "'exact', 'saddlepoint'"),
        ({"cov_type": "HC3"}, "'HC0', 'nonrobust', 'cluster'"),
        ({"cov_type": "cluster"}, "needs cov_kwds"),
        ({"cov_kwds": {"groups": "age"}}, "is for cov_type='cluster'"),
        ({"start_params": [1, 2]}, "7 finite numbers"),
        ({"start_params": {"x": 1e6}}, "starting values"),
        ({"tol": 0}, "positive number"),
        ({"max_iter": 5}, "Did you mean 'maxiter'"),
    ],
)
def test_bad_options_are_refused(keywords, message):
    with pytest.raises(spt.InputError, match=message):
        model(DATA).fit(**keywords)
