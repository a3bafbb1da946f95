"""What each index value says about numbers at age: an estimate h of ln N, and its precision.

Symbols follow docs/xsa.md. Every function works on the series `s`.
"""

import math

from mcfish.assessment.xsa.state import Cells, Controls, Series, Tuning
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import exprel, log, maximum, minimum, polynomial
from mcfish.numerics.lanes import Lanes, Mask, any_lane, fma, full, where

LOG_N_CAP = 30.0
FLAT_SLOPE = 0.02
"""The power model divides by its slope, so a flatter regression is left out."""
FIRST_POWER_ITERATION = 6
_CAPPED_VARIANCE = 99.99**2
_FEWEST_POINTS = 5

# ln(sinh(d)/d)/d^2 in powers of d^2, highest first. It is exact to rounding for d < _REACH.
# fmt: off
_LOG_SINH_SERIES = (
    -174611 / 15313294652906250, 43867 / 350813659321125, -3617 / 2605132530000, 2 / 127702575,
    -691 / 3831077250, 1 / 467775, -1 / 37800, 1 / 2835, -1 / 180, 1 / 6,
)
# fmt: on
_REACH = 0.7
# A survey's season is brief, and half the terms do as well there.
_BRIEF_SEASON, _SHORT_SERIES, _SHORT_REACH = 0.2, _LOG_SINH_SERIES[-5:], 0.17


@inline
def years_of(series: Series, s: int) -> range:
    """`max` tells the compiler that no index counts from the end, as in `age_of`."""
    return range(max(0, series.first_year[s]), series.end_year[s])


@inline
def age_of(series: Series, s: int) -> int:
    return max(0, series.age[s])


@inline
def _log_mean_survival(z: Lanes, alpha: float, beta: float) -> Lanes:
    """ln[(exp(-alpha Z) - exp(-beta Z)) / ((beta - alpha) Z)], mostly without exp or log."""
    d, to_middle = (beta - alpha) / 2 * z, -(alpha + beta) / 2 * z
    if beta - alpha <= _BRIEF_SEASON:
        value, reach = fma(d * d, polynomial(_SHORT_SERIES, d * d), to_middle), _SHORT_REACH
    else:
        value, reach = fma(d * d, polynomial(_LOG_SINH_SERIES, d * d), to_middle), _REACH
    if any_lane(d > reach):
        value = where(d > reach, _exact_log_mean_survival(z, d, alpha), value)
    return value


@step
def _exact_log_mean_survival(z: Lanes, d: Lanes, alpha: float) -> Lanes:
    return log(exprel(-2.0 * d)) - alpha * z


@inline
def _mean_log_q(cells: Cells, series: Series, tuning: Tuning, s: int) -> Lanes:
    """Refer the index to 1 January, as `u`, and return the weighted mean of u - ln N."""
    a, alpha, beta = age_of(series, s), series.alpha[s], series.beta[s]
    for y in years_of(series, s):
        tuning.u[y] = tuning.log_index[s, y] - _log_mean_survival(cells.z[y, a], alpha, beta)
    total = full(0.0)
    for y in years_of(series, s):
        t = tuning.t[s, y]
        total = fma(t, where(t > 0.0, tuning.u[y] - cells.log_n[y, a], 0.0), total)
    return total / tuning.t_sum[s]


@inline
def _add_square(total: Lanes, t: Lanes, residual: Lanes) -> Lanes:
    """A term of sum t (h - ln N)^2"""
    return total + where(t > 0.0, t * residual * residual, 0.0)


@inline
def _constant_variance(squares: Lanes, t_sum: Lanes) -> Lanes:
    return (1.0 + 1.0 / t_sum) * squares / (t_sum - 1.0)


@inline
def _constant_model(
    controls: Controls, cells: Cells, series: Series, tuning: Tuning, s: int
) -> None:
    a, log_q, squares = age_of(series, s), tuning.log_q[s], full(0.0)
    for y in years_of(series, s):
        tuning.h[s, y] = h = minimum(tuning.u[y] - log_q, LOG_N_CAP)
        squares = _add_square(squares, tuning.t[s, y], h - cells.log_n[y, a])
    variance = _constant_variance(squares, tuning.t_sum[s])
    tuning.precision[0] = 1.0 / maximum(variance, controls.min_variance)


