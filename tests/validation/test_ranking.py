import numpy as np
import pytest
from numpy.testing import assert_allclose

from spatweedie import InputError
from spatweedie.validation import gini, lorenz_curve


def test_gini_matches_a_count_over_all_pairs_in_any_order(rows):
    order = np.sign(np.subtract.outer(rows.rate.to_numpy(), rows.rate.to_numpy()))
    expected = rows.actual.to_numpy() @ order @ rows.exposure.to_numpy()
    expected /= rows.actual.sum() * rows.exposure.sum()
    assert (rows.predicted / rows.exposure).nunique() > 4
    for part in (rows, rows.sort_values("actual")):
        assert gini(part.actual, part.predicted, exposure=part.exposure) == pytest.approx(expected)


def test_a_flat_rate_has_no_gini(rows):
    assert gini(rows.actual, 0.7 * rows.exposure, exposure=rows.exposure) == pytest.approx(0)


def test_curves_by_hand_share_one_plot():
    curve = lorenz_curve([8, 0, 2], [3, 2, 2], exposure=[1, 2, 1])
    points = [[0, 0], [0.5, 0], [0.75, 0.2], [1, 1]]
    assert_allclose(curve.table, points)
    (ax,) = curve.plot(label="New").axes
    lorenz_curve([1, 1], [1, 2]).plot(ax, "Old")
    assert_allclose(ax.lines[1].get_xydata(), points)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["Flat rate", "New (Gini 0.650)", "Old (Gini 0.000)"]


def test_rows_without_losses_are_refused():
    with pytest.raises(InputError, match="positive total loss"):
        gini([0, 0], [1, 2])
