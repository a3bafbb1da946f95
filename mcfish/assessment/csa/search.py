"""The fit of the catch-survey model, for one pack of replicates after another."""

import numpy as np

from mcfish.assessment.csa.model import (
    NO_PARAMETER,
    RECRUITED,
    Derivatives,
    Model,
    Problems,
    ResidualState,
    Results,
    StockState,
    accumulate,
    predict,
)
from mcfish.assessment.csa.uncertainty import store_standard_errors
from mcfish.numerics import least_squares
from mcfish.numerics.jit import inline, kernel
from mcfish.numerics.lane_math import finite
from mcfish.numerics.lanes import WIDTH, Lanes, full, load, store, where
from mcfish.numerics.least_squares import Limits, Search, begin, judge, propose


@inline
def _load(
    problems: Problems, start: int, search: Search, stock: StockState, residuals: ResidualState
) -> None:
    for y in range(stock.m.size):
        stock.removed[y], stock.m[y] = load(problems.removed[y], start), load(problems.m[y], start)
    for i, y, stage in np.ndindex(residuals.log_index.shape):
        residuals.log_index[i, y, stage] = load(problems.log_index[i, y, stage], start)
    for j in range(search.x.size):
        search.x[j] = load(problems.x[j], start)
        search.lower[j] = load(problems.lower[j], start)
        search.upper[j] = load(problems.upper[j], start)


@inline
def _count_residuals(model: Model, residuals: ResidualState) -> Lanes:
    count = full(0.0)
    for y in range(1, model.place.shape[0]):
        count += 0.0 if model.place[y, RECRUITED] == NO_PARAMETER else 1.0
    for i, y, stage in np.ndindex(residuals.log_index.shape):
        count += where(finite(residuals.log_index[i, y, stage]), 1.0, 0.0)
    return count


@inline
def _store_fit(
    search: Search, stock: StockState, residuals: ResidualState, start: int, results: Results
) -> None:
    for j in range(search.x.size):
        store(results.x[j], start, search.x[j])
    for y, stage in np.ndindex(stock.log_n.shape):
        store(results.log_n[y, stage], start, stock.log_n[y, stage])
    for y in range(stock.m.size):
        store(results.log_left[y], start, stock.log_left[y])
        store(results.catch_f[y], start, stock.catch_f[y])
    for i, y, stage in np.ndindex(residuals.residual.shape):
        store(results.residual[i, y, stage], start, residuals.residual[i, y, stage])
    for i in range(residuals.ssq.size):
        store(results.index_ssq[i], start, residuals.ssq[i])
    store(results.outcome, start, least_squares.outcome(search))
    store(results.iterations, start, least_squares.iterations(search))


@kernel
def fit_packs(
    limits: Limits,
    model: Model,
    problems: Problems,
    state: tuple[StockState, ResidualState, Derivatives],
    search: Search,
    results: Results,
) -> None:
    stock, residuals, derivatives = state
    for start in range(0, results.ssq.size, WIDTH):
        _load(problems, start, search, stock, residuals)
        begin(search)
        ssq = predict(search.x, model, stock, residuals)
        while True:
            accumulate(search, model, stock, residuals, derivatives)
            if not propose(search, limits, ssq):
                break
            ssq = predict(search.x, model, stock, residuals)
            if not judge(search, ssq):
                ssq = predict(search.x, model, stock, residuals)
        _store_fit(search, stock, residuals, start, results)
        degrees_of_freedom = _count_residuals(model, residuals) - least_squares.prepare_covariance(
            search
        )
        store(results.ssq, start, ssq)
        store(results.degrees_of_freedom, start, degrees_of_freedom)
        store_standard_errors(
            search, model, stock, derivatives, problems, ssq / degrees_of_freedom, start, results
        )
