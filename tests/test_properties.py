"""Ways to present the same data that must change nothing, the selected penalties included."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spatweedie as spt
from tests.comparisons import assert_same_fit
from tests.portfolios import GRAPH, model, policies

# Two fits may stop at different points within the solver's tolerance of the optimum.
TOLERANCE = 1e-5
FORMULA = "loss ~ cover + bs(age, df=4) + x"

portfolios = st.builds(
    policies, n=st.just(1_200), p=st.sampled_from([1.2, 1.5, 1.8]), seed=st.integers(0, 1_000)
)
generators = st.integers(0, 2**32).map(np.random.default_rng)
few = settings(max_examples=8)


@few
@given(portfolios, generators)
def test_row_order(data, rng):
    shuffled = data.iloc[rng.permutation(len(data))]
    found, expected = model(shuffled, FORMULA).fit(), model(data, FORMULA).fit()
    assert_same_fit(found, expected, TOLERANCE)
    assert_allclose(found.fittedvalues[data.index], expected.fittedvalues, rtol=TOLERANCE)


@few
@given(portfolios, st.permutations(range(len(GRAPH))), st.sampled_from([int, "zone {}".format]))
def test_area_labels_and_their_order(data, numbers, label):
    names = dict(zip(GRAPH.ids, map(label, numbers), strict=True))
    edges = [(names[a], names[b]) for a, b in GRAPH.edges.iloc[:, :2].to_numpy()]
    graph = spt.Graph.from_edges(edges, ids=sorted(names.values()))
    found = model(data.assign(area=data.area.map(names)), FORMULA, graph=graph).fit()
    expected = model(data, FORMULA).fit()
    assert_allclose(found.params, expected.params, atol=TOLERANCE)
    assert_allclose(found.bse, expected.bse, rtol=TOLERANCE)
    effects = found.spatial_effects.loc[list(names.values())]
    assert_allclose(effects, expected.spatial_effects, atol=TOLERANCE)


@few
@given(portfolios, st.floats(-7, 7).map(lambda exponent: 10**exponent))
def test_currency_unit(data, unit):
    found = model(data.assign(loss=data.loss * unit), FORMULA).fit()
    expected = model(data, FORMULA).fit()
    assert found.var_power == pytest.approx(expected.var_power, abs=TOLERANCE)
    assert_allclose(found.spatial_effects, expected.spatial_effects, atol=TOLERANCE)
    assert_allclose(found.fittedvalues, expected.fittedvalues * unit, rtol=TOLERANCE)


@few
@given(portfolios, generators)
def test_freq_weights_are_repeated_rows(data, rng):
    counts = rng.choice([1, 1, 1, 2, 3], len(data))
    found = model(data, freq_weights=counts).fit()
    expected = model(data.loc[data.index.repeat(counts)]).fit()
    assert_same_fit(found, expected, TOLERANCE)
    assert found.deviance == pytest.approx(expected.deviance, rel=TOLERANCE)
    assert found.bic == pytest.approx(expected.bic, rel=TOLERANCE)


@few
@given(portfolios)
def test_exposure_is_a_rate_with_weights(data):
    totals = model(data, FORMULA).fit()
    rates = model(data.assign(loss=data.rate), FORMULA, exposure=None, var_weights="years").fit()
    assert_allclose(totals.params, rates.params, atol=TOLERANCE)
    assert_allclose(totals.bse, rates.bse, rtol=TOLERANCE)
    assert_allclose(totals.spatial_effects, rates.spatial_effects, atol=TOLERANCE)
    assert_allclose(totals.fittedvalues, rates.fittedvalues * data.years, rtol=TOLERANCE)
