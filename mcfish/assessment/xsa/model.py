"""XSA's equations: the back-calculation, catchability, and new survivors."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfish.core.records import Array
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import exp, exprel, log, log_of_normal, maximum, minimum, polynomial
from mcfish.numerics.lanes import Lanes, Mask, Packs, any_lane, fma, full, where

# The arrays that XSA's kernels share.
#
# Years and ages are counted from zero, and only true ages appear: the plus group never feeds back
# into the fit. A *series* is one fleet at one age. The cohort of cell (y, a) is y - a + ages - 1.


class Controls(NamedTuple):
    tol: float
    maxit: int
    min_variance: float
    f_shrinkage_weight: float
    shk_yrs: int
    shk_ages: int
    power_ages: int
    """How many of the youngest ages use the power model."""
    shk_n: bool
    vpa: bool
    taper: Array
    """(year,)"""


class Start(NamedTuple):
    survivors: Array
    """(cohort, replicate)"""
    closed: Array
    """(replicate,): 1 where the last year was hardly fished, and otherwise 0."""


class Series(NamedTuple):
    """Each field is (series,). A fleet's series follow one another in order of age."""

    age: NDArray[np.int64]
    first_year: NDArray[np.int64]
    end_year: NDArray[np.int64]
    plateau: NDArray[np.int64]
    """The series whose catchability this one takes, which is itself up to `qage`."""
    alpha: Array
    beta: Array


class Cells(NamedTuple):
    """The extra row and column hold each cohort's survivors."""

    catch: Annotated[Packs, "year+1", "age+1"]
    m: Annotated[Packs, "year+1", "age+1"]
    exp_m: Annotated[Packs, "year+1", "age+1"]
    pope_catch: Annotated[Packs, "year+1", "age+1"]
    """C exp(M/2)"""
    n: Annotated[Packs, "year+1", "age+1"]
    log_n: Annotated[Packs, "year+1", "age+1"]
    f: Annotated[Packs, "year+1", "age+1"]
    z: Annotated[Packs, "year+1", "age+1"]
    """This and the rest are set only in the years of the indices."""
    cum_z: Annotated[Packs, "year+1", "age+1"]
    """Z summed from this cell to the end of its cohort."""
    discount: Annotated[Packs, "year+1", "age+1"]
    """exp(-F summed likewise)"""


class Tuning(NamedTuple):
    log_index: Annotated[Packs, "series", "year"]
    t: Annotated[Packs, "series", "year"]
    """The time weight, zero where there is no observation."""
    h: Annotated[Packs, "series", "year"]
    """What each observation says of ln N."""
    points: Annotated[Packs, "series"]
    t_sum: Annotated[Packs, "series"]
    log_q: Annotated[Packs, "series"]
    slope: Annotated[Packs, "series"]
    used: Annotated[Packs, "series"]
    """1 where the series entered the last update of the survivors."""
    u: Annotated[Packs, "year"]
    """The current series' log index, referred to 1 January."""
    precision: Annotated[Packs, "year"]
    """One over the variance of the current series' `h`; see `precision_of`."""


class Cohorts(NamedTuple):
    """The log survivors, and sums over the terms that estimate them."""

    log_s: Annotated[Packs, "cohort"]
    w: Annotated[Packs, "cohort"]
    we: Annotated[Packs, "cohort"]
    terms: Annotated[Packs, "cohort"]
    """This and the rest are set only for the standard errors."""
    fleet_mean: Annotated[Packs, "cohort"]
    """The log survivors that the fleet terms alone would give."""
    wwv: Annotated[Packs, "cohort"]
    squares: Annotated[Packs, "cohort"]


class Results(NamedTuple):
    n: Annotated[Array, "year", "age"]
    f: Annotated[Array, "year", "age"]
    survivors: Annotated[Array, "age"]
    se_internal: Annotated[Array, "age"]
    se_external: Annotated[Array, "age"]
    status: Array
    iterations: Array
    residuals: Annotated[Array, "series", "year"]
    """This and the rest have no series when diagnostics are not wanted."""
    log_q: Annotated[Array, "series"]
    slope: Annotated[Array, "series"]


