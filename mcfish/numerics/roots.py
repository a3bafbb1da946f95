"""Root finding for every replicate at once."""

from collections.abc import Callable

import numpy as np

from mcfish.numerics.arrays import Array

# Enough to narrow an interval to a few units in the last place. The number is fixed so that a
# replicate's root does not depend on how soon its neighbours find theirs.
_HALVINGS = 48
_MOST_STEPS = 60
_CLOSE = 1e-13


def falling_root(function: Callable[[Array], Array], low: float, high: float) -> Array:
    """Where `function` falls through zero, by bisection; NaN if it does not do so in the range."""
    at_low, at_high = function(np.full(1, low)), function(np.full(1, high))
    left, width = np.full(at_low.shape, low), high - low
    for _ in range(_HALVINGS):
        width /= 2
        left = np.where(function(left + width) > 0, left + width, left)
    root = np.where(at_low == 0, low, left + width / 2)
    return np.where((at_low >= 0) & (at_high <= 0), root, np.nan)


def smooth_root(function: Callable[[Array], Array], high: Array) -> Array:
    """Where a smooth `function` rises through zero between 0 and `high`, or else the nearer end.

    The method is Anderson and Bjorck's (1973) false position. A replicate is frozen once it has
    its root, so the others' further steps do not change it.
    """
    at_zero, at_high = function(np.zeros(1)), function(high)
    a, at_a, b, at_b = np.broadcast_arrays(0.0, at_zero, high, at_high)
    searching = (at_a < 0) & (at_b > 0)
    b = np.where(np.isnan(at_a + at_b), np.nan, np.where(at_a >= 0, 0.0, b))
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            if not searching.any():
                break
            c = np.where(searching, b - at_b * (b - a) / (at_b - at_a), b)
            at_c = function(c)
            crossed, shrink = at_c * at_b < 0, 1 - at_c / at_b
            a = np.where(crossed, b, a)
            at_a = np.where(crossed, at_b, at_a * np.where(shrink > 0, shrink, 0.5))
            b, at_b = c, at_c
            searching = searching & (np.abs(at_c) > -_CLOSE * at_zero)
    return b
