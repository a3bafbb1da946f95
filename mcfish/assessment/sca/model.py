"""From parameters to the stock, and from the stock to residuals."""

import math

from mcfish.assessment.sca.selectivity import set_selectivity
from mcfish.assessment.sca.state import CATCH, Layout, Misfit, Series, Stock
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import exp, log_of_normal, maximum, polynomial
from mcfish.numerics.lanes import Lanes, Mask, Packs, any_lane, full, where
from mcfish.numerics.linear import clear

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
def observed(misfit: Misfit, y: int, s: int) -> Mask:
    return misfit.log_observed[y, s] > -math.inf


@step
def _project(x: Packs, layout: Layout, stock: Stock) -> None:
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
def _compare(log_f: Packs, series: Series, stock: Stock, misfit: Misfit) -> None:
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
                residual = misfit.log_observed[y, s] - predicted
                misfit.residual[y, s] = where(observed(misfit, y, s), residual, 0.0)
                misfit.f_slope[y, s] = slope


@step
def _remove_catchability(series: Series, misfit: Misfit) -> Lanes:
    """The best ln q is its group's mean residual. Gives the weighted sum of squares after it."""
    clear(misfit.log_q)
    for s in range(series.group.size):
        group = series.group[s]
        if group != CATCH:
            total = full(0.0)
            for y in range(series.first_year[s], series.end_year[s]):
                total += misfit.residual[y, s]
            misfit.log_q[group] += total / misfit.count[group]
    ssq = full(0.0)
    for s in range(series.group.size):
        log_q = full(0.0) if series.group[s] == CATCH else misfit.log_q[series.group[s]]
        squares = full(0.0)
        for y in range(series.first_year[s], series.end_year[s]):
            residual = where(observed(misfit, y, s), misfit.residual[y, s] - log_q, 0.0)
            misfit.residual[y, s] = residual
            squares += residual * residual
        misfit.ssq[s] = series.weight[s] * squares
        ssq += misfit.ssq[s]
    return ssq


@step
def predict(x: Packs, layout: Layout, series: Series, stock: Stock, misfit: Misfit) -> Lanes:
    """Fill `stock` and `misfit` for the parameters `x`, and give the sum of squares."""
    set_selectivity(layout.form, x[layout.first_shape :], stock.log_s, stock.s_slopes)
    _project(x, layout, stock)
    _compare(x[layout.first_f :], series, stock, misfit)
    return _remove_catchability(series, misfit)
