"""The production model: the history that parameters and yields imply, and its residuals."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Array
from mcfish.core.surplus_year import (
    Sloped,
    SurplusGrowth,
    f_for_yield,
    log_biomass_after,
    log_biomass_at,
    logrel,
    logrel_slope,
    mean_biomass,
    yield_elasticity,
)
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import exp, finite, log, maximum, minimum
from mcfish.numerics.lanes import WIDTH, Lanes, Packs, any_lane, full, where
from mcfish.numerics.linear import clear

# The arrays that the production kernels share.
#
# Years are counted from zero. An axis of year + 1 also holds 1 January after the last catch.


PARAMETERS = 4
B1, K, EXPONENT, MSY = range(PARAMETERS)
"""Where the logarithms of B1/K, K, n and MSY are among the parameters."""
YEAR_MEAN = -1.0
"""The `time` of an index that follows mean biomass."""


class Model(NamedTuple):
    logistic: bool
    max_f: float
    penalty_weight: float
    time: Array
    """(fleet,), as are the next two: when in the year the index is taken."""
    weight: Array
    known_log_q: Array
    """NaN where catchability is estimated."""


class Problems(NamedTuple):
    """Plain arrays with the replicate axis last."""

    yields: Array
    """(year,)"""
    log_index: Array
    """(fleet, year + 1), NaN where there is no observation."""
    x: Array
    """(parameter, search): the starts, as many for each replicate, and its own side by side."""
    lower: Array
    """(parameter,), as is `upper`."""
    upper: Array


class Path(NamedTuple):
    """The stock's history."""

    yields: Annotated[Packs, "year"]
    log_x: Annotated[Packs, "year+1"]
    """ln(B/K) on 1 January."""
    log_x_derivatives: Annotated[Packs, "year+1", "parameter"]
    f: Annotated[Packs, "year"]
    f_derivatives: Annotated[Packs, "year", "parameter"]
    log_r_derivatives: Annotated[Packs, "parameter"]
    p_derivatives: Annotated[Packs, "parameter"]
    mean: Annotated[Packs, "year"]
    """Of B/K."""
    log_mean_derivatives: Annotated[Packs, "year", "parameter"]
    elasticity: Annotated[Packs, "year"]
    """Of yield with respect to F."""
    barrier: Annotated[Packs, "year"]
    """A residual that is zero unless the yield is nearly more than can be taken."""
    barrier_derivatives: Annotated[Packs, "year", "parameter"]


class ResidualState(NamedTuple):
    log_index: Annotated[Packs, "fleet", "year+1"]
    """NaN where there is no observation, as is `residual`."""
    residual: Annotated[Packs, "fleet", "year+1"]
    derivatives: Annotated[Packs, "fleet", "year+1", "parameter"]
    """Of the log prediction, with its catchability's."""
    log_q: Annotated[Packs, "fleet"]
    ssq: Annotated[Packs, "fleet"]
    row: Annotated[Packs, "parameter"]
    """Spare."""


class Origin(NamedTuple):
    """The point that a step starts from."""

    x: Annotated[Packs, "parameter"]
    derivatives: Annotated[Packs, "parameter"]
    """Of ln(B/K) in the year most sensitive to MSY; of ln MSY if the search is not reparameterised.
    """
    marks: Annotated[Packs, "mark"]
    """At the positions named below."""
    row: Annotated[Packs, "parameter"]
    """Spare."""


MARKS = 10
YEAR, LOG_X, LEAST_MSY, MOST_MSY, TARGET, LENGTH, LOW, HIGH, REACH, TRIALS = range(MARKS)
"""That year, or NaN, and its ln(B/K); the bounds of ln MSY; and for the step in hand, the ln(B/K)
that it aims at, its length, the bracket of ln MSY, how far to widen that, and the trials so far."""


class Queue(NamedTuple):
    """Which search each lane holds. Arrays are (lane,)."""

    lanes: Array
    """0, 1, 2 and so on."""
    held: NDArray[np.int64]
    """A number past the last search in a lane that is idle."""


class Ending(NamedTuple):
    """Where each search stopped. Plain arrays, with the search as their last axis."""

    x: Annotated[Array, "parameter"]
    ssq: Array
    outcome: Array
    iterations: Array


