"""Survival, catch and spawning: one timing convention for populations, fits and forecasts.

Numbers are on 1 January, and F and M act together through the year. The last two axes of
every array are (age, replicate).
"""

from typing import Literal

import numpy as np

from mcfish.core.records import Array, Biology
from mcfish.numerics import lane_math
from mcfish.numerics.arrays import exp, exprel, ratio, total
from mcfish.numerics.jit import inline, kernel
from mcfish.numerics.lanes import Lanes, any_lane, full, where
from mcfish.numerics.tables import Table, get, layer, map_tables, packs, put, reduce_tables

AGE = -2

Weighed = Literal["ssb", "biomass", "exploitable", "catch"]
"""What an index in weight follows. "biomass" is sum N exp(-tZ) stock weight, "exploitable" is
sum (F / sum F) N exp(-Z/2) catch weight, and "catch" is the catch in weight."""


def catch_numbers(n: Array, f: Array, z: Array) -> Array:
    """Baranov's equation, N F/Z (1 - exp(-Z))."""
    return n * (f * exprel(-z))


@inline
def share_alive(z: Lanes, start: Lanes, end: Lanes) -> Lanes:
    """`mean_survival`, in a kernel."""
    share, length = lane_math.exp(-start * z), end - start
    return share * lane_math.exprel(-length * z) if any_lane(length > 0.0) else share


@kernel
def _mean_survival(z: Table, first: Table, last: Table, out: Table) -> None:
    for at in np.ndindex(packs(out)):
        season = get(first, at), get(last, at)
        put(out, at, share_alive(get(z, at), *season))


def mean_survival(z: Array, timing: tuple[float, float]) -> Array:
    """The share of the fish alive on 1 January that are alive, on average, during a season."""
    return map_tables(_mean_survival, z, *timing)


def grow_older(survivors: Array, recruits: Array | float, plus_group: bool) -> Array:
    """Next year's numbers from the fish alive at the end of this one."""
    shape = np.broadcast_shapes(survivors.shape, np.shape(recruits))
    n = np.empty(shape)
    n[..., :1, :] = recruits
    n[..., 1:, :] = survivors[..., :-1, :]
    if plus_group:
        n[..., -1, :] += survivors[..., -1, :]
    return n


def spawning_weight(f: Array, biology: Biology) -> Array:
    """What one fish on 1 January adds to the SSB at spawning time."""
    weight = biology.maturity * biology.stock_wt
    if biology.f_before_spawning.any() or biology.m_before_spawning.any():
        return weight * exp(-f * biology.f_before_spawning - biology.m * biology.m_before_spawning)
    return weight


@kernel
def _sum_of_products(n: Table, weight: Table, out: Table) -> None:
    for at in np.ndindex(packs(out)):
        result = full(0.0)
        for a in range(max(n.shape[0], weight.shape[0])):
            x, w = get(n, layer(at, a)), get(weight, layer(at, a))
            result += where((x == 0.0) | (w == 0.0), 0.0, x * w)
        put(out, at, result)


def sum_of_products(n: Array, weight: Array) -> Array:
    """Numbers times weight, summed over ages. An age with no fish or no weight adds nothing."""
    return reduce_tables(_sum_of_products, AGE, n, weight)


def weight_per_fish(
    measure: Weighed, f: Array, biology: Biology, timing: tuple[float, float]
) -> Array:
    """What one fish on 1 January adds to that measure of the stock."""
    z = f + biology.m
    if measure == "ssb":
        return spawning_weight(f, biology)
    if measure == "biomass":
        return mean_survival(z, timing) * biology.stock_wt
    if measure == "catch":
        return f * exprel(-z) * biology.catch_wt
    return ratio(f, total(f, AGE)[..., None, :], otherwise=0.0) * exp(-z / 2) * biology.catch_wt


def in_stages(numbers: Array, recruited: Array | None, first: int = 0) -> Array:
    """(year, stage, replicate): the fish that recruit during the year, and those that have.

    Without shares `recruited`, the recruits are the age at position `first`.
    """
    if recruited is None:
        both = numbers[:, first], total(numbers[:, first + 1 :], AGE)
    else:
        before, after = recruited[:, 0], recruited[:, 1]
        both = total(numbers * (after - before), AGE), total(numbers * before, AGE)
    return np.stack(np.broadcast_arrays(*both), axis=AGE)
