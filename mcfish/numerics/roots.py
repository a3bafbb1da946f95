"""Root finding for every replicate at once."""

from collections.abc import Callable

import numpy as np

from mcfish.numerics.arrays import Array

# Enough to narrow an interval to a few units in the last place. The number is fixed so that a
# replicate's root does not depend on how soon its neighbours find theirs.
_HALVINGS = 48


def falling_root(function: Callable[[Array], Array], low: float, high: float) -> Array:
    """Where `function` falls through zero, by bisection; NaN if it does not do so in the range."""
    at_low, at_high = function(np.full(1, low)), function(np.full(1, high))
    left, width = np.full(at_low.shape, low), high - low
    for _ in range(_HALVINGS):
        width /= 2
        left = np.where(function(left + width) > 0, left + width, left)
    root = np.where(at_low == 0, low, left + width / 2)
    return np.where((at_low >= 0) & (at_high <= 0), root, np.nan)
