"""New log survivors: for each cohort, a weighted mean of fleet and shrinkage terms."""

import math

from mcfish.assessment.xsa.catchability import age_of, calibrate, precision_of, years_of
from mcfish.assessment.xsa.state import Cells, Cohorts, Controls, Series, Tuning
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import exprel, log
from mcfish.numerics.lanes import Lanes, Mask, fma, full, where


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