# Back-calculation of numbers and F along cohorts, from their survivors.


_NO_FISH = 1e-300


@inline
def _log_numbers(n: Lanes) -> Lanes:
    return where(n > _NO_FISH, log_of_normal(n), -math.inf)


@inline
def _exact_f(f: Lanes, m: Lanes, catch_per_survivor: Lanes, open_lanes: Mask) -> Lanes:
    """Newton's method on C/N' = F (exp(Z) - 1)/Z, which is convex, from Pope's F."""
    for _ in range(50):
        z = f + m
        growth = exprel(z)
        slope_times_z = m * growth + f * (1.0 + z * growth)
        change = (f * growth - catch_per_survivor) * z / slope_times_z
        f = where(open_lanes, f - change, f)
        # Convergence is quadratic, so the next change would be below the rounding error.
        open_lanes &= abs(change) > 1e-8 * f
        if not any_lane(open_lanes):
            break
    return f


@step
def back_calculate(cells: Cells, exact: bool, first_tuned_year: int) -> None:
    """Fill N and F from the survivors on the border of `cells`."""
    for y in range(cells.n.shape[0] - 2, -1, -1):
        for a in range(cells.n.shape[1] - 1):
            m, after, log_after = cells.m[y, a], cells.n[y + 1, a + 1], cells.log_n[y + 1, a + 1]
            unfished = after * cells.exp_m[y, a]
            n = unfished + cells.pope_catch[y, a]
            log_n = _log_numbers(n)
            # F is exactly zero without catch: a rounding error would count in F shrinkage.
            fished = (cells.pope_catch[y, a] > 0.0) & (after > _NO_FISH)
            f = where(fished, maximum(log_n - log_after - m, 0.0), 0.0)
            if exact:
                f = _exact_f(f, m, cells.catch[y, a] / after, f > 0.0)
                n = where(fished, after * exp(f + m), n)
                log_n = where(fished, log_after + f + m, log_n)
            cells.n[y, a], cells.log_n[y, a], cells.f[y, a] = n, log_n, f
            if y >= first_tuned_year:
                cells.z[y, a] = z = f + m
                cells.cum_z[y, a] = cells.cum_z[y + 1, a + 1] + z
                cells.discount[y, a] = cells.discount[y + 1, a + 1] * where(fished, unfished / n, 1)


# What each index value says about numbers at age: an estimate h of ln N, and its precision.
#
# Symbols follow docs/xsa.md. Every function works on the series `s`.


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


# New log survivors: for each cohort, a weighted mean of fleet and shrinkage terms.


@inline
def terminal_cell(cells: Cells, cohort: int) -> tuple[int, int]:
    """A cohort's last cell: at the oldest true age, or in the last year."""
    last_year, last_age = cells.n.shape[0] - 2, cells.n.shape[1] - 2
    return min(cohort, last_year), last_age - max(0, cohort - last_year)


@inline
def cohort_of(cells: Cells, y: int, a: int) -> int:
    return max(0, y - a + cells.n.shape[1] - 2)


@inline
def _add_term(
    cohorts: Cohorts, c: int, present: Mask, e: Lanes, w: Lanes, precision: Lanes, errors: bool
) -> None:
    """Add the estimate `e` with weight `w`; with `errors`, to the sums for standard errors."""
    w, e, count = where(present, w, 0.0), where(present, e, 0.0), where(present, 1.0, 0.0)
    cohorts.w[c] += w
    cohorts.we[c] = fma(w, e, cohorts.we[c])
    if errors:
        deviation = e - cohorts.log_s[c]
        cohorts.terms[c] += count
        cohorts.wwv[c] += where(count > 0.0, w * w / precision, 0.0)
        cohorts.squares[c] += where(count > 0.0, w * deviation * deviation, 0.0)


