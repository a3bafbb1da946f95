"""Linear interpolation in tables, with a different place for each row and replicate."""

import numpy as np

from mcfish.numerics.arrays import Array, dense
from mcfish.numerics.jit import kernel
from mcfish.numerics.lane_math import minimum
from mcfish.numerics.lanes import WIDTH, floor, gather, load, store, where


@kernel
def _interpolate(tables: Array, places: Array, out: Array) -> None:
    """Each table is (row, grid). Neighbouring replicates go through all tables together."""
    last = tables.shape[2] - 2
    for row in range(tables.shape[1]):
        for start in range(0, places.shape[1], WIDTH):
            place = load(places[row], start)
            below = floor(minimum(where(place > 0.0, place, 0.0), last))
            for table in range(tables.shape[0]):
                low, high = (
                    gather(tables[table, row], below),
                    gather(tables[table, row], below + 1.0),
                )
                store(out[table, row], start, low + (place - below) * (high - low))


def interpolate(tables: Array, grid: Array, x: Array) -> Array:
    """`tables` (..., row, grid) over an even `grid`, read at `x` (row, replicate)."""
    out = np.empty((*tables.shape[:-1], x.shape[-1]))
    places = dense((x - grid[0]) / (grid[1] - grid[0]))
    _interpolate(dense(tables.reshape(-1, *tables.shape[-2:])), places, out.reshape(-1, *x.shape))
    return out
