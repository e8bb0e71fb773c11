"""Save then load is the identity."""

import pickle
import subprocess
import sys
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import patsy
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.genmod.families import links

import spatweedie as spt
from tests.portfolios import GRAPH, model, policies
from tests.storage.saved import assert_same_fit, assert_same_tables, small_map, unpack

FIXED = {"lambda1": 1, "lambda2": 2}
ROWS = policies(800)
CONSTANTS = {"cap": np.float64(1.5), "knots": np.array([30, 50]), "chosen": ("full", "plus")}
AGE_TERMS = ["age", "bs(age, knots=knots)", "cr(age, df=3) - 1", "standardize(np.sqrt(age))"]
X_TERMS = ["center(x)", "np.minimum(x, cap)", "I(x > 0)", "cc(x, df=3, constraints='center')"]
COVER_TERMS = ["cover", "C(cover, Poly)", "np.isin(cover, chosen)", "C(cover, Diff):fuel"]


class ShiftedLog(links.Log):
    def __call__(self, mu):
        return np.log(mu) + 1

    def inverse(self, eta):
        return np.exp(eta - 1)

    inverse_deriv = inverse_deriv2 = inverse


def reloaded(fit, path, **keywords):
    fit.save(path)
    return spt.load(path, **keywords)


@settings(max_examples=15)
@given(
    terms=st.tuples(*map(st.sampled_from, (X_TERMS, AGE_TERMS))),
    cover=st.sampled_from(COVER_TERMS),
    fuels=st.lists(st.text(), min_size=2, max_size=2, unique=True) | st.just([-1, 2.5]),
    power=st.sampled_from([None, 1.3]),
    cov_type=st.sampled_from(["HC0", "nonrobust"]),
    is_spatial=st.booleans(),
)
def test_any_fit_comes_back(tmp_path_factory, terms, cover, fuels, power, cov_type, is_spatial):
    rows = ROWS.assign(fuel=pd.Categorical.from_codes((ROWS.fuel == "petrol").astype(int), fuels))
    formula = "loss ~ " + " + ".join([*terms] if "- 1" in terms[1] else [cover, *terms])
    plain, penalties = ({}, FIXED) if is_spatial else ({"area": None, "graph": None}, {})
    fit = model(rows, formula, var_power=power, eval_env=CONSTANTS, **plain)
    fit = fit.fit(cov_type=cov_type, **penalties)
    path = tmp_path_factory.mktemp("any") / "model.spt"
    loaded = reloaded(fit, path)
    assert_same_fit(loaded, fit, rows)
    assert_same_tables(loaded, fit)
    first = path.read_bytes()
    loaded.save(path)
    assert path.read_bytes() == first


@pytest.mark.parametrize(
    "settings",
    [
        {"link": "sqrt", "dispersion_link": "identity"},
        {"link": links.Power(0.25)},
        {"link": links.NegativeBinomial(0.5), "dispersion": "~ 1"},
        {"var_power": 0},
        {"var_power": 1, "dispersion": "~ 1"},
    ],
)
def test_other_links_and_families(path, settings):
    rows = policies(800, p=1) if settings.get("var_power") == 1 else ROWS
    fit = model(rows, "loss ~ cover", **settings).fit(lambda1=50, lambda2=50)
    assert_same_fit(reloaded(fit, path), fit, rows)


def test_a_link_of_ones_own_must_be_passed_in(path):
    fit = model(ROWS, link=ShiftedLog()).fit(**FIXED)
    with pytest.raises(spt.InputError, match=r"namespace=\{'ShiftedLog'"):
        reloaded(fit, path)
    assert_same_fit(spt.load(path, {"ShiftedLog": ShiftedLog()}), fit, ROWS)


def test_a_model_of_arrays(path):
    exog, dispersion = (np.asarray(patsy.dmatrix(f, ROWS)) for f in ("cover + x", "fuel"))
    inputs = {"area": ROWS.area.to_numpy(), "exposure": ROWS.years.to_numpy()}
    fit = spt.SpatialTweedie(ROWS.loss, exog, dispersion, graph=GRAPH, **inputs).fit(**FIXED)
    assert_same_fit(reloaded(fit, path), fit, exog, exog_dispersion=dispersion, **inputs)


