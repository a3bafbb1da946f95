"""The fishing that takes a given catch, by Baranov's equation."""

import math
from typing import NamedTuple

import numpy as np

from mcfish.core.records import Array
from mcfish.numerics.arrays import dense
from mcfish.numerics.jit import kernel, step
from mcfish.numerics.lane_math import exprel, minimum
from mcfish.numerics.lanes import WIDTH, Lanes, any_lane, full, load, store, where

# Newton's method squares the error, so a step this short leaves only rounding error.
_LAST_STEP, _MOST_STEPS = 1e-8, 200


class Exposure(NamedTuple):
    """Groups of fish that each meet one F and M, as (group, replicate).

    With F multiplied by x, the catch is the sum of x `rate` (1 - exp(-Z))/Z, with Z = x F + M.
    """

    rate: Array
    """N F times the weight of a caught fish: the catch if the fish never grew fewer."""
    f: Array
    m: Array


@step
def _catch_and_slope(exposure: Exposure, x: Lanes, start: int) -> tuple[Lanes, Lanes]:
    catch, slope = full(0.0), full(0.0)
    for group in range(exposure.rate.shape[0]):
        rate, f = load(exposure.rate[group], start), x * load(exposure.f[group], start)
        z = f + load(exposure.m[group], start)
        present, fished = exprel(-z), where(z > 0.0, f / z, 0.0)
        survival = 1.0 - z * present
        catch += where(rate == 0.0, 0.0, rate * x * present)
        slope += where(rate == 0.0, 0.0, rate * (present + fished * (survival - present)))
    return catch, slope


@kernel
def _solve(exposure: Exposure, catch: Array, highest: Array, out: Array) -> None:
    """The catch is concave in x, so Newton's steps from zero rise to the root and never pass it."""
    for start in range(0, out.size, WIDTH):
        aim, cap, x = load(catch, start), load(highest, start), full(0.0)
        most, _ = _catch_and_slope(exposure, cap, start)
        going = (aim > 0.0) & (aim < most)
        for _step in range(_MOST_STEPS):
            if not any_lane(going):
                break
            taken, slope = _catch_and_slope(exposure, x, start)
            change = (aim - taken) / slope
            x = where(going, minimum(x + change, cap), x)
            going &= (change > _LAST_STEP * x) & (x < cap)
        known = (aim < most) | (aim >= most)
        store(out, start, where(known, where((aim > 0.0) & (aim >= most), cap, x), math.nan))


def multiplier_to_catch(exposure: Exposure, catch: Array, highest: Array) -> Array:
    """(replicate,): the factor on F that takes `catch`, or `highest` where even that takes less."""
    out = np.empty(max(each.shape[-1] for each in (*exposure, catch, highest)))
    _solve(Exposure(*map(dense, exposure)), dense(catch), dense(highest), out)
    return out
