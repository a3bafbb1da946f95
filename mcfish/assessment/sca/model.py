"""The catch-at-age model: from parameters to the stock, its residuals and their derivatives."""

import math
from typing import Annotated, NamedTuple

from mcfish.assessment.fitting import Minimum
from mcfish.assessment.packs import Integers
from mcfish.core.records import Array
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import exp, log_of_normal, maximum, polynomial
from mcfish.numerics.lanes import Lanes, Mask, Packs, any_lane, fma, full, where
from mcfish.numerics.least_squares import Search, clear_normal
from mcfish.numerics.linear import add_multiple, add_outer, add_outers, clear

# The arrays that the catch-at-age kernels share.
#
# Years and ages are counted from zero. The parameters are, in order: ln N of each cohort in its
# first cell, the cohort of cell (y, a) being y - a + ages - 1; ln f of each year; and those of
# selectivity. A *series* is the catch or one index at one age.


DOUBLE_GAUSSIAN, LOGISTIC, FREE = range(3)
CATCH = -1
"""The catchability group of the catch, which has none."""


class ModelLayout(NamedTuple):
    form: int
    """Of selectivity."""
    plus_group: bool
    first_f: int
    first_shape: int
    """Where ln f and the parameters of selectivity begin."""
    columns: Integers
    """(year, age, parameter): first the parameters that bear on that cell, in order."""
    counts: Integers
    """(year, age): how many they are."""


class Series(NamedTuple):
    """Fields are (series,). The series are in order of age, with each age's catch first."""

    first_of_age: Integers
    """(age + 1,)"""
    first_year: Integers
    end_year: Integers
    group: Integers
    """Series of one group share a catchability."""
    alpha: Array
    beta: Array
    weight: Array


class StockState(NamedTuple):
    m: Annotated[Packs, "year", "age"]
    fished: Annotated[Packs, "year", "age"]
    """0 in a year or at an age whose catches are all zero, and otherwise 1."""
    f: Annotated[Packs, "year", "age"]
    log_n: Annotated[Packs, "year", "age"]
    log_s: Annotated[Packs, "age"]
    s_derivatives: Annotated[Packs, "age", "shape"]
    """The derivatives of `log_s`."""
    stayers: Annotated[Packs, "year"]
    """The share of the plus group that was in it the year before."""


class ResidualState(NamedTuple):
    log_observed: Annotated[Packs, "year", "series"]
    """NaN where there is no observation."""
    residual: Annotated[Packs, "year", "series"]
    """Zero where there is no observation."""
    f_slope: Annotated[Packs, "year", "series"]
    """d ln(prediction) / d ln F, with N on 1 January held."""
    ssq: Annotated[Packs, "series"]
    """Weighted."""
    log_q: Annotated[Packs, "group"]
    count: Annotated[Packs, "group"]
    cohort_sum: Annotated[Packs, "cohort"]
    """Of the catch residuals at the first guess, of which there are `cohort_count`."""
    cohort_count: Annotated[Packs, "cohort"]


class Derivatives(NamedTuple):
    """Derivatives with respect to the parameters."""

    log_n: Annotated[Packs, "age", "parameter"]
    """For the year in hand. Row c % ages belongs to cohort c."""
    log_f: Annotated[Packs, "parameter"]
    """For the cell in hand."""
    work: Annotated[Packs, "parameter"]
    group_sums: Annotated[Packs, "group", "parameter"]
    """Of the sum of the group's log predictions."""
    group_weights: Annotated[Packs, "group"]


class Problems(NamedTuple):
    """The data of all replicates. Arrays are (year, age, replicate) unless noted."""

    values: Array
    """(year, series, replicate)"""
    guess: Array
    """(parameter, replicate)"""
    bounds: Array
    """(2, parameter)"""
    m: Array
    fished: Array
    unfished_weight: Array
    """What one fish on 1 January would add to the SSB if F were zero."""
    f_before_spawning: Array
    first_fbar_age: int
    end_fbar_age: int


class Results(NamedTuple):
    minimum: Minimum
    n: Annotated[Array, "year", "age"]
    f: Annotated[Array, "year", "age"]
    log_s: Annotated[Array, "age"]
    survivors_se: Annotated[Array, "age"]
    yearly_se: Annotated[Array, "summary", "year"]
    """Of ln SSB, ln mean F and ln recruits."""
    ssq: Annotated[Array, "series"]
    log_q: Annotated[Array, "group"]
    residuals: Annotated[Array, "diagnosed_series", "year"]


