"""Sums over rows: all that the solver ever learns of the data."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from spatweedie.arrays import Floats, Integers
from spatweedie.compiled import compiled
from spatweedie.estimation.rows import Chunk, Point, Rows
from spatweedie.families.density import D_M, D_MM, D_MP, D_MS, D_P, D_PP, D_S, D_SP, D_SS, VALUE
from spatweedie.families.family import Family

Curvature = Literal["observed", "expected", "outer"]


class Sums(NamedTuple):
    """A function of θ (k values) and α (L values) with its derivatives. Sums of parts add.

    The arrays by area have a last, extra entry for the rows that lie in no area.
    """

    value: float
    gradient: Floats  # (k,)
    hessian: Floats  # (k, k)
    area_gradient: Floats  # (L + 1,)
    area_curvature: Floats  # (L + 1,), the diagonal of the α block
    border: Floats  # (L + 1, k), the mixed derivatives


def likelihood_sums(
    rows: Rows, family: Family, point: Point, curvature: Curvature = "observed"
) -> Sums:
    """Sum −log f and its derivatives.

    The second derivatives are the observed ones, or have their expectation in the mean block,
    or are replaced by the outer products of the scores.
    """

    def tabulate(chunk: Chunk) -> Floats:
        at = chunk.weight, chunk.eta, chunk.zeta, point.power
        table = family.derivatives(chunk.y, *at)
        if curvature == "expected":
            # A barrier has no expectation, and its curvature must not be lost.
            floor = table[:, D_MM] if family.barrier else 0.0
            table[:, D_MM] = np.maximum(family.information(*at), floor)
            table[:, [D_MS, D_MP]] = 0.0
        elif curvature == "outer":
            for column, (i, j) in enumerate(zip(*np.triu_indices(3), strict=True), start=D_MM):
                table[:, column] = table[:, D_M + i] * table[:, D_M + j]
        return table

    return _sum_tables(rows, point, ((chunk, tabulate(chunk)) for chunk in rows.chunks(point)))


def design_sums(rows: Rows, n_areas: int) -> Sums:
    """Count: the rows, each design's column sums and Gram matrix, and the same by area."""
    n_mean = rows.mean.shape[1]
    origin = Point(np.zeros(n_mean + rows.dispersion.shape[1] + 1), np.zeros(n_areas), n_mean)

    def tables() -> Iterable[tuple[Chunk, Floats]]:
        ones = np.empty((0, 10))
        for chunk in rows.chunks(origin):
            if len(ones) < len(chunk.y):
                ones = np.zeros((len(chunk.y), 10))
                ones[:, [VALUE, D_M, D_S, D_MM, D_SS]] = 1.0
            yield chunk, ones[: len(chunk.y)]

    return _sum_tables(rows, origin, tables())


def _sum_tables(rows: Rows, point: Point, tables: Iterable[tuple[Chunk, Floats]]) -> Sums:
    k, n = len(point.theta), len(point.alpha) + 1
    gradient, triangle, by_area = np.zeros(k), np.zeros((k, k)), np.zeros((n, k + 2))
    mean, dispersion = (
        (x.indptr.astype(np.int32, copy=False), x.indices.astype(np.int32, copy=False), x.data)
        for x in (rows.mean, rows.dispersion)
    )
    value = 0.0
    for chunk, table in tables:
        labels = chunk.frequency, chunk.area, chunk.pattern
        value += _accumulate(
            table, *labels, mean, dispersion, point.n_mean, gradient, triangle, by_area
        )
    hessian = triangle + triangle.T - np.diag(np.diag(triangle))
    return Sums(value, gradient, hessian, by_area[:, k], by_area[:, k + 1], by_area[:, :k])


@compiled
def _accumulate(
    table: Floats,
    frequency: Floats,
    area: Integers,
    pattern: Integers,
    mean: tuple[Integers, Integers, Floats],
    dispersion: tuple[Integers, Integers, Floats],
    n_mean: int,
    gradient: Floats,
    triangle: Floats,
    by_area: Floats,
) -> float:
    """Add the rows' derivatives in (η, ζ, p) to those in (θ, α), and return their value.

    Each off-diagonal term goes to one side of `triangle` only. Products of columns, the costly
    part, are formed once for each run of rows with one pattern.
    """
    k = len(gradient)
    # Unsigned indices spare the compiled code a test for negative ones.
    column, x = np.empty(k, dtype=np.uint64), np.empty(k)
    run = np.empty(10)
    value, j = 0.0, 0
    while j < len(pattern):
        current, n = pattern[j], 0
        for i in range(mean[0][current], mean[0][current + 1]):
            column[n], x[n] = mean[1][i], mean[2][i]
            n += 1
        split = n
        for i in range(dispersion[0][current], dispersion[0][current + 1]):
            column[n], x[n] = n_mean + dispersion[1][i], dispersion[2][i]
            n += 1

        run[:] = 0.0
        while j < len(pattern) and pattern[j] == current:
            f, a = frequency[j], np.uint64(area[j])
            for i in range(10):
                run[i] += f * table[j, i]
            h_mean, h_mixed = f * table[j, D_MM], f * table[j, D_MS]
            for i in range(split):
                by_area[a, column[np.uint64(i)]] += h_mean * x[np.uint64(i)]
            for i in range(split, n):
                by_area[a, column[np.uint64(i)]] += h_mixed * x[np.uint64(i)]
            by_area[a, k - 1] += f * table[j, D_MP]
            by_area[a, k] += f * table[j, D_M]
            by_area[a, k + 1] += h_mean
            j += 1

        value += run[VALUE]
        gradient[k - 1] += run[D_P]
        triangle[k - 1, k - 1] += run[D_PP]
        for i in range(n):
            c, in_mean = column[i], i < split
            gradient[c] += run[D_M if in_mean else D_S] * x[i]
            triangle[c, k - 1] += run[D_MP if in_mean else D_SP] * x[i]
            with_mean, with_dispersion = run[D_MM] * x[i], run[D_MS if in_mean else D_SS] * x[i]
            for other in range(i, split):
                triangle[c, column[np.uint64(other)]] += with_mean * x[np.uint64(other)]
            for other in range(max(i, split), n):
                triangle[c, column[np.uint64(other)]] += with_dispersion * x[np.uint64(other)]
    return value
