"""The fit of the catch-survey model, for one pack of replicates after another."""

import numpy as np

from mcfish.assessment.csa.model import (
    NO_PARAMETER,
    RECRUITED,
    Problems,
    Results,
    State,
    accumulate,
    predict,
)
from mcfish.assessment.csa.uncertainty import store_standard_errors
from mcfish.assessment.fitting import pack_fitter
from mcfish.assessment.packs import load_table, store_table
from mcfish.numerics.jit import step
from mcfish.numerics.lane_math import finite
from mcfish.numerics.lanes import Lanes, full, where
from mcfish.numerics.least_squares import Search


@step
def _prepare(problems: Problems, start: int, state: State, search: Search) -> Lanes:
    model, stock, residuals, _ = state
    load_table(problems.removed, start, stock.removed)
    load_table(problems.m, start, stock.m)
    load_table(problems.log_index, start, residuals.log_index)
    load_table(problems.x, start, search.x)
    load_table(problems.lower, start, search.lower)
    load_table(problems.upper, start, search.upper)
    count = full(0.0)
    for y in range(1, model.place.shape[0]):
        count += 0.0 if model.place[y, RECRUITED] == NO_PARAMETER else 1.0
    for at in np.ndindex(residuals.log_index.shape):
        count += where(finite(residuals.log_index[at]), 1.0, 0.0)
    return count


@step
def _store_fit(state: State, start: int, results: Results) -> None:
    _, stock, residuals, _ = state
    store_table(results.log_n, start, stock.log_n)
    store_table(results.log_left, start, stock.log_left)
    store_table(results.catch_f, start, stock.catch_f)
    store_table(results.residual, start, residuals.residual)
    store_table(results.index_ssq, start, residuals.ssq)


fit_packs = pack_fitter(_prepare, predict, accumulate, _store_fit, store_standard_errors)
