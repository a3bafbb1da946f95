"""Sizing the blocks in which a study is read, and folding them along the replicates."""

import math
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from mcfish.core.records import Array

Step = Callable[[Array], Array]

BLOCK_VALUES = 2**16
"""Smaller chunks are joined up to this many values, as Dask's cost is mostly per task."""


def block_shape(values: xr.DataArray) -> dict[str, int]:
    """Replicates and scenarios to a block: whole chunks, and of about BLOCK_VALUES if smaller."""
    outer = [dim for dim in ("replicate", "scenario") if dim in values.dims]
    size = math.prod(length for dim, length in values.sizes.items() if dim not in outer)
    shape: dict[str, int] = {}
    for dim in outer:
        chunk = max(1, *values.chunksizes[dim]) if values.chunks else 1
        chunks = max(1, BLOCK_VALUES // max(1, size * chunk))
        shape[dim] = max(1, min(values.sizes[dim], chunk * chunks))
        size *= shape[dim]
    return shape


def in_blocks(*arrays: xr.DataArray) -> list[xr.DataArray]:
    """The arrays, chunked alike to suit the largest. Those in memory stay there."""
    lazy = [each for each in arrays if each.chunks and each.size]
    shape = block_shape(max(lazy, key=lambda each: each.size)) if lazy else {}
    return [
        each.copy(data=each.data.rechunk(_by_axis(each, shape))) if each.chunks else each
        for each in arrays
    ]


def _by_axis(values: xr.DataArray, shape: dict[str, int]) -> dict[int, int]:
    return {axis: shape[str(dim)] for axis, dim in enumerate(values.dims) if dim in shape}


def add_parts(parts: Array, size: int) -> Array:
    """The `merge` of a fold whose results are sums."""
    return parts.reshape(*parts.shape[:-1], parts.shape[-1] // size, size).sum(axis=-2)


def fold(values: Any, first: Step, merge: Step, size: int) -> Any:
    """Reduce the last axis of a NumPy or Dask array to `size` numbers.

    `first` reduces one block. `merge` reduces several such results, laid end to end, to one.
    """
    if not isinstance(values, da.Array):
        return first(values)
    return da.reduction(
        values,
        lambda block, **_: first(block),
        lambda parts, **_: merge(parts),
        axis=-1,
        keepdims=True,
        output_size=size,
        split_every=4,
        dtype=float,
        meta=np.empty((0,) * values.ndim),
    )
