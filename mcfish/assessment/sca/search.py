"""The fit of the catch-at-age model, for one pack of replicates after another."""

import math

import numpy as np

from mcfish.assessment.fitting import pack_fitter
from mcfish.assessment.packs import load_table, store_table
from mcfish.assessment.sca.model import (
    CATCH,
    ModelLayout,
    Problems,
    ResidualState,
    Results,
    Series,
    State,
    accumulate,
    observed,
    predict,
)
from mcfish.assessment.sca.uncertainty import store_standard_errors
from mcfish.core.records import Array
from mcfish.numerics.jit import step
from mcfish.numerics.lane_math import exp, log
from mcfish.numerics.lanes import Lanes, full, load, store, where
from mcfish.numerics.least_squares import Search
from mcfish.numerics.linear import clear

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
def scale_cohorts(
    search: Search, layout: ModelLayout, series: Series, residuals: ResidualState
) -> None:
    """Shift each cohort by its mean catch residual, or by that of all if it has no catch."""
    years, ages = layout.counts.shape
    sums, counts = residuals.cohort_sum, residuals.cohort_count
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


@step
def _prepare(problems: Problems, start: int, state: State, search: Search) -> Lanes:
    layout, series, stock, residuals, _ = state
    observations = load_observations(problems.values, start, series, residuals)
    load_table(problems.m, start, stock.m)
    load_table(problems.fished, start, stock.fished)
    load_table(problems.guess, start, search.x)
    for i in range(search.x.size):
        search.lower[i], search.upper[i] = full(problems.bounds[0, i]), full(problems.bounds[1, i])
    predict(search.x, state)
    scale_cohorts(search, layout, series, residuals)
    return observations


@step
def _store_fit(state: State, start: int, results: Results) -> None:
    _, _, stock, residuals, _ = state
    for y, a in np.ndindex(stock.f.shape):
        store(results.n[y, a], start, exp(stock.log_n[y, a]))
    store_table(results.f, start, stock.f)
    store_table(results.log_s, start, stock.log_s)
    store_table(results.log_q, start, residuals.log_q)
    store_table(results.ssq, start, residuals.ssq)
    for s, y in np.ndindex(results.residuals.shape[:2]):
        residual = where(observed(residuals, y, s), residuals.residual[y, s], math.nan)
        store(results.residuals[s, y], start, residual)


fit_packs = pack_fitter(_prepare, predict, accumulate, _store_fit, store_standard_errors)
