"""Small simulated data for tests."""

import numpy as np
import pandas as pd

import spatweedie as spt
import spatweedie.formula.api as smf


def grid_graph(rows=4, columns=5):
    """A rook lattice whose ids are text with leading zeros: "06000", "06001", ..."""
    ids = np.array([f"06{i:03d}" for i in range(rows * columns)]).reshape(rows, columns)
    across = zip(ids[:, :-1].ravel(), ids[:, 1:].ravel(), strict=True)
    down = zip(ids[:-1].ravel(), ids[1:].ravel(), strict=True)
    return spt.Graph.from_edges([*across, *down], ids=ids.ravel())


GRAPH = grid_graph()


def policies(n=2000, p=1.5, phi=3.0, seed=0, graph=GRAPH):
    """Rows with a total `loss` over `years`, and its `rate`. The last area has none."""
    rng = np.random.default_rng(seed)
    area = rng.integers(0, len(graph) - 1, n)
    frame = pd.DataFrame(
        {
            "area": np.asarray(graph.ids)[area],
            "cover": rng.choice(["basic", "full", "plus"], n),
            "fuel": rng.choice(["diesel", "petrol"], n),
            "age": rng.integers(18, 80, n),
            "x": rng.normal(size=n),
            "years": rng.uniform(0.3, 1.5, n),
        }
    )
    effect = 0.4 * np.sin(area / 3)
    mu = np.exp(0.8 + 0.3 * (frame.cover == "full") - 0.005 * frame.age + 0.1 * frame.x + effect)
    dispersion = 1.0 if p == 1 else phi * np.exp(0.3 * (frame.fuel == "petrol"))
    frame["rate"] = spt.tweedie.rvs(mu.to_numpy(), np.asarray(dispersion / frame.years), p, rng=rng)
    frame["loss"] = frame.rate * frame.years
    if p == 1:
        frame["loss"] = frame.loss.round()
    return frame


def model(data, formula="loss ~ cover + age + x", **keywords):
    """The usual spatial model of `policies`; keywords replace its settings."""
    usual = {"dispersion": "~ fuel", "area": "area", "graph": GRAPH, "exposure": "years"}
    return smf.spatial_tweedie(formula, data, **{"eval_env": 1} | usual | keywords)
