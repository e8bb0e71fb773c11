"""Small maps whose neighbours can be worked out without geometry."""

from itertools import combinations

import geopandas as gpd
import numpy as np
import shapely

METRES = "EPSG:32631"


def squares(rows, columns, side=1000.0, gap=0.0, crs=METRES, origin=(500_000, 5_600_000)):
    """Return a lattice of squares with the ids ``r0c0``, ``r0c1``, ... in the column ``code``."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    x, y = origin[0] + side * column, origin[1] + side * row
    right, top = origin[0] + side * (column + 1), origin[1] + side * (row + 1)
    return gpd.GeoDataFrame(
        {"code": [f"r{i}c{j}" for i, j in zip(row, column, strict=True)]},
        geometry=shapely.box(x, y, right - gap, top - gap),
        crs=crs,
    )


def lattice_edges(rows, columns, contiguity="queen"):
    """Return the edges of `squares`, from the row and column numbers alone."""
    cells = [(i, j) for i in range(rows) for j in range(columns)]
    reach = 2 if contiguity == "queen" else 1
    return {
        frozenset((f"r{i}c{j}", f"r{k}c{m}"))
        for (i, j), (k, m) in combinations(cells, 2)
        if (i - k) ** 2 + (j - m) ** 2 <= reach
    }


def edges_of(graph):
    return {frozenset(pair) for pair in graph.edges.iloc[:, :2].itertuples(index=False)}


def pairs(text):
    """Turn ``"ab bc"`` into the edges a-b and b-c."""
    return {frozenset(pair) for pair in text.split()}
