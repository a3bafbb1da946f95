"""Root finding for every replicate at once.

The method is Chandrupatla's: inverse quadratic interpolation through the last three points where
they allow it, and bisection elsewhere, so a function may have jumps. A replicate is frozen once it
has its root, and the others' further steps do not change it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcfish.numerics.arrays import Array, dense
from mcfish.numerics.jit import inline, kernel
from mcfish.numerics.lane_math import maximum, minimum
from mcfish.numerics.lanes import WIDTH, Lanes, any_lane, load, store, where

_MOST_STEPS = 100
# A bracket is narrow enough at these shares of the root and of the whole range, together.
_OF_ROOT, _OF_RANGE = 1e-13, 1e-15


class _Bracket(NamedTuple):
    """Each is (replicate,). The function is positive at just one of `a` and `b`."""

    a: Array
    """The newer end."""
    at_a: Array
    b: Array
    at_b: Array
    trial: Array
    searching: Array
    """1 or 0."""
    least: Array
    """The narrowest bracket worth having."""


@inline
def _share(a: Lanes, at_a: Lanes, b: Lanes, at_b: Lanes, c: Lanes, at_c: Lanes) -> Lanes:
    """How far from `a` to `b` to try next. `c` has just left the bracket, on the side of `a`."""
    along, up = (a - b) / (c - b), (at_a - at_b) / (at_c - at_b)
    monotone = (up * up < along) & ((1.0 - up) * (1.0 - up) < 1.0 - along)
    from_b = at_a / (at_b - at_a) * at_c / (at_b - at_c)
    from_c = (c - a) / (b - a) * at_a / (at_c - at_a) * at_b / (at_c - at_b)
    return where(monotone, from_b + from_c, 0.5)


@kernel
def _narrow(bracket: _Bracket, at_trial: Array) -> bool:
    """Move an end to `trial` and choose the next, or leave the root there. True if any goes on."""
    going = False
    for start in range(0, at_trial.size, WIDTH):
        searching = load(bracket.searching, start) > 0.0
        a, at_a = load(bracket.trial, start), load(at_trial, start)
        old, at_old = load(bracket.a, start), load(bracket.at_a, start)
        far, at_far = load(bracket.b, start), load(bracket.at_b, start)
        same = ((at_a > 0.0) & (at_old > 0.0)) | ~((at_a > 0.0) | (at_old > 0.0))
        b, at_b = where(same, far, old), where(same, at_far, at_old)
        c, at_c = where(same, old, far), where(same, at_old, at_far)
        margin = (_OF_ROOT * abs(a) + load(bracket.least, start)) / abs(b - a)
        share = minimum(maximum(_share(a, at_a, b, at_b, c, at_c), margin), 1.0 - margin)
        best = where(searching & (abs(at_b) < abs(at_a)), b, a)
        searching &= margin < 0.5
        store(bracket.trial, start, where(searching, a + share * (b - a), best))
        store(bracket.searching, start, where(searching, 1.0, 0.0))
        store(bracket.a, start, a)
        store(bracket.at_a, start, at_a)
        store(bracket.b, start, b)
        store(bracket.at_b, start, at_b)
        going |= any_lane(searching)
    return going


def _search(
    function: Callable[[Array], Array], low: Array, at_low: Array, high: Array, at_high: Array
) -> Array:
    """The root where the function has opposite signs at the ends, and elsewhere their middle."""
    crosses = ((at_low > 0) != (at_high > 0)) & ~np.isnan(at_low + at_high)
    parts = low, at_low, high, at_high, (low + high) / 2, crosses, _OF_RANGE * (high - low)
    state = np.array(np.broadcast_arrays(*parts), float)
    bracket, trial = _Bracket(*state.reshape(len(state), -1)), _Bracket(*state).trial
    for _ in range(_MOST_STEPS):
        if not _narrow(bracket, dense(function(trial)).reshape(-1)):
            break
    return trial


def falling_root(function: Callable[[Array], Array], low: float, high: float) -> Array:
    """Where `function` falls through zero; NaN if it does not do so in the range."""
    first, last = np.full(1, low), np.full(1, high)
    at_low, at_high = function(first), function(last)
    root = np.where(at_low == 0, low, _search(function, first, at_low, last, at_high))
    return np.where((at_low >= 0) & (at_high <= 0), root, np.nan)


def rising_root(function: Callable[[Array], Array], high: Array) -> Array:
    """Where `function` rises through zero between 0 and `high`, or else the nearer end."""
    zero = np.zeros(1)
    at_zero, at_high = function(zero), function(high)
    root = np.where(at_high <= 0, high, _search(function, zero, at_zero, high, at_high))
    return np.where(np.isnan(at_zero + at_high), np.nan, np.where(at_zero >= 0, 0.0, root))
