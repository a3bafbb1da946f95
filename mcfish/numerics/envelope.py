"""Symmetric banded matrices of lanes, whose band may be wider in some rows than in others.

Only the *envelope* is kept: each row from its first entry that is not zero to the diagonal. A
Cholesky factor fills no more than that, and that part of the inverse follows from it alone.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import log
from mcfish.numerics.lanes import Lanes, Packs, fma, full_like, sqrt

Places = NDArray[np.uint32]
"""Unsigned, so that compiled code need not allow for counting from the end."""


class Envelope(NamedTuple):
    """Entry (i, j) is at `offset[i] + j` of a flat array, for `first[i] <= j <= i`."""

    first: Places
    offset: Places
    below: Places
    """For each column in turn, the rows under the diagonal that reach it."""
    column_start: Places
    """Where each column begins in `below`, and where the last ends."""


def envelope_of(first: ArrayLike) -> Envelope:
    first = np.asarray(first, np.int64)
    rows = np.arange(first.size)
    lengths = rows - first + 1
    offset = np.cumsum(lengths) - lengths - first
    row = np.repeat(rows, lengths)
    column = np.arange(row.size) - offset[row]
    row, column = row[row > column], column[row > column]
    below = row[np.argsort(column.astype(np.min_scalar_type(first.size)), kind="stable")]
    starts = np.concatenate([[0], np.cumsum(np.bincount(column, minlength=first.size))])
    return Envelope(*(part.astype(np.uint32) for part in (first, offset, below, starts)))


def count_entries(envelope: Envelope) -> int:
    return envelope.below.size + envelope.first.size


def places_of(envelope: Envelope, i: ArrayLike, j: ArrayLike) -> Places:
    """Of the entries (i, j), on either side of the diagonal."""
    return (envelope.offset[np.maximum(i, j)] + np.minimum(i, j)).astype(np.uint32)


@inline
def place(envelope: Envelope, i: int, j: int) -> int:
    return envelope.offset[max(i, j)] + min(i, j)


@step
def fill(packs: Packs, value: float) -> None:
    for i in range(packs.size):
        packs[i] = full_like(packs, value)


@step
def factorise(envelope: Envelope, matrix: Packs) -> None:
    """Replace the matrix with L of L L', and 1/L on the diagonal.

    A lane that is not positive definite gets NaN.
    """
    first, offset = envelope.first, envelope.offset
    for i in range(first.size):
        row, start = offset[i], first[i]
        pivot = matrix[row + i]
        for j in range(start, i):
            other, rest = offset[j], matrix[row + j]
            for k in range(max(start, first[j]), j):
                rest = fma(-matrix[row + k], matrix[other + k], rest)
            entry = rest * matrix[other + j]
            matrix[row + j] = entry
            pivot = fma(-entry, entry, pivot)
        matrix[row + i] = 1.0 / sqrt(pivot)


@step
def solve(envelope: Envelope, factor: Packs, b: Packs, x: Packs) -> Lanes:
    """Put A^-1 b in x, and give b' A^-1 b."""
    first, offset, size = envelope.first, envelope.offset, full_like(x, 0.0)
    for i in range(first.size):
        row, rest = offset[i], b[i]
        for j in range(first[i], i):
            rest = fma(-factor[row + j], x[j], rest)
        rest *= factor[row + i]
        x[i], size = rest, fma(rest, rest, size)
    for i in range(first.size - 1, -1, -1):
        row = offset[i]
        x[i] = known = x[i] * factor[row + i]
        for j in range(first[i], i):
            x[j] = fma(-known, factor[row + j], x[j])
    return size


@step
def half_log_determinant(envelope: Envelope, factor: Packs, start: int, stop: int) -> Lanes:
    """The part of it that these rows give. Eight pivots share a logarithm."""
    total = full_like(factor, 0.0)
    for some in range(start, stop, 8):
        product = full_like(factor, 1.0)
        for i in range(some, min(some + 8, stop)):
            product *= factor[envelope.offset[i] + i]
        total -= log(product)
    return total


@step
def invert(envelope: Envelope, factor: Packs, inverse: Packs, spare: Packs) -> None:
    """The inverse inside the envelope, by Takahashi's recursion. `spare` is (2, rows)."""
    offset, column, product = envelope.offset, spare[0], spare[1]
    for j in range(offset.size - 1, -1, -1):
        rows = envelope.below[envelope.column_start[j] : envelope.column_start[j + 1]]
        pivot = factor[offset[j] + j]
        for a in range(rows.size):
            row = offset[rows[a]]
            column[a] = own = -factor[row + j] * pivot
            total = inverse[row + rows[a]] * own
            for b in range(a):
                entry = inverse[row + rows[b]]
                total = fma(entry, column[b], total)
                product[b] = fma(entry, own, product[b])
            product[a] = total
        variance = pivot * pivot
        for a in range(rows.size):
            inverse[offset[rows[a]] + j] = product[a]
            variance = fma(product[a], column[a], variance)
        inverse[offset[j] + j] = variance


def correlated(
    envelope: Envelope, factor: NDArray[np.float64], z: ArrayLike
) -> NDArray[np.float64]:
    """L'^-1 z for one factor of plain numbers, which gives normals z the covariance A^-1."""
    x = np.array(z, float)
    for i in range(len(x) - 1, -1, -1):
        first, row = int(envelope.first[i]), int(envelope.offset[i])
        x[i] *= factor[row + i]
        x[first:i] -= factor[row + first : row + i, None] * x[i]
    return x
