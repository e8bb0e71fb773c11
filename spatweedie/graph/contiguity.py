"""Which polygons touch."""

from __future__ import annotations

import geopandas as gpd
import shapely

from spatweedie.arrays import Integers


def touching_pairs(
    shapes: gpd.GeoSeries, contiguity: str, tolerance: float
) -> tuple[Integers, Integers]:
    """Find the pairs of rows that are neighbours."""
    g = shapes.to_numpy()
    first, second = shapely.STRtree(g).query(g, "intersects")
    first, second = first[first < second], second[first < second]
    if contiguity == "rook":
        keep = shapely.length(shapely.intersection(g[first], g[second])) > 0
        return first[keep], second[keep]
    return first, second
