"""The history that parameters and yields imply, and how far it is from the indices."""

import math

from mcfish.assessment.production.state import (
    B1,
    EXPONENT,
    MSY,
    PARAMETERS,
    YEAR_MEAN,
    K,
    Misfit,
    Model,
    Path,
)
from mcfish.core.surplus_year import (
    Growth,
    Sloped,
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
from mcfish.numerics.lanes import Lanes, Packs, any_lane, full, where
from mcfish.numerics.linear import clear

_LEAST_ROOM = 0.01


@inline
def _growth(x: Packs, model: Model, path: Path) -> Growth:
    """r = n FMSY, FMSY = MSY/BMSY and BMSY = K n^(-1/p). Fills the slopes of ln r and p."""
    n = full(2.0) if model.logistic else exp(x[EXPONENT])
    p = n - 1.0
    log_k_over_bmsy = logrel(p)
    path.log_r_slopes[MSY], path.log_r_slopes[K] = full(1.0), full(-1.0)
    if not model.logistic:
        path.log_r_slopes[EXPONENT] = 1.0 + n * logrel_slope(p, log_k_over_bmsy)
        path.p_slopes[EXPONENT] = n
    return Growth(n * exp(x[MSY] - x[K] + log_k_over_bmsy), p, model.logistic)


@inline
def _slope_at_fixed_f(quantity: Sloped, path: Path, y: int, j: int) -> Lanes:
    by_growth = quantity.by_log_r * path.log_r_slopes[j] + quantity.by_p * path.p_slopes[j]
    return quantity.by_log_x * path.log_x_slopes[y, j] + by_growth


@step
def project(x: Packs, model: Model, path: Path) -> Growth:
    """Fill `path`, which is NaN from the first year whose yield cannot be taken."""
    growth, per_k = _growth(x, model, path), exp(-x[K])
    path.log_x[0], path.log_x_slopes[0, B1] = x[B1], full(1.0)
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
            path.f_slopes[y, j] = f_slope
            path.log_mean_slopes[y, j] = mean_slope + mean.by_f * f_slope
            path.log_x_slopes[y + 1, j] = _slope_at_fixed_f(end, path, y, j) + end.by_f * f_slope
    return growth


@step
def _elasticity(log_x: Lanes, f: Lanes, r: Lanes, p: Lanes, logistic: bool) -> Lanes:
    return yield_elasticity(f, mean_biomass(exp(log_x), log_x, f, Growth(r, p, logistic)))


@inline
def _sloped_elasticity(log_x: Lanes, f: Lanes, growth: Growth) -> Sloped:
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
def _strain(y: int, growth: Growth, model: Model, path: Path) -> Lanes:
    """A barrier just inside the feasible region, along which a search can slide.

    Merely rejecting infeasible steps would leave it stuck where it first met the edge. The room
    that is left is the lesser of yield's elasticity and F's share still unused.
    """
    f, unused = path.f[y], 1.0 - path.f[y] / model.max_f
    strained = minimum(path.elasticity[y], unused) < _LEAST_ROOM
    path.strain[y] = full(0.0)
    if any_lane(strained):
        # The path's own elasticity is too rough for a residual.
        peak = _sloped_elasticity(path.log_x[y], f, growth)
        path.strain[y] = where(strained, log(_LEAST_ROOM / minimum(peak.value, unused)), 0.0)
        for j in range(PARAMETERS):
            by_peak = _slope_at_fixed_f(peak, path, y, j) + peak.by_f * path.f_slopes[y, j]
            by_limit = -path.f_slopes[y, j] / (model.max_f - f)
            path.strain_slopes[y, j] = where(unused < peak.value, by_limit, by_peak)
    return path.strain[y]


@inline
def _log_x_seen(time: float, y: int, growth: Growth, path: Path, slopes: Packs) -> Lanes:
    """ln(B/K) as an index taken at `time` sees it. Fills its `slopes`."""
    if time == 0.0 or y == path.f.size:
        for j in range(PARAMETERS):
            slopes[j] = path.log_x_slopes[y, j]
        return path.log_x[y]
    if time == YEAR_MEAN:
        for j in range(PARAMETERS):
            slopes[j] = path.log_mean_slopes[y, j]
        return log(path.mean[y])
    seen = log_biomass_at(time, path.log_x[y], path.f[y], growth)
    for j in range(PARAMETERS):
        slopes[j] = _slope_at_fixed_f(seen, path, y, j) + seen.by_f * path.f_slopes[y, j]
    return seen.value


@inline
def _fit_catchability(i: int, misfit: Misfit) -> Lanes:
    """ln q is the mean log ratio of index to biomass, so its slopes are means too."""
    count = log_q = full(0.0)
    clear(misfit.row)
    for y in range(misfit.residual.shape[1]):
        seen = finite(misfit.log_index[i, y])
        count += where(seen, 1.0, 0.0)
        log_q += where(seen, misfit.residual[i, y], 0.0)
        for j in range(PARAMETERS):
            misfit.row[j] += where(seen, misfit.slopes[i, y, j], 0.0)
    share = 1.0 / count
    for y in range(misfit.residual.shape[1]):
        for j in range(PARAMETERS):
            misfit.slopes[i, y, j] -= share * misfit.row[j]
    return share * log_q


@inline
def excess_start(x: Packs) -> Lanes:
    """What the penalty squares: ln(B1/K), where that is positive."""
    return maximum(x[B1], full(0.0))


@step
def compare(x: Packs, growth: Growth, model: Model, path: Path, misfit: Misfit) -> Lanes:
    """The sum of squares of a projected `path`; NaN if it is infeasible."""
    total = model.penalty_weight * excess_start(x) * excess_start(x)
    for y in range(path.f.size):
        strain = _strain(y, growth, model, path)
        total += strain * strain
    for i in range(model.time.size):
        for y in range(path.log_x.size):
            log_x = _log_x_seen(model.time[i], y, growth, path, misfit.slopes[i, y])
            misfit.residual[i, y] = misfit.log_index[i, y] - log_x - x[K]
            misfit.slopes[i, y, K] += 1.0
        known = model.known_log_q[i]
        misfit.log_q[i] = _fit_catchability(i, misfit) if math.isnan(known) else full(known)
        ssq = full(0.0)
        for y in range(path.log_x.size):
            residual = misfit.residual[i, y] - misfit.log_q[i]
            misfit.residual[i, y] = residual
            ssq += where(finite(misfit.log_index[i, y]), residual * residual, 0.0)
        misfit.ssq[i] = model.weight[i] * ssq
        total += misfit.ssq[i]
    return where(finite(path.log_x[-1]), total, math.nan)
