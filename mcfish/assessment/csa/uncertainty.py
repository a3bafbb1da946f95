"""Standard errors by the delta method: S/(n - p) g'(J'WJ)^-1 g."""

import math

import numpy as np

from mcfish.assessment.csa.model import add_stage_slopes, enter_year
from mcfish.assessment.csa.state import (
    NO_PARAMETER,
    RECRUITED,
    Model,
    Problems,
    Results,
    Slopes,
    Stock,
)
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import exp
from mcfish.numerics.lanes import Lanes, Packs, full, load, sqrt, store, where
from mcfish.numerics.least_squares import Search, variance
from mcfish.numerics.linear import add_multiple, clear


@step
def _standard_error(search: Search, row: Packs, spread: Lanes) -> Lanes:
    """Empties `row`. What is undetermined stays so even when the fit is perfect."""
    unscaled = variance(search, row, np.int64(0))
    clear(row)
    return where(unscaled == math.inf, math.inf, sqrt(spread * unscaled))


@step
def _add_f_slopes(model: Model, stock: Stock, slopes: Slopes, y: int, weight: Lanes) -> None:
    """F = ln(N + R) - ln(next N) - M"""
    columns, place = model.columns[y, : model.counts[y]], model.place[y + 1, RECRUITED]
    by_total = -stock.odds[y] if place == NO_PARAMETER else full(1.0)
    add_multiple(slopes.row, slopes.log_total, columns, weight * by_total)
    if place != NO_PARAMETER:
        slopes.row[place] -= weight


@inline
def _add_ssb_slopes(
    model: Model, stock: Stock, slopes: Slopes, problems: Problems, start: int, y: int
) -> Lanes:
    """Gives the SSB itself."""
    f = stock.catch_f[y] + stock.log_left[y] - stock.log_n[y + 1, RECRUITED]
    ssb = full(0.0)
    for stage in range(2):
        early = load(problems.f_before_spawning[y, stage], start)
        fish = exp(stock.log_n[y, stage] - early * f)
        part = load(problems.spawning_weight[y, stage], start) * fish
        add_stage_slopes(model, slopes, y, stage, part)
        _add_f_slopes(model, stock, slopes, y, -early * part)
        ssb += part
    return ssb


@step
def store_standard_errors(
    search: Search,
    model: Model,
    stock: Stock,
    slopes: Slopes,
    problems: Problems,
    spread: Lanes,
    start: int,
    results: Results,
) -> None:
    """`spread` is S/(n - p), and the covariance has been prepared."""
    years, row = stock.m.size, slopes.row
    for y in range(years):
        enter_year(model, stock, slopes, y)
        for stage in range(2):
            add_stage_slopes(model, slopes, y, stage, full(1.0))
            store(results.stage_se[y, stage], start, _standard_error(search, row, spread))
        _add_f_slopes(model, stock, slopes, y, full(1.0))
        store(results.f_se[y], start, _standard_error(search, row, spread))
        ssb = _add_ssb_slopes(model, stock, slopes, problems, start, y)
        store(results.ssb_se[y], start, _standard_error(search, row, spread) / ssb)
    # Both stages survive at one rate: ln survivors = ln numbers - M - F.
    for stage in range(2):
        add_stage_slopes(model, slopes, years - 1, stage, full(1.0))
        _add_f_slopes(model, stock, slopes, years - 1, full(-1.0))
        store(results.stage_se[years, stage], start, _standard_error(search, row, spread))
