"""ICA's fixed point, for one pack of replicates after another."""

import math

import numpy as np

from mcfish.assessment.fitting import store_minimum
from mcfish.assessment.ica.derivatives import accumulate
from mcfish.assessment.ica.model import (
    CATCH,
    FIRST_F,
    NONE,
    RECRUITS,
    Derivatives,
    Earlier,
    JacobianRow,
    ModelLayout,
    ResidualState,
    Results,
    Series,
    StockState,
    Tables,
    caught_share,
    compare,
    complete,
    first_needed,
    ln,
    load_observations,
    load_stock,
    see_catches,
    see_indices,
    separable_years,
    survivors,
)
from mcfish.assessment.ica.uncertainty import store_covariance, store_standard_errors
from mcfish.assessment.packs import load_table, store_table
from mcfish.core.records import Array, Data, Estimate, Status
from mcfish.core.replicates import count_replicates
from mcfish.numerics import least_squares
from mcfish.numerics.arrays import dense
from mcfish.numerics.jit import inline, kernel, runtime_int, step
from mcfish.numerics.lane_math import finite, maximum, minimum
from mcfish.numerics.lanes import WIDTH, Lanes, Packs, full, load, store, where
from mcfish.numerics.least_squares import Limits, Search, begin, judge, propose

# Where the search starts, cold or from an earlier fit, and how far it may go.
#
# Rough N and F are put in the stock's tables, and the parameters are read from those.


# A start, a lower bound and an upper bound.
_LOG_F = 0.0, math.log(1e-5), math.log(10)
_LOG_S = 0.0, math.log(1e-8), math.log(20)
_LOG_N_FROM_COLD = 0.0, -15.0, 15.0
_POWER = 1.0, -10.0, 10.0
_FREE = 0.0, -1e3, 1e3
_FIRST_AGE_SELECTION = 0.1
_LOG_F_OF_CLOSURE = math.log(1e-12)
# This far from the SSB on the log scale, beta makes recruitment constant or proportional.
_BETA_RANGE = 10.0
_LOG_3 = math.log(3)


def usual_ranges(layout: ModelLayout, series: Series, parameters: int) -> Array:
    """(parameter, 3): the start and the bounds, before the data move them."""
    ranges = np.array([_FREE] * parameters)
    ranges[: len(layout.n_column) - 1 - layout.first_separable] = _LOG_F
    ranges[layout.s_column[layout.s_column != NONE]] = _LOG_S
    ranges[layout.n_column[layout.n_column != NONE]] = _LOG_N_FROM_COLD
    ranges[series.first_column[(series.first_column != NONE) & (series.kind != RECRUITS)]] = _POWER
    return ranges


def earlier_fit(data: Data, layout: ModelLayout, previous: Estimate | None) -> Earlier:
    """It has no years unless `previous` has the same ages and replicates, and the years needed."""
    separable = data.years[layout.first_separable]
    if not (
        previous is not None
        and previous.ages == data.ages
        and data.years.start < previous.years.stop
        and previous.years.start <= separable
        and previous.status.size in (1, count_replicates(data))
    ):
        return Earlier(0, np.empty((0, 0, 0)), np.empty((0, 0, 0)), np.zeros(1))
    first = min(separable, previous.years[-1])
    rows = slice(first - previous.years.start, data.years.stop - previous.years.start)
    converged = previous.status == Status.CONVERGED
    return Earlier(
        first - data.years.start, *map(dense, (previous.n[rows], previous.f[rows], converged))
    )


@inline
def _cold_stock(layout: ModelLayout, stock: StockState) -> None:
    """N = C/h at a middling F, with the smallest catch of an age standing in for its gaps."""
    years, smallest = range(layout.first_separable, stock.n.shape[0] - 1), full(math.inf)
    least = stock.n[-1]
    for a in range(least.size):
        least[a] = full(math.inf)
        for y in years:
            least[a] = minimum(
                least[a], where(stock.catch[y, a] > 0.0, stock.catch[y, a], math.inf)
            )
        smallest = minimum(smallest, least[a])
    for a in range(layout.last_age + 1):
        selection = _FIRST_AGE_SELECTION if a == 0 and layout.reference_age else 1.0
        f = full(FIRST_F * (layout.last_selection if a == layout.last_age else selection))
        stand_in = where(finite(least[a]), least[a], smallest)
        for y in years:
            catch = where(stock.catch[y, a] > 0.0, stock.catch[y, a], stand_in)
            stock.f[y, a], stock.n[y, a] = f, catch / caught_share(f, stock.m[y, a])


