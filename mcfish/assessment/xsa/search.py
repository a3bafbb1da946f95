"""XSA's iteration, for one pack of replicates after another."""

import math

from mcfish.assessment.packs import store_table
from mcfish.assessment.xsa.model import (
    FLAT_SLOPE,
    LOG_N_CAP,
    Cells,
    Cohorts,
    Controls,
    Results,
    Series,
    Start,
    Tuning,
    back_calculate,
    cohort_of,
    terminal_cell,
    update_survivors,
)
from mcfish.core.records import Array, Status
from mcfish.numerics.jit import kernel, step
from mcfish.numerics.lane_math import exp, finite, log, maximum
from mcfish.numerics.lanes import (
    WIDTH,
    Lanes,
    Mask,
    Packs,
    any_lane,
    full,
    load,
    sqrt,
    store,
    where,
)

_CONVERGED, _AT_LIMIT = float(Status.CONVERGED), float(Status.ITERATION_LIMIT)
_ON_BOUND, _FAILED = float(Status.ON_BOUND), float(Status.FAILED)


@step
def _load_catch(
    catch: Array, m: Array, survivors: Array, start: int, cells: Cells, cohorts: Cohorts
) -> None:
    """Take a pack's catch and M, and the survivors that each cohort starts from."""
    for y in range(cells.n.shape[0] - 1):
        for a in range(cells.n.shape[1] - 1):
            cells.catch[y, a] = maximum(load(catch[y, a], start), 0.0)
            cells.m[y, a] = load(m[y, a], start)
            half_year = exp(0.5 * cells.m[y, a])
            cells.exp_m[y, a] = half_year * half_year
            cells.pope_catch[y, a] = cells.catch[y, a] * half_year
    for c in range(cohorts.w.size):
        y, a = terminal_cell(cells, c)
        cohorts.log_s[c] = log(load(survivors[c], start))
        cells.discount[y + 1, a + 1] = full(1.0)


@step
def _load_indices(indices: Array, taper: Array, start: int, series: Series, tuning: Tuning) -> None:
    """Only a positive index value is an observation."""
    for s in range(series.age.size):
        points, t_sum = full(0.0), full(0.0)
        for y in range(series.first_year[s], series.end_year[s]):
            index = load(indices[s, y], start)
            tuning.log_index[s, y] = where(index > 0.0, log(index), 0.0)
            tuning.t[s, y] = where(index > 0.0, taper[y], 0.0)
            points += where(index > 0.0, 1.0, 0.0)
            t_sum += tuning.t[s, y]
        tuning.points[s], tuning.t_sum[s], tuning.slope[s] = points, t_sum, full(1.0)


@step
def _adopt_survivors(cells: Cells, cohorts: Cohorts, running: Mask) -> None:
    """A finished lane keeps its survivors, so later iterations only repeat its last one."""
    for c in range(cohorts.w.size):
        y, a = terminal_cell(cells, c)
        log_s = where(running, cohorts.log_s[c], cells.log_n[y + 1, a + 1])
        cells.log_n[y + 1, a + 1], cells.n[y + 1, a + 1] = log_s, exp(log_s)


@step
def _change_in_f(cells: Cells, closed: Mask, earlier: Packs) -> Lanes:
    """The mean squared difference of the last year's F from `earlier`, which it then replaces.

    In a closure F is zero whatever the survivors are, so ln N takes its place.
    """
    last_year, total = cells.n.shape[0] - 2, full(0.0)
    for a in range(earlier.size):
        now = where(closed, cells.log_n[last_year, a], cells.f[last_year, a])
        change = where(now == earlier[a], 0.0, now - earlier[a])  # ln N is -inf without fish
        total += change * change
        earlier[a] = now
    return total / earlier.size


@step
def _iterate(
    controls: Controls,
    cells: Cells,
    series: Series,
    tuning: Tuning,
    cohorts: Cohorts,
    closed: Mask,
    past_f: Packs,
) -> tuple[Lanes, Mask]:
    """The number of iterations in each lane, and the lanes that were stopped by `maxit`."""
    first_tuned_year = cells.n.shape[0]
    for year in series.first_year:
        first_tuned_year = min(first_tuned_year, year)
    # The test looks two iterations back; the first two are compared with F = 1 and F = 0.
    for a in range(past_f.shape[1]):
        past_f[1, a], past_f[0, a] = full(1.0), full(0.0)
    iterations = full(0.0)
    running = iterations == 0.0
    for k in range(1, controls.maxit + 1):
        iterations = where(running, k, iterations)
        _adopt_survivors(cells, cohorts, running)
        back_calculate(cells, controls.vpa, first_tuned_year)
        update_survivors(controls, cells, series, tuning, cohorts, iterations, False)
        running &= _change_in_f(cells, closed, past_f[k % 2]) > controls.tol
        if not any_lane(running):
            break
    return iterations, running


