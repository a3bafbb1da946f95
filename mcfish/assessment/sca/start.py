"""A pack's data, and starting values and bounds from them."""

import math

from mcfish.assessment.sca.model import observed
from mcfish.assessment.sca.state import CATCH, Layout, Misfit, Series, Stock
from mcfish.core.records import Array
from mcfish.numerics.jit import step
from mcfish.numerics.lane_math import log
from mcfish.numerics.lanes import Lanes, full, load, where
from mcfish.numerics.least_squares import Search
from mcfish.numerics.linear import clear

# How far ln N of a cohort may move from its start.
_COHORT_RANGE = 15.0


@step
def load_observations(values: Array, start: int, series: Series, misfit: Misfit) -> Lanes:
    """Only a positive value is an observation. `values` is (year, series, replicate).

    Gives their number less the catchabilities, or zero if catch or indices can say nothing.
    """
    clear(misfit.count)
    catches, indices = full(0.0), full(0.0)
    for s in range(series.group.size):
        count = full(0.0)
        for y in range(values.shape[0]):
            value = load(values[y, s], start)
            misfit.log_observed[y, s] = where(value > 0.0, log(value), math.nan)
            count += where(value > 0.0, 1.0, 0.0)
        if series.group[s] == CATCH:
            catches += count
        else:
            misfit.count[series.group[s]] += count
    for group in range(misfit.count.size):
        indices += where(misfit.count[group] > 0.0, misfit.count[group] - 1.0, 0.0)
    return where(catches * indices > 0.0, catches + indices, 0.0)


@step
def load_stock(m: Array, fished: Array, start: int, stock: Stock) -> None:
    for y in range(stock.m.shape[0]):
        for a in range(stock.m.shape[1]):
            stock.m[y, a], stock.fished[y, a] = load(m[y, a], start), load(fished[y, a], start)


@step
def load_guess(guess: Array, bounds: Array, start: int, search: Search) -> None:
    """`guess` is (parameter, replicate) and `bounds` (2, parameter)."""
    for i in range(search.x.size):
        search.x[i] = load(guess[i], start)
        search.lower[i], search.upper[i] = full(bounds[0, i]), full(bounds[1, i])


@step
def scale_cohorts(search: Search, layout: Layout, series: Series, misfit: Misfit) -> None:
    """Shift each cohort by its mean catch residual, or by that of all if it has no catch."""
    years, ages = layout.counts.shape
    # The bounds are set last, so until then they can hold the sums.
    sums, counts = search.lower[: layout.first_f], search.upper[: layout.first_f]
    clear(sums)
    clear(counts)
    total, count = full(0.0), full(0.0)
    for y in range(years):
        for a in range(ages - 1 if layout.plus_group and y > 0 else ages):
            s, cohort = series.first_of_age[a], y - a + ages - 1
            seen = where(observed(misfit, y, s), 1.0, 0.0)
            sums[cohort] += misfit.residual[y, s]
            counts[cohort] += seen
            total, count = total + misfit.residual[y, s], count + seen
    for c in range(layout.first_f):
        search.x[c] += where(counts[c] > 0.0, sums[c] / counts[c], total / count)
        search.lower[c], search.upper[c] = search.x[c] - _COHORT_RANGE, search.x[c] + _COHORT_RANGE
