import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spatweedie import InputError
from spatweedie.plots.selection import plot_power_profile, plot_selection


def draw(log_lambda1, log_lambda2, score, chosen):
    columns = {"lambda1": np.exp(log_lambda1), "lambda2": np.exp(log_lambda2), "score": score}
    figure = plot_selection(pd.DataFrame(columns), tuple(np.exp(chosen)), "Deviance")
    figure.draw_without_rendering()
    return figure.axes[0]


def test_a_grid_is_a_surface_with_lambda2_upwards():
    ax = draw([1, 0, 1, 0, 2, 2], [5, 5, 3, 3, 3, 5], [14, 13, 11, 10, 12, np.inf], (0, 3))
    assert_allclose(ax.collections[0].get_array().filled(-1), [[0, 1, 2], [3, 4, -1]])
    assert_allclose([line.get_xydata()[0] for line in ax.lines], [[2, 5], [0, 3]])


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
def test_a_search_is_points_coloured_by_their_excess(unit):
    ax = draw([-5, 15, 2, 2], [0, 1, 7, 7], 100 + unit * np.array([30, 2, 1, 1]), (2, 7))
    points = ax.collections[0]
    assert_allclose(points.get_offsets(), [[-5, 0], [15, 1], [2, 7]])
    assert_allclose(points.get_array(), unit * np.array([29, 1, 0]), rtol=1e-4)
    assert 0.1 < points.norm(unit) < 0.9


def test_one_penalty_is_a_curve_with_a_place_for_zero():
    ax = draw([3, -np.inf, 1, 2], [-np.inf] * 4, [9, 20, 6, 5], (2, -np.inf))
    assert "λ₁" in ax.get_xlabel()
    assert_allclose(ax.lines[0].get_xydata(), [[0, 15], [1, 1], [2, 0], [3, 4]], atol=1e-12)
    assert ax.get_xticks()[0] == pytest.approx(0)
    assert ax.get_xticklabels()[0].get_text() == "λ = 0"


def test_equal_scores_and_a_single_pair_are_drawn():
    assert_allclose(draw([0, 1], [0, 1], [5, 5], (0, 0)).collections[0].get_array(), 0)
    assert_allclose(draw([1], [2], [5], (1, 2)).lines[-1].get_xydata(), [[2, 0]])


def test_no_scores_are_refused():
    with pytest.raises(InputError, match="No penalties were scored"):
        draw([], [], [], (0, 0))


def test_the_profile_meets_its_cut_off_at_the_ends_of_the_interval():
    p = np.linspace(1.6, 1.4, 201)
    table = pd.DataFrame({"var_power": p, "llf": -1e5 - ((p - 1.5) / 0.02) ** 2 / 2})
    interval = (1.5 - 1.645 * 0.02, 1.5 + 1.645 * 0.02)
    curve, estimate, cutoff = plot_power_profile(table, 1.5, interval, 0.9).axes[0].lines
    assert_allclose(np.interp(interval, *curve.get_data()), cutoff.get_ydata(), atol=2e-3)
    assert estimate.get_xdata()[0] == 1.5
