from contextlib import nullcontext
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import Polygon, box

from spatweedie import InputError, SpatweedieWarning
from spatweedie.graph import Graph
from tests.lattices import edges_of, lattice_edges, pairs, squares

both_rules = pytest.mark.parametrize("contiguity", ["queen", "rook"])


def from_shapes(shapes, ids="abcd", **options):
    return Graph.from_polygons(gpd.GeoSeries(shapes, list(ids)[: len(shapes)]), **options)


@both_rules
def test_a_shuffled_lattice(contiguity):
    layer = squares(4, 5).sample(frac=1, random_state=0)
    graph = Graph.from_polygons(layer, "code", contiguity=contiguity)
    assert graph.ids.tolist() == layer["code"].tolist()
    assert edges_of(graph) == lattice_edges(4, 5, contiguity)


@both_rules
@pytest.mark.parametrize("angle", [0, 17, 61.3])
def test_bricks_touch_without_sharing_vertices(contiguity, angle):
    """Once turned, a brick's corners lie on the next course only up to rounding."""
    corners = [(2 * i + 0.7 * j, j) for j in range(5) for i in range(5)]
    wall = gpd.GeoSeries([box(x, y, x + 1.8, y + 1) for x, y in corners])
    expected = {
        frozenset((a, b))
        for a, (x, y) in enumerate(corners)
        for b, (u, v) in enumerate(corners)
        if v - y == 1 and abs(x - u) < 1.8
    }
    turned = wall.rotate(angle, origin=(0, 0)).translate(5e5, 5e6)
    assert edges_of(Graph.from_polygons(turned, contiguity=contiguity)) == expected


@both_rules
def test_overlaps_enclaves_multipolygons_and_heights(contiguity):
    two_parts = shapely.MultiPolygon([box(0, 0, 2, 2), box(10, 0, 16, 6)])
    raised = shapely.force_3d(box(16, 1, 17, 2), 40)
    shapes = [two_parts, box(1, 1, 3, 3), box(12, 2, 13, 3), raised]
    graph = from_shapes(shapes, contiguity=contiguity)
    assert edges_of(graph) == pairs("ab ac ad")
    assert not graph.geometry.has_z.any()


def test_two_common_points_are_no_border():
    shapes = [box(0, 0, 2, 2), Polygon([(2, 0), (4, 1), (2, 2), (3, 1)])]
    assert edges_of(from_shapes(shapes)) == pairs("ab")
    assert edges_of(from_shapes(shapes, contiguity="rook")) == set()


@both_rules
@pytest.mark.parametrize("crs", [32631, 4326, 3857, "+proj=utm +zone=31 +units=us-ft"])
def test_tolerance_is_in_metres(contiguity, crs):
    layer = squares(3, 3, gap=10).to_crs(crs)
    assert Graph.from_polygons(layer, "code", contiguity=contiguity, tolerance=9.5).edges.empty
    bridged = Graph.from_polygons(layer, "code", contiguity=contiguity, tolerance=14.5)
    assert edges_of(bridged) == lattice_edges(3, 3, contiguity)
    assert bridged.geometry.crs == layer.crs


def test_tolerance_follows_a_long_side_in_degrees():
    shapes = gpd.GeoSeries([box(0, 50, 4, 51), box(1.9, 49.9, 2.1, 49.9999)], crs=4326)
    counts = [len(Graph.from_polygons(shapes, tolerance=metres).edges) for metres in (10, 12)]
    assert counts == [0, 1]  # 0.0001 degrees of latitude are 11.1 m


def test_tolerance_without_a_crs_warns():
    with pytest.warns(SpatweedieWarning, match="own units"):
        graph = Graph.from_polygons(squares(1, 2, gap=10, crs=None), tolerance=10.5)
    assert len(graph.edges) == 1


def test_islands_across_a_narrow_gap_hint_at_tolerance():
    with pytest.warns(SpatweedieWarning, match="2 islands all but touching.*tolerance="):
        Graph.from_polygons(squares(1, 2, gap=1))