State = tuple[ModelLayout, Series, StockState, ResidualState, Derivatives]


# ln selectivity at age and its derivatives, from the parameters `shape`.
#
# Each curve is written so that its limits, such as a flat limb, lie at finite parameter values.


@step
def _double_gaussian(shape: Packs, log_s: Packs, derivatives: Packs) -> None:
    """ln s = -(a - peak)^2 / sigma, with a sigma for each side (Kraak et al. 2009, Appendix C).

    In place of each sigma is the drop in ln s from the peak to that end of the ages.
    """
    peak, left_drop, right_drop = shape[0], shape[1], shape[2]
    last = log_s.size - 1
    for a in range(1, last):
        left = a < peak
        drop, reach = where(left, left_drop, right_drop), where(left, -peak, last - peak)
        way = (a - peak) / reach
        log_s[a] = -drop * way * way
        derivatives[a, 0] = 2.0 * drop * way * (1.0 - way) / reach
        derivatives[a, 1], derivatives[a, 2] = (
            where(left, -way * way, 0.0),
            where(left, 0.0, -way * way),
        )
    log_s[0], derivatives[0, 1] = -left_drop, full(-1.0)
    log_s[last], derivatives[last, 2] = -right_drop, full(-1.0)


@step
def _logistic(shape: Packs, log_s: Packs, derivatives: Packs) -> None:
    """logit s = first + steepness a, scaled so that s is 1 at the last age."""
    first, steepness = shape[0], shape[1]
    for a in range(log_s.size):
        odds_against = exp(-(first + steepness * a))
        missed = odds_against / (1.0 + odds_against)
        log_s[a] = -log_of_normal(1.0 + odds_against)
        derivatives[a, 0], derivatives[a, 1] = missed, missed * a
    for a in range(log_s.size):
        log_s[a] -= log_s[-1]
        derivatives[a, 0] -= derivatives[-1, 0]
        derivatives[a, 1] -= derivatives[-1, 1]


@step
def set_selectivity(form: int, shape: Packs, log_s: Packs, derivatives: Packs) -> None:
    """`log_s` is (age,) and `derivatives` (age, parameter). Constant zeros are left as they are."""
    if form == DOUBLE_GAUSSIAN:
        _double_gaussian(shape, log_s, derivatives)
    elif form == LOGISTIC:
        _logistic(shape, log_s, derivatives)
    else:
        for a in range(shape.size):
            log_s[a], derivatives[a, a] = shape[a], full(1.0)


# From parameters to the stock, and from the stock to residuals.


# ln(sinh(x/2) / (x/2)) is the sum of B_k x^k / (k k!) over the even Bernoulli numbers B_k.
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)
_TERMS = [(k, b / math.factorial(k)) for k, b in zip(range(2, 18, 2), _BERNOULLI, strict=True)]
_VALUE_SERIES = tuple(term / k for k, term in reversed(_TERMS))
_SLOPE_SERIES = tuple(term for _, term in reversed(_TERMS))


@inline
def log_mean_decay(x: Lanes) -> tuple[Lanes, Lanes]:
    """ln((1 - e^-x)/x) and its derivative, for x >= 0."""
    value = x * (x * polynomial(_VALUE_SERIES, x * x) - 0.5)
    slope = x * polynomial(_SLOPE_SERIES, x * x) - 0.5
    if any_lane(x > 1.0):
        left = exp(-x)
        value = where(x > 1.0, log_of_normal((1.0 - left) / x), value)
        slope = where(x > 1.0, left / (1.0 - left) - 1.0 / x, slope)
    return value, slope


@inline
def observed(residuals: ResidualState, y: int, s: int) -> Mask:
    return residuals.log_observed[y, s] > -math.inf