@step
def _add_fleet_terms(
    controls: Controls,
    cells: Cells,
    series: Series,
    tuning: Tuning,
    cohorts: Cohorts,
    iteration: Lanes,
    errors: bool,
) -> None:
    for s in range(series.age.size):
        usable = calibrate(controls, cells, series, tuning, s, iteration)
        tuning.used[s] = where(usable, 1.0, 0.0)
        a = age_of(series, s)
        for y in years_of(series, s):
            # A mask that is made where it is used costs far less than one that is kept.
            t, precision = (
                tuning.t[s, y] * tuning.used[s],
                precision_of(controls, series, tuning, s, y),
            )
            e, w = tuning.h[s, y] - cells.cum_z[y, a], t * cells.discount[y, a] * precision
            _add_term(cohorts, cohort_of(cells, y, a), t > 0.0, e, w, precision, errors)


@inline
def _mean_positive_f(cells: Cells, years: range, ages: range) -> Lanes:
    """NaN if no F in the range is positive."""
    total, count = full(0.0), full(0.0)
    for y in years:
        for a in ages:
            total += cells.f[y, a]
            count += where(cells.f[y, a] > 0.0, 1.0, 0.0)
    return total / count


@step
def _add_f_shrinkage(controls: Controls, cells: Cells, cohorts: Cohorts, errors: bool) -> None:
    """The survivors that the terminal catch implies at the mean F of nearby cells."""
    last_year, last_age = cells.n.shape[0] - 2, cells.n.shape[1] - 2
    w = full(controls.f_shrinkage_weight)
    for c in range(cohorts.w.size if controls.shk_yrs > 0 else last_year):
        y, a = terminal_cell(cells, c)
        if a == last_age:
            f = _mean_positive_f(cells, range(y, y + 1), range(max(0, a - controls.shk_ages), a))
        else:
            f = _mean_positive_f(cells, range(max(0, y - controls.shk_yrs), y), range(a, a + 1))
        e = log(cells.catch[y, a] / (f * exprel(f + cells.m[y, a])))
        _add_term(cohorts, c, (f > 0.0) & (cells.catch[y, a] > 0.0), e, w, w, errors)


@step
def _add_n_shrinkage(controls: Controls, cells: Cells, cohorts: Cohorts, errors: bool) -> None:
    """For the youngest survivors, the tapered mean of ln N at the age they are about to reach."""
    years = controls.taper.size
    for a in range(controls.power_ages):
        all_t, t_sum, x_sum, squares = 0.0, full(0.0), full(0.0), full(0.0)
        for y in range(years):
            t, x = controls.taper[y], cells.log_n[y, a + 1]
            all_t += t
            t_sum += where(x > -math.inf, t, 0.0)
            x_sum += where(x > -math.inf, t * x, 0.0)
        e = x_sum / t_sum
        for y in range(years):
            x = cells.log_n[y, a + 1]
            squares += where(x > -math.inf, controls.taper[y] * (x - e) * (x - e), 0.0)
        w = (all_t - 1.0) / squares
        present = (squares > 0.0) & (w > 0.0)
        _add_term(cohorts, cohort_of(cells, years - 1, a), present, e, w, w, errors)


@step
def update_survivors(
    controls: Controls,
    cells: Cells,
    series: Series,
    tuning: Tuning,
    cohorts: Cohorts,
    iteration: Lanes,
    errors: bool,
) -> None:
    """Set `cohorts.log_s` from the current N and F.

    With `errors` it repeats the last update, and sums the spread of the terms about its result.
    """
    for sums in (cohorts.w, cohorts.we, cohorts.terms, cohorts.wwv, cohorts.squares):
        for c in range(sums.size):
            sums[c] = full(0.0)
    _add_fleet_terms(controls, cells, series, tuning, cohorts, iteration, errors)
    if errors:
        for c in range(cohorts.w.size):
            cohorts.fleet_mean[c] = cohorts.we[c] / cohorts.w[c]
    if controls.f_shrinkage_weight > 0:
        _add_f_shrinkage(controls, cells, cohorts, errors)
    if controls.shk_n:
        _add_n_shrinkage(controls, cells, cohorts, errors)
    for c in range(cohorts.w.size):
        cohorts.log_s[c] = where(cohorts.w[c] == 0.0, -math.inf, cohorts.we[c] / cohorts.w[c])
