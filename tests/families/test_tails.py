"""Log tails against mpmath, where ordinary floating point underflows."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from spatweedie.families.tails import log_tails


def tails(y, mu, phi, p):
    return np.concatenate(log_tails(*np.array([[y], [mu], [phi]], dtype=float), p))


def gamma_tail(shape, x, upper):
    if upper:
        return mpmath.gammainc(shape, x, mpmath.inf, regularized=True)
    series = mpmath.hyp1f1(1, shape + 1, x, maxterms=10**6)
    return series * mpmath.exp(shape * mpmath.log(x) - x - mpmath.loggamma(shape + 1))


@pytest.mark.parametrize(
    ("y", "phi", "p"),
    [(3000, 2, 1.5), (2e4, 30, 1.8), (150, 0.8, 1.125), (0.02, 0.002, 1.5), (0.5, 1e12, 1.5)],
)
def test_compound_tails_match_the_full_sum(y, phi, p):
    upper = y > 1 or phi > 1
    with mpmath.workdps(30):
        rate, shape = 1 / mpmath.mpf((2 - p) * phi), mpmath.mpf(2 - p) / (p - 1)
        x = mpmath.mpf(y) / (phi * (p - 1))
        terms = (
            rate**k / mpmath.factorial(k) * gamma_tail(k * shape, x, upper) for k in range(1, 260)
        )
        expected = float(mpmath.log(mpmath.fsum(terms) + (not upper)) - rate)
    assert_allclose(tails(y, 1, phi, p)[int(upper)], expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("y", "phi"),
    [(5000, 3), (1e-9, 0.02), (3, 1e-3), (0.9995, 1e-8), (0.99959, 1e-8), (1.2, 1e-4)],
)
def test_gamma_tails(y, phi):
    with mpmath.workdps(30):
        outer = gamma_tail(1 / mpmath.mpf(phi), y / mpmath.mpf(phi), upper=y > 1)
        expected = [float(mpmath.log(outer)), float(mpmath.log1p(-outer))]
    assert_allclose(
        tails(y, 1, phi, 2), expected[::-1] if y > 1 else expected, rtol=1e-10, atol=1e-15
    )


@pytest.mark.parametrize(("y", "phi"), [(1e4, 1), (1e-4, 1), (1.2, 1e-5), (2, 1e4)])
def test_inverse_gaussian_tails(y, phi):
    with mpmath.workdps(60):
        y_, sign = mpmath.mpf(y), -1 if y > 1 else 1
        root = mpmath.sqrt(y_ * phi)
        mirrored = mpmath.exp(2 / mpmath.mpf(phi)) * mpmath.ncdf(-(y_ + 1) / root)
        expected = float(mpmath.log(mpmath.ncdf(sign * (y_ - 1) / root) + sign * mirrored))
    assert_allclose(tails(y, 1, phi, 3)[int(y > 1)], expected, rtol=1e-12)


@pytest.mark.parametrize("p", [1.01, 1.5, 1.9, 1.99])
@pytest.mark.parametrize("tolerance", [1e-6, 1e-14])
def test_skipping_terms_keeps_to_the_tolerance(p, tolerance):
    rate, y = (axis.ravel() for axis in np.meshgrid(np.geomspace(0.5, 3000, 60), [0.8, 1, 1.3]))
    shape, counts = (2 - p) / (p - 1), np.arange(1, 4500)[:, None]
    terms = stats.poisson.pmf(counts, rate) * special.gammaincc(counts * shape, y * rate * shape)
    upper = log_tails(y, np.ones_like(y), 1 / ((2 - p) * rate), p, tolerance)[1]
    assert_allclose(np.exp(upper), terms.sum(axis=0), atol=max(10 * tolerance, 1e-11), rtol=0)
