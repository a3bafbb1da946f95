"""From N and F to residuals."""

import math

from mcfish.assessment.ica.state import (
    AT_AGE,
    CATCH,
    NONE,
    RECRUITS,
    Layout,
    Misfit,
    Series,
    Stock,
)
from mcfish.assessment.ica.stock import caught_share, decay, reconstruct
from mcfish.core.records import Array
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import log
from mcfish.numerics.lanes import Lanes, Packs, full, load, where


@step
def ln(x: Lanes) -> Lanes:
    """The logarithm, compiled once."""
    return log(x)


@inline
def spawners(stock: Stock, y: int, a: int) -> Lanes:
    """One age's part of the SSB."""
    early_f = stock.f[y, a] * stock.f_before_spawning[y, a]
    return stock.n[y, a] * stock.unfished_weight[y, a] * decay(early_f)


@inline
def alive(stock: Stock, y: int, a: int, timing: float) -> Lanes:
    """N exp(-t Z)"""
    return stock.n[y, a] * decay(timing * (stock.f[y, a] + stock.m[y, a]))


@step
def spawning_biomass(stock: Stock, y: int) -> Lanes:
    total = full(0.0)
    for a in range(stock.n.shape[1]):
        total += spawners(stock, y, a)
    return total


@step
def load_observations(values: Array, start: int, series: Series, misfit: Misfit) -> None:
    """`values` is (year, series, replicate)."""
    for s in range(series.kind.size):
        for y in range(series.first_year[s], series.end_year[s]):
            value = load(values[y, s], start)
            misfit.log_observed[y, s] = where(value > 0.0, ln(value), math.nan)


@step
def _see(series: Series, stock: Stock, misfit: Misfit, first: int) -> None:
    """What each series sees of the stock, from year `first` on."""
    for s in range(series.kind.size):
        kind, a, timing = series.kind[s], series.first_age[s], series.timing[s]
        for y in range(max(series.first_year[s], first), series.end_year[s]):
            if kind == CATCH:
                seen = ln(stock.n[y, a] * caught_share(stock.f[y, a], stock.m[y, a]))
            elif kind != AT_AGE:
                seen = ln(spawning_biomass(stock, y))
            elif series.end_age[s] == a + 1:
                seen = log(stock.n[y, a]) - timing * (stock.f[y, a] + stock.m[y, a])
            else:
                total = full(0.0)
                for older in range(a, series.end_age[s]):
                    total += alive(stock, y, older, timing)
                seen = ln(total)
            misfit.log_seen[y, s] = seen


@step
def _compare(x: Packs, layout: Layout, series: Series, stock: Stock, misfit: Misfit) -> Lanes:
    """ln I - K ln X - ln q, or ln R - ln(alpha SSB / (beta + SSB)). Gives the weighted total.

    A cell that the model leaves with no fish at all has no residual.
    """
    ssq = full(0.0)
    for s in range(series.kind.size):
        first = full(1.0) if series.first_column[s] == NONE else x[series.first_column[s]]
        second = full(0.0) if series.second_column[s] == NONE else x[series.second_column[s]]
        squares = full(0.0)
        for y in range(series.first_year[s], series.end_year[s]):
            observed, seen = misfit.log_observed[y, s], misfit.log_seen[y, s]
            if series.kind[s] == RECRUITS:
                observed += ln(stock.n[y + layout.lag, 0])
                predicted = first - ln(1.0 + decay(seen - second))
            else:
                predicted = first * seen + second
            used = (observed > -math.inf) & ~(seen == -math.inf)
            residual = where(used, observed - predicted, 0.0)
            misfit.residual[y, s] = residual
            misfit.weight[y, s] = where(used, series.weight[y, s], 0.0)
            squares += series.weight[y, s] * residual * residual
        misfit.ssq[s] = squares
        ssq += squares
    return ssq


@inline
def predict(
    x: Packs, layout: Layout, series: Series, stock: Stock, misfit: Misfit, first: int
) -> Lanes:
    """The sum of squares at `x`, with the stock before year `first` held as it is."""
    reconstruct(x, layout, stock, first)
    _see(series, stock, misfit, first)
    return _compare(x, layout, series, stock, misfit)
