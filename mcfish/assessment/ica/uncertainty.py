"""Standard errors by the delta method, from the covariance Q/(m - p) (J'WJ)^-1."""

from mcfish.assessment.fitting import scaled_error, standard_error
from mcfish.assessment.ica.derivatives import add, add_log_ssb, differentiate
from mcfish.assessment.ica.model import EMPTY, Derivatives, ModelLayout, Results, StockState
from mcfish.core.records import Array
from mcfish.numerics import least_squares
from mcfish.numerics.jit import runtime_int, step
from mcfish.numerics.lanes import Lanes, Packs, any_lane, full, store
from mcfish.numerics.least_squares import Search
from mcfish.numerics.linear import clear, solve_upper


@step
def store_covariance(
    search: Search, row: Packs, variance: Lanes, start: int, errors: Array, covariance: Array
) -> None:
    """`errors` is (parameter, replicate), and has no rows if none are wanted."""
    for i in range(errors.shape[0]):
        row[i] = full(1.0)
        unscaled = least_squares.variance(search, row, runtime_int(0))
        store(errors[i], start, scaled_error(unscaled, variance))
        solve_upper(search.factor, row)
        for j in range(row.size):
            store(covariance[i, j], start, variance * row[j])
        clear(row)


@step
def store_standard_errors(
    search: Search,
    layout: ModelLayout,
    stock: StockState,
    derivatives: Derivatives,
    row: Packs,
    fbar_ages: tuple[int, int],
    variance: Lanes,
    start: int,
    results: Results,
) -> None:
    """Of logarithms. `variance` is Q/(m - p), and the covariance has been prepared."""
    (years, ages, _), yearly = results.n.shape, results.yearly_se
    first, separable = years - yearly.shape[1], layout.first_separable
    # Only a plus group without catch makes the last year depend on the VPA.
    alone = first >= separable and not any_lane(stock.role[separable, ages - 1] == EMPTY)
    differentiate(layout, stock, derivatives, separable if alone else 0, row)
    one = full(1.0)
    for y in range(first, years):
        add_log_ssb(row, stock, derivatives, y, one)
        store(yearly[0, y - first], start, standard_error(search, row, variance))
        total = full(0.0)
        for a in range(fbar_ages[0], fbar_ages[1]):
            add(row, derivatives.f[y, a], one)
            total += stock.f[y, a]
        store(yearly[1, y - first], start, standard_error(search, row, variance) / total)
        add(row, derivatives.log_n[y, 0], one)
        store(yearly[2, y - first], start, standard_error(search, row, variance))
    for a in range(ages):
        add(row, derivatives.log_n[years - 1, a], one)
        add(row, derivatives.f[years - 1, a], -one)
        store(results.survivors_se[a], start, standard_error(search, row, variance))
        for y in range(results.n_se.shape[0]):
            add(row, derivatives.log_n[y, a], one)
            store(results.n_se[y, a], start, standard_error(search, row, variance))
            add(row, derivatives.f[y, a], one)
            error = standard_error(search, row, variance)
            store(results.f_se[y, a], start, error / stock.f[y, a])