@step
def _status(cells: Cells, series: Series, tuning: Tuning, cohorts: Cohorts, stopped: Mask) -> Lanes:
    last_year = cells.n.shape[0] - 2
    status, total, used = where(stopped, _AT_LIMIT, _CONVERGED), full(0.0), full(0.0)
    for y in range(last_year + 1):
        for a in range(cells.n.shape[1] - 1):
            total += cells.n[y, a] + cells.f[y, a]
    for c in range(cohorts.w.size):
        total += exp(cohorts.log_s[c])
    failed = ~finite(total)
    for s in range(series.age.size):
        used += tuning.used[s]
        flat = ~(abs(tuning.slope[s]) >= FLAT_SLOPE)
        for y in range(series.first_year[s], series.end_year[s]):
            observed = tuning.t[s, y] > 0.0
            capped = observed & (tuning.used[s] > 0.0) & (tuning.h[s, y] >= LOG_N_CAP)
            status = where(capped, _ON_BOUND, status)
            # Leaving out a flat regression must not pass off a sampled cohort as extinct.
            failed |= flat & observed & (cohorts.w[cohort_of(cells, y, series.age[s])] == 0.0)
    return where(failed | (used == 0.0), _FAILED, status)


@step
def _store_stock(cells: Cells, cohorts: Cohorts, start: int, results: Results) -> None:
    """Standard errors are defined as the Lowestoft program prints them."""
    last_year = cells.n.shape[0] - 2
    store_table(results.n, start, cells.n)
    store_table(results.f, start, cells.f)
    for a in range(cells.n.shape[1] - 1):
        c = cohort_of(cells, last_year, a)
        # The spread is taken about the fleets' own mean, so the pull of shrinkage adds to it.
        pull, degrees_of_freedom = cohorts.log_s[c] - cohorts.fleet_mean[c], cohorts.terms[c] - 1.0
        spread = cohorts.squares[c] / cohorts.w[c] + pull * pull
        external = where(degrees_of_freedom > 0.0, sqrt(spread / degrees_of_freedom), math.nan)
        store(results.survivors[a], start, exp(cohorts.log_s[c]))
        store(results.se_internal[a], start, sqrt(cohorts.wwv[c]) / cohorts.w[c])
        store(results.se_external[a], start, external)
    if results.n.shape[1] == cells.n.shape[1]:
        # The fish that enter the plus group. Its own catch replaces them wherever it can.
        store(results.n[0, -1], start, full(0.0))
        for y in range(last_year):
            store(results.n[y + 1, -1], start, exp(cohorts.log_s[y]))


@step
def _store_tuning(
    cells: Cells, series: Series, tuning: Tuning, start: int, results: Results
) -> None:
    for s in range(results.residuals.shape[0]):
        used = tuning.used[s] > 0.0
        store(results.log_q[s], start, where(used, tuning.log_q[s], math.nan))
        store(results.slope[s], start, tuning.slope[s])
        for y in range(series.first_year[s], series.end_year[s]):
            residual = tuning.h[s, y] - cells.log_n[y, series.age[s]]
            observed = used & (tuning.t[s, y] > 0.0)
            store(results.residuals[s, y], start, where(observed, residual, math.nan))


@kernel
def fit_packs(
    controls: Controls,
    series: Series,
    catch: Array,
    m: Array,
    indices: Array,
    first: Start,
    state: tuple[Cells, Tuning, Cohorts],
    past_f: Packs,
    results: Results,
) -> None:
    """Fit every replicate. `catch` and `m` are (year, age, replicate); `indices` is by series."""
    cells, tuning, cohorts = state
    for start in range(0, results.status.size, WIDTH):
        _load_catch(catch, m, first.survivors, start, cells, cohorts)
        _load_indices(indices, controls.taper, start, series, tuning)
        closed = load(first.closed, start) > 0.0
        iterations, stopped = _iterate(controls, cells, series, tuning, cohorts, closed, past_f)
        update_survivors(controls, cells, series, tuning, cohorts, iterations, True)
        store(results.iterations, start, iterations)
        store(results.status, start, _status(cells, series, tuning, cohorts, stopped))
        _store_stock(cells, cohorts, start, results)
        _store_tuning(cells, series, tuning, start, results)
