"""Turning a layer as it was published into one valid shape for each id."""

from __future__ import annotations

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatweedie.errors import InputError, counted, listing, suggestion, warn
from spatweedie.graph.ids import as_labels

_POINTS = (shapely.GeometryType.POINT, shapely.GeometryType.MULTIPOINT)


def labelled_shapes(layer: Any, id_column: str | None) -> gpd.GeoSeries:
    """Take the polygons of a layer, labelled by ids that may repeat, refusing other shapes."""
    if isinstance(layer, gpd.GeoSeries):
        layer = gpd.GeoDataFrame(geometry=layer.array, index=layer.index)
    if not isinstance(layer, gpd.GeoDataFrame) or layer.active_geometry_name is None:
        raise InputError(
            f"Expected a GeoDataFrame or GeoSeries of polygons, but this {type(layer).__name__} "
            "has no geometry. For a path, use Graph.from_file."
        )
    if layer.empty:
        raise InputError("The map has no rows. A graph needs at least one area.")
    ids = _ids(layer, id_column)
    shapes = layer.geometry.to_numpy().copy()
    shapes[shapely.is_empty(shapes)] = None
    flat = np.isin(shapely.get_dimensions(shapes), (0, 1))
    if flat.any():
        are_points = np.isin(shapely.get_type_id(shapes[flat]), _POINTS).any()
        raise InputError(
            f"Expected polygons, but found {'points' if are_points else 'lines'} for "
            f"{listing(ids[flat])}. For areas known only by a point, use Graph.from_points."
        )
    if shapely.is_missing(shapes).all():
        raise InputError("Every geometry in the map is empty or missing. Check the source.")
    raised = shapely.has_z(shapes)
    shapes[raised] = shapely.force_2d(shapes[raised])
    return gpd.GeoSeries(shapes, index=ids, crs=layer.crs)


def repaired(shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """Make every shape valid. What collapses to a line is kept, as it may touch a neighbour."""
    result = shapes.to_numpy().copy()
    with np.errstate(invalid="ignore"):
        invalid = np.flatnonzero(~shapely.is_valid(result))
    coordinates, rows = shapely.get_coordinates(result[invalid], return_index=True)
    broken = np.unique(invalid[rows[~np.isfinite(coordinates).all(axis=1)]])
    if broken.size:
        raise InputError(
            f"The shapes of {listing(shapes.index[broken])} have coordinates that are not "
            "finite, as a failed reprojection leaves. Check the map's CRS."
        )
    result[invalid] = shapely.make_valid(result[invalid])
    return gpd.GeoSeries(result, index=shapes.index, crs=shapes.crs)


def one_per_id(shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """Merge valid shapes that share an id into one polygonal shape, in order of appearance."""
    codes, ids = shapes.index.factorize()
    parts = shapes.to_numpy().copy()
    for row in np.flatnonzero(~np.isin(shapes.geom_type, ("Polygon", "MultiPolygon"))):
        parts[row] = _polygonal(parts[row])
    merged = parts[~shapes.index.duplicated()]
    repeated = np.flatnonzero(shapes.index.duplicated(keep=False))
    for code, rows in pd.Series(repeated).groupby(codes[repeated]):
        merged[code] = shapely.union_all(parts[rows.to_numpy()])
    if repeated.size:
        shared = shapes.index[repeated].unique()
        warn(
            f"Merged {counted(repeated.size, 'row')} that share an id into "
            f"{counted(len(shared), 'area')}: {listing(shared)}."
        )
    merged[shapely.is_empty(merged)] = None
    absent = shapely.is_missing(merged)
    if absent.any():
        warn(
            f"The geometry of {counted(absent.sum(), 'area')} is empty or missing: "
            f"{listing(ids[absent])}. Such an area is an island; add_edges gives it neighbours."
        )
    return gpd.GeoSeries(merged, index=ids.rename(shapes.index.name), crs=shapes.crs)


def _ids(layer: gpd.GeoDataFrame, column: str | None) -> pd.Index:
    if column is None or (column == layer.index.name and column not in layer.columns):
        return as_labels(layer.index, "The index")
    choices = [name for name in layer.columns if name != layer.active_geometry_name]
    if column not in choices:
        hint = suggestion(column, choices) if choices else "It has no columns besides geometry."
        raise InputError(f"id={column!r} is not a column of the map. {hint}")
    return as_labels(layer[column], f"The column {column!r}")


def _polygonal(shape: shapely.Geometry | None) -> shapely.Geometry | None:
    """Keep the polygons of a collection."""
    parts = shapely.get_parts(shape)
    return shapely.union_all(parts[shapely.get_dimensions(parts) == 2])