def test_rows_that_share_an_id_are_merged():
    shapes = [box(0, 0, 1, 1), box(1, 0, 2, 1), box(2, 0, 3, 1), box(3, 0, 4, 1)]
    with pytest.warns(SpatweedieWarning, match="Merged 2 rows that share an id into 1 area: 'b'"):
        graph = from_shapes(shapes, "babc")
    assert edges_of(graph) == pairs("ab bc")
    assert graph.geometry.area.to_dict() == {"b": 2, "a": 1, "c": 1}


def test_invalid_polygons_are_repaired_on_a_copy():
    bow_tie = Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    mixed = shapely.GeometryCollection([box(2, 0, 3, 2), shapely.Point(9, 9)])
    layer = gpd.GeoSeries([bow_tie, mixed, box(-1, 0, 0, 2)], list("abc"))
    graph = Graph.from_polygons(layer, contiguity="rook")
    assert edges_of(graph) == pairs("ab ac")
    assert graph.geometry.area.tolist() == [2, 2, 2]
    assert graph.geometry.geom_type.tolist() == ["MultiPolygon", "Polygon", "Polygon"]
    assert layer.iloc[0] is bow_tie


@both_rules
def test_an_area_without_a_shape_is_an_island(contiguity):
    shapes = [box(0, 0, 1, 1), None, Polygon(), box(1, 0, 2, 1)]
    with pytest.warns(SpatweedieWarning, match="2 areas is empty or missing: 'b', 'c'"):
        graph = from_shapes(shapes, contiguity=contiguity)
    assert graph.islands.tolist() == ["b", "c"]


def test_whole_floats_become_integer_ids():
    graph = Graph.from_polygons(squares(1, 2).assign(code=[1000.0, 1020.0]), "code")
    pd.testing.assert_index_equal(graph.ids, pd.Index([1000, 1020], name="code"))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda m: m.assign(code=["a", None]), {}, "'code' has 1 missing id"),
        (lambda m: m.assign(code=["a", " "]), {}, "'code' has 1 missing id"),
        (lambda m: m.set_geometry(m.centroid), {}, "found points.*from_points"),
        (lambda m: m.set_geometry(m.boundary), {}, "found lines"),
        (lambda m: m.set_geometry([Polygon(), None]), {}, "Every geometry"),
        (lambda m: m.set_geometry([box(0, 0, 1, np.inf), None]), {}, "not finite"),
        (lambda m: m.drop(columns="geometry"), {}, "has no geometry"),
        (lambda m: m.iloc[:0], {}, "no rows"),
        (lambda m: m.rename(columns={"code": "CODE"}), {}, "Did you mean 'CODE'"),
        (lambda m: m, {"contiguity": "bishop"}, "'queen', 'rook'"),
        (lambda m: m, {"tolerance": -1}, "0 or more"),
        (lambda m: m.set_crs(4326, allow_override=True), {"tolerance": 1}, "in degrees"),
    ],
)
def test_bad_layers_are_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        Graph.from_polygons(change(squares(1, 2)), "code", **options)


def test_belgian_edges_equal_the_reference(real_data):
    graph = Graph.from_file(real_data("belgium/npc96_region_Project1.shp"), id="POSTCODE")
    reference = pd.read_csv(Path(__file__).parents[1] / "reference/belgium_queen_edges.csv")
    assert edges_of(graph) == {frozenset(pair) for pair in reference.to_numpy().tolist()}
    assert graph.geometry.is_valid.all()


CONNECTICUT = "connecticut/ct_connecticut_zip_codes_geo.min.json"


@pytest.mark.parametrize(
    ("file", "column", "contiguity", "counts"),
    [
        (CONNECTICUT, "ZCTA5CE10", "queen", (282, 759, 1, 0)),
        (CONNECTICUT, "ZCTA5CE10", "rook", (282, 742, 1, 0)),
        ("layers/nl_postcode4.gpkg", "pc4", "queen", (4053, 11873, 3, 1)),
        ("layers/br_municipalities.parquet", "id", "queen", (5564, 16423, 3, 2)),
    ],
)
def test_real_maps(real_data, file, column, contiguity, counts):
    path = real_data(file)
    with pytest.warns(SpatweedieWarning, match="Merged") if column == "pc4" else nullcontext():
        graph = Graph.from_file(path, column, contiguity=contiguity)
    assert (len(graph), len(graph.edges), graph.n_components, len(graph.islands)) == counts
