"""A fit to Parquet files on a local Dask cluster whose workers have little memory."""

import argparse
import tempfile
import time

import dask.dataframe as dd
import pandas as pd
from dask.distributed import Client, LocalCluster

import spatweedie.formula.api as smf
from benchmarks import peers
from benchmarks.maps import connecticut
from benchmarks.report import print_table
from benchmarks.speed import megabytes, seconds
from benchmarks.yardstick import ROWS, TERMS, portfolio

ROWS_PER_FILE = 1_000_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=50, help="of a million rows each")
    files, graph = parser.parse_args().files, connecticut()
    data = portfolio(graph, ROWS)
    unit = sorted(seconds(lambda: peers.fit_glum(data, graph)) for _ in range(3))[1]

    with tempfile.TemporaryDirectory() as folder:
        for i in range(files):
            portfolio(graph, ROWS_PER_FILE, seed=i).to_parquet(f"{folder}/{i:04d}.parquet")
        limits = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "3GB"}
        with (
            LocalCluster(host="127.0.0.1", dashboard_address=None, **limits) as cluster,
            Client(cluster) as client,
        ):
            start = time.perf_counter()
            keywords = {"dispersion": f"~ {TERMS}", "area": "area", "exposure": "years"}
            model = smf.spatial_tweedie(
                f"loss ~ {TERMS}", dd.read_parquet(folder), graph=graph, **keywords
            )
            read = time.perf_counter() - start
            res = model.fit()
            print(res.summary())
            total = time.perf_counter() - start
            peak = max(client.run(megabytes, "VmHWM").values())
            kept = sum(client.run(megabytes, "VmRSS").values())
    figures = {
        "rows": f"{res.nobs:,}",
        "seconds to read": f"{read:.1f}",
        "seconds in all": f"{total:.1f}",
        "over glum on the yardstick": f"{total / unit:.1f}",
        "peak MB of a worker": f"{peak:,.0f}",
        "MB of both at the end": f"{kept:,.0f}",
    }
    print_table("Two workers of 3 GB", pd.DataFrame([figures]))


if __name__ == "__main__":
    main()
