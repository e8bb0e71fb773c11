import zipfile

import pytest

from spatweedie import InputError, SpatweedieWarning
from spatweedie.graph import Graph
from tests.lattices import edges_of, squares

NAMES = ["Liège", "06001", "Münster"]
EDGES = {frozenset(NAMES[:2]), frozenset(NAMES[1:])}


@pytest.fixture
def layer():
    return squares(1, 3).assign(code=NAMES, other=[1, 2, 3])


@pytest.fixture
def shp(layer, tmp_path):
    layer.to_file(tmp_path / "towns.shp")
    return tmp_path / "towns.shp"


def zipped(folder, *prefixes):
    files = list(folder.iterdir())
    with zipfile.ZipFile(folder / "map.ZIP", "w", zipfile.ZIP_DEFLATED) as archive:
        for prefix in prefixes:
            for file in files:
                archive.write(file, prefix + file.name)
    return folder / "map.ZIP"


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "parquet"])
def test_formats(layer, tmp_path, suffix):
    path = tmp_path / f"towns.{suffix}"
    (layer.to_parquet if suffix == "parquet" else layer.to_file)(path)
    graph = Graph.from_file(str(path), id="code")
    assert edges_of(graph) == EDGES
    assert graph.geometry.crs == layer.crs
    with pytest.warns(SpatweedieWarning, match="numbered from 0.*id="):
        assert Graph.from_file(path).ids.tolist() == [0, 1, 2]
    with pytest.raises(InputError, match=r"id='zip' is not a column.*'code', 'other'"):
        Graph.from_file(path, id="zip")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=r"truncated|cut short"):
        Graph.from_file(path, id="code")


@pytest.mark.parametrize("prefixes", [("",), ("data/2024/", "__MACOSX/data/2024/._")])
def test_a_zipped_shapefile(shp, prefixes):
    assert edges_of(Graph.from_file(zipped(shp.parent, *prefixes), id="code")) == EDGES


def test_upper_case_extensions(shp, layer):
    for file in list(shp.parent.iterdir()):
        file.rename(file.with_suffix(file.suffix.upper()))
    for path in shp.with_suffix(".SHP"), zipped(shp.parent, "maps/"):
        graph = Graph.from_file(path, id="code")
        assert (edges_of(graph), graph.geometry.crs) == (EDGES, layer.crs)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
@pytest.mark.parametrize("declared", [True, False])
def test_shapefile_encodings(layer, tmp_path, encoding, declared):
    layer.to_file(tmp_path / "a.shp", encoding=encoding)
    if not declared:
        (tmp_path / "a.cpg").unlink()
    assert Graph.from_file(tmp_path / "a.shp", id="code").ids.tolist() == NAMES


def test_a_wrongly_declared_encoding(layer, tmp_path):
    layer.to_file(tmp_path / "a.shp", encoding="cp1252")
    (tmp_path / "a.cpg").write_text("UTF-8")
    with pytest.raises(InputError, match="encoding="):
        Graph.from_file(tmp_path / "a.shp", id="code")
    assert Graph.from_file(tmp_path / "a.shp", id="code", encoding="cp1252").ids.tolist() == NAMES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_geojson_with_a_byte_order_mark(layer, tmp_path, encoding):
    (tmp_path / "a.json").write_text(layer.to_json(ensure_ascii=False), encoding=encoding)
    assert edges_of(Graph.from_file(tmp_path / "a.json", id="code")) == EDGES


def test_a_malformed_feature_is_not_skipped(layer, tmp_path):
    (tmp_path / "a.json").write_text(layer.to_json().replace('"Feature"', '"feature"', 1))
    with pytest.raises(InputError, match=r"1 feature of a\.json cannot be read"):
        Graph.from_file(tmp_path / "a.json", id="code")


def test_no_prj(shp):
    shp.with_suffix(".prj").unlink()
    assert edges_of(Graph.from_file(shp, id="code")) == EDGES
    with pytest.warns(SpatweedieWarning, match="own units"):
        assert len(Graph.from_file(shp, id="code", tolerance=1000).edges) == 3


@pytest.mark.parametrize("suffix", [".shx", ".dbf"])
@pytest.mark.parametrize("fault", ["missing", "truncated"])
def test_a_faulty_part_is_named(shp, suffix, fault):
    part = shp.with_suffix(suffix)
    part.write_bytes(part.read_bytes()[:-5])
    if fault == "missing":
        part.unlink()
    for path in shp, zipped(shp.parent, "maps/"):
        with pytest.raises(InputError, match=f"towns{suffix} is {fault}"):
            Graph.from_file(path, id="code")


def test_several_layers(layer, shp):
    archive = zipped(shp.parent, "old_", "new_")
    package = shp.with_suffix(".gpkg")
    layer.iloc[:2].to_file(package, layer="old_towns")
    layer.to_file(package, layer="new_towns")
    for path in archive, package:
        with pytest.raises(InputError, match="several layers: 'old_towns', 'new_towns'"):
            Graph.from_file(path, id="code")
        with pytest.raises(InputError, match="Did you mean 'new_towns'"):
            Graph.from_file(path, id="code", layer="new_town")
        assert edges_of(Graph.from_file(path, id="code", layer="new_towns")) == EDGES


def test_other_mistakes(shp, layer):
    with pytest.raises(InputError, match="There is no file"):
        Graph.from_file(shp.with_name("absent.shp"))
    with pytest.raises(InputError, match="from_polygons"):
        Graph.from_file(layer)
    with pytest.raises(InputError, match="Did you mean 'tolerance'"):
        Graph.from_file(shp, tolerence=1)
    with pytest.raises(InputError, match="encoding='klingon' is unknown"):
        Graph.from_file(shp, id="code", encoding="klingon")
    with pytest.raises(InputError, match="name of one column, not list"):
        Graph.from_file(shp, id=["code", "other"])
    shp.unlink()
    with pytest.raises(InputError, match="holds no map"):
        Graph.from_file(zipped(shp.parent, ""))
