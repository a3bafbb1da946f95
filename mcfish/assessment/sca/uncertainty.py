"""Standard errors by the delta method: S/(n - p) g'(J'WJ)^-1 g."""

import math

import numpy as np

from mcfish.assessment.sca.slopes import add_log_f_slopes, enter_year, row_of
from mcfish.assessment.sca.state import Layout, Results, Slopes, Stock, Summaries
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import exp
from mcfish.numerics.lanes import Lanes, Packs, full, load, sqrt, store, where
from mcfish.numerics.least_squares import Search, variance
from mcfish.numerics.linear import add_multiple, clear


@inline
def _standard_error(search: Search, row: Packs, first: int, spread: Lanes) -> Lanes:
    """Empties `row`. What is undetermined stays so even when the fit is perfect."""
    unscaled = variance(search, row, np.int64(first))
    clear(row)
    return where(unscaled == math.inf, math.inf, sqrt(spread * unscaled))


@inline
def _divide(row: Packs, divisor: Lanes) -> None:
    inverse = 1.0 / divisor
    for j in range(row.size):
        row[j] *= inverse


@step
def _log_ssb_slopes(
    layout: Layout, stock: Stock, slopes: Slopes, summaries: Summaries, start: int, y: int
) -> None:
    ssb = full(0.0)
    for a in range(stock.f.shape[1]):
        early_f = stock.f[y, a] * load(summaries.f_before_spawning[y, a], start)
        part = load(summaries.unfished_weight[y, a], start) * exp(stock.log_n[y, a] - early_f)
        columns = layout.columns[y, a, : layout.counts[y, a]]
        add_multiple(slopes.work, slopes.log_n[row_of(slopes, y, a)], columns, part)
        add_log_f_slopes(slopes.work, layout, stock, y, a, -early_f * part)
        ssb += part
    _divide(slopes.work, ssb)


@step
def _log_fbar_slopes(
    layout: Layout, stock: Stock, slopes: Slopes, summaries: Summaries, y: int
) -> None:
    total = full(0.0)
    for a in range(summaries.first_fbar_age, summaries.end_fbar_age):
        add_log_f_slopes(slopes.work, layout, stock, y, a, stock.f[y, a])
        total += stock.f[y, a]
    _divide(slopes.work, total)


@step
def store_standard_errors(
    search: Search,
    layout: Layout,
    stock: Stock,
    slopes: Slopes,
    summaries: Summaries,
    spread: Lanes,
    start: int,
    results: Results,
) -> None:
    """`spread` is S/(n - p), and the covariance has been prepared."""
    (years, ages), row, yearly = stock.f.shape, slopes.work, results.yearly_se
    clear(row)
    for y in range(years):
        enter_year(layout, stock, slopes, y)
        _log_ssb_slopes(layout, stock, slopes, summaries, start, y)
        first = layout.columns[y, ages - 1, 0]
        store(yearly[0, y], start, _standard_error(search, row, first, spread))
        _log_fbar_slopes(layout, stock, slopes, summaries, y)
        store(yearly[1, y], start, _standard_error(search, row, layout.first_f + y, spread))
        row[y + ages - 1] = full(1.0)
        store(yearly[2, y], start, _standard_error(search, row, y + ages - 1, spread))
    for a in range(ages):
        columns = layout.columns[years - 1, a, : layout.counts[years - 1, a]]
        add_multiple(row, slopes.log_n[row_of(slopes, years - 1, a)], columns, full(1.0))
        add_log_f_slopes(row, layout, stock, years - 1, a, -stock.f[-1, a])
        store(results.survivors_se[a], start, _standard_error(search, row, columns[0], spread))
