"""ICA's fixed point, for one pack of replicates after another."""

import math

import numpy as np

from mcfish.assessment.ica.misfit import compare, load_observations, see_catches, see_indices
from mcfish.assessment.ica.normal import accumulate
from mcfish.assessment.ica.start import start_series, start_stock
from mcfish.assessment.ica.state import (
    CATCH,
    RECRUITS,
    Earlier,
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
from mcfish.core.records import Array, Status
from mcfish.numerics import least_squares
from mcfish.numerics.jit import inline, kernel, step
from mcfish.numerics.lanes import WIDTH, Lanes, Mask, Packs, full, store, where
from mcfish.numerics.least_squares import CONVERGED, FAILED, Limits, Search, begin, judge, propose

_CONVERGED, _ITERATION_LIMIT = float(Status.CONVERGED), float(Status.ITERATION_LIMIT)
_ON_BOUND, _FAILED = float(Status.ON_BOUND), float(Status.FAILED)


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
def _status(search: Search, series: Series, sound: Mask) -> Lanes:
    """Equal bounds hold a closure's f, and beta's are limiting shapes: neither counts."""
    outcome = least_squares.outcome(search)
    status = where(outcome == CONVERGED, _CONVERGED, _ITERATION_LIMIT)
    for i in range(search.x.size - (series.kind[-1] == RECRUITS)):
        bound = least_squares.on_bound(search, i) & (search.lower[i] < search.upper[i])
        status = where(bound, _ON_BOUND, status)
    return where(sound & ~(outcome == FAILED), status, _FAILED)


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
    ranges: Array,
    earlier: Earlier,
    fbar_ages: tuple[int, int],
    state: tuple[Stock, Misfit, Slopes, Row],
    search: Search,
    results: Results,
) -> None:
    """Alternate a VPA with one damped Gauss-Newton step, which is judged with that VPA held.

    `values` is (observation, replicate), and `ranges` are those of `usual_ranges`.
    """
    stock, misfit, slopes, row = state
    x = search.x
    for start in range(0, results.status.size, WIDTH):
        load_stock(tables, start, layout, stock)
        load_observations(values, start, series, misfit)
        start_stock(search, ranges, earlier, start, layout, stock)
        first = first_needed(layout, stock)
        _move(x, layout, series, stock, misfit)
        _predict(x, layout, series, stock, misfit, first)
        start_series(search, series, misfit)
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
        store(results.status, start, _status(search, series, sound & (freedom > 0.0)))
        store(results.iterations, start, least_squares.iterations(search))
        spread = ssq / freedom
        store_standard_errors(
            search, layout, stock, slopes, row.values, fbar_ages, spread, start, results
        )
        store_covariance(search, row.values, spread, start, results.x_se, results.covariance)
