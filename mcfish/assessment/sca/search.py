"""The fit of the catch-at-age model, for one pack of replicates after another."""

import math

from mcfish.assessment.sca.model import observed, predict
from mcfish.assessment.sca.slopes import accumulate
from mcfish.assessment.sca.start import load_guess, load_observations, load_stock, scale_cohorts
from mcfish.assessment.sca.state import (
    FREE,
    Layout,
    Misfit,
    Results,
    Series,
    Slopes,
    Stock,
    Summaries,
)
from mcfish.assessment.sca.uncertainty import store_standard_errors
from mcfish.core.records import Array, Status
from mcfish.numerics import least_squares
from mcfish.numerics.jit import kernel, step
from mcfish.numerics.lane_math import exp
from mcfish.numerics.lanes import WIDTH, Lanes, store, where
from mcfish.numerics.least_squares import Limits, Search, begin, judge, on_bound, propose

_CONVERGED, _AT_LIMIT = float(Status.CONVERGED), float(Status.ITERATION_LIMIT)
_ON_BOUND, _FAILED = float(Status.ON_BOUND), float(Status.FAILED)


@step
def _status(search: Search, layout: Layout, freedom: Lanes) -> Lanes:
    """The bounds of a selectivity curve are its limiting shapes, which are ordinary results."""
    outcome = least_squares.outcome(search)
    status = where(outcome == least_squares.CONVERGED, _CONVERGED, _AT_LIMIT)
    for i in range(search.x.size if layout.form == FREE else layout.first_shape):
        status = where(on_bound(search, i), _ON_BOUND, status)
    return where((outcome == least_squares.FAILED) | ~(freedom > 0.0), _FAILED, status)


@step
def _store_fit(search: Search, stock: Stock, misfit: Misfit, start: int, results: Results) -> None:
    for a in range(stock.f.shape[1]):
        store(results.log_s[a], start, stock.log_s[a])
        for y in range(stock.f.shape[0]):
            store(results.n[y, a], start, exp(stock.log_n[y, a]))
            store(results.f[y, a], start, stock.f[y, a])
    for i in range(search.x.size):
        store(results.x[i], start, search.x[i])
    for group in range(misfit.log_q.size):
        store(results.log_q[group], start, misfit.log_q[group])
    for s in range(misfit.ssq.size):
        store(results.ssq[s], start, misfit.ssq[s])
        for y in range(results.residuals.shape[0]):
            residual = where(observed(misfit, y, s), misfit.residual[y, s], math.nan)
            store(results.residuals[y, s], start, residual)


@kernel
def fit_packs(
    limits: Limits,
    layout: Layout,
    series: Series,
    summaries: Summaries,
    guess: Array,
    bounds: Array,
    values: Array,
    m: Array,
    fished: Array,
    state: tuple[Stock, Misfit, Slopes],
    search: Search,
    results: Results,
) -> None:
    """Fit every replicate. `values` is (year, series, replicate); `m` and `fished` are by age."""
    stock, misfit, slopes = state
    for start in range(0, results.status.size, WIDTH):
        observations = load_observations(values, start, series, misfit)
        load_stock(m, fished, start, stock)
        load_guess(guess, bounds, start, search)
        predict(search.x, layout, series, stock, misfit)
        scale_cohorts(search, layout, series, misfit)
        begin(search)
        ssq = predict(search.x, layout, series, stock, misfit)
        while True:
            accumulate(search, layout, series, stock, misfit, slopes)
            if not propose(search, limits, ssq):
                break
            ssq = predict(search.x, layout, series, stock, misfit)
            if not judge(search, ssq):
                ssq = predict(search.x, layout, series, stock, misfit)
        _store_fit(search, stock, misfit, start, results)
        if results.yearly_se.size:
            freedom = observations - least_squares.prepare_covariance(search)
            store(results.status, start, _status(search, layout, freedom))
            store(results.iterations, start, least_squares.iterations(search))
            spread = ssq / freedom
            store_standard_errors(search, layout, stock, slopes, summaries, spread, start, results)
