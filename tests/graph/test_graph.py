import pickle
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from spatweedie import InputError
from spatweedie.graph import Graph
from tests.lattices import edges_of, pairs, squares

MATRIX = np.array([[0, 2, 0, 0], [2, 0, 3, 0], [0, 3, 0, 0], [0, 0, 0, 0]])


@pytest.fixture
def graph():
    return Graph(list("cabd"), MATRIX, squares(2, 2).geometry)


def test_attributes(graph):
    assert graph.ids.tolist() == list("cabd")
    assert_array_equal(graph.adjacency.toarray(), MATRIX)
    assert_array_equal(graph.laplacian.toarray(), np.diag([2, 5, 3, 0]) - MATRIX)
    assert graph.edges.to_numpy().tolist() == [["c", "a", 2], ["a", "b", 3]]
    assert graph.islands.equals(pd.Index(["d"]))
    assert graph.geometry.index.equals(graph.ids)
    assert (len(graph), graph.n_components) == (4, 2)
    assert "4 areas, 2 edges, 2 components, 1 island ('d'); tolerance=" in repr(graph)


def test_editing_what_an_attribute_returned_changes_nothing(graph):
    graph.adjacency.data[:] = 9
    with suppress(ValueError):  # pandas 3 hands out a read-only array
        graph.ids.array[0] = "z"
        graph.geometry.index.array[1] = "y"
    graph.ids.name = "renamed"
    shapes = graph.geometry
    shapes.iloc[0] = None
    shapes.set_crs(4326, inplace=True, allow_override=True)
    with pytest.raises(AttributeError):
        graph.ids = list("wxyz")
    assert_array_equal(graph.adjacency.toarray(), MATRIX)
    assert graph.ids.tolist() == graph.geometry.index.tolist() == list("cabd")
    assert graph.ids.name is None
    assert graph.geometry.notna().all()
    assert graph.geometry.crs.is_projected


def test_editing_the_inputs_changes_nothing():
    ids, matrix, shapes = np.arange(4), sparse.csr_array(MATRIX * 1.0), squares(2, 2).geometry
    graph = Graph(ids, matrix, shapes)
    ids[0], matrix.data[:], shapes.iloc[0] = 7, 9, None
    assert graph.ids[0] == 0
    assert graph.adjacency.max() == 3
    assert graph.geometry.notna().all()


def test_pickle_and_constructor_rebuild_the_graph(graph):
    for copy in (
        pickle.loads(pickle.dumps(graph)),
        Graph(graph.ids, graph.adjacency, graph.geometry),
    ):
        pd.testing.assert_frame_equal(copy.edges, graph.edges)
        assert copy.geometry.geom_equals(graph.geometry).all()
        assert copy.geometry.crs == graph.geometry.crs


def test_labelled_inputs_are_aligned(graph):
    frame = pd.DataFrame(MATRIX, graph.ids, graph.ids).loc[list("abcd"), list("dcab")]
    aligned = Graph(graph.ids, frame, graph.geometry.sort_index())
    assert_array_equal(aligned.adjacency.toarray(), MATRIX)
    assert aligned.geometry.tolist() == graph.geometry.tolist()


def test_import_loads_no_map_libraries():
    code = (
        "import sys; from spatweedie.graph import Graph; repr(Graph.from_edges([(1, 2)]));"
        "print([m for m in ('geopandas', 'shapely', 'matplotlib') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_from_edges_counts_an_edge_once_and_drops_loops():
    graph = Graph.from_edges([(3, 1), (1, 3), (2, 2), (1, 2)])
    assert graph.ids.tolist() == [1, 2, 3]
    assert_array_equal(graph.adjacency.toarray(), [[0, 1, 1], [1, 0, 0], [1, 0, 0]])


def test_from_edges_reads_back_the_edges_table(graph):
    assert_array_equal(Graph.from_edges(graph.edges, graph.ids).adjacency.toarray(), MATRIX)


def test_a_graph_may_have_no_edges():
    graph = Graph.from_edges([], ids=["a", "b"])
    assert (graph.n_components, graph.laplacian.count_nonzero(), graph.geometry) == (2, 0, None)


@pytest.mark.parametrize(
    ("matrix", "ids", "message"),
    [
        ([[0, 1], [0, 0]], ["a", "b"], r"not symmetric.*\('a', 'b'\)"),
        ([[0, 1], [0.5, 0]], ["a", "b"], "row-standardise"),
        ([[0, -1], [-1, 0]], ["a", "b"], "not negative"),
        ([[0, np.nan], [np.nan, 0]], ["a", "b"], "finite"),
        ([[0, 1], [1, 0]], ["a"], r"shape \(2, 2\)"),
        ([["x", 1], [1, 0]], ["a", "b"], "matrix of numbers"),
        ([[0, 1], [1, 0]], ["a", "a"], "repeat: 'a'"),
        ([[0, 1], [1, 0]], ["a", None], "1 missing id"),
        ([[0, 1], [1, 0]], [("a", 1), ("b", 1)], "single numbers or strings"),
        ([[0, 1], [1, 0]], "ab", "list of labels"),
        (np.zeros((0, 0)), [], "at least one area"),
    ],
)
def test_bad_matrices_are_refused(matrix, ids, message):
    with pytest.raises(InputError, match=message):
        Graph.from_adjacency(matrix, ids)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([("a", "z")], ["a", "b"]), "not among the ids: 'z'"),
        ((["ab", "cd"],), "pairs must be"),
        (([("a", "b", 2)],), "weights separately"),
        (([("a", "b")], None, [1, 2]), "one number for each"),
        (([("a", "b"), ("b", "a")], None, [1, 2]), "several weights"),
    ],
)
def test_bad_edges_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Graph.from_edges(*arguments)


def test_add_and_drop_edges_match_ids_loosely(graph):
    edited = graph.add_edges([("D", " b")], weights=[5]).drop_edges([("A", "C")])
    assert edited.edges.to_numpy().tolist() == [["a", "b", 3], ["b", "d", 5]]
    assert edited.geometry is not None
    assert edges_of(graph) == pairs("ca ab")
    assert graph.add_edges([("a", "c")], weights=7).edges["weight"].tolist() == [7, 3]
    with pytest.raises(InputError, match=r"\('c', 'd'\): there is no such edge"):
        graph.drop_edges([("d", "c")])


def test_blocked_cuts_between_groups():
    graph = Graph.from_edges([("01", "02"), ("02", "03"), ("03", "04")], weights=[2, 3, 4])
    blocked = graph.blocked({4: "y", 3: "y", 2: "x", 1: "x", 99: "elsewhere"})
    assert blocked.edges.to_numpy().tolist() == [["01", "02", 2], ["03", "04", 4]]
    with pytest.raises(InputError, match="no group for 2 areas: '03', '04'"):
        graph.blocked({1: "x", 2: "x", 3: None})
    with pytest.raises(InputError, match="'01' in several groups"):
        graph.blocked(pd.Series(list("xxyyz"), [1, 2, 3, 4, 1]))
    with pytest.raises(InputError, match="dict or Series"):
        graph.blocked(list("xxyy"))
