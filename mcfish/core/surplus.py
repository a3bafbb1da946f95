"""The production model a year ahead, by the equations with which it is fitted."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcfish.core.records import Array, Estimate
from mcfish.core.surplus_year import (
    SurplusGrowth,
    f_for_yield,
    log_biomass_at,
    mean_biomass,
)
from mcfish.numerics import lane_math
from mcfish.numerics.arrays import exp, log, ratio
from mcfish.numerics.jit import kernel
from mcfish.numerics.lanes import WIDTH, load, store, where


class ProductionCurve(NamedTuple):
    """Surplus production is (r/p) B (1 - (B/K)^p), with p = n - 1 and r = n FMSY."""

    r: ArrayLike
    k: ArrayLike
    exponent: ArrayLike = 2.0
    """n: 2 for the logistic shape and 1 for Fox's."""


class BiomassYear(NamedTuple):
    biomass: Array
    """At the end of the year."""
    f: Array
    catch: Array
    """In weight."""
    mean_biomass: Array


def bmsy_over_k(exponent: Array) -> Array:
    """n^(-1/(n - 1)), which is 1/e at n = 1."""
    return exp(-ratio(log(exponent), exponent - 1, otherwise=1.0))


def fitted_curve(estimate: Estimate) -> ProductionCurve:
    own = estimate.production
    if own is None:
        return ProductionCurve(*np.full((3, 1), np.nan))
    return ProductionCurve(own.exponent * own.fmsy, own.k, own.exponent)


@kernel
def _advance(given: Array, by_yield: bool, logistic: bool, max_f: float, out: Array) -> None:
    """From rows of B/K, r, n and either F or yield/K, to rows of B/K, F and mean B/K."""
    for start in range(0, given.shape[1], WIDTH):
        x, f = load(given[0], start), load(given[3], start)
        log_x = lane_math.log(x)
        growth = SurplusGrowth(load(given[1], start), load(given[2], start) - 1.0, logistic)
        if by_yield:
            solved = f_for_yield(f, log_x, growth, max_f)[0]
            f = where(lane_math.finite(solved) | ~(f >= 0.0), solved, max_f)
        store(out[0], start, lane_math.exp(log_biomass_at(1.0, log_x, f, growth).value))
        store(out[1], start, f)
        store(out[2], start, mean_biomass(x, log_x, f, growth).value)


def project_year(
    biomass: ArrayLike,
    curve: ProductionCurve,
    *,
    f: ArrayLike | None = None,
    catch: ArrayLike | None = None,
    max_f: float = 8.0,
) -> BiomassYear:
    """A year from `biomass` on 1 January, at a given `f` or `catch`. All arguments broadcast.

    Where no F up to `max_f` takes the catch, F is `max_f` and the result's catch is smaller.
    """
    if (f is None) == (catch is None):
        raise TypeError("give f or catch, and not both")
    wanted = np.asarray(catch if f is None else f, float)
    b, r, k, n, wanted = np.broadcast_arrays(*map(np.asarray, (biomass, *curve)), wanted)
    given = np.array([b / k, r, n, wanted / k if f is None else wanted], float).reshape(4, -1)
    out = np.empty((3, b.size))
    # The shapes go separately, so that no element's method depends on the others.
    for logistic in (True, False):
        if (chosen := (given[2] == 2) == logistic).any():
            part = np.empty((3, chosen.sum()))
            _advance(given.compress(chosen, axis=1), f is None, logistic, float(max_f), part)
            out[:, chosen] = part
    end, fishing, mean = out.reshape(3, *b.shape)
    end, mean = (np.where(b == 0, 0.0, k * each) for each in (end, mean))
    fishing = np.where(np.isnan(mean), np.nan, np.where(wanted == 0, 0.0, fishing))
    return BiomassYear(end, fishing, fishing * mean, mean)
