"""The row sums against finite differences of their own value, and against dense products."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from spatweedie.estimation.rows import Point, Rows
from spatweedie.estimation.sums import design_sums, likelihood_sums
from spatweedie.estimation.zero_rows import observed_sums
from spatweedie.families.family import Family
from spatweedie.families.links import PowerLink

N, PATTERNS, AREAS = 300, 40, 4


def random_rows(rng, is_sorted):
    def design(columns):
        values = rng.uniform(0, 1, (PATTERNS, columns)) * (rng.random((PATTERNS, columns)) < 0.6)
        return sparse.csr_array(np.column_stack([np.ones(PATTERNS), values]))

    pattern = rng.integers(0, PATTERNS, N).astype(np.int32)
    return Rows(
        y=rng.gamma(2, 1, N) * (rng.random(N) < 0.6),
        weight=rng.uniform(0.5, 2, N),
        frequency=rng.integers(1, 4, N) * 1.0,
        offset=rng.uniform(0, 0.2, N),
        area=rng.integers(0, AREAS + 1, N).astype(np.int32),
        pattern=np.sort(pattern) if is_sorted else pattern,
        mean=design(2),
        dispersion=design(1),
    )


def flattened(sums):
    gradient = np.r_[sums.gradient, sums.area_gradient[:-1]]
    border = sums.border[:-1]
    return gradient, np.block(
        [[sums.hessian, border.T], [border, np.diag(sums.area_curvature[:-1])]]
    )


@pytest.mark.parametrize("family", [Family(), Family(PowerLink(0.5), PowerLink(1.0))])
@pytest.mark.parametrize("is_sorted", [True, False])
def test_gradient_and_hessian(family, is_sorted):
    rng = np.random.default_rng(0)
    rows = random_rows(rng, is_sorted)
    vector = np.r_[1.0, 0.2, -0.1, 1.2, 0.3, 1.4, rng.normal(0, 0.1, AREAS)]

    def at(v):
        return likelihood_sums(rows, family, Point(v[:6], v[6:], 3))

    gradient, hessian = flattened(at(vector))
    for j, step in enumerate(1e-5 * np.eye(len(vector))):
        above, below = at(vector + step), at(vector - step)
        assert_allclose(gradient[j], (above.value - below.value) / 2e-5, rtol=1e-6)
        change = flattened(above)[0] - flattened(below)[0]
        assert_allclose(hessian[j], change / 2e-5, rtol=1e-6, atol=1e-6)


def test_design_sums():
    rows = random_rows(np.random.default_rng(1), is_sorted=True)
    sums = design_sums(rows, AREAS)
    x, z = rows.mean.toarray()[rows.pattern], rows.dispersion.toarray()[rows.pattern]
    members = np.eye(AREAS + 1)[rows.area].T * rows.frequency
    assert sums.value == rows.frequency.sum()
    assert_allclose(sums.hessian[:3, :3], x.T * rows.frequency @ x)
    assert_allclose(sums.hessian[3:5, 3:5], z.T * rows.frequency @ z)
    assert_allclose(sums.border[:, :3], members @ x)


@pytest.mark.parametrize("is_sorted", [True, False])
@pytest.mark.parametrize("absent", [{}, {"offset": None, "frequency": None}])
@pytest.mark.parametrize("p", [1.0, 1.4])
def test_the_shortcut_for_zeros_gives_the_same_sums(is_sorted, absent, p):
    rng = np.random.default_rng(2)
    rows = replace(random_rows(rng, is_sorted), **absent)
    point = Point(np.r_[1.0, 0.2, -0.1, 1.2, 0.3, p], rng.normal(0, 0.5, AREAS), 3)
    found = observed_sums(rows, Family(), point)
    assert "zero_weights" in vars(rows)  # the shortcut was taken
    for quick, general in zip(found, likelihood_sums(rows, Family(), point), strict=True):
        assert_allclose(quick, general, rtol=1e-11)
