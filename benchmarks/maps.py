"""The maps that the benchmarks run on."""

from functools import cache

import numpy as np

import spatweedie as spt


@cache
def connecticut() -> spt.Graph:
    return spt.datasets.fetch_connecticut().graph


@cache
def nation(n_areas: int = 35_000) -> spt.Graph:
    """Triangulate points of which half cluster in towns: a planar map with six neighbours each."""
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 1000, (n_areas, 2))
    towns = rng.uniform(0, 1000, (200, 2))
    xy[::2] = rng.normal(towns[rng.integers(0, 200, len(xy[::2]))], 10)
    return spt.Graph.from_points(xy, [f"{i:05d}" for i in range(n_areas)])
