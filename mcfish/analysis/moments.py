"""Counts, means and standard deviations along the last axis, a block at a time. NaN is left out."""

from typing import Any

import dask.array as da
import numpy as np

from mcfish.analysis.blocks import fold
from mcfish.core.records import Array


def moments(values: Any, in_step: int | None = None) -> tuple[Any, Any, Any]:
    """The count, mean and standard deviation, each NaN where there are too few values for it.

    `in_step` is an axis whose blocks share inputs. Dask is made to finish all of them for some
    replicates before it starts on others, and so need not keep what they share.
    """
    if in_step is not None and isinstance(values, da.Array):
        chunks = (*values.chunks[:-1], (3,) * values.numblocks[-1])
        parts = values.map_blocks(_of_block, chunks=chunks, meta=np.empty((0,) * values.ndim))
        folded = fold(parts.rechunk({in_step: -1}), _merge, _merge, 3)
    else:
        folded = fold(values, _of_block, _merge, 3)
    n, mean, squares = (folded[..., at] for at in range(3))
    variance = squares / np.where(n > 1, n - 1, np.nan)
    return n.astype(np.int64), np.where(n > 0, mean, np.nan), np.sqrt(variance)


def _of_block(values: Array) -> Array:
    present = ~np.isnan(values)
    return _pool(present, np.where(present, values, 0.0), 0.0)


def _merge(parts: Array) -> Array:
    return _pool(parts[..., 0::3], parts[..., 1::3], parts[..., 2::3])


def _pool(n: Any, mean: Array, squares: Array | float) -> Array:
    """Pool groups' counts, means and sums of squared deviations.

    Deviations keep the digits that a plain sum of squares loses when the spread is small.
    """
    total = n.sum(axis=-1)
    # A runaway fit can overflow its square; the infinite spread that results says so.
    with np.errstate(over="ignore", invalid="ignore"):
        pooled = (n * mean).sum(axis=-1) / np.maximum(total, 1)
        between = n * np.where(n > 0, mean - pooled[..., None], 0.0) ** 2
        return np.stack([total, pooled, (squares + between).sum(axis=-1)], axis=-1)
