"""The fit of the catch-at-age model, for one pack of replicates after another."""

import math

from mcfish.assessment.sca.model import (
    CATCH,
    FREE,
    Derivatives,
    ModelLayout,
    ResidualState,
    Results,
    Series,
    StockState,
    Summaries,
    accumulate,
    observed,
    predict,
)
from mcfish.assessment.sca.uncertainty import store_standard_errors
from mcfish.core.records import Array, Status
from mcfish.numerics import least_squares
from mcfish.numerics.jit import kernel, step
from mcfish.numerics.lane_math import exp, log
from mcfish.numerics.lanes import WIDTH, Lanes, full, load, store, where
from mcfish.numerics.least_squares import Limits, Search, begin, judge, on_bound, propose
from mcfish.numerics.linear import clear

# A pack's data, and starting values and bounds from them.


# How far ln N of a cohort may move from its start.
_COHORT_RANGE = 15.0


@step
def load_observations(values: Array, start: int, series: Series, residuals: ResidualState) -> Lanes:
    """Only a positive value is an observation. `values` is (year, series, replicate).

    Gives their number less the catchabilities, or zero if catch or indices can say nothing.
    """
    clear(residuals.count)
    catches, indices = full(0.0), full(0.0)
    for s in range(series.group.size):
        count = full(0.0)
        for y in range(values.shape[0]):
            value = load(values[y, s], start)
            residuals.log_observed[y, s] = where(value > 0.0, log(value), math.nan)
            count += where(value > 0.0, 1.0, 0.0)
        if series.group[s] == CATCH:
            catches += count
        else:
            residuals.count[series.group[s]] += count
    for group in range(residuals.count.size):
        indices += where(residuals.count[group] > 0.0, residuals.count[group] - 1.0, 0.0)
    return where(catches * indices > 0.0, catches + indices, 0.0)


@step
def load_stock(m: Array, fished: Array, start: int, stock: StockState) -> None:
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
def scale_cohorts(
    search: Search, layout: ModelLayout, series: Series, residuals: ResidualState
) -> None:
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
            seen = where(observed(residuals, y, s), 1.0, 0.0)
            sums[cohort] += residuals.residual[y, s]
            counts[cohort] += seen
            total, count = total + residuals.residual[y, s], count + seen
    for c in range(layout.first_f):
        search.x[c] += where(counts[c] > 0.0, sums[c] / counts[c], total / count)
        search.lower[c], search.upper[c] = search.x[c] - _COHORT_RANGE, search.x[c] + _COHORT_RANGE


# The fit of the catch-at-age model, for one pack of replicates after another.


_CONVERGED, _AT_LIMIT = float(Status.CONVERGED), float(Status.ITERATION_LIMIT)
_ON_BOUND, _FAILED = float(Status.ON_BOUND), float(Status.FAILED)


@step
def _status(search: Search, layout: ModelLayout, degrees_of_freedom: Lanes) -> Lanes:
    """The bounds of a selectivity curve are its limiting shapes, which are ordinary results."""
    outcome = least_squares.outcome(search)
    status = where(outcome == least_squares.CONVERGED, _CONVERGED, _AT_LIMIT)
    for i in range(search.x.size if layout.form == FREE else layout.first_shape):
        status = where(on_bound(search, i), _ON_BOUND, status)
    return where((outcome == least_squares.FAILED) | ~(degrees_of_freedom > 0.0), _FAILED, status)


@step
def _store_fit(
    search: Search, stock: StockState, residuals: ResidualState, start: int, results: Results
) -> None:
    for a in range(stock.f.shape[1]):
        store(results.log_s[a], start, stock.log_s[a])
        for y in range(stock.f.shape[0]):
            store(results.n[y, a], start, exp(stock.log_n[y, a]))
            store(results.f[y, a], start, stock.f[y, a])
    for i in range(search.x.size):
        store(results.x[i], start, search.x[i])
    for group in range(residuals.log_q.size):
        store(results.log_q[group], start, residuals.log_q[group])
    for s in range(residuals.ssq.size):
        store(results.ssq[s], start, residuals.ssq[s])
        for y in range(results.residuals.shape[0]):
            residual = where(observed(residuals, y, s), residuals.residual[y, s], math.nan)
            store(results.residuals[y, s], start, residual)


@kernel
def fit_packs(
    limits: Limits,
    layout: ModelLayout,
    series: Series,
    summaries: Summaries,
    guess: Array,
    bounds: Array,
    values: Array,
    m: Array,
    fished: Array,
    state: tuple[StockState, ResidualState, Derivatives],
    search: Search,
    results: Results,
) -> None:
    """Fit every replicate. `values` is (year, series, replicate); `m` and `fished` are by age."""
    stock, residuals, derivatives = state
    for start in range(0, results.status.size, WIDTH):
        observations = load_observations(values, start, series, residuals)
        load_stock(m, fished, start, stock)
        load_guess(guess, bounds, start, search)
        predict(search.x, layout, series, stock, residuals)
        scale_cohorts(search, layout, series, residuals)
        begin(search)
        ssq = predict(search.x, layout, series, stock, residuals)
        while True:
            accumulate(search, layout, series, stock, residuals, derivatives)
            if not propose(search, limits, ssq):
                break
            ssq = predict(search.x, layout, series, stock, residuals)
            if not judge(search, ssq):
                ssq = predict(search.x, layout, series, stock, residuals)
        _store_fit(search, stock, residuals, start, results)
        if results.yearly_se.size:
            degrees_of_freedom = observations - least_squares.prepare_covariance(search)
            store(results.status, start, _status(search, layout, degrees_of_freedom))
            store(results.iterations, start, least_squares.iterations(search))
            residual_variance = ssq / degrees_of_freedom
            store_standard_errors(
                search, layout, stock, derivatives, summaries, residual_variance, start, results
            )