@inline
def _next_year(layout: ModelLayout, stock: StockState, y: int) -> None:
    """N and F in a year that the earlier fit did not reach, roughly matched to its catch."""
    n, f, catch, m = stock.n[y], stock.f[y], stock.catch[y], stock.m[y]
    observed, expected = full(0.0), full(0.0)
    for a in range(1, n.size):
        n[a] = survivors(stock, y - 1, a - 1)
        if a > layout.last_age:
            n[a] += survivors(stock, y - 1, a)
        observed += where(catch[a] > 0.0, catch[a], 0.0)
        expected += where(catch[a] > 0.0, n[a] * caught_share(stock.f[y - 1, a], m[a]), 0.0)
    change = observed / expected
    for a in range(n.size):
        f[a] = stock.f[y - 1, a] * where(change > 0.0, change, 1.0)
    n[0] = where(catch[0] > 0.0, catch[0] / caught_share(f[0], m[0]), stock.n[y - 1, 0])


@inline
def _warm_stock(earlier: Earlier, start: int, layout: ModelLayout, stock: StockState) -> None:
    for y in range(earlier.first_year, stock.n.shape[0] - 1):
        row = y - earlier.first_year
        if row < earlier.n.shape[0]:
            load_table(earlier.n[row], start, stock.n[y])
            load_table(earlier.f[row], start, stock.f[y])
        else:
            _next_year(layout, stock, y)


@step
def _read_parameters(layout: ModelLayout, stock: StockState, x: Packs) -> None:
    """Next year's recruits start at this year's."""
    last, reference = stock.n.shape[0] - 2, layout.reference_age
    for y in range(layout.first_separable, last + 1):
        x[y - layout.first_separable] = stock.f[y, reference]
    for a in range(layout.last_age + 1):
        if layout.s_column[a] != NONE:
            x[layout.s_column[a]] = stock.f[last, a] / stock.f[last, reference]
        for y in range(layout.first_separable, last + 2):
            if layout.n_column[y, a] != NONE:
                x[layout.n_column[y, a]] = stock.n[min(y, last), a]
    for i in range(layout.stock_parameters):
        x[i] = ln(x[i])


@inline
def _set_bounds(search: Search, layout: ModelLayout, stock: StockState) -> None:
    """Those of ln N lie about the cold start. Equal bounds hold the f of a closure."""
    for column in layout.n_column[layout.first_separable :].flat:
        if column != NONE:
            search.lower[column] += search.x[column]
            search.upper[column] += search.x[column]
    for y in range(layout.first_separable, stock.n.shape[0] - 1):
        closed, i = stock.catch[y, 0] == 0.0, y - layout.first_separable
        for a in range(1, stock.n.shape[1]):
            closed &= stock.catch[y, a] == 0.0
        search.lower[i] = where(closed, _LOG_F_OF_CLOSURE, search.lower[i])
        search.upper[i] = where(closed, _LOG_F_OF_CLOSURE, search.upper[i])


@step
def start_stock(
    search: Search,
    ranges: Array,
    earlier: Earlier,
    start: int,
    layout: ModelLayout,
    stock: StockState,
) -> None:
    """Set `search.x` and its bounds, which do not depend on the earlier fit."""
    x, warm, size = search.x, search.step, layout.stock_parameters
    for i in range(x.size):
        x[i] = full(ranges[i, 0])
        search.lower[i], search.upper[i] = full(ranges[i, 1]), full(ranges[i, 2])
    _cold_stock(layout, stock)
    _read_parameters(layout, stock, x)
    _set_bounds(search, layout, stock)
    usable = load(earlier.converged, start) > 0.0
    if earlier.n.size:
        _warm_stock(earlier, start, layout, stock)
        _read_parameters(layout, stock, warm)
        for i in range(size):
            usable &= finite(warm[i])
    for i in range(size):
        x[i] = minimum(maximum(where(usable, warm[i], x[i]), search.lower[i]), search.upper[i])


