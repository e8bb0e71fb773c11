"""The paper's simulation study on Connecticut, and the coverage of our intervals.

paper_results.csv holds the means of the four simulation tables in Appendix B of Halder,
Mohammed, Chen and Dey, "Spatial Tweedie exponential dispersion models".
"""

import argparse
import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import spatweedie as spt
import spatweedie.formula.api as smf
from benchmarks import coverage
from benchmarks.maps import connecticut
from benchmarks.report import in_processes, print_table

PATTERNS = ("block", "smooth", "hotspot", "structured")
SIZES = (10_000, 20_000, 30_000, 50_000)
ZEROS = (0.15, 0.3, 0.6, 0.8)
DISPERSIONS = {
    "block": [(7, 10), (10, 27), (27, 110), (110, 240)],
    "smooth": [(7, 11), (11, 24), (24, 100), (100, 200)],
    "structured": [(9, 15), (15, 25), (25, 90), (100, 150)],
}
ESTIMATES = {
    "unpenalised": {"lambda1": 0, "lambda2": 0},
    "ridge": {"lambda2": 0},
    "laplacian": {},
}
POWER = 1.5
TERMS = "x1 + C(x2) + x3 + x4"
CELL = ["pattern", "rows", "zeros"]
MEASURES = ["beta", "alpha", "gamma", "deviance_ratio"]


def dispersions(pattern: str, zeros: float, mu: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if pattern in DISPERSIONS:
        return rng.uniform(*DISPERSIONS[pattern][ZEROS.index(zeros)], len(mu))
    # The hot-spot design is unpublished: the largest φ is twice the least, scaled to the zeros.
    shape = rng.uniform(1, 2, len(mu))
    return shape * brentq(lambda c: np.exp(-2 * np.sqrt(mu) / (c * shape)).mean() - zeros, 0.1, 1e4)


def replicate(pattern: str, rows: int, zeros: float, replication: int) -> list[dict]:
    graph = connecticut()
    rng = np.random.default_rng([PATTERNS.index(pattern), rows, ZEROS.index(zeros), replication])
    alpha = spt.simulation.spatial_pattern(graph, pattern, rng)
    area = rng.permutation(np.arange(rows) % len(graph))
    level = 4 / rng.normal(-0.16, 0.02, rows) ** 2
    mu = level * np.exp(alpha.to_numpy()[area])
    phi = dispersions(pattern, zeros, mu, rng)
    data = pd.DataFrame(
        {
            "y": spt.tweedie.rvs(mu, phi, POWER, rng=rng),
            "oracle": level.mean() * np.exp(alpha.to_numpy()[area]),
            "area": graph.ids[area],
            "x1": rng.binomial(1, 0.5, rows),
            "x2": rng.binomial(4, 0.5, rows),
            "x3": rng.normal(0, 0.1**0.5, rows),
            "x4": rng.normal(0, 0.1**0.5, rows),
        }
    )
    train, test = data[: int(0.6 * rows)], data[int(0.6 * rows) :]
    model = smf.spatial_tweedie(
        f"y ~ {TERMS}", train, dispersion=f"~ {TERMS}", area="area", graph=graph, var_power=POWER
    )
    oracle = spt.validation.deviance(test.y, test.oracle, var_power=POWER)
    truth = {"Intercept": np.log(level.mean()), "disp_Intercept": np.log(phi.mean())}

    records = []
    for name, penalties in ESTIMATES.items():
        with warnings.catch_warnings(action="ignore"):  # of areas without claims, when unpenalised
            res = model.fit(**penalties)
        squares = res.params.sub(pd.Series(truth), fill_value=0) ** 2
        is_gamma = squares.index.str.startswith("disp_")
        held_out = spt.validation.deviance(test.y, res.predict(test), var_power=POWER)
        measures = (
            squares[~is_gamma].sum(),
            ((res.spatial_effects.effect - alpha) ** 2).sum(),
            squares[is_gamma].sum(),
            held_out / oracle,
        )
        records.append(
            {"pattern": pattern, "rows": rows, "zeros": zeros, "replication": replication}
            | {"estimate": name, "converged": res.converged}
            | dict(zip(MEASURES, measures, strict=True))
        )
    return records


def figure(value: float) -> str:
    return f"{value:.3g}" if value < 1000 else f"{value:,.0f}" if value < 1e6 else f"{value:.0e}"


def report(runs: pd.DataFrame) -> None:
    paper = pd.read_csv(
        Path(__file__).with_name("paper_results.csv"), index_col=[*CELL, "estimate"]
    )
    ours = runs.groupby([*CELL, "estimate"])[MEASURES].mean().reindex(paper.index)
    print(f"{runs.converged.sum():,} of {len(runs):,} fits converged.")

    ratio = np.log(ours.alpha / paper.alpha).unstack()
    ratios = np.exp(ratio.groupby("pattern").mean().loc[list(PATTERNS)])
    ratios.loc["block and smooth"] = np.exp(ratio.loc[["block", "smooth"]].mean())
    shown = ratios[["ridge", "laplacian"]].map("{:.3f}".format).reset_index()
    print_table("Our SSE(α) over the paper's, geometric mean over cells", shown)

    # Both estimates of a pair see the same data. On logarithms, a few huge errors cannot swamp it.
    errors = np.log(runs.set_index([*CELL, "replication", "estimate"]).alpha).unstack()
    verdicts = []
    for better, worse in (("laplacian", "ridge"), ("ridge", "unpenalised")):
        gap = (errors[worse] - errors[better]).groupby(CELL)
        t = gap.mean() / gap.sem()
        verdicts.append(
            [f"{better} against {worse}", (t > 2).sum(), (t.abs() <= 2).sum(), (t < -2).sum()]
        )
    print_table(
        "Cells by SSE(α)", pd.DataFrame(verdicts, columns=["", "better", "within noise", "worse"])
    )

    def beside(ours: pd.DataFrame, paper: pd.DataFrame, measure: str) -> pd.DataFrame:
        style = "{:.3f}".format if measure == "deviance_ratio" else figure
        cells = [
            t[measure].map(lambda x: style(x) if x < 100 else figure(x)) for t in (ours, paper)
        ]
        return (cells[0] + " (" + cells[1] + ")").unstack()[list(ESTIMATES)]

    medians = [t.groupby(["pattern", "estimate"]).median() for t in (ours, paper)]
    table = pd.concat({m: beside(*medians, m).stack() for m in MEASURES}, axis=1)
    print_table(
        "Median over each pattern's cells, ours (the paper's)",
        table.loc[list(PATTERNS)].reset_index(),
    )
    for pattern in PATTERNS:
        own = ours.loc[[pattern]], paper.loc[[pattern]]
        table = beside(*own, "alpha").add_prefix("α ")
        for measure in ("beta", "gamma", "deviance_ratio"):
            table[measure] = beside(*own, measure)["laplacian"]
        print_table(f"{pattern}, ours (the paper's)", table.droplevel(0).reset_index())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=10)
    parser.add_argument("--coverage-replications", type=int, default=500)
    parser.add_argument("--csv", help="also write every fit's measures to this file")
    options = parser.parse_args()
    if options.replications:
        cases = list(itertools.product(PATTERNS, SIZES, ZEROS, range(options.replications)))
        runs = pd.DataFrame(itertools.chain(*in_processes(replicate, cases)))
        if options.csv:
            runs.to_csv(options.csv, index=False)
        report(runs)
    if options.coverage_replications:
        coverage.report(options.coverage_replications)


if __name__ == "__main__":
    main()
