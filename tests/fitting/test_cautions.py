"""Each caution is a warning and a note in the summary."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatweedie as spt
from tests.portfolios import model, policies


def cautioned(spatial, pattern, category=spt.ConvergenceWarning, **options):
    with pytest.warns(category, match=pattern) as caught:
        res = spatial.fit(**options)
    assert caught[0].filename == __file__
    assert re.search(pattern, " ".join(str(res.summary()).split()))
    return res


@pytest.mark.parametrize("method", ["newton", "coordinate"])
def test_maxiter(method):
    res = cautioned(model(policies()), "maxiter=1", maxiter=1, lambda1=1, lambda2=1, method=method)
    assert not res.converged
    assert len(res.fit_history["objective"]) == 1


@pytest.mark.parametrize("method", ["newton", "coordinate"])
def test_the_power_at_its_bound(method):
    data = policies(p=3, phi=0.5)
    options = {"lambda1": 1, "lambda2": 1, "method": method}
    res = cautioned(model(data), "power is at its bound of 1.99", **options)
    fixed = model(data, var_power=1.99).fit(**options)
    assert res.converged
    assert np.isnan(res.var_power_bse)
    assert_allclose([res.params, res.bse], [fixed.params, fixed.bse], atol=1e-6)


def test_a_grid_that_stops_short():
    grid = spt.GridSearch([1], [300, 1000, 3000])
    cautioned(model(policies()), "lambda2 is at the lower bound", select=grid)


def test_no_spatial_signal_is_no_cause_for_a_warning():
    data = policies()
    data["area"] = np.random.default_rng(2).permutation(data.area)
    assert model(data).fit().spatial_effects.effect.abs().max() < 0.02


def test_the_saddlepoint_with_many_zeros():
    spatial = model(policies())
    cautioned(spatial, "% of the rows are zero", spt.SpatweedieWarning, likelihood="saddlepoint")


def test_a_likelihood_without_a_maximum():
    # One row has a mean and a dispersion of its own, so its density can grow without end.
    data = policies(300, p=2, phi=0.5)
    data.loc[0, "cover"] = "unique"
    spatial = model(data, var_power=2, dispersion="~ cover")
    assert not cautioned(spatial, "did not converge", lambda1=1, lambda2=1).converged


def test_effects_that_use_up_the_rows():
    data = policies(60, p=2, phi=0.1)
    spatial = model(data, var_power=2, dispersion="~ 1")
    cautioned(
        spatial, "degrees of freedom from 60 rows", spt.SpatweedieWarning, lambda1=0.1, lambda2=0
    )