@step
def start_series(search: Search, series: Series, residuals: ResidualState) -> None:
    """Move each ln q, and ln alpha, by its mean residual. Beta starts at a third of the SSB."""
    for s in range(series.kind.size):
        first, second = series.first_column[s], series.second_column[s]
        if second == NONE:
            continue
        residual, seen, count = full(0.0), full(0.0), full(0.0)
        for y in range(series.first_year[s], series.end_year[s]):
            used = residuals.weight[s, y] > 0.0
            residual += residuals.residual[s, y]
            seen += where(used, residuals.log_seen[s, y], 0.0)
            count += where(used, 1.0, 0.0)
        count = maximum(count, full(1.0))
        search.x[first if series.kind[s] == RECRUITS else second] += residual / count
        if series.kind[s] == RECRUITS:
            level = seen / count
            search.x[second] = level - _LOG_3
            search.lower[second], search.upper[second] = level - _BETA_RANGE, level + _BETA_RANGE


@step
def _store_residuals(
    series: Series, residuals: ResidualState, start: int, results: Results
) -> Lanes:
    """Gives the number of residuals, or zero if none of them is an index's."""
    count, tuned = full(0.0), full(0.0)
    for s in range(series.kind.size):
        store(results.ssq[s], start, residuals.ssq[s])
        for y in range(series.first_year[s], series.end_year[s]):
            used = residuals.weight[s, y] > 0.0
            count += where(used, 1.0, 0.0)
            if series.kind[s] != CATCH and series.kind[s] != RECRUITS:
                tuned = where(used, 1.0, tuned)
            if results.residuals.size:
                store(
                    results.residuals[s, y], start, where(used, residuals.residual[s, y], math.nan)
                )
    return tuned * count


@inline
def _move(
    x: Packs, layout: ModelLayout, series: Series, stock: StockState, residuals: ResidualState
) -> None:
    """All that follows from the parameters without the VPA."""
    separable_years(x, layout, stock)
    see_catches(series, stock, residuals)


@inline
def _predict(
    x: Packs,
    layout: ModelLayout,
    series: Series,
    stock: StockState,
    residuals: ResidualState,
    first: int,
) -> Lanes:
    """The sum of squares after `_move`, with the stock before year `first` held as it is."""
    complete(layout, stock, first, stock.n.shape[0])
    see_indices(series, stock, residuals, first)
    return compare(x, layout, series, stock, residuals)


@kernel
def fit_packs(
    limits: Limits,
    layout: ModelLayout,
    series: Series,
    tables: Tables,
    values: Array,
    ranges: Array,
    earlier: Earlier,
    fbar_ages: tuple[int, int],
    state: tuple[StockState, ResidualState, Derivatives, JacobianRow],
    search: Search,
    results: Results,
) -> None:
    """Alternate a VPA with one damped Gauss-Newton step, which is judged with that VPA held.

    `values` is (observation, replicate), and `ranges` are those of `usual_ranges`.
    """
    stock, residuals, derivatives, row = state
    x = search.x
    for start in range(0, results.minimum.ssq.size, WIDTH):
        load_stock(tables, start, layout, stock)
        load_observations(values, start, series, residuals)
        start_stock(search, ranges, earlier, start, layout, stock)
        first = first_needed(layout, stock)
        _move(x, layout, series, stock, residuals)
        _predict(x, layout, series, stock, residuals, first)
        start_series(search, series, residuals)
        begin(search)
        ssq = compare(x, layout, series, stock, residuals)
        while True:
            accumulate(search, layout, series, stock, residuals, row)
            if not propose(search, limits, ssq):
                break
            _move(x, layout, series, stock, residuals)
            held = _predict(x, layout, series, stock, residuals, layout.first_separable)
            if not judge(search, held):
                _move(x, layout, series, stock, residuals)
            ssq = _predict(x, layout, series, stock, residuals, first)
        complete(layout, stock, runtime_int(0), first)
        store_table(results.n, start, stock.n)
        store_table(results.f, start, stock.f)
        count = _store_residuals(series, residuals, start, results)
        degrees_of_freedom = count - least_squares.prepare_covariance(search)
        store_minimum(search, ssq, degrees_of_freedom, start, results.minimum)
        variance = ssq / degrees_of_freedom
        store_standard_errors(
            search, layout, stock, derivatives, row.values, fbar_ages, variance, start, results
        )
        store_covariance(search, row.values, variance, start, results.x_se, results.covariance)
