"""Planar coordinates, in which distances can be measured."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from spatweedie.arrays import Floats
from spatweedie.errors import InputError


def planar(geometry: gpd.GeoSeries) -> gpd.GeoSeries:
    """Project a longitude/latitude map about its own centre; leave any other as it is."""
    if geometry.crs is None or not geometry.crs.is_geographic:
        return geometry
    corners = geometry.bounds.to_numpy().reshape(-1, 2)
    longitude, latitude = corners[np.isfinite(corners).all(axis=1)].T
    if not latitude.size or np.abs(latitude).max() > 100:
        raise InputError(
            f"The map's CRS, {geometry.crs.name}, is in degrees but its coordinates are not. "
            "Declare the right one with set_crs(..., allow_override=True)."
        )
    # A mean of directions, as a map may straddle the date line.
    centre = np.angle(np.exp(1j * np.radians(longitude)).mean(), deg=True)
    conversion = pyproj.crs.coordinate_operation.LambertAzimuthalEqualAreaConversion(
        (latitude.min() + latitude.max()) / 2, centre
    )
    local = pyproj.crs.ProjectedCRS(conversion, geodetic_crs=geometry.crs.geodetic_crs.to_2d())
    return geometry.to_crs(local)


def centroids(geometry: gpd.GeoSeries) -> Floats:
    """Give the (n, 2) centroids of a planar map, with NaN for an area without a shape."""
    xy = np.full((len(geometry), 2), np.nan)
    found, rows = shapely.get_coordinates(shapely.centroid(geometry.to_numpy()), return_index=True)
    xy[rows] = found
    return xy
