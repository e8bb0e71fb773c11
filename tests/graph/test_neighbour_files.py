from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spatweedie import InputError, SpatweedieWarning
from spatweedie.graph import Graph, neighbour_files
from tests.lattices import edges_of, squares

GAL = "0 4 towns code\n1 1\n2\n2 2\n1 4\n3 0\n\n4 1\n2\n"
INLA = "4\n1 1 2\n2 2 1 4\n3 0\n4 1 2\n"
SAMPLES = {"towns.gal": GAL, "towns.graph": INLA}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("neighbours")

    def write_and_read(name, content, **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return Graph.from_file(folder / name, **options)

    return write_and_read


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize(
    "retype",
    [
        lambda text: text,
        lambda text: text.replace("\n", "\r\n") + "\x1a",
        lambda text: text.replace("\n", "\r"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n\n", "\n").rstrip(),
        lambda text: "\n" + text.replace(" ", "\t ").replace("\n", " \n\n"),
        lambda text: text.replace("0 4 towns code", "4"),
    ],
)
def test_files_as_they_are_saved(read, name, retype):
    graph = read(name.upper(), retype(SAMPLES[name]))
    assert graph.ids.tolist() == [1, 2, 3, 4]
    assert graph.edges.to_numpy().tolist() == [[1, 2, 1], [2, 4, 1]]


def test_numbered_areas_take_the_given_ids_in_order(read):
    text = "# from zero\n3\n2 1 0\n0 1\n 2\n1 0 # island\n"
    assert read("a.graph", text).ids.tolist() == [0, 1, 2]
    assert edges_of(read("a.graph", text, ids=list("xyz"))) == {frozenset("xz")}


def test_gal_ids_keep_their_zeros_and_accents(read):
    assert read("a.gal", "2\n06001 1\n10001\n10001 1\n6001\n").ids.tolist() == ["06001", "10001"]
    legacy = "1\nLiège 0\n".encode("cp1252")
    assert read("a.gal", legacy, encoding="cp1252").ids.tolist() == ["Liège"]
    with pytest.raises(InputError, match=r"line 2.*encoding='cp1252'"):
        read("a.gal", legacy)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.gal", "1000000000\n1 0\n", "claims 1,000,000,000 areas.*limit of 1,000,000"),
        ("a.graph", "1000000000\n1 0\n", "claims 1,000,000,000 areas"),
        ("a.graph", "2\n1 1000000000 2\n", "line 2.*claims 1,000,000,000 neighbours"),
        ("a.gal", "", "ends before the number of areas"),
        ("a.gal", GAL[:-2], "cut short"),
        ("a.gal", GAL + "5 0\n", "line 10: there is more"),
        ("a.gal", "2\na 1\nb\nb 0\n", r"a.gal.*not symmetric: see \('a', 'b'\)"),
        ("a.gal", "2\na 1\nz\nb 0\n", "not among the ids: 'z'"),
        ("a.gal", "2\na 0\na 0\n", "line 3: the area 'a' has a second record"),
        ("a.graph", "2\n1 -1\n", "line 2: expected the number of neighbours"),
        ("a.graph", "2\n1 0\n5 0\n", "from 0 or from 1"),
    ],
)
def test_bad_files_are_refused(read, name, text, message):
    with pytest.raises(InputError, match=message):
        read(name, text)


def test_an_oversized_file_is_refused_unread(read, monkeypatch):
    monkeypatch.setattr(neighbour_files, "MAX_BYTES", 10)
    monkeypatch.delattr(neighbour_files, "read_text")
    with pytest.raises(InputError, match="above the limit of 10"):
        read("a.gal", GAL)


@pytest.mark.parametrize("option", ["id", "contiguity"])
def test_options_for_maps_are_refused(read, option):
    with pytest.raises(InputError, match=f"{option}= is not an option for a.gal"):
        read("a.gal", GAL, **{option: "x"})


PIECES = [b"", b"\n", b" ", b"0", b"1", b"5", b"-1", b"1.0", b"#", b"9" * 5000, "²".encode()]
EDIT = st.tuples(
    st.integers(0, len(GAL)), st.integers(0, 3), st.sampled_from(PIECES) | st.binary(max_size=3)
)


@settings(max_examples=300)
@given(name=st.sampled_from(list(SAMPLES)), edits=st.lists(EDIT, min_size=1, max_size=3))
def test_any_mutation_gives_a_graph_or_an_input_error(read, name, edits):
    content = SAMPLES[name].encode()
    for start, length, piece in edits:
        content = content[:start] + piece + content[start + length :]
    with suppress(InputError):
        assert isinstance(read(name, content), Graph)


def test_written_files_have_the_standard_layout(read, tmp_path):
    graph = read("a.gal", GAL)
    for name, expected in SAMPLES.items():
        graph.to_file(tmp_path / name)
        assert (tmp_path / name).read_text() == expected.replace("towns code", "graph id")


def test_round_trips(tmp_path):
    graph = Graph.from_polygons(squares(3, 4).sample(frac=1, random_state=1), "code")
    graph.to_file(tmp_path / "a.gal")
    with pytest.warns(SpatweedieWarning, match="numbered from 1"):
        graph.to_file(tmp_path / "a.graph")
    for name, options in ("a.gal", {}), ("a.graph", {"ids": graph.ids}):
        assert Graph.from_file(tmp_path / name, **options).edges.equals(graph.edges)


@pytest.mark.parametrize(
    ("graph", "name", "message"),
    [
        (Graph.from_edges([(1, 2)], weights=[2]), "a.gal", "weights"),
        (Graph.from_edges([("SW1A 1", "N1")]), "a.gal", "'SW1A 1'"),
        (Graph.from_edges([(1, 2)]), "a.shp", r"\.gal"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, graph, name, message):
    with pytest.raises(InputError, match=message):
        graph.to_file(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(path, text, **options):
        path.write_bytes(b"0")
        raise OSError("disk full")

    (tmp_path / "a.gal").write_text(GAL)
    monkeypatch.setattr(Path, "write_text", fill_the_disk)
    with pytest.raises(OSError, match="disk full"):
        Graph.from_edges([(1, 2)]).to_file(tmp_path / "a.gal")
    assert [file.read_text() for file in tmp_path.iterdir()] == [GAL]


def test_virginia_gal_equals_its_polygons(real_data):
    listed = Graph.from_file(real_data("neighbours/virginia_queen.gal"))
    drawn = Graph.from_file(real_data("neighbours/virginia.shp"), id="FIPS")
    assert len(listed.edges) == 293
    assert edges_of(listed) == {frozenset(map(int, edge)) for edge in edges_of(drawn)}


@pytest.mark.parametrize(
    ("name", "areas", "first", "islands"),
    [
        ("ncCC89.gal", 100, 37001, [37055, 37095]),
        ("columbus.gal", 49, 1, []),
        ("germany.graph", 544, 1, []),
        ("sardinia.graph", 366, 0, []),
    ],
)
def test_real_files(real_data, name, areas, first, islands):
    path = real_data(f"neighbours/{name}")
    graph = Graph.from_file(path)
    assert (len(graph), graph.ids[0], graph.islands.tolist()) == (areas, first, islands)
    words = path.read_text().partition("\n")[2].split()
    assert 2 * len(graph.edges) == len(words) - 2 * areas
