"""The normal equations, in which the years before the separable ones are constants.

A residual depends on few parameters, so its slopes are gathered along its own cohort.
"""

import numpy as np

from mcfish.assessment.ica.misfit import alive, spawners
from mcfish.assessment.ica.slopes import per_f
from mcfish.assessment.ica.state import (
    AT_AGE,
    CATCH,
    NONE,
    RECRUITS,
    Layout,
    Misfit,
    Row,
    Series,
    Stock,
)
from mcfish.assessment.ica.stock import (
    catch_elasticity,
    decay,
    from_survivors,
    recruits_column,
    survivors,
)
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lanes import Lanes, any_lane, full, where
from mcfish.numerics.least_squares import Search, add_residual, clear_normal


@inline
def _add(row: Row, column: int, amount: Lanes) -> None:
    if column != NONE:
        row.values[column] += amount
        row.touched[column] = 1


@inline
def _add_f(row: Row, layout: Layout, stock: Stock, y: int, a: int, weight: Lanes) -> None:
    """row += weight dF, with dF = F (d ln f + d ln S). The year after the last has the last's F."""
    amount = weight * stock.f[y, a]
    _add(row, min(y, stock.f.shape[0] - 2) - layout.first_separable, amount)
    _add(row, layout.s_column[a], amount)


@step
def _add_cohort(row: Row, layout: Layout, stock: Stock, y: int, a: int, weight: Lanes) -> None:
    """row += weight d ln N at a true age: ln N is the cohort's parameter plus each Z on the way."""
    while layout.n_column[y, a] == NONE:
        _add_f(row, layout, stock, y, a, weight)
        y, a = y + 1, a + 1
    _add(row, layout.n_column[y, a], weight)


@step
def _add_log_n(row: Row, layout: Layout, stock: Stock, y: int, a: int, weight: Lanes) -> None:
    """row += weight d ln N, for any cell from the first separable year on."""
    after_last, plus_group = y == stock.n.shape[0] - 1, a > layout.last_age
    if not (after_last or plus_group):
        _add_cohort(row, layout, stock, y, a, weight)
        return
    if a == 0:
        _add(row, recruits_column(layout), weight)
        return
    # A plus group can be the survivors of the one before, year after year.
    while True:
        _add_f(row, layout, stock, y, a, weight * per_f(stock, y, a))
        empty = from_survivors(layout, stock, y, a) & (stock.n[y, a] > 0.0)
        if y == layout.first_separable or not any_lane(empty):
            return
        per_fish, y = weight / stock.n[y, a], y - 1
        weight = where(empty, per_fish * survivors(stock, y, a - 1), 0.0)
        _add_cohort(row, layout, stock, y, a - 1, weight)
        _add_f(row, layout, stock, y, a - 1, -weight)
        if not plus_group:
            return
        weight = where(empty, per_fish * survivors(stock, y, a), 0.0)
        _add_f(row, layout, stock, y, a, -weight)


@inline
def _add_log_seen(
    row: Row,
    layout: Layout,
    series: Series,
    stock: Stock,
    y: int,
    s: int,
    log_seen: Lanes,
    weight: Lanes,
) -> None:
    """row += weight d ln X, which is the sum over X's cells of their share of d ln N + by_f dF."""
    kind, timing = series.kind[s], series.timing[s]
    summed = series.end_age[s] > series.first_age[s] + 1
    if summed:
        weight *= decay(log_seen)
    for a in range(series.first_age[s], series.end_age[s]):
        f = stock.f[y, a]
        if kind == CATCH:
            part, by_f = weight, catch_elasticity(f, stock.m[y, a]) / f
        elif kind == AT_AGE:
            part, by_f = weight * alive(stock, y, a, timing) if summed else weight, full(-timing)
        else:
            part, by_f = weight * spawners(stock, y, a), -stock.f_before_spawning[y, a]
        _add_log_n(row, layout, stock, y, a, part)
        _add_f(row, layout, stock, y, a, part * by_f)


@inline
def _use_row(search: Search, row: Row, weight: Lanes, residual: Lanes) -> None:
    """Add one residual with these slopes, and empty the row."""
    count = 0
    for j in range(row.touched.size):
        row.columns[count] = j
        count += row.touched[j]
    columns = row.columns[:count]
    for j in columns:
        row.values[j] = where(weight > 0.0, row.values[j], 0.0)
    add_residual(search, row.values, columns, weight, residual)
    for j in columns:
        row.values[j], row.touched[j] = full(0.0), 0


@inline
def _add_held_years(search: Search, series: Series, misfit: Misfit, s: int, end: int) -> None:
    """Before year `end` an index informs only its K and ln q, with slopes ln X and 1."""
    power, log_q = series.first_column[s], series.second_column[s]
    count, seen, squares, residual, product = full(0.0), full(0.0), full(0.0), full(0.0), full(0.0)
    for y in range(series.first_year[s], end):
        weight = misfit.weight[s, y]
        x, part = where(weight > 0.0, misfit.log_seen[s, y], 0.0), weight * misfit.residual[s, y]
        count, seen, squares = count + weight, seen + weight * x, squares + weight * x * x
        residual, product = residual + part, product + part * x
    if log_q != NONE:
        search.normal[log_q, log_q] += count
        search.descent[log_q] += residual
    if power != NONE:
        search.normal[power, power] += squares
        search.normal[log_q, power] += seen
        search.descent[power] += product


@step
def accumulate(
    search: Search, layout: Layout, series: Series, stock: Stock, misfit: Misfit, row: Row
) -> None:
    """J'WJ and J'Wr at `search.x`, for which `stock` and `misfit` have been filled."""
    clear_normal(search)
    for s in range(series.kind.size):
        first, second = series.first_column[s], series.second_column[s]
        recruits, begin, end = series.kind[s] == RECRUITS, series.first_year[s], series.end_year[s]
        if not recruits:
            _add_held_years(search, series, misfit, s, min(end, layout.first_separable))
            begin = max(begin, layout.first_separable)
        for y in range(begin, end):
            seen = misfit.log_seen[s, y]
            if recruits:
                by_seen = 1.0 / (1.0 + decay(search.x[second] - seen))
                by_first, by_second = full(1.0), -by_seen
                if y + layout.lag >= layout.first_separable:
                    _add_cohort(row, layout, stock, y + layout.lag, np.int64(0), full(-1.0))
            else:
                by_seen = full(1.0) if first == NONE else search.x[first]
                by_first, by_second = seen, full(1.0)
            if y >= layout.first_separable:
                _add_log_seen(row, layout, series, stock, y, s, seen, by_seen)
            _add(row, first, by_first)
            _add(row, second, by_second)
            _use_row(search, row, misfit.weight[s, y], misfit.residual[s, y])
