from itertools import combinations

import geopandas as gpd
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from shapely import box

from spatweedie import InputError, SpatweedieWarning
from spatweedie.graph import Graph
from tests.lattices import edges_of, pairs

XY = np.random.default_rng(0).random((14, 2))


def test_delaunay_edges_are_the_sides_of_triangles_with_empty_circles():
    expected = set()
    for corners in combinations(range(len(XY)), 3):
        a, b, c = XY[list(corners)]
        centre = np.linalg.solve(2 * np.array([b - a, c - a]), [b @ b - a @ a, c @ c - a @ a])
        if (np.linalg.norm(XY - centre, axis=1) > np.linalg.norm(a - centre) - 1e-9).all():
            expected |= set(map(frozenset, combinations(corners, 2)))
    assert edges_of(Graph.from_points(XY, range(len(XY)))) == expected


def test_k_nearest_is_symmetric():
    nearest = cdist(XY, XY).argsort(axis=1)[:, 1:4]
    expected = {frozenset((i, j)) for i, row in enumerate(nearest) for j in row}
    assert edges_of(Graph.from_points(XY, range(len(XY)), k=3)) == expected


@pytest.mark.parametrize(
    ("xy", "k", "expected"),
    [
        ([(0, 0), (2, 2), (1, 1), (3, 3)], None, "ac cb bd"),
        ([(0, 0), (0, 0), (1, 0), (2, 0)], None, "ab ac bc cd"),
        ([(0, 0), (0, 0), (5, 0), (5, 0)], 1, "ab cd"),
        ([(0, 0), (1, 0)], None, "ab"),
        ([(0, 0)], None, ""),
    ],
)
def test_degenerate_points(xy, k, expected):
    assert edges_of(Graph.from_points(xy, list("abcd")[: len(xy)], k=k)) == pairs(expected)


def test_degrees_are_projected():
    """At 70° north, two degrees east are nearer than one degree north."""
    points = gpd.GeoSeries.from_xy([179, -179, 179, 179], [70, 70, 71, 71.1], crs=4326)
    assert edges_of(Graph.from_points(points, list("abcd"), k=1)) == pairs("ab cd")


@pytest.mark.parametrize(
    ("xy", "k", "message"),
    [
        ([(0, 0), (np.nan, 1)], None, "'b' are missing"),
        ([(0, 0, 0), (1, 1, 1)], None, r"\(n, 2\)"),
        ([(0, 0)], None, "1 point, but ids has 2"),
        ([(0, 0), (1, 1)], 2, "from 1 to 1"),
        (gpd.GeoSeries([box(0, 0, 1, 1)] * 2), None, "centroid"),
    ],
)
def test_bad_points_are_refused(xy, k, message):
    with pytest.raises(InputError, match=message):
        Graph.from_points(xy, ["a", "b"], k=k)


def test_connect_islands():
    shapes = {
        "a": box(0, 0, 20, 1),  # its shore is the nearest to c, though its centroid is not
        "b": box(16, 1, 17, 2),
        "c": box(22, 0, 23, 1),
        "d": box(23.5, 0, 24.5, 1),  # c and d are nearest to each other
        "e": box(-9, 0, -8, 1),
        "f": box(-8, 0, -7, 1),
    }
    graph = Graph.from_polygons(gpd.GeoSeries(shapes))
    assert edges_of(graph.connect_islands()) == pairs("ab ef cd ac")
    assert edges_of(graph.connect_islands(components=True)) == pairs("ab ef cd ac af")


def test_connect_islands_needs_shapes():
    with pytest.raises(InputError, match="needs geometry"):
        Graph.from_edges([(1, 2)], ids=[1, 2, 3]).connect_islands()
    with pytest.warns(SpatweedieWarning, match="missing"):
        graph = Graph.from_polygons(gpd.GeoSeries({"a": box(0, 0, 1, 1), "b": None}))
    with pytest.raises(InputError, match=r"without geometry: 'b'.*add_edges"):
        graph.connect_islands()
