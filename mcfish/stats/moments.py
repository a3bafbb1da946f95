"""Counts, means and spreads over replicates, a block at a time. NaN is left out."""

import math
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from mcfish.core.records import Array
from mcfish.numerics.arrays import moments_of, pool_moments
from mcfish.stats.reading import Step, add_parts, fold


def over_replicates(values: xr.DataArray, in_step: str | None = None) -> tuple[xr.DataArray, ...]:
    """The count, mean and standard deviation, each NaN where there are too few values for it."""
    return _moments(_fold_replicates(values, moments_of, _merge, 3, in_step))


def moments_and_infinities(values: xr.DataArray) -> tuple[xr.DataArray, ...]:
    """`over_replicates` of the finite values, then the counts of +inf and -inf, in one pass."""

    def first(block: Array) -> Array:
        marks = [(block == infinity).sum(axis=-1, keepdims=True) for infinity in (np.inf, -np.inf)]
        return np.concatenate([moments_of(np.where(np.isinf(block), np.nan, block)), *marks], -1)

    def merge(parts: Array) -> Array:
        moments = pool_moments(parts[..., 0::5], parts[..., 1::5], parts[..., 2::5])
        return np.concatenate([moments, add_parts(parts, 5)[..., 3:]], axis=-1)

    folded = _fold_replicates(values, first, merge, 5, None)
    return *_moments(folded), *(folded.isel(folded=at).astype(np.int64) for at in (3, 4))


def _moments(folded: xr.DataArray) -> tuple[xr.DataArray, ...]:
    n, mean, squares = (folded.isel(folded=at) for at in range(3))
    return n.astype(np.int64), mean.where(n > 0), (squares / (n - 1).where(n > 1)) ** 0.5


def tally(codes: xr.DataArray, in_step: str | None = None, **axes: int) -> xr.DataArray:
    """How many replicates fall in each cell of a table. A code is a cell's place, row by row."""
    size = math.prod(axes.values())

    def count(block: Array) -> Array:
        cells = block.shape[:-1]
        places = block + size * np.arange(math.prod(cells)).reshape(*cells, 1)
        found = np.bincount(places[~np.isnan(block)].astype(int), minlength=size * math.prod(cells))
        return found.reshape(*cells, size).astype(float)

    folded = _fold_replicates(codes, count, partial(add_parts, size=size), size, in_step)
    table = folded.data.reshape(*folded.shape[:-1], *axes.values())
    return xr.DataArray(table.astype(np.int64), dims=(*folded.dims[:-1], *axes))


def _fold_replicates(
    values: xr.DataArray, first: Step, merge: Step, size: int, in_step: str | None
) -> xr.DataArray:
    """`in_step` is a dimension whose blocks share inputs.

    Dask is made to finish all of them for some replicates before it starts on others, and so need
    not keep what they share.
    """
    last = values.transpose(..., "replicate")
    data = last.data
    if in_step is not None and isinstance(data, da.Array):
        chunks = (*data.chunks[:-1], (size,) * data.numblocks[-1])
        parts = data.map_blocks(first, chunks=chunks, meta=np.empty((0,) * data.ndim))
        data, first = parts.rechunk({last.dims.index(in_step): -1}), merge
    return xr.DataArray(fold(data, first, merge, size), dims=(*last.dims[:-1], "folded"))


def _merge(parts: Array) -> Array:
    return pool_moments(parts[..., 0::3], parts[..., 1::3], parts[..., 2::3])
