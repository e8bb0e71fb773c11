"""The look that all figures share."""

from __future__ import annotations

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

MODEL = "#1f5c99"
OBSERVED = "#c8553d"
REFERENCE = "#555555"
EXPOSURE = "#d5d9de"
DIVERGING = "RdBu_r"
SEQUENTIAL = "viridis"


def canvas(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> tuple[Figure, Axes]:
    """Return the caller's axes with their figure, or make new ones."""
    if ax is None:
        _, ax = plt.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    figure = ax.figure.figure  # the top figure, also where the axes lie in a subfigure
    assert isinstance(figure, Figure)
    return figure, ax
