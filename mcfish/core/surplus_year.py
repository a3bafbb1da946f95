"""One year of the production model, in units of K.

With x = B/K and p = n - 1 (Pella and Tomlinson's exponent n),

    dx/dt = (r/p) x (1 - x^p) - F x

which is logistic at p = 1 and tends to Fox's -r x ln x - F x as p goes to 0. In terms of
v = (1 - x^-p)/p it is linear for every shape, dv/dt = -F - (r - pF) v, so it has an exact solution.
"""

import math
from typing import NamedTuple

import numpy as np

from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import exp, exprel, log, maximum, minimum, polynomial
from mcfish.numerics.lanes import Lanes, any_lane, full, where

# Gauss-Legendre on [0, 1]. Ten nodes give the mean of exp(-8t) to eleven digits.
_NODES, _WEIGHTS = (
    tuple((each / 2 + shift).tolist())
    for each, shift in zip(np.polynomial.legendre.leggauss(10), (0.5, 0.0), strict=True)
)
_NEAR_ZERO = 1e-3
_NEWTON_STEPS = 30
# The error that remains after a Newton step is about the square of that step.
_LAST_NEWTON_STEP = 1e-8
_HIGHEST_GUESS = 2.0


class SurplusGrowth(NamedTuple):
    r: Lanes
    p: Lanes
    logistic: bool
    """Whether p is 1 throughout, which gives the year's mean in closed form."""


class Sloped(NamedTuple):
    """A quantity, and the slopes of its logarithm."""

    value: Lanes
    by_log_x: Lanes
    """With respect to ln x on 1 January."""
    by_f: Lanes
    by_log_r: Lanes
    by_p: Lanes


@inline
def logrel(x: Lanes) -> Lanes:
    """ln(1 + x)/x. Dividing by the rounded sum less one cancels its error near zero."""
    rounded = 1.0 + x
    return where(rounded == 1.0, 1.0, log(rounded) / (rounded - 1.0))


@inline
def logrel_slope(x: Lanes, value: Lanes) -> Lanes:
    """The derivative of `logrel`, given its `value` at x."""
    series = polynomial((4 / 5, -3 / 4, 2 / 3, -1 / 2), x)
    return where(abs(x) < _NEAR_ZERO, series, (1.0 / (1.0 + x) - value) / x)


@inline
def _exprel_slope(x: Lanes, value: Lanes) -> Lanes:
    series = polynomial((1 / 30, 1 / 8, 1 / 3, 1 / 2), x)
    return where(abs(x) < _NEAR_ZERO, series, value + (1.0 - value) / x)


@step
def log_biomass_at(t: float, log_x: Lanes, f: Lanes, growth: SurplusGrowth) -> Sloped:
    """ln x at time t of the year, from v(t) = v(0) e^(-at) - F t exprel(-at) with a = r - pF."""
    r, p = growth.r, growth.p
    bend, at = exprel(-p * log_x), (r - p * f) * t
    v0, decay, spread = log_x * bend, exp(-at), exprel(-at)
    v = v0 * decay - f * t * spread
    unbend, by_v = logrel(-p * v), 1.0 / (1.0 - p * v)
    v_by_a = t * (f * t * _exprel_slope(-at, spread) - v0 * decay)
    v0_by_p = -log_x * log_x * _exprel_slope(-p * log_x, bend)
    return Sloped(
        v * unbend,
        by_v * decay * (1.0 - p * v0),
        by_v * (-t * spread - p * v_by_a),
        by_v * r * v_by_a,
        by_v * (decay * v0_by_p - f * v_by_a) - v * v * logrel_slope(-p * v, unbend),
    )


@inline
def _logistic_mean(x: Lanes, f: Lanes, r: Lanes) -> Sloped:
    """ln(1 + u)/r with u = r x exprel(r - F) (Prager 1994)."""
    spread = exprel(r - f)
    u = r * x * spread
    relative = logrel(u)
    by_log_u, log_u_by_r = 1.0 / ((1.0 + u) * relative), _exprel_slope(r - f, spread) / spread
    by_log_r = by_log_u * (1.0 + r * log_u_by_r) - 1.0
    return Sloped(x * spread * relative, by_log_u, -by_log_u * log_u_by_r, by_log_r, full(0.0))


