"""Area ids as extracts write them."""

from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatweedie as spt
from tests.comparisons import assert_same_fit, quick_fit
from tests.portfolios import GRAPH, model


def relabelled(rename):
    return spt.Graph.from_adjacency(GRAPH.adjacency, [rename(area) for area in GRAPH.ids])


def either(area):
    return int(area) if area < "06010" else f"{area} "


@pytest.mark.parametrize(
    ("in_data", "in_graph"),
    [
        (int, str),
        (float, str),
        (Decimal, str),
        (either, str),
        (" {} ".format, str),
        (lambda area: f"{float(area)}", str),
        (str, int),
        (float, int),
        ("sw{}a".format, "SW{}A".format),
    ],
)
def test_other_spellings_match(data, clean, in_data, in_graph):
    data["area"] = data.area.astype(object).map(in_data)
    found = quick_fit(data, graph=relabelled(in_graph))
    assert_same_fit(found, clean)
    assert_allclose(found.predict(data), clean.fittedvalues)


def test_several_spellings_of_one_area_are_one_area(data, clean):
    data["area"] = data.area.astype(object).where(data.index % 2 == 0, data.area.astype(int))
    assert_same_fit(quick_fit(data), clean)


def test_long_ids_are_not_rounded_beside_a_missing_one(data):
    long = (data.area.astype("int64") + 2**60).astype("Int64")
    long[0] = None
    found = quick_fit(data.assign(area=long), graph=relabelled(lambda area: int(area) + 2**60))
    assert_same_fit(found, quick_fit(data[1:]))


def test_an_ambiguous_id_is_refused(data):
    graph = relabelled(lambda area: "6000" if area == "06019" else area)
    with pytest.raises(spt.InputError, match=r"6000 is ambiguous.*'06000', '6000'"):
        model(data.assign(area=data.area.astype(int)), graph=graph)


def test_unknown_ids_are_refused_with_their_count_and_share(data):
    data.loc[:9, "area"], data.loc[10:14, "area"] = "99999", ""
    share = data.years[:15].sum() / data.years.sum()
    message = f"lacks 2 areas.*'99999'.*15 rows, {share:.2%} of the exposure.*unknown_area=\"zero\""
    with pytest.raises(spt.InputError, match=message):
        model(data)


def test_unknown_ids_can_have_an_effect_of_zero(data):
    data.loc[:49, "area"] = "99999"
    fit = quick_fit(data, "loss ~ x", unknown_area="zero")
    expected = fit.params["Intercept"] + fit.params["x"] * data.x[:50]
    assert_allclose(fit.predict(which="linear")[:50], expected)
    assert (fit.nobs, fit.spatial_effects.nobs.sum()) == (800, 750)
    assert "50 rows whose area is not in the graph" in str(fit.summary())


def test_islands_components_and_areas_without_rows_are_fitted_and_shown(data):
    groups = {area: 0 if area == "06000" else 1 + (area >= "06010") for area in GRAPH.ids}
    graph = GRAPH.blocked(groups)
    fit = quick_fit(data, graph=graph)
    effects = fit.spatial_effects
    assert np.isfinite(effects[["effect", "se"]]).all(axis=None)
    # With no rows, an area's effect is a shrunken mean of its neighbours' (λ₁ = 1, λ₂ = 2).
    assert effects.effect["06019"] == pytest.approx(effects.effect[["06014", "06018"]].sum() * 0.4)
    assert "3 components" in repr(graph)
    assert "1 island" in repr(graph)
    summary = str(fit.summary()).lower()
    assert all(word in summary for word in ("island", "component", "without"))


def test_an_area_without_claims_is_named_when_nothing_holds_it(data):
    data.loc[data.area == "06004", "loss"] = 0
    with pytest.warns(spt.SpatweedieWarning) as caught:
        fit = model(data, "loss ~ 0 + x").fit(lambda1=0, lambda2=0)
    assert any("without claims: '06004'" in str(warning.message) for warning in caught)
    assert np.isfinite(fit.spatial_effects.drop(["06004", "06019"])[["effect", "se"]]).all(
        axis=None
    )
    assert np.isfinite([*fit.params, *fit.bse, *fit.fittedvalues]).all()


def test_ids_that_are_row_numbers_are_pointed_out(data):
    numbered = spt.Graph(range(len(GRAPH)), GRAPH.adjacency)
    with pytest.raises(spt.InputError, match="row numbers: did the graph need id="):
        model(data, graph=numbered)
    with pytest.warns(spt.SpatweedieWarning, match="not in the graph. That is most of the data"):
        model(data, graph=numbered, unknown_area="zero")
