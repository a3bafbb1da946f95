"""The two-stage model of Collie and Sissenwine (1983), its residuals and their slopes.

    survivors = (N + R) e^-M - C e^(-M(1 - tau)) = (N + R) e^(-M - F)
    index = q s N e^(-(M + F) t)

Next year's N is the survivors, or with process error a parameter that is fitted to them.
"""

import math

import numpy as np

from mcfish.assessment.csa.state import (
    NO_PARAMETER,
    RECRUITED,
    RECRUITS,
    Misfit,
    Model,
    Slopes,
    Stock,
)
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import exp, finite, log, maximum
from mcfish.numerics.lanes import Lanes, Packs, full, where
from mcfish.numerics.least_squares import Search, add_residual, clear_normal
from mcfish.numerics.linear import add_multiple, clear

MAX_LAST_F = 5.0
_LEAST_LAST_ESCAPE = math.exp(-MAX_LAST_F)


@step
def project(x: Packs, model: Model, stock: Stock) -> None:
    """A catch above the stock makes what follows NaN.

    No later index bears on the last catch, so it is not allowed to steer the fit in that way:
    its F is capped instead.
    """
    years = stock.m.size
    stock.log_n[0, RECRUITED] = x[model.place[0, RECRUITED]]
    for y in range(years):
        stock.log_n[y, RECRUITS] = x[model.place[y, RECRUITS]]
        recruits = exp(stock.log_n[y, RECRUITS])
        total = recruits + exp(stock.log_n[y, RECRUITED])
        escape = 1.0 - stock.removed[y] / total
        stock.odds[y] = 1.0 / escape - 1.0
        if y == years - 1:
            stock.odds[y] = where(escape > _LEAST_LAST_ESCAPE, stock.odds[y], 0.0)
            escape = maximum(escape, full(_LEAST_LAST_ESCAPE))
        stock.recruit_share[y], stock.catch_f[y] = recruits / total, -log(escape)
        stock.log_left[y] = log(total) - stock.m[y] - stock.catch_f[y]
        place = model.place[y + 1, RECRUITED]
        stock.log_n[y + 1, RECRUITED] = stock.log_left[y] if place == NO_PARAMETER else x[place]


@inline
def _process_error(stock: Stock, y: int) -> Lanes:
    return stock.log_n[y + 1, RECRUITED] - stock.log_left[y]


@step
def predict(x: Packs, model: Model, stock: Stock, misfit: Misfit) -> Lanes:
    """The weighted sum of squares, which is not finite at an infeasible point."""
    project(x, model, stock)
    total = full(0.0)
    for y in range(stock.m.size - 1):
        total += model.process_weight * _process_error(stock, y) * _process_error(stock, y)
    for i in range(model.time.size):
        misfit.ssq[i] = full(0.0)
        for y, stage in np.ndindex(stock.m.size, 2):
            expected = x[model.first_q + i] + model.log_s[stage] + stock.log_n[y, stage]
            if model.time[i] > 0.0:
                expected -= model.time[i] * (stock.m[y] + stock.catch_f[y])
            residual = misfit.log_index[i, y, stage] - expected
            misfit.residual[i, y, stage] = residual
            seen = finite(misfit.log_index[i, y, stage])
            misfit.ssq[i] += where(seen, model.weight[i, stage] * residual * residual, 0.0)
        total += misfit.ssq[i]
    return total


@step
def enter_year(model: Model, stock: Stock, slopes: Slopes, y: int) -> None:
    """Bring `slopes` from the year before to year y."""
    place = model.place[y, RECRUITED]
    if place == NO_PARAMETER:
        for j in range(slopes.log_n.size):
            slopes.log_n[j] = (1.0 + stock.odds[y - 1]) * slopes.log_total[j]
    else:
        clear(slopes.log_n)
        slopes.log_n[place] = full(1.0)
    for j in range(slopes.log_n.size):
        slopes.log_total[j] = (1.0 - stock.recruit_share[y]) * slopes.log_n[j]
    slopes.log_total[model.place[y, RECRUITS]] = stock.recruit_share[y]


@inline
def add_stage_slopes(model: Model, slopes: Slopes, y: int, stage: int, weight: Lanes) -> None:
    """row += weight times the slopes of ln R or ln N."""
    if stage == RECRUITS:
        slopes.row[model.place[y, RECRUITS]] += weight
    else:
        add_multiple(slopes.row, slopes.log_n, model.columns[y, : model.counts[y]], weight)


@step
def accumulate(search: Search, model: Model, stock: Stock, misfit: Misfit, slopes: Slopes) -> None:
    """The normal equations at the point last predicted."""
    clear_normal(search)
    row = slopes.row
    for y in range(stock.m.size):
        enter_year(model, stock, slopes, y)
        columns = model.columns[y, : model.counts[y]]
        for i, stage in np.ndindex(model.time.size, 2):
            row[model.first_q + i] = full(1.0)
            add_stage_slopes(model, slopes, y, stage, full(1.0))
            if model.time[i] > 0.0:
                add_multiple(row, slopes.log_total, columns, model.time[i] * stock.odds[y])
            seen = finite(misfit.log_index[i, y, stage])
            weight = where(seen, model.weight[i, stage], 0.0)
            residual = where(seen, misfit.residual[i, y, stage], 0.0)
            add_residual(search, row, columns, weight, residual)
            clear(row)
        place = model.place[y + 1, RECRUITED]
        if place != NO_PARAMETER:
            add_multiple(row, slopes.log_total, columns, 1.0 + stock.odds[y])
            row[place] = full(-1.0)
            add_residual(search, row, columns, full(model.process_weight), _process_error(stock, y))
            clear(row)