@inline
def _regression(cells: Cells, series: Series, tuning: Tuning, s: int) -> tuple[Lanes, ...]:
    """Regress u on x = ln N: the means of x and u, the slope, and sum t (u - mean u)^2."""
    a, years = age_of(series, s), years_of(series, s)
    x_sum = full(0.0)
    for y in years:
        x_sum += where(tuning.t[s, y] > 0.0, tuning.t[s, y] * cells.log_n[y, a], 0.0)
    x_mean = x_sum / tuning.t_sum[s]
    u_mean = x_mean + tuning.log_q[s]
    xx, xu, uu = full(0.0), full(0.0), full(0.0)
    for y in years:
        t = tuning.t[s, y]
        x = where(t > 0.0, cells.log_n[y, a] - x_mean, 0.0)
        u = where(t > 0.0, tuning.u[y] - u_mean, 0.0)
        xx, xu, uu = fma(t * x, x, xx), fma(t * x, u, xu), fma(t * u, u, uu)
    return x_mean, u_mean, xu / xx, uu


@step
def _power_model(
    controls: Controls, cells: Cells, series: Series, tuning: Tuning, s: int, started: Mask
) -> None:
    """The inverted regression in lanes where it has `started`, and constant q in the others."""
    years, t_sum = years_of(series, s), tuning.t_sum[s]
    x_mean, u_mean, slope, uu = _regression(cells, series, tuning, s)
    regress = started & (tuning.points[s] >= _FEWEST_POINTS)
    tuning.slope[s] = where(regress, slope, 1.0)
    log_q, per_slope = tuning.log_q[s], 1.0 / slope
    a, squares = age_of(series, s), full(0.0)
    for y in years:
        # With too few points to regress, h stays as constant catchability last left it.
        h = where(started, tuning.h[s, y], tuning.u[y] - log_q)
        h = where(regress, fma(tuning.u[y] - u_mean, per_slope, x_mean), h)
        tuning.h[s, y] = h = minimum(h, LOG_N_CAP)
        squares = _add_square(squares, tuning.t[s, y], h - cells.log_n[y, a])
    constant, scale = _constant_variance(squares, t_sum), squares / (t_sum - 2.0)
    at_mean, per_square = scale * (1.0 + 1.0 / t_sum), scale / uu
    for y in years:
        u = tuning.u[y] - u_mean
        variance = where(started, fma(u * u, per_square, at_mean), constant)
        tuning.precision[y] = 1.0 / maximum(variance, controls.min_variance)


@inline
def precision_of(controls: Controls, series: Series, tuning: Tuning, s: int, y: int) -> Lanes:
    """Of the series that was calibrated last. With constant q, one value serves every year."""
    precision = tuning.precision[y if series.age[s] < controls.power_ages else 0]
    return where(tuning.h[s, y] < LOG_N_CAP, precision, 1 / _CAPPED_VARIANCE)


@inline
def calibrate(
    controls: Controls, cells: Cells, series: Series, tuning: Tuning, s: int, iteration: Lanes
) -> Mask:
    """Set `h` and `precision` for one series, and say in which lanes it can be used."""
    plateau, own_log_q = series.plateau[s], _mean_log_q(cells, series, tuning, s)
    tuning.log_q[s] = own_log_q if plateau == s else tuning.log_q[plateau]
    # A variance needs more total weight than its model has parameters.
    usable = (tuning.points[plateau] >= 2.0) & (tuning.t_sum[s] > 1.0)
    if series.age[s] < controls.power_ages:
        _power_model(controls, cells, series, tuning, s, iteration >= FIRST_POWER_ITERATION)
        steepness = abs(tuning.slope[s])
        return usable & (tuning.t_sum[s] > 2.0) & (steepness >= FLAT_SLOPE) & (steepness < math.inf)
    _constant_model(controls, cells, series, tuning, s)
    return usable
