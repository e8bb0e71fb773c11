import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from spatweedie.families.distribution import prob_zero, quantile_residuals, rvs


@pytest.mark.parametrize("p", [0, 1, 1.1, 1.6, 2, 3])
def test_residuals_are_standard_normal_only_under_the_true_model(p):
    rng = np.random.default_rng(0)
    mu, phi = rng.lognormal(size=10_000), rng.lognormal(size=10_000)
    y = rvs(mu, phi, p, rng)
    assert stats.kstest(quantile_residuals(y, mu, phi, p, rng), "norm").pvalue > 0.01
    assert stats.kstest(quantile_residuals(y, 1.5 * mu, phi, p, rng), "norm").pvalue < 1e-6
    assert prob_zero(mu, phi, p).mean() == pytest.approx(np.mean(y == 0), abs=0.015)


@pytest.mark.parametrize("p", [1, 1.01, 1.5, 1.99, 2, 3])
def test_residuals_stay_finite_and_ordered_far_into_both_tails(p):
    y = 10.0 ** np.arange(14)
    residuals = quantile_residuals(y, np.full(14, 1e4), np.full(14, 1e4 ** (1 - p)), p, 0)
    assert np.isfinite(residuals).all()
    assert (np.diff(residuals) > 0).all()
    assert residuals[0] < -40 < 40 < residuals[-1]


def test_a_far_residual_is_the_normal_score_of_the_survival_function():
    y = np.array([100.0, 600.0])
    residuals = quantile_residuals(y, np.ones(2), np.ones(2), 2, 0)
    assert_allclose(stats.norm.logsf(residuals), -y, rtol=1e-12)


def test_an_impossible_zero_has_a_finite_residual():
    residual = quantile_residuals(np.zeros(1), np.array([1e8]), np.ones(1), 1.5, 0)
    assert_allclose(stats.norm.logcdf(residual), -2e4, atol=10)
