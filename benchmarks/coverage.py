"""How often 95% intervals hold the truth, on the model's own data and on heavy-tailed claims."""

import itertools

import numpy as np
import pandas as pd

import spatweedie as spt
import spatweedie.formula.api as smf
from benchmarks.maps import connecticut
from benchmarks.report import in_processes, print_table

ROWS = 100_000
LIMIT_ROWS = 10_000_000
LOG_SD = 1.4  # a claim's coefficient of variation is 2.5, as in the Belgian policies
Z = 1.959964


def simulate(
    claims: str, rows: int, seed: int
) -> tuple[spt.simulation.Portfolio, spt.SpatialTweedie]:
    rng, graph = np.random.default_rng(seed), connecticut()
    truth = spt.simulation.portfolio(graph, rows, rng=rng)
    data, p = truth.policies, truth.var_power
    if claims == "log-normal":  # the same numbers of claims and the same mean size
        rate = data.true_rate ** (2 - p) / ((2 - p) * data.true_dispersion)
        owner = np.repeat(np.arange(rows), rng.poisson(rate * data.years))
        sizes = rng.lognormal(-(LOG_SD**2) / 2, LOG_SD, len(owner))
        data = data.assign(loss=np.bincount(owner, sizes, rows) * data.true_rate / rate)
    keywords = {"dispersion": truth.dispersion, "area": "area", "exposure": "years"}
    return truth, smf.spatial_tweedie(truth.formula, data, graph=graph, **keywords)


def replicate(claims: str, seed: int, limits: pd.Series | None) -> list[dict]:
    truth, model = simulate(claims, ROWS, seed)
    target = pd.concat([truth.params, pd.Series({"p": truth.var_power})])
    if limits is not None:
        target.update(limits)
    robust = model.fit()
    plain = model.fit(lambda1=robust.lambda1, lambda2=robust.lambda2, cov_type="nonrobust")
    records = []
    for res in (robust, plain):
        inside = (res.params - target[res.params.index]).abs() < Z * res.bse
        is_gamma, areas = inside.index.str.startswith("disp_"), res.spatial_effects
        records.append(
            {
                "claims": claims,
                "cov_type": res.cov_type,
                "β": inside[~is_gamma].mean(),
                "γ": inside[is_gamma].mean(),
                "p": abs(res.var_power - target["p"]) < Z * res.var_power_bse,
                "α": ((areas.effect - truth.effects).abs() < Z * areas.se).mean(),
            }
            | {f"β {name}": hit for name, hit in inside[~is_gamma].items()}
        )
    return records


def report(replications: int) -> None:
    # With log-normal claims no γ or p is true. Their targets are what a huge sample gives.
    huge = simulate("log-normal", LIMIT_ROWS, seed=10**6)[1].fit()
    limits = pd.concat([huge.params.filter(like="disp_"), pd.Series({"p": huge.var_power})])
    cases = [
        (claims, seed, known)
        for claims, known in (("gamma", None), ("log-normal", limits))
        for seed in range(replications)
    ]
    runs = pd.DataFrame(itertools.chain(*in_processes(replicate, cases)))
    shares = 100 * runs.groupby(["claims", "cov_type"]).mean()
    table = shares[["β", "γ", "p", "α"]].map("{:.1f}".format)
    each = shares.filter(like="β ")
    table.insert(
        1, "least and most of β", [f"{r.min():.1f} to {r.max():.1f}" for r in each.to_numpy()]
    )
    print_table(f"Coverage of 95% intervals in {replications} replications, %", table.reset_index())
