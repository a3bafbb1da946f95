"""The two-stage model of Collie and Sissenwine (1983)."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mcfish.assessment.fitting import Minimum
from mcfish.assessment.packs import Integers
from mcfish.core.records import Array
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import exp, finite, log, maximum
from mcfish.numerics.lanes import Lanes, Packs, full, where
from mcfish.numerics.least_squares import Search, add_residual, clear_normal
from mcfish.numerics.linear import add_multiple, clear

# The arrays that the catch-survey kernels share.
#
# The parameters are, in order: year by year, ln N and ln R; then each index's ln q. Without process
# error only the first year has an ln N.


RECRUITS, RECRUITED = range(2)
NO_PARAMETER = -1


class Model(NamedTuple):
    log_s: Array
    """(stage,): ln of catchability relative to that of the fully recruited."""
    weight: Array
    """(fleet, stage)"""
    time: Array
    """(fleet,): when in the year the index is taken."""
    process_weight: float
    place: Integers
    """(year + 1, stage): the parameter that is ln of these numbers, or `NO_PARAMETER`."""
    first_q: int
    columns: Integers
    """(year, parameter): first the parameters that bear on that year's residuals, in order."""
    counts: Integers
    """(year,): how many they are."""


class Problems(NamedTuple):
    """Plain arrays with the replicate axis last."""

    removed: Array
    """(year,): the catch as numbers on 1 January, C e^(M tau)."""
    m: Array
    """(year,)"""
    log_index: Array
    """(fleet, year, stage), NaN where there is no observation."""
    x: Array
    """(parameter,), as are its bounds."""
    lower: Array
    upper: Array
    spawning_weight: Array
    """(year, stage): what one fish on 1 January would add to the SSB if F were zero."""
    f_before_spawning: Array


class StockState(NamedTuple):
    removed: Annotated[Packs, "year"]
    m: Annotated[Packs, "year"]
    log_n: Annotated[Packs, "year+1", "stage"]
    """Of the year after the last, only the fully recruited."""
    recruit_share: Annotated[Packs, "year"]
    """R/(N + R)"""
    catch_f: Annotated[Packs, "year"]
    """The F that the catch alone accounts for."""
    odds: Annotated[Packs, "year"]
    """Fish caught for each one left, which is -d catch_f / d ln(N + R)."""
    log_left: Annotated[Packs, "year"]
    """ln of the survivors, before any process error."""


class ResidualState(NamedTuple):
    log_index: Annotated[Packs, "fleet", "year", "stage"]
    """NaN where there is no observation, as is `residual`."""
    residual: Annotated[Packs, "fleet", "year", "stage"]
    ssq: Annotated[Packs, "fleet"]
    """Weighted."""


class Derivatives(NamedTuple):
    """Derivatives with respect to the parameters, for the year in hand."""

    log_n: Annotated[Packs, "parameter"]
    """Of the fully recruited."""
    log_total: Annotated[Packs, "parameter"]
    """Of ln(N + R)."""
    row: Annotated[Packs, "parameter"]
    """Spare, and zero between uses."""


class Results(NamedTuple):
    minimum: Minimum
    log_n: Annotated[Array, "year+1", "stage"]
    log_left: Annotated[Array, "year"]
    catch_f: Annotated[Array, "year"]
    stage_se: Annotated[Array, "year+1", "stage"]
    """Of ln numbers, and last of ln survivors."""
    f_se: Annotated[Array, "year"]
    """Of F itself."""
    ssb_se: Annotated[Array, "year"]
    """Of ln SSB."""
    residual: Annotated[Array, "fleet", "year", "stage"]
    index_ssq: Annotated[Array, "fleet"]


State = tuple[Model, StockState, ResidualState, Derivatives]


# The two-stage model of Collie and Sissenwine (1983), its residuals and their derivatives.
#
#     survivors = (N + R) e^-M - C e^(-M(1 - tau)) = (N + R) e^(-M - F)
#     index = q s N e^(-(M + F) t)
#
# Next year's N is the survivors, or with process error a parameter that is fitted to them.