@step
def _project(x: Packs, layout: ModelLayout, stock: StockState) -> None:
    """F = f s, and N' = N exp(-F - M) along cohorts and into the plus group."""
    years, ages = stock.f.shape
    for y in range(years):
        for a in range(ages):
            stock.f[y, a] = stock.fished[y, a] * exp(x[layout.first_f + y] + stock.log_s[a])
            if y == 0 or a == 0:
                stock.log_n[y, a] = x[y - a + ages - 1]
            else:
                z = stock.f[y - 1, a - 1] + stock.m[y - 1, a - 1]
                stock.log_n[y, a] = stock.log_n[y - 1, a - 1] - z
        if layout.plus_group and y > 0:
            stay = stock.log_n[y - 1, -1] - stock.f[y - 1, -1] - stock.m[y - 1, -1]
            join = stock.log_n[y, -1]
            lesser = exp(-abs(stay - join))
            stock.log_n[y, -1] = maximum(stay, join) + log_of_normal(1.0 + lesser)
            stock.stayers[y] = where(stay > join, 1.0, lesser) / (1.0 + lesser)


@step
def _compare(log_f: Packs, series: Series, stock: StockState, residuals: ResidualState) -> None:
    """Residuals before catchability. An index sees mean N in its season, and catch is F mean N."""
    for a in range(stock.f.shape[1]):
        for s in range(series.first_of_age[a], series.first_of_age[a + 1]):
            alpha, length = series.alpha[s], series.beta[s] - series.alpha[s]
            for y in range(series.first_year[s], series.end_year[s]):
                f = stock.f[y, a]
                z = f + stock.m[y, a]
                decay, decay_slope = log_mean_decay(length * z)
                predicted = stock.log_n[y, a] - alpha * z + decay
                slope = f * (length * decay_slope - alpha)
                if series.group[s] == CATCH:
                    predicted, slope = predicted + log_f[y] + stock.log_s[a], slope + 1.0
                residual = residuals.log_observed[y, s] - predicted
                residuals.residual[y, s] = where(observed(residuals, y, s), residual, 0.0)
                residuals.f_slope[y, s] = slope


@step
def _remove_catchability(series: Series, residuals: ResidualState) -> Lanes:
    """The best ln q is its group's mean residual. Gives the weighted sum of squares after it."""
    clear(residuals.log_q)
    for s in range(series.group.size):
        group = series.group[s]
        if group != CATCH:
            total = full(0.0)
            for y in range(series.first_year[s], series.end_year[s]):
                total += residuals.residual[y, s]
            residuals.log_q[group] += total / residuals.count[group]
    ssq = full(0.0)
    for s in range(series.group.size):
        log_q = full(0.0) if series.group[s] == CATCH else residuals.log_q[series.group[s]]
        squares = full(0.0)
        for y in range(series.first_year[s], series.end_year[s]):
            residual = where(observed(residuals, y, s), residuals.residual[y, s] - log_q, 0.0)
            residuals.residual[y, s] = residual
            squares += residual * residual
        residuals.ssq[s] = series.weight[s] * squares
        ssq += residuals.ssq[s]
    return ssq


@step
def predict(x: Packs, state: State) -> Lanes:
    """Fill `stock` and `residuals` for the parameters `x`, and give the sum of squares."""
    layout, series, stock, residuals, _ = state
    set_selectivity(layout.form, x[layout.first_shape :], stock.log_s, stock.s_derivatives)
    _project(x, layout, stock)
    _compare(x[layout.first_f :], series, stock, residuals)
    return _remove_catchability(series, residuals)


# Analytic derivatives, carried forward along cohorts a year at a time.
#
# Whatever is predicted for a cell depends on the parameters through that cell's ln N and ln F
# alone. Its derivatives are therefore g + c h, where g = d ln N, h = d ln F and c is a number.


@inline
def row_of(derivatives: Derivatives, y: int, a: int) -> int:
    """Where a cell's g is in `derivatives.log_n`, once `enter_year` has reached its year."""
    ages = derivatives.log_n.shape[0]
    return int((y - a + ages - 1) % ages)


@inline
def add_log_f_derivatives(
    row: Packs, layout: ModelLayout, stock: StockState, y: int, a: int, c: Lanes
) -> None:
    """row += c h"""
    row[layout.first_f + y] += c
    for k in range(stock.s_derivatives.shape[1]):
        row[layout.first_shape + k] = fma(c, stock.s_derivatives[a, k], row[layout.first_shape + k])


