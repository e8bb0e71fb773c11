import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from spatweedie import InputError
from spatweedie.plots.effects import plot_effects


def test_histogram_density_and_figures_describe_the_effects():
    effects = stats.norm.ppf(np.linspace(0.0005, 0.9995, 1000), 0.1, 0.2)
    figure, ax = plt.subplots()
    assert plot_effects(np.append(effects, np.nan), ax) is figure
    assert sum(bar.get_height() for bar in ax.patches) == 1000
    x, height = ax.lines[0].get_data()
    assert_allclose(
        height / 1000 / ax.patches[0].get_width(), stats.norm.pdf(x, 0.1, 0.2), atol=0.08
    )
    assert "Areas 1,000 Mean 0.100 Std. dev. 0.200" in " ".join(ax.texts[0].get_text().split())


@pytest.mark.parametrize("effects", [[0.0] * 5, [0.3], [0, 0, 0, 0, 1e-9], [0.3, 0.1 + 0.2]])
def test_constant_effects_are_drawn(effects):
    figure = plot_effects(effects)
    figure.draw_without_rendering()
    assert sum(bar.get_height() for bar in figure.axes[0].patches) == len(effects)


def test_no_effects_are_refused():
    with pytest.raises(InputError, match="no spatial effects"):
        plot_effects([])
