"""That the results hand the right numbers to each figure, to kriging and to territories."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spatweedie as spt
from spatweedie.plots import maps
from tests.portfolios import model


@pytest.mark.parametrize("which", ["effect", "relativity", "se", "premium"])
def test_maps_show_the_chosen_column(example, example_fit, monkeypatch, which):
    shown = {}
    monkeypatch.setattr(maps, "plot_areas", lambda _, values, **rest: shown.update(rest, v=values))
    example_fit.plot_map(which)
    rows, ids = example.policies.assign(fitted=example_fit.fittedvalues), example.graph.ids
    sums = rows.groupby("county")[["fitted", "years"]].sum().reindex(ids)
    assert_allclose(
        shown["v"], example_fit.spatial_effects.assign(premium=sums.fitted / sums.years)[which]
    )
    assert list(shown["no_data"]) == list(~ids.isin(rows.county))


@pytest.mark.parametrize("name", ["plot_map", "plot_surface", "plot_effects", "plot_selection"])
def test_a_single_plot_draws_on_the_axes_given(example_fit, name):
    if name == "plot_surface":
        pytest.importorskip("pykrige")
    figure, ax = plt.subplots()
    options = {"resolution": 30} if name == "plot_surface" else {}
    assert getattr(example_fit, name)(ax=ax, **options) is figure
    assert ax.has_data()


def test_diagnostics_compare_the_shares_of_zeros(fit, data):
    figure = fit.plot_diagnostics()
    assert isinstance(figure, Figure)
    observed, expected = (data.loss == 0).mean(), fit.predict(which="prob_zero").mean()
    titles = " ".join(ax.get_title() for ax in figure.axes)
    assert f"{observed:.1%} observed, {expected:.1%} expected" in titles


def test_kriging_returns_each_effect_at_its_centroid(example, example_fit):
    pytest.importorskip("pykrige")
    centroids = example.graph.geometry.to_crs(32617).centroid
    kriged = example_fit.krige(centroids)
    assert np.corrcoef(kriged.effect, example_fit.spatial_effects.effect)[0, 1] > 0.99


def test_territories_average_the_effects_by_exposure(example_fit):
    territories, areas = example_fit.territories(4), example_fit.spatial_effects
    assert territories.labels.index.equals(areas.index)
    sums = areas.assign(total=areas.effect * areas.exposure).groupby(territories.labels).sum()
    assert_allclose(territories.table.relativity, np.exp(sums.total / sums.exposure))


def test_what_cannot_be_drawn_is_refused(fit, data):
    plain = model(data, area=None, graph=None).fit()
    rooted = model(data, link="sqrt").fit(lambda1=1, lambda2=1)
    for call, message in [
        (fit.plot_map, "needs geometry"),
        (fit.plot_selection, "No penalty was selected"),
        (plain.plot_map, "area= and graph="),
        (plain.plot_effects, "area= and graph="),
        (lambda: plain.territories(2), "area= and graph="),
        (lambda: plain.krige([[0, 0]]), "area= and graph="),
        (lambda: rooted.plot_map("relativity"), "need a log link"),
    ]:
        with pytest.raises(spt.InputError, match=message):
            call()
