"""What every loader returns."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from spatweedie.graph import Graph


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A map, and the policies on it.

    Attributes
    ----------
    policies : DataFrame or None
        One row per policy, or None for a map alone.
    graph : Graph
        The map's areas, with their geometry and queen neighbours.
    shapefile : Path
        The map's file.
    id : str
        That file's column of area ids.
    description : str
        The content, its source, credit and licence.
    """

    policies: pd.DataFrame | None
    graph: Graph
    shapefile: Path
    id: str
    description: str

    def __repr__(self) -> str:
        return self.description
