"""ICA's fixed point, for one pack of replicates after another."""

import math

import numpy as np

from mcfish.assessment.ica.misfit import compare, load_observations, see_catches, see_indices
from mcfish.assessment.ica.normal import accumulate
from mcfish.assessment.ica.state import (
    CATCH,
    NONE,
    RECRUITS,
    Layout,
    Misfit,
    Results,
    Row,
    Series,
    Slopes,
    Stock,
    Tables,
)
from mcfish.assessment.ica.stock import (
    complete,
    first_needed,
    load_stock,
    separable_years,
    store_stock,
)
from mcfish.assessment.ica.uncertainty import store_covariance, store_standard_errors
from mcfish.core.records import Array
from mcfish.numerics import least_squares
from mcfish.numerics.jit import inline, kernel, step
from mcfish.numerics.lane_math import maximum
from mcfish.numerics.lanes import WIDTH, Lanes, Packs, full, load, store, where
from mcfish.numerics.least_squares import FAILED, Limits, Search, begin, judge, propose

# This far from the SSB on the log scale, beta makes recruitment constant or proportional.
_BETA_RANGE = 10.0
_LOG_3 = math.log(3)


@step
def _start_series(search: Search, series: Series, misfit: Misfit) -> None:
    """Move each ln q, and ln alpha, by its mean residual. Beta starts at a third of the SSB."""
    for s in range(series.kind.size):
        first, second = series.first_column[s], series.second_column[s]
        if second == NONE:
            continue
        residual, seen, count = full(0.0), full(0.0), full(0.0)
        for y in range(series.first_year[s], series.end_year[s]):
            used = misfit.weight[s, y] > 0.0
            residual += misfit.residual[s, y]
            seen += where(used, misfit.log_seen[s, y], 0.0)
            count += where(used, 1.0, 0.0)
        count = maximum(count, full(1.0))
        search.x[first if series.kind[s] == RECRUITS else second] += residual / count
        if series.kind[s] == RECRUITS:
            level = seen / count
            search.x[second] = level - _LOG_3
            search.lower[second], search.upper[second] = level - _BETA_RANGE, level + _BETA_RANGE


@step
def _store_misfit(series: Series, misfit: Misfit, start: int, results: Results) -> Lanes:
    """Gives the number of residuals, or zero if none of them is an index's."""
    count, tuned = full(0.0), full(0.0)
    for s in range(series.kind.size):
        store(results.ssq[s], start, misfit.ssq[s])
        for y in range(series.first_year[s], series.end_year[s]):
            used = misfit.weight[s, y] > 0.0
            count += where(used, 1.0, 0.0)
            if series.kind[s] != CATCH and series.kind[s] != RECRUITS:
                tuned = where(used, 1.0, tuned)
            if results.residuals.size:
                store(results.residuals[y, s], start, where(used, misfit.residual[s, y], math.nan))
    return tuned * count


@inline
def _move(x: Packs, layout: Layout, series: Series, stock: Stock, misfit: Misfit) -> None:
    """All that follows from the parameters without the VPA."""
    separable_years(x, layout, stock)
    see_catches(series, stock, misfit)


@inline
def _predict(
    x: Packs, layout: Layout, series: Series, stock: Stock, misfit: Misfit, first: int
) -> Lanes:
    """The sum of squares after `_move`, with the stock before year `first` held as it is."""
    complete(layout, stock, first, stock.n.shape[0])
    see_indices(series, stock, misfit, first)
    return compare(x, layout, series, stock, misfit)


@kernel
def fit_packs(
    limits: Limits,
    layout: Layout,
    series: Series,
    tables: Tables,
    values: Array,
    guess: Array,
    fbar_ages: tuple[int, int],
    state: tuple[Stock, Misfit, Slopes, Row],
    search: Search,
    results: Results,
) -> None:
    """Alternate a VPA with one damped Gauss-Newton step, which is judged with that VPA held.

    `values` is (observation, replicate). `guess` is (3, parameter, replicate): the start and the
    two bounds.
    """
    stock, misfit, slopes, row = state
    x = search.x
    for start in range(0, results.outcome.size, WIDTH):
        load_stock(tables, start, layout, stock)
        load_observations(values, start, series, misfit)
        for i in range(x.size):
            x[i] = load(guess[0, i], start)
            search.lower[i], search.upper[i] = load(guess[1, i], start), load(guess[2, i], start)
        first = first_needed(layout, stock)
        _move(x, layout, series, stock, misfit)
        _predict(x, layout, series, stock, misfit, first)
        _start_series(search, series, misfit)
        begin(search)
        ssq = compare(x, layout, series, stock, misfit)
        while True:
            accumulate(search, layout, series, stock, misfit, row)
            if not propose(search, limits, ssq):
                break
            _move(x, layout, series, stock, misfit)
            held = _predict(x, layout, series, stock, misfit, layout.first_separable)
            if not judge(search, held):
                _move(x, layout, series, stock, misfit)
            ssq = _predict(x, layout, series, stock, misfit, first)
        complete(layout, stock, np.int64(0), first)
        sound = store_stock(stock, start, results.n, results.f)
        for i in range(x.size):
            store(results.x[i], start, x[i])
        count = _store_misfit(series, misfit, start, results)
        freedom = count - least_squares.prepare_covariance(search)
        sound &= freedom > 0.0
        store(results.outcome, start, where(sound, least_squares.outcome(search), FAILED))
        store(results.iterations, start, least_squares.iterations(search))
        spread = ssq / freedom
        store_standard_errors(
            search, layout, stock, slopes, row.values, fbar_ages, spread, start, results
        )
        store_covariance(search, row.values, spread, start, results.x_se, results.covariance)
