from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from spatweedie import InputError, tweedie

MU, PHI = 3.0, 0.7
CLOSED_FORMS = {
    0: stats.norm(MU, np.sqrt(PHI)),
    2: stats.gamma(1 / PHI, scale=MU * PHI),
    3: stats.invgauss(MU * PHI, scale=1 / PHI),
}


def integral(function, edges):
    """Gauss-Legendre quadrature in log y, with 20 nodes between each pair of edges."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    low, high = np.array(list(pairwise(np.log(edges)))).T[:, :, None]
    y = np.exp((low + high) / 2 + (high - low) / 2 * nodes)
    return ((high - low) / 2 * weights * y * function(y)).sum()


def test_logpdf_matches_sums_at_60_digits():
    table = pd.read_csv(Path(__file__).parent / "reference" / "tweedie_logpdf.csv")
    assert len(table) == 334
    assert_allclose(tweedie.logpdf(table.y, table.mu, table.phi, table.p), table.logpdf, rtol=1e-8)


@pytest.mark.parametrize("p", CLOSED_FORMS)
def test_closed_forms_match_scipy(p):
    y, q = np.array([-1, 0.01, 0.5, 3, 9, 40]), np.array([0, 1e-9, 0.2, 0.5, 0.999, 1])
    assert_allclose(tweedie.logpdf(y, MU, PHI, p), CLOSED_FORMS[p].logpdf(y), rtol=1e-11)
    assert_allclose(tweedie.cdf(y, MU, PHI, p), CLOSED_FORMS[p].cdf(y), rtol=1e-11)
    assert_allclose(tweedie.ppf(q, MU, PHI, p), CLOSED_FORMS[p].ppf(q), rtol=1e-8)


@pytest.mark.parametrize("mu", [0.02, 3.0, 5000.0])
def test_power_one_is_a_scaled_poisson(mu):
    poisson, q = stats.poisson(mu / PHI), np.array([1e-6, 0.3, 0.98, 1 - 1e-9])
    counts = np.unique(np.r_[0:8, poisson.ppf(q)])
    assert_allclose(tweedie.logpdf(counts * PHI, mu, PHI, 1), poisson.logpmf(counts), rtol=1e-10)
    assert_allclose(tweedie.cdf(counts * PHI, mu, PHI, 1), poisson.cdf(counts), rtol=1e-10)
    assert_allclose(tweedie.cdf((counts + 0.9) * PHI, mu, PHI, 1), poisson.cdf(counts), rtol=1e-10)
    assert_allclose(tweedie.ppf(q, mu, PHI, 1), PHI * poisson.ppf(q))


def test_poisson_quantiles_return_to_their_atoms():
    y = PHI * np.arange(20)
    assert_allclose(tweedie.ppf(tweedie.cdf(y, MU, PHI, 1), MU, PHI, 1), y)


@given(st.floats(0.05, 50), st.floats(0.2, 5), st.floats(1.05, 1.9))
def test_density_integrates_to_one_and_has_its_mean(mu, phi, p):
    top = mu + 60 * (np.sqrt(phi * mu**p) + phi * mu ** (p - 1))
    edges = np.r_[np.geomspace(1e-120, 1e-3, 60), np.geomspace(2e-3, top, 300)]

    def density(y):
        return np.exp(tweedie.logpdf(y, mu, phi, p))

    assert density(0) + integral(density, edges) == pytest.approx(1, abs=1e-8)
    assert integral(lambda y: y * density(y), edges) == pytest.approx(mu, rel=1e-8)


@pytest.mark.parametrize("p", [1.02, 1.3, 1.6, 1.9])
@pytest.mark.parametrize("rate", [1e-4, 0.3, 5, 40, 1e3, 1e6, 1e10])
def test_cdf_matches_quadrature_at_any_claim_rate(p, rate):
    phi = MU ** (2 - p) / ((2 - p) * rate)
    sd = np.sqrt(phi * MU**p)
    for y in MU + sd * np.array([-6, -1, -0.001, 0.5, 3]):
        if y <= 0:
            continue
        if rate < 1e3:
            edges = np.r_[np.geomspace(1e-150, y / 1e3, 80), np.geomspace(y / 999, y, 200)]
        else:
            edges = np.linspace(MU - 9 * sd if y > MU - 2 * sd else y - 3.4 * sd, y, 30)
        mass = integral(lambda y: np.exp(tweedie.logpdf(y, MU, phi, p)), edges)
        assert_allclose(tweedie.cdf(y, MU, phi, p), np.exp(-rate) + mass, rtol=1e-8)


def test_cdf_is_normal_at_an_astronomic_claim_rate():
    assert_allclose(tweedie.cdf([0, 1, 1 + 1e-10], 1, 1e-20, 1.5), [0, 0.5, 0.8413447], atol=1e-6)


@pytest.mark.parametrize("p", [1.01, 1.5, 1.95, 2, 3])
@pytest.mark.parametrize("phi", [1e-6, 0.3, 8])
def test_ppf_inverts_cdf(p, phi):
    at_zero = tweedie.cdf(0, MU, phi, p)
    q = at_zero + (1 - at_zero) * np.array([1e-10, 0.01, 0.4, 0.9, 1 - 1e-10])
    assert_allclose(tweedie.cdf(tweedie.ppf(q, MU, phi, p), MU, phi, p), q, rtol=1e-8)
    assert_array_equal(tweedie.ppf([0, at_zero / 2, 1], MU, phi, p), [0, 0, np.inf])


@pytest.mark.parametrize("p", [0, 1, 1.2, 1.8, 2, 3])
def test_draws_have_the_right_moments(p):
    y = tweedie.rvs(MU, PHI, p, size=200_000, rng=1)
    assert abs(y.mean() - MU) < 4 * stats.sem(y)
    assert abs(y.var() - PHI * MU**p) < 4 * stats.sem((y - MU) ** 2)


@pytest.mark.parametrize("p", [0, 1.1, 1.6, 2, 3])
def test_draws_follow_the_cdf(p):
    y = tweedie.rvs(MU, 4, p, size=20_000, rng=2)
    at_zero = tweedie.cdf(0, MU, 4, p) if p else 0
    assert np.mean(y == 0) == pytest.approx(at_zero, abs=0.012)
    uniform = (tweedie.cdf(y[y != 0], MU, 4, p) - at_zero) / (1 - at_zero)
    assert stats.kstest(uniform, "uniform").pvalue > 0.01


@pytest.mark.parametrize("function", [tweedie.logpdf, tweedie.cdf, tweedie.ppf])
def test_all_arguments_broadcast(function):
    x, powers = [0.35, 0.7], [0, 1, 1.5, 2, 3]
    table = function(np.array(x)[:, None], MU, PHI, powers)
    assert_allclose(table, [[function(value, MU, PHI, p) for p in powers] for value in x])
    assert isinstance(function(0.7, MU, PHI, 1.5), float)
    assert function([], MU, PHI, 1).shape == (0,)
    assert np.isnan(function(np.nan, MU, PHI, powers)).all()


def test_draws_take_their_shape_and_seed():
    assert isinstance(tweedie.rvs(MU, PHI, 1.5), float)
    assert tweedie.rvs([1, 2], PHI, [[1.5], [2], [0]]).shape == (3, 2)
    seeded = tweedie.rvs([1, 2], PHI, 1.5, size=(4, 2), rng=3)
    assert_array_equal(seeded, tweedie.rvs([1, 2], PHI, 1.5, (4, 2), np.random.default_rng(3)))
    with pytest.raises(InputError, match=r"Use size=\(2,\)"):
        tweedie.rvs([1, 2], PHI, 1.5, size=1)
    with pytest.raises(InputError, match="no shape"):
        tweedie.rvs(1, PHI, 1.5, size=-1)


def test_values_outside_the_support():
    y, p = [-1, 0.5, 0, 0, np.inf, -np.inf], [1.5, 1, 2, 3, 1.5, 0]
    assert_array_equal(tweedie.logpdf(y, 1, 1, p), -np.inf)
    assert_allclose(tweedie.cdf(y, 1, 1, p), [0, np.exp(-1), 0, 0, 1, 0])
    assert_array_equal(tweedie.cdf([-np.inf, -0.5, np.inf], 1, 1, 1), [0, 0, 1])
    assert_array_equal(tweedie.cdf(1e200, 1, 1, [0, 1, 1.5, 2, 3]), 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.5, 0, 1, 1.5), "mu must be"),
        ((0.5, np.nan, 1, 0), "mu must be"),
        ((0.5, 1, [1, -2], 1.5), "phi must be positive.*-2"),
        ((0.5, 1, 1, 0.5), "inverse Gaussian"),
        ((0.5, 1, 1, [1.5, 2.5]), "2.5 is not supported"),
        ((0.5, [1, 2], [1, 2, 3], 1.5), "do not broadcast"),
        ((0.5, "high", 1, 1.5), "mu must hold numbers"),
        ((95, 1, 1, 1.5), "q must be a probability"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        tweedie.ppf(*arguments)