def test_fits_that_warned(path):
    rows = ROWS.assign(twin=2 * ROWS.x, loss=ROWS.loss.where(ROWS.area != "06003", 0))
    with pytest.warns(spt.SpatweedieWarning):
        fit = model(rows, "loss ~ x + twin").fit(lambda1=0, lambda2=0)
    loaded = reloaded(fit, path)
    assert np.isinf(loaded.spatial_effects.se["06003"])
    assert_same_fit(loaded, fit, rows)
    assert_same_tables(loaded, fit)


def test_a_new_process_gets_the_same_fit_and_maps(saved, tmp_path):
    rows, fit, path = saved
    rows.to_pickle(tmp_path / "rows")
    script = (
        "import pickle, sys, pandas as pd, spatweedie as spt;"
        "res = spt.load(sys.argv[1]);"
        "frame = res.get_prediction(pd.read_pickle(sys.argv[2])).summary_frame();"
        "sys.stdout.buffer.write(pickle.dumps((frame, res)))"
    )
    command = [sys.executable, "-c", script, path, tmp_path / "rows"]
    frame, loaded = pickle.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    pd.testing.assert_frame_equal(frame, fit.get_prediction().summary_frame())
    assert_same_fit(loaded, fit, rows)
    assert_same_tables(loaded, fit)
    assert loaded.territories(2).labels.equals(fit.territories(2).labels)
    figures = [res.plot_map("premium") for res in (loaded, fit)]
    for figure in figures:
        figure.canvas.draw()
    assert np.array_equal(*(figure.canvas.buffer_rgba() for figure in figures))


@pytest.mark.parametrize("kind", ["polygons", "points", "untidy"])
def test_shapes_come_back(path, kind):
    graph = small_map()
    shapes, expected = graph.geometry, graph.geometry
    if kind == "points":
        shapes = expected = gpd.GeoSeries(shapes.centroid.to_numpy(), index=range(10, 16))
    if kind == "untidy":
        shapes.iloc[1] = expected.iloc[1] = None
        shapes.iloc[2] = shapely.force_3d(shapes.iloc[2], 9)
        shapes.iloc[5] = shapely.GeometryCollection([shapes.iloc[5], shapely.Point(0, 0)])
    graph = spt.Graph(shapes.index, graph.adjacency * 0.5, shapes)
    loaded = reloaded(model(policies(800, graph=graph), graph=graph).fit(**FIXED), path).model.graph
    assert list(loaded.geometry.to_wkb()) == list(expected.to_wkb())
    assert loaded.geometry.crs == expected.crs
    pd.testing.assert_frame_equal(loaded.edges, graph.edges)


def test_the_file_holds_no_rows_and_does_not_grow_with_them(path):
    sizes = []
    for n in 2_000, 40_000:
        rows = policies(n).rename(index="policy-{}".format)
        model(rows, "loss ~ cover * fuel + bs(age, df=4)").fit(**FIXED).save(path)
        document, members = unpack(path)
        stored = np.frombuffer(b"".join(members.values()), dtype="<f8")
        assert not np.isin(rows[["years", "loss", "rate"]][rows.loss > 0], stored).any()
        assert "policy-" not in str(document)
        sizes.append(len(stored) + len(str(document)) / 8)
    assert sizes[1] == pytest.approx(sizes[0], rel=0.01)


def test_a_failed_save_leaves_the_old_file_whole(saved, path, monkeypatch):
    write = zipfile.ZipFile.writestr

    def fill_the_disk(archive, *arguments):
        write(archive, *arguments)
        raise OSError("No space left on device")

    path.write_bytes(b"last year's model")
    monkeypatch.setattr(zipfile.ZipFile, "writestr", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        saved[1].save(path)
    assert path.read_bytes() == b"last year's model"
    assert list(path.parent.iterdir()) == [path]


def test_numpy_functions_are_saved_under_names_that_old_versions_have(path):
    scope = {"arctan": np.arctan, "power": np.power}
    model(ROWS, "loss ~ arctan(power(x, 3))", eval_env=scope).fit(**FIXED).save(path)
    assert unpack(path)[0]["mean"]["factors"][0]["names"] == {n: {"numpy": n} for n in scope}
