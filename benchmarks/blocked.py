"""What the paper's block-diagonal approximation costs and gains, on Connecticut's counties."""

import argparse
import time

import numpy as np
import pandas as pd

import spatweedie as spt
import spatweedie.formula.api as smf
from benchmarks.maps import connecticut
from benchmarks.report import print_table


def main() -> None:
    parser = argparse.ArgumentParser(description="Fit on Connecticut whole, and cut into counties.")
    parser.add_argument("counties", help="a CSV file with the columns zcta and county")
    parser.add_argument("--replications", type=int, default=20)
    options = parser.parse_args()
    whole = connecticut()
    counties = pd.read_csv(options.counties, dtype=str).set_index("zcta")["county"]
    graphs = {"whole": whole, "blocked": whole.blocked(counties)}

    records = []
    for pattern in ("smooth", "structured"):
        for seed in range(options.replications):
            truth = spt.simulation.portfolio(whole, 100_000, effects=pattern, rng=seed)
            for name, graph in graphs.items():
                keywords = {"dispersion": truth.dispersion, "area": "area", "exposure": "years"}
                start = time.perf_counter()
                res = smf.spatial_tweedie(
                    truth.formula, truth.policies, graph=graph, **keywords
                ).fit()
                seconds = time.perf_counter() - start
                error = np.sum((res.spatial_effects.effect - truth.effects) ** 2)
                records.append((pattern, name, len(graph.edges), error, seconds))
    runs = pd.DataFrame(records, columns=["pattern", "graph", "edges", "SSE(α)", "seconds"])
    how = {"edges": "first", "SSE(α)": "mean", "seconds": "median"}
    table = runs.groupby(["pattern", "graph"], sort=False).agg(how)
    table["time over whole"] = table.seconds / table.seconds.xs("whole", level="graph")
    print_table("Blocked by county", table.drop(columns="seconds").round(2).reset_index())


if __name__ == "__main__":
    main()