@step
def mean_biomass(x: Lanes, log_x: Lanes, f: Lanes, growth: SurplusGrowth) -> Sloped:
    """The mean of x over the year. Each shape needs the start in one of its two forms."""
    if growth.logistic:
        return _logistic_mean(x, f, growth.r)
    mean = by_log_x = by_f = by_log_r = by_p = full(0.0)
    for k in range(len(_NODES)):
        node = log_biomass_at(_NODES[k], log_x, f, growth)
        part = _WEIGHTS[k] * exp(node.value)
        mean += part
        by_log_x += part * node.by_log_x
        by_f += part * node.by_f
        by_log_r += part * node.by_log_r
        by_p += part * node.by_p
    return Sloped(mean, by_log_x / mean, by_f / mean, by_log_r / mean, by_p / mean)


@inline
def log_biomass_after(log_x: Lanes, f: Lanes, mean: Sloped, growth: SurplusGrowth) -> Sloped:
    """ln x at the end of the year. With the logistic shape it has changed by r (1 - mean) - F."""
    if not growth.logistic:
        return log_biomass_at(1.0, log_x, f, growth)
    r, density_term = growth.r, growth.r * mean.value
    return Sloped(
        log_x + (r - density_term - f),
        1.0 - density_term * mean.by_log_x,
        -1.0 - density_term * mean.by_f,
        r - density_term * (1.0 + mean.by_log_r),
        full(0.0),
    )


@inline
def yield_elasticity(f: Lanes, mean: Sloped) -> Lanes:
    """d ln(yield)/d ln F, which falls from 1 at F = 0 to 0 at the most that a year can yield."""
    return 1.0 + f * mean.by_f


@inline
def _guess_f(y: Lanes, x: Lanes, r: Lanes) -> Lanes:
    """From mean = x/(1 - g/2), with g = r (1 - x) - F: exact for a logistic stock in balance."""
    f = y * (1.0 - 0.5 * r * (1.0 - x)) / maximum(x - 0.5 * y, 0.4 * x)
    return where(f > 0.0, minimum(f, full(_HIGHEST_GUESS)), 0.0)


@step
def f_for_yield(
    y: Lanes, log_x: Lanes, growth: SurplusGrowth, max_f: float
) -> tuple[Lanes, Sloped]:
    """The least F at which F times mean biomass is y, or NaN if none up to `max_f` takes it.

    With it comes that mean, whose slopes are good to `_LAST_NEWTON_STEP`. The steps are Halley's,
    with the curvature from the last two slopes. Yield is concave in F until its peak, so a Newton
    step from before the peak never passes the root. A search that lands beyond the peak goes
    back to the last such step, and climbs by Newton's alone.
    """
    x = exp(log_x)
    f, least, last_f, last_slope = _guess_f(y, x, growth.r), full(0.0), full(0.0), full(0.0)
    going = bold = (y >= 0.0) & (x >= 0.0)
    solved = going & ~going
    for k in range(_NEWTON_STEPS):
        mean = mean_biomass(x, log_x, f, growth)
        slope = mean.value * yield_elasticity(f, mean)
        change, rising = (y - f * mean.value) / slope, slope > 0.0
        solved |= going & rising & (abs(change) <= _LAST_NEWTON_STEP * f)
        going &= ~solved & (rising | (f > least)) & ~(rising & (f >= max_f) & (change > 0.0))
        least = where(rising, minimum(maximum(f + change, full(0.0)), full(max_f)), least)
        if not any_lane(going):
            break
        if k == 0:
            # As for a stock that changes at one rate all year.
            bend = mean.value * mean.by_f * (2.0 + 1.45 * f * mean.by_f)
        else:
            bend = (slope - last_slope) / (f - last_f)
        bold &= rising
        halley = f + change * slope / maximum(0.5 * slope, slope + 0.5 * bend * change)
        last_f, last_slope = f, slope
        f = where(going, where(bold, minimum(maximum(least, halley), full(max_f)), least), f)
    f = where(solved & (f + change <= max_f), f + change, math.nan)
    value = mean.value * (1.0 + mean.by_f * change)
    return f, Sloped(value, mean.by_log_x, mean.by_f, mean.by_log_r, mean.by_p)
