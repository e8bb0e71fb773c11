"""A graph in the document."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from spatweedie.design.terms import as_level
from spatweedie.graph import Graph
from spatweedie.storage.archive import Reader, Writer, expect, listed, typed
from spatweedie.storage.designs import LEVEL_TYPES


def write_graph(graph: Graph, writer: Writer) -> dict[str, Any]:
    """Return a graph's part of the document. Shapes are well-known binary, end to end."""
    geometry, shapes = graph.geometry, None
    if geometry is not None:
        pieces = [b"" if shape is None else shape.wkb for shape in geometry]
        shapes = {
            "crs": None if geometry.crs is None else geometry.crs.to_wkt(),
            "lengths": writer.array([len(piece) for piece in pieces]),
            "wkb": writer.array(np.frombuffer(b"".join(pieces), dtype=np.uint8)),
        }
    return {
        "ids": [label if type(label) in LEVEL_TYPES else as_level(label) for label in graph.ids],
        "name": None if graph.ids.name is None else str(graph.ids.name),
        "adjacency": writer.matrix(graph.adjacency),
        "geometry": shapes,
    }


def read_graph(part: Any, reader: Reader) -> Graph:
    """Rebuild a graph."""
    name = typed(part["name"], str, type(None))
    ids = pd.Index(listed(part["ids"], *LEVEL_TYPES), name=name)
    geometry, shapes = None, part["geometry"]
    if shapes is not None:
        import geopandas as gpd
        import pyproj

        lengths = reader.array(shapes["lengths"], "i", len(ids))
        content = reader.array(shapes["wkb"], "u", int(lengths.sum()))
        expect((lengths >= 0).all(), "a shape's length")
        pieces = [piece.tobytes() or None for piece in np.split(content, np.cumsum(lengths)[:-1])]
        crs = None if shapes["crs"] is None else pyproj.CRS.from_wkt(typed(shapes["crs"], str))
        geometry = gpd.GeoSeries.from_wkb(pieces, index=ids, crs=crs)
    return Graph(ids, reader.matrix(part["adjacency"], len(ids), len(ids)), geometry)
