"""ICA's fixed point, for one pack of replicates after another."""

import math

import numpy as np

from mcfish.assessment.ica.misfit import load_observations, predict
from mcfish.assessment.ica.normal import accumulate
from mcfish.assessment.ica.state import (
    CATCH,
    NONE,
    RECRUITS,
    Layout,
    Misfit,
    Results,
    Series,
    Slopes,
    Stock,
    Tables,
)
from mcfish.assessment.ica.stock import first_needed, load_stock, store_stock
from mcfish.assessment.ica.uncertainty import store_covariance, store_standard_errors
from mcfish.core.records import Array
from mcfish.numerics import least_squares
from mcfish.numerics.jit import kernel, step
from mcfish.numerics.lane_math import maximum
from mcfish.numerics.lanes import WIDTH, Lanes, full, load, store, where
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
            used = misfit.weight[y, s] > 0.0
            residual += misfit.residual[y, s]
            seen += where(used, misfit.log_seen[y, s], 0.0)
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
            used = misfit.weight[y, s] > 0.0
            count += where(used, 1.0, 0.0)
            if series.kind[s] != CATCH and series.kind[s] != RECRUITS:
                tuned = where(used, 1.0, tuned)
            if results.residuals.size:
                store(results.residuals[y, s], start, where(used, misfit.residual[y, s], math.nan))
    return tuned * count


@kernel
def fit_packs(
    limits: Limits,
    layout: Layout,
    series: Series,
    tables: Tables,
    values: Array,
    guess: Array,
    fbar_ages: tuple[int, int],
    state: tuple[Stock, Misfit, Slopes],
    search: Search,
    results: Results,
) -> None:
    """Alternate a VPA with one damped Gauss-Newton step, which is judged with that VPA held.

    `values` is (year, series, replicate). `guess` is (3, parameter, replicate): the start and
    the two bounds.
    """
    stock, misfit, slopes = state
    x = search.x
    for start in range(0, results.outcome.size, WIDTH):
        load_stock(tables, start, layout, stock)
        load_observations(values, start, series, misfit)
        for i in range(x.size):
            x[i] = load(guess[0, i], start)
            search.lower[i], search.upper[i] = load(guess[1, i], start), load(guess[2, i], start)
        first = first_needed(layout, stock)
        predict(x, layout, series, stock, misfit, first)
        _start_series(search, series, misfit)
        begin(search)
        while True:
            ssq = predict(x, layout, series, stock, misfit, first)
            accumulate(search, layout, series, stock, misfit, slopes)
            if not propose(search, limits, ssq):
                break
            judge(search, predict(x, layout, series, stock, misfit, layout.first_separable))
        predict(x, layout, series, stock, misfit, np.int64(0))
        store_stock(stock, start, results.n, results.f)
        for i in range(x.size):
            store(results.x[i], start, x[i])
        count = _store_misfit(series, misfit, start, results)
        freedom = count - least_squares.prepare_covariance(search)
        store(results.outcome, start, where(freedom > 0.0, least_squares.outcome(search), FAILED))
        store(results.iterations, start, least_squares.iterations(search))
        spread = ssq / freedom
        store_standard_errors(search, layout, stock, slopes, fbar_ages, spread, start, results)
        store_covariance(search, slopes.row, spread, start, results.x_se, results.covariance)
