"""Standard errors by the delta method, from the covariance Q/(m - p) (J'WJ)^-1."""

import math

from mcfish.assessment.ica.derivatives import add, add_log_ssb, differentiate
from mcfish.assessment.ica.model import EMPTY, Derivatives, ModelLayout, Results, StockState
from mcfish.core.records import Array
from mcfish.numerics.jit import runtime_bool, runtime_int, step
from mcfish.numerics.lanes import Lanes, Packs, any_lane, full, sqrt, store, where
from mcfish.numerics.least_squares import Search, variance
from mcfish.numerics.linear import clear, solve_upper


@step
def _standard_error(search: Search, row: Packs, residual_variance: Lanes, keep: bool) -> Lanes:
    """Empties `row`, or with `keep` leaves L^-1 row in it. What is undetermined is infinite."""
    unscaled = variance(search, row, runtime_int(0))
    if not keep:
        clear(row)
    return where(unscaled == math.inf, math.inf, sqrt(residual_variance * unscaled))


@step
def store_covariance(
    search: Search,
    row: Packs,
    residual_variance: Lanes,
    start: int,
    errors: Array,
    covariance: Array,
) -> None:
    """`errors` is (parameter, replicate), and has no rows if none are wanted."""
    for i in range(errors.shape[0]):
        row[i] = full(1.0)
        store(errors[i], start, _standard_error(search, row, residual_variance, runtime_bool(True)))
        solve_upper(search.factor, row)
        for j in range(row.size):
            store(covariance[i, j], start, residual_variance * row[j])
        clear(row)


@step
def store_standard_errors(
    search: Search,
    layout: ModelLayout,
    stock: StockState,
    derivatives: Derivatives,
    row: Packs,
    fbar_ages: tuple[int, int],
    residual_variance: Lanes,
    start: int,
    results: Results,
) -> None:
    """Of logarithms. `residual_variance` is Q/(m - p), and the covariance has been prepared."""
    (years, ages, _), yearly = results.n.shape, results.yearly_se
    first, separable = years - yearly.shape[1], layout.first_separable
    # Only a plus group without catch makes the last year depend on the VPA.
    alone = first >= separable and not any_lane(stock.role[separable, ages - 1] == EMPTY)
    differentiate(layout, stock, derivatives, separable if alone else 0, row)
    one, drop = full(1.0), runtime_bool(False)
    for y in range(first, years):
        add_log_ssb(row, stock, derivatives, y, one)
        store(yearly[0, y - first], start, _standard_error(search, row, residual_variance, drop))
        total = full(0.0)
        for a in range(fbar_ages[0], fbar_ages[1]):
            add(row, derivatives.f[y, a], one)
            total += stock.f[y, a]
        store(
            yearly[1, y - first],
            start,
            _standard_error(search, row, residual_variance, drop) / total,
        )
        add(row, derivatives.log_n[y, 0], one)
        store(yearly[2, y - first], start, _standard_error(search, row, residual_variance, drop))
    for a in range(ages):
        add(row, derivatives.log_n[years - 1, a], one)
        add(row, derivatives.f[years - 1, a], -one)
        store(results.survivors_se[a], start, _standard_error(search, row, residual_variance, drop))
        for y in range(results.n_se.shape[0]):
            add(row, derivatives.log_n[y, a], one)
            store(results.n_se[y, a], start, _standard_error(search, row, residual_variance, drop))
            add(row, derivatives.f[y, a], one)
            error = _standard_error(search, row, residual_variance, drop)
            store(results.f_se[y, a], start, error / stock.f[y, a])
