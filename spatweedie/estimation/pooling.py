"""Under a log link, the rows of an area act as one.

With a row's offset o and an effect α, its deviance depends on α only through
T = w·e^((2−p)(o+α)) and U = w·y·e^((1−p)(o+α)). Both factor into a row's part and an area's, so
a single row with weight ΣT and response ΣU/ΣT has the area's deviance, up to a constant.
"""

from __future__ import annotations

import numpy as np

from spatweedie.arrays import Floats
from spatweedie.estimation.rows import Point, Rows, ones_design
from spatweedie.partitions import Partitions


def row_terms(rows: Rows, p: float) -> tuple[Floats, Floats]:
    """Return each row's T and U at α = 0, for rows whose xᵀβ is in their offset."""
    assert rows.offset is not None
    expected = rows.weight * np.exp((2 - p) * rows.offset)
    observed, claims = np.zeros(len(rows)), np.flatnonzero(rows.y != 0)
    observed[claims] = expected[claims] * rows.y[claims] * np.exp(-rows.offset[claims])
    return expected, observed


def pool(rows: Partitions[Rows], point: Point) -> Partitions[Rows]:
    """Return one row for each area that has any, in this process."""
    expected, observed = rows.sum(_area_terms, p=point.power, size=len(point.effects))
    area = np.flatnonzero(expected).astype(np.int32)
    pooled = Rows(
        y=observed[area] / expected[area],
        weight=expected[area],
        frequency=None,
        offset=None,
        area=area,
        pattern=np.zeros_like(area),
        mean=ones_design(1, point.n_mean),
        dispersion=ones_design(1, 0),
    )
    return Partitions([pooled])


def _area_terms(rows: Rows, p: float, size: int) -> tuple[np.ndarray, ...]:
    frequency = 1.0 if rows.frequency is None else rows.frequency
    return tuple(np.bincount(rows.area, frequency * term, size) for term in row_terms(rows, p))