MAX_LAST_F = 5.0
_LEAST_LAST_ESCAPE = math.exp(-MAX_LAST_F)


@step
def project(x: Packs, model: Model, stock: StockState) -> None:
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
def _process_error(stock: StockState, y: int) -> Lanes:
    return stock.log_n[y + 1, RECRUITED] - stock.log_left[y]


@step
def predict(x: Packs, state: State) -> Lanes:
    """The weighted sum of squares, which is not finite at an infeasible point."""
    model, stock, residuals, _ = state
    project(x, model, stock)
    total = full(0.0)
    for y in range(stock.m.size - 1):
        total += model.process_weight * _process_error(stock, y) * _process_error(stock, y)
    for i in range(model.time.size):
        residuals.ssq[i] = full(0.0)
        for y, stage in np.ndindex(stock.m.size, 2):
            expected = x[model.first_q + i] + model.log_s[stage] + stock.log_n[y, stage]
            if model.time[i] > 0.0:
                expected -= model.time[i] * (stock.m[y] + stock.catch_f[y])
            residual = residuals.log_index[i, y, stage] - expected
            residuals.residual[i, y, stage] = residual
            seen = finite(residuals.log_index[i, y, stage])
            residuals.ssq[i] += where(seen, model.weight[i, stage] * residual * residual, 0.0)
        total += residuals.ssq[i]
    return total


@step
def enter_year(model: Model, stock: StockState, derivatives: Derivatives, y: int) -> None:
    """Bring `derivatives` from the year before to year y."""
    place = model.place[y, RECRUITED]
    if place == NO_PARAMETER:
        for j in range(derivatives.log_n.size):
            derivatives.log_n[j] = (1.0 + stock.odds[y - 1]) * derivatives.log_total[j]
    else:
        clear(derivatives.log_n)
        derivatives.log_n[place] = full(1.0)
    for j in range(derivatives.log_n.size):
        derivatives.log_total[j] = (1.0 - stock.recruit_share[y]) * derivatives.log_n[j]
    derivatives.log_total[model.place[y, RECRUITS]] = stock.recruit_share[y]


@inline
def add_stage_derivatives(
    model: Model, derivatives: Derivatives, y: int, stage: int, weight: Lanes
) -> None:
    """row += weight times the derivatives of ln R or ln N."""
    if stage == RECRUITS:
        derivatives.row[model.place[y, RECRUITS]] += weight
    else:
        add_multiple(
            derivatives.row, derivatives.log_n, model.columns[y, : model.counts[y]], weight
        )


@step
def accumulate(search: Search, state: State) -> None:
    """The normal equations at the point last predicted."""
    model, stock, residuals, derivatives = state
    clear_normal(search)
    row = derivatives.row
    for y in range(stock.m.size):
        enter_year(model, stock, derivatives, y)
        columns = model.columns[y, : model.counts[y]]
        for i, stage in np.ndindex(model.time.size, 2):
            row[model.first_q + i] = full(1.0)
            add_stage_derivatives(model, derivatives, y, stage, full(1.0))
            if model.time[i] > 0.0:
                add_multiple(row, derivatives.log_total, columns, model.time[i] * stock.odds[y])
            seen = finite(residuals.log_index[i, y, stage])
            weight = where(seen, float(model.weight[i, stage]), 0.0)
            residual = where(seen, residuals.residual[i, y, stage], 0.0)
            add_residual(search, row, columns, weight, residual)
            clear(row)
        place = model.place[y + 1, RECRUITED]
        if place != NO_PARAMETER:
            add_multiple(row, derivatives.log_total, columns, 1.0 + stock.odds[y])
            row[place] = full(-1.0)
            add_residual(search, row, columns, full(model.process_weight), _process_error(stock, y))
            clear(row)
