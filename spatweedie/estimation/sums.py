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

_ONE = np.uint64(1)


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
            _square_scores(table)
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
def _square_scores(table: Floats) -> None:
    for j in range(len(table)):
        m, s, p = table[j, D_M], table[j, D_S], table[j, D_P]
        table[j, D_MM], table[j, D_MS], table[j, D_MP] = m * m, m * s, m * p
        table[j, D_SS], table[j, D_SP], table[j, D_PP] = s * s, s * p, p * p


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
    last = np.uint64(k - 1)
    value, j = 0.0, 0
    while j < len(pattern):
        current, n = np.uint64(pattern[j]), 0
        for i in range(mean[0][current], mean[0][current + _ONE]):
            column[n], x[n] = mean[1][np.uint64(i)], mean[2][np.uint64(i)]
            n += 1
        split = n
        for i in range(dispersion[0][current], dispersion[0][current + _ONE]):
            column[n], x[n] = n_mean + dispersion[1][np.uint64(i)], dispersion[2][np.uint64(i)]
            n += 1

        v = g_m = g_s = g_p = h_mm = h_ms = h_mp = h_ss = h_sp = h_pp = 0.0
        while True:
            row, f, a = np.uint64(j), frequency[np.uint64(j)], np.uint64(area[np.uint64(j)])
            own_m, own_mm = f * table[row, D_M], f * table[row, D_MM]
            own_ms, own_mp = f * table[row, D_MS], f * table[row, D_MP]
            v, g_s, g_p = (
                v + f * table[row, VALUE],
                g_s + f * table[row, D_S],
                g_p + f * table[row, D_P],
            )
            h_ss, h_sp = h_ss + f * table[row, D_SS], h_sp + f * table[row, D_SP]
            h_pp += f * table[row, D_PP]
            g_m, h_mm, h_ms, h_mp = g_m + own_m, h_mm + own_mm, h_ms + own_ms, h_mp + own_mp
            for i in range(np.uint64(split)):
                by_area[a, column[i]] += own_mm * x[i]
            for i in range(np.uint64(split), np.uint64(n)):
                by_area[a, column[i]] += own_ms * x[i]
            by_area[a, last] += own_mp
            by_area[a, last + _ONE] += own_m
            by_area[a, last + _ONE + _ONE] += own_mm
            j += 1
            if j == len(pattern) or pattern[j] != pattern[j - 1]:
                break

        value += v
        gradient[last] += g_p
        triangle[last, last] += h_pp
        for i in range(np.uint64(split)):
            c = column[i]
            gradient[c] += g_m * x[i]
            triangle[c, last] += h_mp * x[i]
            with_mean, with_dispersion = h_mm * x[i], h_ms * x[i]
            for other in range(i, np.uint64(split)):
                triangle[c, column[other]] += with_mean * x[other]
            for other in range(np.uint64(split), np.uint64(n)):
                triangle[c, column[other]] += with_dispersion * x[other]
        for i in range(np.uint64(split), np.uint64(n)):
            c = column[i]
            gradient[c] += g_s * x[i]
            triangle[c, last] += h_sp * x[i]
            with_dispersion = h_ss * x[i]
            for other in range(i, np.uint64(n)):
                triangle[c, column[other]] += with_dispersion * x[other]
    return value
