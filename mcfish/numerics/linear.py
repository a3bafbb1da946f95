"""Symmetric matrices of lanes. Only the lower triangle of each is read or written."""

import numpy as np
from numpy.typing import NDArray

from mcfish.numerics.jit import inline, step
from mcfish.numerics.lanes import Lanes, Packs, fma, full, sqrt

Columns = NDArray[np.int64]
"""The positions, in increasing order, outside which a vector is zero."""


@inline
def clear(row: Packs) -> None:
    for j in range(row.size):
        row[j] = full(0.0)


@inline
def dot(a: Packs, b: Packs, first: int, end: int) -> Lanes:
    total = full(0.0)
    for j in range(first, end):
        total = fma(a[j], b[j], total)
    return total


@inline
def add_multiple(target: Packs, row: Packs, columns: Columns, weight: Lanes) -> None:
    """target += weight row"""
    for j in columns:
        target[j] = fma(weight, row[j], target[j])


@step
def add_outer(matrix: Packs, row: Packs, columns: Columns, weight: Lanes) -> None:
    """matrix += weight row row'"""
    for k in range(columns.size):
        i = columns[k]
        add_multiple(matrix[i], row, columns[: k + 1], weight * row[i])


@step
def add_outers(matrix: Packs, rows: Packs, weights: Packs) -> None:
    """matrix += rows' diag(weights) rows, for dense rows. Four at a time spares the memory."""
    whole = weights.size - weights.size % 4
    for i in range(matrix.shape[0]):
        target = matrix[i]
        for k in range(0, whole, 4):
            a, b, c, d = rows[k], rows[k + 1], rows[k + 2], rows[k + 3]
            wa, wb = weights[k] * a[i], weights[k + 1] * b[i]
            wc, wd = weights[k + 2] * c[i], weights[k + 3] * d[i]
            for j in range(i + 1):
                target[j] = fma(wa, a[j], fma(wb, b[j], fma(wc, c[j], fma(wd, d[j], target[j]))))
        for k in range(whole, weights.size):
            weight = weights[k] * rows[k, i]
            for j in range(i + 1):
                target[j] = fma(weight, rows[k, j], target[j])


@step
def quadratic_form(matrix: Packs, x: Packs) -> Lanes:
    """x' matrix x"""
    total = full(0.0)
    for i in range(x.size):
        total += x[i] * (2.0 * dot(matrix[i], x, 0, i) + matrix[i, i] * x[i])
    return total


@step
def cholesky(matrix: Packs, extra: Packs, factor: Packs, first: int) -> None:
    """L with L L' = matrix + diag(extra), keeping the rows of `factor` before `first`.

    The diagonal of `factor` holds 1/L. An infinite `extra` therefore removes that unknown from
    the system: solutions are zero there. A lane that is not positive definite gets NaN.
    """
    for i in range(first, extra.size):
        row = factor[i]
        for j in range(i):
            row[j] = (matrix[i, j] - dot(row, factor[j], 0, j)) * factor[j, j]
        row[i] = 1.0 / sqrt(matrix[i, i] + extra[i] - dot(row, row, 0, i))


@step
def solve_lower(factor: Packs, x: Packs, first: int) -> None:
    """Replace x, which is zero before `first`, with L^-1 x."""
    for i in range(first, x.size):
        x[i] = (x[i] - dot(factor[i], x, first, i)) * factor[i, i]


@step
def solve_upper(factor: Packs, x: Packs) -> None:
    """Replace x with L'^-1 x."""
    for i in range(x.size - 1, -1, -1):
        x[i] *= factor[i, i]
        known = -x[i]
        for j in range(i):
            x[j] = fma(known, factor[i, j], x[j])
