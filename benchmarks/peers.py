"""The same data in other packages. Each fits the mean alone."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import spatweedie as spt
from benchmarks.yardstick import DISPERSION, LEVELS, POWER, TERMS

MGCV = """
library(mgcv)
data <- read.csv("rows.csv", stringsAsFactors = TRUE, colClasses = c(area = "factor"))
edges <- read.csv("edges.csv", colClasses = "character")
ids <- union(edges$a, edges$b)
data$area <- factor(data$area, ids)
nb <- split(match(c(edges$b, edges$a), ids), factor(c(edges$a, edges$b), ids))
cat(system.time(bam(I(loss / years) ~ %s + s(area, bs = "mrf", xt = list(nb = nb)), tw(), data,
    weights = years, discrete = TRUE, nthreads = 2, drop.unused.levels = FALSE))[["elapsed"]])
"""


def fit_glum(data: pd.DataFrame, graph: spt.Graph, numeric: tuple[str, ...] = ()) -> object:
    """The power and the penalties are given, and the Laplacian is passed as P2."""
    import tabmat
    from glum import GeneralizedLinearRegressor, TweedieDistribution

    blocks = [tabmat.DenseMatrix(data[[name]].to_numpy()) for name in numeric]
    blocks += [tabmat.CategoricalMatrix(data[name], drop_first=True) for name in LEVELS]
    design = tabmat.SplitMatrix([*blocks, tabmat.CategoricalMatrix(data["area"])])
    n_free = design.shape[1] - len(graph)
    on_areas = 2.2 * sparse.identity(len(graph)) + 30.6 * graph.laplacian
    weights = data["years"].to_numpy()
    return GeneralizedLinearRegressor(
        family=TweedieDistribution(POWER),
        link="log",
        alpha=DISPERSION / weights.sum(),
        l1_ratio=0,
        P2=sparse.csc_matrix(sparse.block_diag([np.zeros((n_free, n_free)), on_areas])),
        gradient_tol=1e-6,
    ).fit(design, data["loss"].to_numpy() / weights, sample_weight=weights)


def fit_statsmodels(data: pd.DataFrame) -> object:
    """The power is given, and there are no areas."""
    import statsmodels.api as sm

    family = sm.families.Tweedie(var_power=POWER)
    model = sm.GLM.from_formula(
        f"I(loss / years) ~ {TERMS}", data, family=family, var_weights=data.years
    )
    return model.fit().summary()


def mgcv_seconds(data: pd.DataFrame, graph: spt.Graph) -> float:
    """The power and one penalty are estimated. Reading the data is not counted."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data[["loss", "years", "area", *LEVELS]].to_csv(folder / "rows.csv", index=False)
        graph.edges.to_csv(folder / "edges.csv", index=False)
        (folder / "fit.R").write_text(MGCV % TERMS)
        return float(subprocess.check_output(["Rscript", "fit.R"], cwd=folder, text=True))
