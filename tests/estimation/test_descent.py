"""Both methods, for every member and link: against statsmodels' GLM and the dense objective."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import spatweedie as spt
import spatweedie.formula.api as smf
from tests.estimation.dense import Dense
from tests.portfolios import model, policies

links = sm.families.links
STATSMODELS_LINKS = {
    "log": links.Log(),
    "identity": links.Identity(),
    "sqrt": links.Sqrt(),
    "inverse": links.InversePower(),
    "inverse_squared": links.InverseSquared(),
}
MEMBERS = [
    (0, "identity"),
    (0, "log"),
    (1, "log"),
    (1, "sqrt"),
    (1, "identity"),
    (1.5, "log"),
    (1.5, "sqrt"),
    (2, "inverse"),
    (2, "identity"),
    (2, "log"),
    (3, "inverse_squared"),
    (3, "log"),
]


def data_for(p, **options):
    return policies(p=p, phi={1.5: 3.0, 3: 0.1}.get(p, 0.4), **options)


def statsmodels_fit(formula, data, p, link, **keywords):
    families = sm.families
    known = {
        0: families.Gaussian,
        1: families.Poisson,
        2: families.Gamma,
        3: families.InverseGaussian,
    }
    with warnings.catch_warnings(action="ignore"):  # it distrusts links that can leave the domain
        family = (
            known[p](link, check_link=False) if p in known else families.Tweedie(link, var_power=p)
        )
        glm = sm.GLM.from_formula(formula, data, family=family, **keywords)
        start = np.eye(len(glm.exog_names))[0] * link(data.rate.mean())
        return glm.fit(start, tol=1e-13, tol_criterion="params", maxiter=500)


@pytest.mark.parametrize(("p", "link"), [*MEMBERS, (1.5, links.Power(0.2)), (2, links.CLogLog())])
@pytest.mark.parametrize("method", ["newton", "coordinate"])
def test_without_a_graph_it_is_statsmodels_glm(p, link, method):
    data = data_for(p)
    if link == "inverse_squared" or isinstance(link, links.CLogLog):
        data["rate"] = (data.rate + 3) / 20  # where statsmodels' own steps stay in the domain
    data["shift"] = np.random.default_rng(0).uniform(0, 0.02, len(data))
    formula = "rate ~ cover + age + x"
    plain = {"dispersion": "~ 1", "area": None, "graph": None, "exposure": None}
    res = model(data, formula, var_power=p, link=link, var_weights="years", offset="shift", **plain)
    res = res.fit(method=method)
    given = {"var_weights": data.years, "offset": data["shift"]}
    expected = statsmodels_fit(formula, data, p, STATSMODELS_LINKS.get(link, link), **given)
    null = statsmodels_fit("rate ~ 1", data, p, STATSMODELS_LINKS.get(link, link), **given)
    assert_allclose(res.params[expected.params.index], expected.params, rtol=0, atol=1e-6)
    assert_allclose(res.deviance, expected.deviance, rtol=1e-10)
    assert_allclose(res.null_deviance, null.deviance, rtol=1e-10)
    assert_allclose(res.pearson_chi2, expected.pearson_chi2, rtol=1e-6)
    assert_allclose([res.df_resid, res.df_model], [expected.df_resid, expected.df_model])


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
def test_poisson_with_exposure_is_statsmodels_glm_throughout(cov_type):
    data = policies(p=1)
    groups = {"groups": data.age.to_numpy()} if cov_type == "cluster" else None
    res = model(data, var_power=1, dispersion="~ 1", area=None, graph=None)
    res = res.fit(cov_type=cov_type, cov_kwds=groups)
    expected = sm.GLM.from_formula(
        "loss ~ cover + age + x", data, family=sm.families.Poisson(), exposure=data.years
    ).fit(tol=1e-12, cov_type=cov_type, cov_kwds=groups)
    assert list(res.params.index) == list(expected.params.index)
    assert_allclose(res.cov_params(), expected.cov_params(), rtol=1e-6)
    assert_allclose(res.pvalues, expected.pvalues, rtol=1e-4)
    found = res.llf, res.aic, res.bic, res.deviance
    assert_allclose(found, [expected.llf, expected.aic, expected.bic_llf, expected.deviance])


@pytest.mark.parametrize(
    ("p", "link", "dispersion_link"),
    [(p, link, "log") for p, link in [*MEMBERS, (None, "log"), (None, "identity")]]
    + [(None, "log", "identity"), (2, "log", "sqrt"), (0, "identity", "inverse")],
)
def test_both_methods_reach_the_optimum_of_the_dense_objective(p, link, dispersion_link):
    data, dispersion = data_for(1.5 if p is None else p), "0" if p == 1 else "fuel"
    own_links = {"link": link, "dispersion_link": dispersion_link}
    spatial = model(data, var_power=p, dispersion=f"~ {dispersion}", **own_links)
    newton, coordinate = (
        spatial.fit(lambda1=2, lambda2=5, method=method) for method in ("newton", "coordinate")
    )
    dense = Dense(data, newton, dispersion=dispersion, **own_links)
    assert dense.distance_from_optimum() < 1e-5
    assert_allclose(newton.llf, -dense.loss().sum(), rtol=1e-12)
    assert_allclose(coordinate.params, newton.params, rtol=0, atol=1e-6)
    assert_allclose(coordinate.spatial_effects.effect, newton.spatial_effects.effect, atol=1e-6)
    assert_allclose(coordinate.var_power, newton.var_power, atol=1e-7)
    assert len(newton.fit_history["objective"]) < 15


@pytest.mark.filterwarnings("ignore:The fit did not converge")
@pytest.mark.parametrize(("penalize", "p"), [("spatial", None), ("spatial", 2), ("all", 1.5)])
@pytest.mark.parametrize("method", ["coordinate", "newton"])
def test_theorem_1_at_every_iteration(penalize, p, method):
    data, lambda1 = data_for(p or 1.5, n=600), 40.0
    spatial = model(data, var_power=p)
    options = {"lambda1": lambda1, "lambda2": 5, "method": method, "penalize": penalize}
    options["start_params"] = {"Intercept": 4.0, "disp_Intercept": 3.0}
    steps = len(spatial.fit(**options).fit_history["objective"])
    assert steps > 4

    path = []
    for maxiter in range(steps + 1):
        res = spatial.fit(maxiter=maxiter, **options)
        ridge = lambda1 * np.eye(len(res.params)) * (penalize == "all")
        dense = Dense(data, res, on_coefficients=ridge)
        objective = dense.loss().sum() + dense.estimate @ dense.penalty @ dense.estimate / 2
        assert_allclose(res.fit_history["objective"][-1], objective, rtol=1e-12)
        penalised = [*res.spatial_effects.effect, *(res.params if penalize == "all" else [])]
        path.append((objective, np.array(penalised)))
    for (before, here), (after, there) in pairwise(path):
        assert before - after >= lambda1 / 2 * ((there - here) ** 2).sum() - 1e-9


@pytest.mark.parametrize("start", [[12, 0, 0, 0, 0, -4, 0], [-9, 2, 2, 0, 0, 9, -3]])
def test_a_far_start_reaches_the_same_optimum(start):
    spatial = model(policies())
    near, far = (spatial.fit(lambda1=1, lambda2=1, start_params=s) for s in (None, start))
    assert_allclose(far.params, near.params, atol=1e-6)


def counts_rising_with_x(floor):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"x": np.linspace(0, 1, 1000)})
    data["y"] = rng.poisson(floor + 8 * data.x**3)
    return data, smf.spatial_tweedie("y ~ x", data, var_power=1, link="identity")


@pytest.mark.parametrize("method", ["newton", "coordinate"])
def test_steps_stay_inside_the_parameter_space(method):
    data, line = counts_rising_with_x(floor=0.6)
    mu = line.fit(method=method).fittedvalues
    assert 0 < mu.min() < 0.4  # the first full step would make it negative
    assert_allclose([(data.y / mu - 1).sum(), (data.y / mu - 1) @ data.x], 0, atol=1e-3)


@pytest.mark.parametrize("method", ["newton", "coordinate"])
def test_an_optimum_on_the_edge(method):
    data, line = counts_rising_with_x(floor=0.0)
    with pytest.warns(spt.ConvergenceWarning, match="edge of the parameter space"):
        res = line.fit(method=method)
    assert res.converged
    assert_allclose(res.params, [0, data.y.sum() / data.x.sum()], atol=1e-6)


def test_saddlepoint_maximises_its_own_formula_and_is_close_without_zeros():
    data = policies(phi=0.01)
    spatial = model(data, dispersion="~ 1", var_power=1.5)
    exact, res = (spatial.fit(lambda1=1, lambda2=1, likelihood=x) for x in ("exact", "saddlepoint"))
    phi = np.exp(res.params["disp_Intercept"])
    assert_allclose(phi, res.deviance / res.nobs, rtol=1e-6)
    assert_allclose(res.params, exact.params, atol=0.01)


def test_unsupported_powers_and_a_poisson_dispersion_are_refused():
    for p in (0.5, 2.5, -1, "1.5"):
        with pytest.raises(spt.InputError, match=r"0 \(normal\), 1 \(Poisson\).*3 \(inverse"):
            model(policies(50), var_power=p)
    with pytest.raises(spt.InputError, match="takes no dispersion model"):
        model(policies(50, p=1), var_power=1)