class Report(NamedTuple):
    """The fit at that point. All arrays are empty when it is not wanted."""

    log_x: Annotated[Array, "year+1"]
    biomass_se: Annotated[Array, "year+1"]
    f: Annotated[Array, "year"]
    f_se: Annotated[Array, "year"]
    barrier: Annotated[Array, "year"]
    parameter_se: Annotated[Array, "parameter+1"]
    """The last is of ln FMSY."""
    log_q: Annotated[Array, "fleet"]
    ssq: Annotated[Array, "fleet"]
    residual: Annotated[Array, "fleet", "year+1"]
    degrees_of_freedom: Array


def new_queue(searches: int) -> Queue:
    return Queue(np.arange(WIDTH, dtype=float), np.full(WIDTH, searches))


# The history that parameters and yields imply, and how far it is from the indices.


_LEAST_ROOM = 0.01


@inline
def _growth(x: Packs, model: Model, path: Path) -> SurplusGrowth:
    """r = n FMSY, FMSY = MSY/BMSY and BMSY = K n^(-1/p). Fills the derivatives of ln r and p."""
    n = full(2.0) if model.logistic else exp(x[EXPONENT])
    p = n - 1.0
    log_k_over_bmsy = logrel(p)
    path.log_r_derivatives[MSY], path.log_r_derivatives[K] = full(1.0), full(-1.0)
    if not model.logistic:
        path.log_r_derivatives[EXPONENT] = 1.0 + n * logrel_slope(p, log_k_over_bmsy)
        path.p_derivatives[EXPONENT] = n
    return SurplusGrowth(n * exp(x[MSY] - x[K] + log_k_over_bmsy), p, model.logistic)


@inline
def _slope_at_fixed_f(quantity: Sloped, path: Path, y: int, j: int) -> Lanes:
    by_growth = (
        quantity.by_log_r * path.log_r_derivatives[j] + quantity.by_p * path.p_derivatives[j]
    )
    return quantity.by_log_x * path.log_x_derivatives[y, j] + by_growth


@step
def project(x: Packs, model: Model, path: Path) -> SurplusGrowth:
    """Fill `path`, which is NaN from the first year whose yield cannot be taken."""
    growth, per_k = _growth(x, model, path), exp(-x[K])
    path.log_x[0], path.log_x_derivatives[0, B1] = x[B1], full(1.0)
    for y in range(path.f.size):
        f, mean = f_for_yield(path.yields[y] * per_k, path.log_x[y], growth, model.max_f)
        end = log_biomass_after(path.log_x[y], f, mean, growth)
        path.f[y], path.mean[y], path.log_x[y + 1] = f, mean.value, end.value
        path.elasticity[y] = yield_elasticity(f, mean)
        # F moves so as to keep F K mean equal to the yield.
        response = -f / path.elasticity[y]
        for j in range(PARAMETERS):
            mean_slope = _slope_at_fixed_f(mean, path, y, j)
            f_slope = response * (mean_slope + (1.0 if j == K else 0.0))
            path.f_derivatives[y, j] = f_slope
            path.log_mean_derivatives[y, j] = mean_slope + mean.by_f * f_slope
            path.log_x_derivatives[y + 1, j] = (
                _slope_at_fixed_f(end, path, y, j) + end.by_f * f_slope
            )
    return growth


@step
def _elasticity(log_x: Lanes, f: Lanes, r: Lanes, p: Lanes, logistic: bool) -> Lanes:
    return yield_elasticity(f, mean_biomass(exp(log_x), log_x, f, SurplusGrowth(r, p, logistic)))


@inline
def _sloped_elasticity(log_x: Lanes, f: Lanes, growth: SurplusGrowth) -> Sloped:
    """By forward differences: these are second derivatives, and are seldom needed."""
    (r, p, logistic), h = growth, 1e-7
    value = _elasticity(log_x, f, r, p, logistic)
    return Sloped(
        value,
        (_elasticity(log_x + h, f, r, p, logistic) / value - 1.0) / h,
        (_elasticity(log_x, f + h, r, p, logistic) / value - 1.0) / h,
        (_elasticity(log_x, f, r * (1.0 + h), p, logistic) / value - 1.0) / h,
        full(0.0) if logistic else (_elasticity(log_x, f, r, p + h, logistic) / value - 1.0) / h,
    )


