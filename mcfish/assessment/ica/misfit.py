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
from mcfish.assessment.ica.stock import caught_share, decay, ln
from mcfish.core.records import Array
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lanes import Lanes, Packs, full, load, where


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
    """`values` is (observation, replicate): the years of one series after another."""
    row = 0
    for s in range(series.kind.size):
        for y in range(series.first_year[s], series.end_year[s]):
            value = load(values[row], start) if series.weight[y, s] else full(0.0)
            misfit.log_observed[s, y] = where(value > 0.0, ln(value), math.nan)
            row += 1


@step
def see_catches(series: Series, stock: Stock, misfit: Misfit) -> None:
    """ln(N h), for which the separable years are enough."""
    for s in range(series.kind.size):
        a = series.first_age[s]
        if series.kind[s] == CATCH:
            for y in range(series.first_year[s], series.end_year[s]):
                share = caught_share(stock.f[y, a], stock.m[y, a])
                misfit.log_seen[s, y] = stock.log_n[y, a] + ln(share)


@step
def see_indices(series: Series, stock: Stock, misfit: Misfit, first: int) -> None:
    """What each other series sees of the stock, from year `first` on."""
    for s in range(series.kind.size):
        kind, a, timing = series.kind[s], series.first_age[s], series.timing[s]
        if kind == CATCH:
            continue
        for y in range(max(series.first_year[s], first), series.end_year[s]):
            if kind != AT_AGE:
                seen = ln(spawning_biomass(stock, y))
            elif series.end_age[s] == a + 1:
                seen = stock.log_n[y, a] - timing * (stock.f[y, a] + stock.m[y, a])
            else:
                total = full(0.0)
                for older in range(a, series.end_age[s]):
                    total += alive(stock, y, older, timing)
                seen = ln(total)
            misfit.log_seen[s, y] = seen


@step
def compare(x: Packs, layout: Layout, series: Series, stock: Stock, misfit: Misfit) -> Lanes:
    """ln I - K ln X - ln q, or ln R - ln(alpha SSB / (beta + SSB)). Gives the weighted total.

    A cell that the model leaves with no fish at all has no residual.
    """
    ssq = full(0.0)
    for s in range(series.kind.size):
        first = full(1.0) if series.first_column[s] == NONE else x[series.first_column[s]]
        second = full(0.0) if series.second_column[s] == NONE else x[series.second_column[s]]
        squares = full(0.0)
        for y in range(series.first_year[s], series.end_year[s]):
            observed, seen = misfit.log_observed[s, y], misfit.log_seen[s, y]
            if series.kind[s] == RECRUITS:
                observed += stock.log_n[y + layout.lag, 0]
                predicted = first - ln(1.0 + decay(seen - second))
            else:
                predicted = first * seen + second
            used = (observed > -math.inf) & ~(seen == -math.inf)
            residual = where(used, observed - predicted, 0.0)
            misfit.residual[s, y] = residual
            misfit.weight[s, y] = where(used, series.weight[y, s], 0.0)
            squares += series.weight[y, s] * residual * residual
        misfit.ssq[s] = squares
        ssq += squares
    return ssq
