"""Figures for the tables of `spatweedie.validation`."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from spatweedie.plots.axes import MOST_LABELS, exposure_bars, label_levels, legend_above
from spatweedie.plots.style import MODEL, OBSERVED, REFERENCE, canvas

_Z_95 = 1.96
_DIAGONAL = "Flat rate"


def plot_deviances(table: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Draw each model's change in deviance from the first, with its 95% interval."""
    figure, ax = canvas(ax, (6.4, 1.3 + 0.45 * len(table)))
    y = np.arange(len(table))
    ax.axvline(0, color=REFERENCE, linewidth=0.8)
    ax.errorbar(table["change"], y, xerr=_Z_95 * table["change_se"], fmt="o", color=MODEL)
    ax.set_yticks(y, [str(model) for model in table.index], parse_math=False)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel(
        f"Change in deviance from {table.index[0]}, with 95% interval (lower is better)",
        parse_math=False,
    )
    return figure


def plot_lorenz(table: pd.DataFrame, label: str, ax: Axes | None = None) -> Figure:
    """Draw a Lorenz curve, beside any that the axes already hold."""
    figure, ax = canvas(ax, (5, 5))
    drawn = [line.get_label() for line in ax.lines]
    if _DIAGONAL not in drawn:
        ax.plot([0, 1], [0, 1], "--", color=REFERENCE, linewidth=0.8, label=_DIAGONAL)
    colour = {1: MODEL, 2: OBSERVED}.get(len(ax.lines), f"C{len(ax.lines) - 1}")
    ax.plot(table["exposure_share"], table["loss_share"], color=colour, label=label)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", ylabel="Share of actual losses")
    ax.set_xlabel("Share of exposure, from the lowest predicted rate")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    for text in ax.legend(loc="upper left", frameon=False).get_texts():
        text.set_parse_math(False)
    return figure


def plot_rates(table: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Draw actual and predicted rates by group, over bars of exposure."""
    figure, ax = canvas(ax, (7, 4.6))
    x = np.arange(len(table), dtype=float)
    few = len(table) <= MOST_LABELS
    exposure_bars(ax, x, table["exposure"].to_numpy())
    ax.errorbar(
        x,
        table["actual_rate"],
        _Z_95 * table["actual_rate_se"],
        fmt="o",
        color=OBSERVED,
        markersize=5 if few else 2,
        elinewidth=1 if few else 0.4,
        label="Actual, with 95% interval",
    )
    for name, style, colour in (("predicted", "s-", MODEL), ("benchmark", "^--", REFERENCE)):
        if name in table:
            (line,) = ax.plot(x, table[f"{name}_rate"], style, label=name.capitalize())
            line.set(color=colour, markersize=4 if few else 2, linewidth=1.2 * few, zorder=3)
    if table["actual_rate"].min() >= 0 and table["predicted_rate"].min() >= 0:
        ax.set_ylim(bottom=0)
    ax.set_ylabel("Loss per unit of exposure")
    label_levels(ax, table.index.tolist(), table.index.name)
    legend_above(ax)
    return figure


def plot_moran(
    table: pd.DataFrame, statistic: float, pvalue: float, ax: Axes | None = None
) -> Figure:
    """Draw residuals against their neighbours' mean, with the line whose slope is Moran's I."""
    figure, ax = canvas(ax, (5.6, 4.4))
    x, y = table["residual"], table["neighbour_mean"]
    ax.axhline(0, color=REFERENCE, linewidth=0.6)
    ax.axvline(0, color=REFERENCE, linewidth=0.6)
    size = float(np.clip(5000 / len(table), 2, 24))
    ax.scatter(x, y, size, color=OBSERVED, alpha=0.6, linewidths=0, rasterized=len(table) > 5000)
    ends = np.array([x.min(), x.max()])
    label = f"Moran's I = {statistic:.3f}, one-sided p = {pvalue:.3g}"
    ax.plot(ends, y.mean() + statistic * ends, color=MODEL, label=label)
    ax.set(xlabel="Standardised residual of the area", ylabel="Mean residual of its neighbours")
    legend_above(ax)
    return figure
