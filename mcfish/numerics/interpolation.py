"""Linear interpolation in tables, with a different place for each row and replicate."""

import numpy as np

from mcfish.numerics.arrays import Array, dense
from mcfish.numerics.jit import kernel


@kernel
def _interpolate(tables: Array, places: Array, out: Array) -> None:
    last = tables.shape[2] - 2
    for table in range(tables.shape[0]):
        for row in range(tables.shape[1]):
            values = tables[table, row]
            for r in range(places.shape[1]):
                place = places[row, r]
                below = min(int(place), last) if place > 0 else 0
                rise = values[below + 1] - values[below]
                out[table, row, r] = values[below] + (place - below) * rise


def interpolate(tables: Array, grid: Array, x: Array) -> Array:
    """`tables` (..., row, grid) over an even `grid`, read at `x` (row, replicate)."""
    out = np.empty((*tables.shape[:-1], x.shape[-1]))
    places = dense((x - grid[0]) / (grid[1] - grid[0]))
    _interpolate(dense(tables.reshape(-1, *tables.shape[-2:])), places, out.reshape(-1, *x.shape))
    return out