@inline
def _barrier(y: int, growth: SurplusGrowth, model: Model, path: Path) -> Lanes:
    """A barrier just inside the feasible region, along which a search can slide.

    Merely rejecting infeasible steps would leave it stuck where it first met the edge. The room
    that is left is the lesser of yield's elasticity and F's share still unused.
    """
    f, unused = path.f[y], 1.0 - path.f[y] / model.max_f
    on_barrier = minimum(path.elasticity[y], unused) < _LEAST_ROOM
    path.barrier[y] = full(0.0)
    if any_lane(on_barrier):
        # The path's own elasticity is too rough for a residual.
        peak = _sloped_elasticity(path.log_x[y], f, growth)
        path.barrier[y] = where(on_barrier, log(_LEAST_ROOM / minimum(peak.value, unused)), 0.0)
        for j in range(PARAMETERS):
            by_peak = _slope_at_fixed_f(peak, path, y, j) + peak.by_f * path.f_derivatives[y, j]
            by_limit = -path.f_derivatives[y, j] / (model.max_f - f)
            path.barrier_derivatives[y, j] = where(unused < peak.value, by_limit, by_peak)
    return path.barrier[y]


@inline
def _log_x_seen(
    time: float, y: int, growth: SurplusGrowth, path: Path, derivatives: Packs
) -> Lanes:
    """ln(B/K) as an index taken at `time` sees it. Fills its `derivatives`."""
    if time == 0.0 or y == path.f.size:
        for j in range(PARAMETERS):
            derivatives[j] = path.log_x_derivatives[y, j]
        return path.log_x[y]
    if time == YEAR_MEAN:
        for j in range(PARAMETERS):
            derivatives[j] = path.log_mean_derivatives[y, j]
        return log(path.mean[y])
    seen = log_biomass_at(time, path.log_x[y], path.f[y], growth)
    for j in range(PARAMETERS):
        derivatives[j] = _slope_at_fixed_f(seen, path, y, j) + seen.by_f * path.f_derivatives[y, j]
    return seen.value


@inline
def _fit_catchability(i: int, residuals: ResidualState) -> Lanes:
    """ln q is the mean log ratio of index to biomass, so its derivatives are means too."""
    count = log_q = full(0.0)
    clear(residuals.row)
    for y in range(residuals.residual.shape[1]):
        seen = finite(residuals.log_index[i, y])
        count += where(seen, 1.0, 0.0)
        log_q += where(seen, residuals.residual[i, y], 0.0)
        for j in range(PARAMETERS):
            residuals.row[j] += where(seen, residuals.derivatives[i, y, j], 0.0)
    share = 1.0 / count
    for y in range(residuals.residual.shape[1]):
        for j in range(PARAMETERS):
            residuals.derivatives[i, y, j] -= share * residuals.row[j]
    return share * log_q


@inline
def excess_start(x: Packs) -> Lanes:
    """What the penalty squares: ln(B1/K), where that is positive."""
    return maximum(x[B1], full(0.0))


@step
def compare(
    x: Packs, growth: SurplusGrowth, model: Model, path: Path, residuals: ResidualState
) -> Lanes:
    """The sum of squares of a projected `path`; NaN if it is infeasible."""
    total = model.penalty_weight * excess_start(x) * excess_start(x)
    for y in range(path.f.size):
        barrier = _barrier(y, growth, model, path)
        total += barrier * barrier
    for i in range(model.time.size):
        for y in range(path.log_x.size):
            log_x = _log_x_seen(model.time[i], y, growth, path, residuals.derivatives[i, y])
            residuals.residual[i, y] = residuals.log_index[i, y] - log_x - x[K]
            residuals.derivatives[i, y, K] += 1.0
        known = model.known_log_q[i]
        residuals.log_q[i] = _fit_catchability(i, residuals) if math.isnan(known) else full(known)
        ssq = full(0.0)
        for y in range(path.log_x.size):
            residual = residuals.residual[i, y] - residuals.log_q[i]
            residuals.residual[i, y] = residual
            ssq += where(finite(residuals.log_index[i, y]), residual * residual, 0.0)
        residuals.ssq[i] = model.weight[i] * ssq
        total += residuals.ssq[i]
    return where(finite(path.log_x[-1]), total, math.nan)
