"""The correlations between ages in F and in observations, and the precisions P that they give.

Each year of a correlated fleet has its own block of one block-diagonal matrix, since a missing age
leaves the matrix before it is inverted. The changes in F share one block.
"""

import math
from typing import NamedTuple

import numpy as np

from mcfish.assessment.sam.terms import BY_DISTANCE, BY_LAG, EQUAL, UNSTRUCTURED, Blocks
from mcfish.numerics.envelope import factorise, fill, half_log_determinant, invert, place
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import exp, finite
from mcfish.numerics.lanes import Lanes, Packs, fma, full_like, sqrt, where


class Correlations(NamedTuple):
    blocks: Blocks
    matrices: Packs
    """(structure, i, j): R, below the diagonal."""
    roots: Packs
    """(structure, i, j): for an unstructured R, the rows of L scaled to unit length."""
    of_matrices: Packs
    """The derivatives of nll in `matrices`."""
    factor: Packs
    """Laid out by the envelope of the blocks, as are `precision` and `adjoint`."""
    precision: Packs
    adjoint: Packs
    """The derivatives of nll in the precisions, the determinant aside."""
    spare: Packs
    """(2, row of the blocks)"""


@inline
def _tanh(x: Lanes) -> Lanes:
    return 1.0 - 2.0 / (exp(2.0 * x) + 1.0)


@step
def _correlate(own: Correlations, s: int, theta: Packs) -> None:
    structure, keys = own.blocks.structures[s], own.blocks.keys[s]
    matrix, root = own.matrices[s], own.roots[s]
    for i in range(structure.rows):
        if structure.kind == UNSTRUCTURED:
            length = full_like(theta, 1.0)
            for j in range(i):
                length = fma(
                    theta[keys[i * (i - 1) // 2 + j]], theta[keys[i * (i - 1) // 2 + j]], length
                )
            root[i, i] = 1.0 / sqrt(length)
            for j in range(i):
                root[i, j] = theta[keys[i * (i - 1) // 2 + j]] * root[i, i]
                matrix[i, j] = full_like(theta, 0.0)
                for k in range(j + 1):
                    matrix[i, j] = fma(root[i, k], root[j, k], matrix[i, j])
        elif i > 0:
            own = theta[keys[i - 1]]
            rho = exp(-math.log(2) * exp(own)) if structure.kind == BY_DISTANCE else _tanh(own)
            for j in range(i):
                matrix[i, j] = (
                    rho if structure.kind == EQUAL or j == i - 1 else rho * matrix[i - 1, j]
                )


@step
def _invert_by_lag(own: Correlations, start: int, stop: int, rho: Lanes) -> None:
    """Only three diagonals of this inverse are used, and near rho = 1 the general one needs the
    rounding errors of all the others to cancel those in them."""
    envelope, scale = own.blocks.envelope, 1.0 / ((1.0 - rho) * (1.0 + rho))
    for i in range(start, stop):
        inside = start < i < stop - 1
        own.precision[place(envelope, i, i)] = fma(rho, rho, 1.0) * scale if inside else scale
        for j in range(start, i):
            own.precision[place(envelope, i, j)] = -rho * scale * (1.0 if j == i - 1 else 0.0)


@step
def prepare_precisions(own: Correlations, theta: Packs, observed: Packs) -> Lanes:
    """Gives the sum of (1/2) ln det R."""
    envelope, structures = own.blocks.envelope, own.blocks.structures
    for s in range(structures.size):
        _correlate(own, s, theta)
    fill(own.factor, 1.0)
    for block in own.blocks.blocks:
        structure, matrix = structures[block.structure], own.matrices[block.structure]
        for i in range(structure.rows):
            for j in range(i):
                value = matrix[i, j]
                if structure.observed:
                    seen = observed[block.year, structure.series + i]
                    value = where(
                        finite(seen + observed[block.year, structure.series + j]), value, 0.0
                    )
                own.factor[place(envelope, block.start + i, block.start + j)] = value
    factorise(envelope, own.factor)
    invert(envelope, own.factor, own.precision, own.spare)
    total = full_like(theta, 0.0)
    for block in own.blocks.blocks:
        start, stop = block.start, block.start + structures[block.structure].rows
        if structures[block.structure].kind == BY_LAG:
            _invert_by_lag(own, start, stop, own.matrices[block.structure, 1, 0])
        total += block.count * half_log_determinant(envelope, own.factor, start, stop)
    return total


@step
def _chain(own: Correlations, s: int, theta: Packs, out: Packs) -> None:
    """From the derivatives in R below its diagonal to those in the parameters."""
    structure, keys, size = (
        own.blocks.structures[s],
        own.blocks.keys[s],
        own.blocks.structures[s].rows,
    )
    matrix, root, bar, spare = own.matrices[s], own.roots[s], own.of_matrices[s], own.spare[0]
    for i in range(size - 1, 0, -1):
        if structure.kind == UNSTRUCTURED:
            along = full_like(theta, 0.0)
            for k in range(i + 1):
                spare[k] = full_like(theta, 0.0)
                for j in range(k, size):
                    if j != i:
                        spare[k] = fma(bar[max(i, j), min(i, j)], root[j, k], spare[k])
                along = fma(spare[k], root[i, k], along)
            for k in range(i):
                out[keys[i * (i - 1) // 2 + k]] += (spare[k] - along * root[i, k]) * root[i, i]
            continue
        rho, of_rho = matrix[i, i - 1], bar[i, i - 1]
        for j in range(i - 1):
            if structure.kind == EQUAL:
                of_rho += bar[i, j]
            else:
                of_rho = fma(bar[i, j], matrix[i - 1, j], of_rho)
                bar[i - 1, j] = fma(bar[i, j], rho, bar[i - 1, j])
        if structure.kind == BY_DISTANCE:
            out[keys[i - 1]] -= of_rho * rho * math.log(2) * exp(theta[keys[i - 1]])
        else:
            out[keys[i - 1]] += of_rho * (1.0 - rho * rho)


@step
def differentiate(own: Correlations, theta: Packs, out: Packs) -> None:
    """With A the derivatives in P, those in R are -P A P, and P / 2 for each determinant."""
    envelope, structures, p, row = (
        own.blocks.envelope,
        own.blocks.structures,
        own.precision,
        own.spare[0],
    )
    for at in np.ndindex(own.of_matrices.shape):
        own.of_matrices[at] = full_like(theta, 0.0)
    for block in own.blocks.blocks:
        size, start, bar = (
            structures[block.structure].rows,
            block.start,
            own.of_matrices[block.structure],
        )
        for i in range(1, size):
            for k in range(size):
                total = full_like(theta, 0.0)
                for j in range(size):
                    a = own.adjoint[place(envelope, start + j, start + k)]
                    total = fma(p[place(envelope, start + i, start + j)], a, total)
                row[k] = total
            for j in range(i):
                total = full_like(theta, 0.0)
                for k in range(size):
                    total = fma(row[k], p[place(envelope, start + k, start + j)], total)
                bar[i, j] += block.count * p[place(envelope, start + i, start + j)] - 2.0 * total
    for s in range(structures.size):
        _chain(own, s, theta, out)
