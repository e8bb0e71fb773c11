"""Comparing two fits that should be the same."""

import numpy as np
from numpy.testing import assert_allclose

from tests.portfolios import model


def quick_fit(data, *formula, **keywords):
    """The usual model at fixed penalties, for tests of what reaches the solver."""
    return model(data, *formula, **{"eval_env": 2} | keywords).fit(lambda1=1, lambda2=2, tol=1e-16)


def assert_same_fit(found, expected, tolerance=1e-7, names=True):
    if names:
        assert list(found.params.index) == list(expected.params.index)
    for name in ("params", "bse", "var_power", "llf", "lambda1", "lambda2"):
        pair = (np.asarray(getattr(fit, name)) for fit in (found, expected))
        assert_allclose(*pair, rtol=tolerance, atol=tolerance, err_msg=name)
    if expected.model.graph is not None:
        pair = (fit.spatial_effects[["effect", "se", "exposure"]] for fit in (found, expected))
        assert_allclose(*pair, rtol=tolerance, atol=tolerance)
