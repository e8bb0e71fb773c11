"""Printing results as the Markdown tables of the docs, and running replications side by side."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import pandas as pd


def print_table(title: str, table: pd.DataFrame) -> None:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    print(f"\n### {title}\n")
    print("\n".join("| " + " | ".join(row) + " |" for row in rows), flush=True)


def in_processes(task: Callable[..., Any], cases: Sequence[tuple[Any, ...]]) -> list[Any]:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(task, *zip(*cases, strict=True), chunksize=4))
