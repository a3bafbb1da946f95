"""Survival, catch and spawning: one timing convention for populations, fits and forecasts.

Numbers are on 1 January, and F and M act together through the year. The last two axes of
every array are (age, replicate).
"""

import numpy as np

from mcfish.core.records import Array, Biology
from mcfish.numerics.arrays import exp, exprel, total

AGE = -2


def catch_numbers(n: Array, f: Array, z: Array) -> Array:
    """Baranov's equation, N F/Z (1 - exp(-Z))."""
    return n * (f * exprel(-z))


def mean_survival(z: Array, timing: tuple[float, float]) -> Array:
    """The share of the fish alive on 1 January that are alive, on average, during a season."""
    start, end = timing
    return exp(-start * z) * exprel((start - end) * z)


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


def sum_of_products(n: Array, weight: Array) -> Array:
    """Numbers times weight, summed over ages. An age with no fish or no weight adds nothing."""
    products = n * weight
    result = total(products, AGE)
    if np.isnan(result).any():
        result = total(np.where((n == 0) | (weight == 0), 0.0, products), AGE)
    return result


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
