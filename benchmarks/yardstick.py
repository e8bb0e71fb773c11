"""Simulated portfolios in the shape of the paper's case study."""

import numpy as np
import pandas as pd

import spatweedie as spt

ROWS = 1_513_655
LEVELS = {
    "vehicle": 3,
    "risk": 2,
    "age": 4,
    "gender": 3,
    "marital": 3,
    "deductible": 8,
    "partner": 5,
}
TERMS = " + ".join(LEVELS)
POWER, DISPERSION = 1.6, 290.0


def portfolio(graph: spt.Graph, rows: int, seed: int = 0) -> pd.DataFrame:
    """Draw policies, about 95% without a loss. The seed changes the rows but not the truth."""
    truth, rng = np.random.default_rng(2008), np.random.default_rng(seed)
    effects = spt.simulation.spatial_pattern(graph, "structured", truth).to_numpy()
    sizes = truth.lognormal(0, 1, len(graph))
    area = rng.choice(len(graph), rows, p=sizes / sizes.sum())
    data = {"area": pd.Categorical.from_codes(area, graph.ids)}
    eta, zeta = np.log(180) + 0.17 * effects[area] / effects.std(), np.log(DISPERSION)
    for name, count in LEVELS.items():
        codes = rng.integers(0, count, rows, dtype=np.int8)
        data[name] = pd.Categorical.from_codes(codes, [f"{name}_{i}" for i in range(count)])
        eta = eta + truth.normal(0, 0.15, count)[codes]
        zeta = zeta + truth.normal(0, 0.1, count)[codes]
    data["years"] = np.minimum(rng.uniform(0.05, 2, rows), 1)
    rate = spt.tweedie.rvs(np.exp(eta), np.exp(zeta) / data["years"], POWER, rng=rng)
    data["loss"] = rate * data["years"]
    data["x"] = rng.normal(size=rows)
    data["make"] = pd.Categorical.from_codes(
        rng.integers(0, 500, rows), [f"m{i:03d}" for i in range(500)]
    )
    return pd.DataFrame(data)
