"""Standard errors by the delta method: S/(n - p) g'(J'WJ)^-1 g."""

from mcfish.assessment.fitting import standard_error
from mcfish.assessment.sca.model import (
    Derivatives,
    ModelLayout,
    Problems,
    Results,
    State,
    StockState,
    add_log_f_derivatives,
    enter_year,
    row_of,
)
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import exp
from mcfish.numerics.lanes import Lanes, Packs, full, load, store
from mcfish.numerics.least_squares import Search
from mcfish.numerics.linear import add_multiple, clear


@inline
def _divide(row: Packs, divisor: Lanes) -> None:
    inverse = 1.0 / divisor
    for j in range(row.size):
        row[j] *= inverse


@step
def _log_ssb_derivatives(
    layout: ModelLayout,
    stock: StockState,
    derivatives: Derivatives,
    problems: Problems,
    start: int,
    y: int,
) -> None:
    ssb = full(0.0)
    for a in range(stock.f.shape[1]):
        early_f = stock.f[y, a] * load(problems.f_before_spawning[y, a], start)
        part = load(problems.unfished_weight[y, a], start) * exp(stock.log_n[y, a] - early_f)
        columns = layout.columns[y, a, : layout.counts[y, a]]
        add_multiple(derivatives.work, derivatives.log_n[row_of(derivatives, y, a)], columns, part)
        add_log_f_derivatives(derivatives.work, layout, stock, y, a, -early_f * part)
        ssb += part
    _divide(derivatives.work, ssb)


@step
def _log_fbar_derivatives(
    layout: ModelLayout, stock: StockState, derivatives: Derivatives, problems: Problems, y: int
) -> None:
    total = full(0.0)
    for a in range(problems.first_fbar_age, problems.end_fbar_age):
        add_log_f_derivatives(derivatives.work, layout, stock, y, a, stock.f[y, a])
        total += stock.f[y, a]
    _divide(derivatives.work, total)


@step
def store_standard_errors(
    search: Search, problems: Problems, state: State, variance: Lanes, start: int, results: Results
) -> None:
    layout, _, stock, _, derivatives = state
    (years, ages), row, yearly = stock.f.shape, derivatives.work, results.yearly_se
    clear(row)
    for y in range(years):
        enter_year(layout, stock, derivatives, y)
        _log_ssb_derivatives(layout, stock, derivatives, problems, start, y)
        first = layout.columns[y, ages - 1, 0]
        store(yearly[0, y], start, standard_error(search, row, variance, first))
        _log_fbar_derivatives(layout, stock, derivatives, problems, y)
        store(yearly[1, y], start, standard_error(search, row, variance, layout.first_f + y))
        row[y + ages - 1] = full(1.0)
        store(yearly[2, y], start, standard_error(search, row, variance, y + ages - 1))
    for a in range(ages):
        columns = layout.columns[years - 1, a, : layout.counts[years - 1, a]]
        add_multiple(row, derivatives.log_n[row_of(derivatives, years - 1, a)], columns, full(1.0))
        add_log_f_derivatives(row, layout, stock, years - 1, a, -stock.f[-1, a])
        store(results.survivors_se[a], start, standard_error(search, row, variance, columns[0]))
