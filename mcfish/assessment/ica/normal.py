"""The normal equations, in which the years before the separable ones are constants."""

from mcfish.assessment.ica.misfit import alive
from mcfish.assessment.ica.slopes import add as add_slopes
from mcfish.assessment.ica.slopes import add_cell, add_log_ssb, differentiate_separable
from mcfish.assessment.ica.state import (
    AT_AGE,
    CATCH,
    NONE,
    RECRUITS,
    Layout,
    Misfit,
    Series,
    Slopes,
    Stock,
)
from mcfish.assessment.ica.stock import catch_elasticity, decay
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lanes import Lanes, Mask, any_lane, full, where
from mcfish.numerics.least_squares import Search, add_residual, clear_normal


@step
def _add_log_seen(
    series: Series, stock: Stock, slopes: Slopes, y: int, s: int, log_seen: Lanes, weight: Lanes
) -> None:
    """row += weight d ln X"""
    a, timing = series.first_age[s], series.timing[s]
    if series.kind[s] == CATCH:
        f = stock.f[y, a]
        add_cell(slopes.row, slopes, y, a, weight, catch_elasticity(f, stock.m[y, a]) / f)
    elif series.kind[s] != AT_AGE:
        add_log_ssb(slopes.row, stock, slopes, y, weight)
    else:
        for older in range(a, series.end_age[s]):
            part = weight
            if series.end_age[s] > a + 1:
                part *= alive(stock, y, older, timing) * decay(log_seen)
            add_cell(slopes.row, slopes, y, older, part, full(-timing))


@inline
def _list_columns(slopes: Slopes, end: int, used: Mask) -> int:
    """List the columns before `end` that are not zero in every lane, and count them."""
    count = 0
    for j in range(end):
        slopes.row[j] = where(used, slopes.row[j], 0.0)
        slopes.columns[count] = j
        count += any_lane(~(slopes.row[j] == 0.0))
    return count


@inline
def _append(slopes: Slopes, count: int, column: int, slope: Lanes) -> int:
    if column == NONE:
        return count
    slopes.row[column], slopes.columns[count] = slope, column
    return count + 1


@step
def accumulate(
    search: Search, layout: Layout, series: Series, stock: Stock, misfit: Misfit, slopes: Slopes
) -> None:
    """J'WJ and J'Wr at `search.x`, for which `stock` and `misfit` have been filled."""
    differentiate_separable(layout, stock, slopes)
    clear_normal(search)
    for s in range(series.kind.size):
        first, second = series.first_column[s], series.second_column[s]
        recruits = series.kind[s] == RECRUITS
        lag = layout.lag if recruits else 0
        for y in range(series.first_year[s], series.end_year[s]):
            weight, seen = misfit.weight[y, s], misfit.log_seen[y, s]
            used = weight > 0.0
            if recruits:
                by_seen = 1.0 / (1.0 + decay(search.x[second] - seen))
                by_first, by_second = full(1.0), -by_seen
            else:
                by_seen = full(1.0) if first == NONE else search.x[first]
                by_first, by_second = seen, full(1.0)
            count = 0
            if y + lag >= layout.first_separable:
                if y >= layout.first_separable:
                    _add_log_seen(series, stock, slopes, y, s, seen, by_seen)
                if recruits:
                    add_slopes(slopes.row, slopes.log_n[y + lag, 0], full(-1.0))
                count = _list_columns(slopes, layout.stock_parameters, used)
            count = _append(slopes, count, first, where(used, by_first, 0.0))
            count = _append(slopes, count, second, where(used, by_second, 0.0))
            add_residual(search, slopes.row, slopes.columns[:count], weight, misfit.residual[y, s])
            for k in range(count):
                slopes.row[slopes.columns[k]] = full(0.0)
