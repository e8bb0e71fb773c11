"""The sparse factor against dense linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatweedie as spt
from spatweedie.estimation.sparse_factor import Laplacian
from tests.portfolios import grid_graph


def random_graph(n, edges, seed):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.random((n, n)) < 2 * edges / n**2, 1) * rng.uniform(0.5, 2, (n, n))
    return spt.Graph.from_adjacency(upper + upper.T, range(n))


GRAPHS = {
    "lattice": grid_graph(17, 23),
    "path": grid_graph(1, 30),
    "islands": random_graph(200, 120, seed=0),
    "tangled": random_graph(150, 900, seed=1),
    "complete": random_graph(12, 1000, seed=2),
    "no edges": random_graph(5, 0, seed=3),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_solve_inverse_and_determinant(name):
    graph, rng = GRAPHS[name], np.random.default_rng(0)
    laplacian = Laplacian(graph.laplacian)
    for weight in (3.0, 0.0, 0.01):  # the later factors reuse the first one's ordering
        diagonal, right = rng.uniform(0.01, 2, len(graph)), rng.normal(size=(len(graph), 3))
        dense = np.diag(diagonal) + weight * graph.laplacian.toarray()
        factor = laplacian.factor(diagonal, weight)
        assert_allclose(dense @ factor.solve(right), right, atol=1e-11)
        assert_allclose(factor.inverse_diagonal(), np.diag(np.linalg.inv(dense)), rtol=1e-11)
        assert_allclose(factor.log_determinant(), np.linalg.slogdet(dense)[1], rtol=1e-11)


def test_an_indefinite_matrix_has_no_factor_and_spoils_no_later_one():
    graph = GRAPHS["lattice"]
    laplacian, ones = Laplacian(graph.laplacian), np.ones(len(graph))
    assert laplacian.factor(-0.1 * ones, 1.0) is None
    assert_allclose(laplacian.factor(ones, 1.0).solve(ones[:, None]), 1.0)
