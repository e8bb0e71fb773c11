"""The distribution of the spatial effects."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from spatweedie.errors import InputError
from spatweedie.plots.style import EXPOSURE, MODEL, REFERENCE, canvas


def plot_effects(effects: ArrayLike, ax: Axes | None = None) -> Figure:
    """Draw a histogram of the finite effects, with a kernel density and summary figures."""
    values = np.asarray(effects, dtype=float)
    values = values[np.isfinite(values)]
    if not values.size:
        raise InputError("There are no spatial effects to draw. Fit with area= and graph=.")
    figure, ax = canvas(ax)
    low, first, median, third, high = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
    varies = high - low > 1e-12 * max(abs(low), abs(high))
    count = int(np.clip(2 * len(values) ** (1 / 3), 5, 60)) + 3
    edges = np.linspace(low, high, count + 1) if varies else median + np.array([-0.01, 0.01])
    ax.hist(values, edges.tolist(), color=EXPOSURE, edgecolor="white")
    if varies:
        # Silverman's rule, but never so narrow that a cluster of equal effects becomes a spike.
        spread = min(values.std(), (third - first) / 1.34)
        width = edges[1] - edges[0]
        bandwidth = max(0.9 * spread * len(values) ** -0.2, width / 2)
        grid = np.linspace(low - 3 * bandwidth, high + 3 * bandwidth, 300)
        kernels = np.array([np.exp(-(((x - values) / bandwidth) ** 2) / 2).sum() for x in grid])
        ax.plot(grid, kernels * width / (bandwidth * np.sqrt(2 * np.pi)), color=MODEL)
    else:
        ax.set_xlim(median - 0.2, median + 0.2)
    ax.axvline(0, color=REFERENCE, linewidth=0.8, linestyle="--")
    ax.set(xlabel="Spatial effect", ylabel="Number of areas")

    figures = {"Mean": values.mean(), "Std. dev.": values.std(), "Minimum": low}
    figures |= {"Median": median, "Maximum": high}
    largest = max(abs(low), abs(high)) or 1
    decimals = int(np.clip(2 - np.floor(np.log10(largest)), 0, 8))
    lines = [f"{'Areas':<10}{len(values):>9,}"]
    lines += [f"{name:<10}{value:>z9.{decimals}f}" for name, value in figures.items()]
    # The figures go above the longer tail, where the bars are low.
    x, side = (0.99, "right") if high - median >= median - low else (0.02, "left")
    ax.set_ylim(top=1.2 * ax.get_ylim()[1])
    ax.text(
        x,
        0.98,
        "\n".join(lines),
        transform=ax.transAxes,
        ha=side,
        va="top",
        family="monospace",
        size="small",
        backgroundcolor="white",
    )
    return figure