@step
def enter_year(layout: ModelLayout, stock: StockState, derivatives: Derivatives, y: int) -> None:
    """Take g from 1 January of the year before to that of year y: g' = g - F h."""
    ages = derivatives.log_n.shape[0]
    if y > 0:
        for a in range(ages):
            row = derivatives.log_n[row_of(derivatives, y - 1, a)]
            add_log_f_derivatives(row, layout, stock, y - 1, a, -stock.f[y - 1, a])
        if layout.plus_group:
            stay = derivatives.log_n[row_of(derivatives, y - 1, ages - 1)]
            join = derivatives.log_n[row_of(derivatives, y, ages - 1)]
            for j in layout.columns[y, ages - 1, : layout.counts[y, ages - 1]]:
                join[j] = fma(stock.stayers[y], stay[j] - join[j], join[j])
    for a in range(ages if y == 0 else 1):
        row = derivatives.log_n[row_of(derivatives, y, a)]
        clear(row)
        row[y - a + ages - 1] = full(1.0)


@inline
def _cell_sums(
    series: Series, residuals: ResidualState, y: int, a: int
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """The sums of w, wc, wc^2, wr and wrc over the observations of a cell."""
    w_sum = wc = wcc = wr = wrc = full(0.0)
    for s in range(series.first_of_age[a], series.first_of_age[a + 1]):
        if series.first_year[s] <= y < series.end_year[s]:
            w = where(observed(residuals, y, s), series.weight[s], 0.0)
            c, r = residuals.f_slope[y, s], residuals.residual[y, s]
            w_sum, wc, wcc = w_sum + w, wc + w * c, wcc + w * c * c
            wr, wrc = wr + w * r, wrc + w * r * c
    return w_sum, wc, wcc, wr, wrc


@step
def _add_cell(
    search: Search,
    layout: ModelLayout,
    series: Series,
    stock: StockState,
    residuals: ResidualState,
    derivatives: Derivatives,
    y: int,
    a: int,
) -> None:
    """With m the weighted mean of c, sum w (g + ch)^2 = (g + mh)^2 sum w + h^2 sum w (c - m)^2."""
    w, wc, wcc, wr, wrc = _cell_sums(series, residuals, y, a)
    mean = where(w > 0.0, wc / w, 0.0)
    g, h, row = derivatives.log_n[row_of(derivatives, y, a)], derivatives.log_f, derivatives.work
    columns = layout.columns[y, a, : layout.counts[y, a]]
    # This year's f and selectivity come last among the cell's parameters.
    f_columns = columns[columns.size - stock.s_derivatives.shape[1] - 1 :]
    for j in columns:
        row[j], h[j] = g[j], full(0.0)
    add_log_f_derivatives(row, layout, stock, y, a, mean)
    add_log_f_derivatives(h, layout, stock, y, a, full(1.0))
    add_outer(search.normal, row, columns, w)
    add_outer(search.normal, h, f_columns, wcc - mean * wc)
    add_multiple(search.gradient, g, columns, wr)
    add_multiple(search.gradient, h, f_columns, wrc)
    for s in range(series.first_of_age[a], series.first_of_age[a + 1]):
        if series.group[s] != CATCH and series.first_year[s] <= y < series.end_year[s]:
            sums = derivatives.group_sums[series.group[s]]
            seen = where(observed(residuals, y, s), 1.0, 0.0)
            add_multiple(sums, g, columns, seen)
            add_multiple(sums, h, f_columns, seen * residuals.f_slope[y, s])


@step
def accumulate(search: Search, state: State) -> None:
    """The normal equations at the parameters that `predict` last had.

    ln q follows the other parameters, which takes each group's mean from the derivatives in it.
    """
    layout, series, stock, residuals, derivatives = state
    clear_normal(search)
    for s in range(series.group.size):
        group = series.group[s]
        if group != CATCH:
            count = residuals.count[group]
            derivatives.group_weights[group] = where(count > 0.0, -series.weight[s] / count, 0.0)
            clear(derivatives.group_sums[group])
    for y in range(stock.f.shape[0]):
        enter_year(layout, stock, derivatives, y)
        for a in range(stock.f.shape[1]):
            _add_cell(search, layout, series, stock, residuals, derivatives, y, a)
    add_outers(search.normal, derivatives.group_sums, derivatives.group_weights)
