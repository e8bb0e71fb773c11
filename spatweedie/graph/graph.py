"""The Graph class."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from spatweedie.errors import check_choice, counted
from spatweedie.files import PathLike
from spatweedie.graph.adjacency import checked_adjacency, edge_list, from_pairs, from_positions
from spatweedie.graph.ids import as_ids

if TYPE_CHECKING:
    import geopandas as gpd


class Graph:
    """Areas and who neighbours whom."""

    def __init__(self, ids: Any, adjacency: Any, geometry: gpd.GeoSeries | None = None) -> None:
        self._ids = as_ids(ids)
        self._adjacency = checked_adjacency(adjacency, self._ids)
        self._geometry = None if geometry is None else geometry.set_axis(self._ids).copy()

    @classmethod
    def from_polygons(
        cls, gdf: Any, id: str | None = None, *, contiguity: str = "queen", tolerance: float = 0
    ) -> Graph:
        """Join polygons that touch."""
        from spatweedie.graph.contiguity import touching_pairs
        from spatweedie.graph.polygons import labelled_shapes, one_per_id, repaired

        check_choice("contiguity", contiguity, ("queen", "rook"))
        shapes = repaired(labelled_shapes(gdf, id))
        first, second = touching_pairs(shapes, contiguity, tolerance)
        geometry = one_per_id(shapes)
        area = geometry.index.get_indexer(shapes.index)
        return cls(
            geometry.index, from_positions(len(geometry), area[first], area[second]), geometry
        )

    @classmethod
    def from_file(cls, path: PathLike, id: str | None = None, **options: Any) -> Graph:
        """Read a map."""
        import geopandas as gpd

        read = gpd.read_parquet if str(path).endswith("parquet") else gpd.read_file
        return cls.from_polygons(read(path), id, **options)

    @classmethod
    def from_edges(cls, pairs: Any, ids: Any = None, weights: Any = None) -> Graph:
        """Join the given pairs."""
        return cls(*from_pairs(pairs, ids, weights))

    @classmethod
    def from_adjacency(cls, matrix: Any, ids: Any) -> Graph:
        """Take the edges from a matrix."""
        return cls(ids, matrix)

    @property
    def ids(self) -> pd.Index:
        """The areas' labels."""
        return self._ids.copy(deep=True)

    @property
    def adjacency(self) -> sparse.csr_array:
        """The symmetric matrix of edge weights, in the order of `ids`."""
        return self._adjacency.copy()

    @property
    def laplacian(self) -> sparse.csr_array:
        """The degree matrix minus the adjacency, in the order of `ids`."""
        return sparse.csr_array(sparse.diags_array(self._adjacency.sum(axis=1)) - self._adjacency)

    @property
    def edges(self) -> pd.DataFrame:
        """One row for each edge, with the columns ``a``, ``b`` and ``weight``."""
        first, second, weights = edge_list(self._adjacency)
        return pd.DataFrame({"a": self._ids[first], "b": self._ids[second], "weight": weights})

    @property
    def islands(self) -> pd.Index:
        """The ids of the areas without a neighbour."""
        return self._ids[np.diff(self._adjacency.indptr) == 0]

    @property
    def n_components(self) -> int:
        """The number of connected parts, islands included."""
        return int(csgraph.connected_components(self._adjacency, return_labels=False))

    @property
    def geometry(self) -> gpd.GeoSeries | None:
        """The areas' shapes on `ids`, or None if the graph came without a map."""
        return None if self._geometry is None else self._geometry.set_axis(self.ids).copy()

    def __len__(self) -> int:
        return len(self._ids)

    def __repr__(self) -> str:
        return f"<Graph: {counted(len(self), 'area')}, {counted(self._adjacency.nnz // 2, 'edge')}>"
