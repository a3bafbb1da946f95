"""Standard errors by the delta method: S/(n - p) g'(J'WJ)^-1 g."""

import math

from mcfish.assessment.sca.model import (
    Derivatives,
    ModelLayout,
    Results,
    StockState,
    Summaries,
    add_log_f_derivatives,
    enter_year,
    row_of,
)
from mcfish.numerics.jit import inline, runtime_int, step
from mcfish.numerics.lane_math import exp
from mcfish.numerics.lanes import Lanes, Packs, full, load, sqrt, store, where
from mcfish.numerics.least_squares import Search, variance
from mcfish.numerics.linear import add_multiple, clear


@inline
def _standard_error(search: Search, row: Packs, first: int, residual_variance: Lanes) -> Lanes:
    """Empties `row`. What is undetermined stays so even when the fit is perfect."""
    unscaled = variance(search, row, runtime_int(first))
    clear(row)
    return where(unscaled == math.inf, math.inf, sqrt(residual_variance * unscaled))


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
    summaries: Summaries,
    start: int,
    y: int,
) -> None:
    ssb = full(0.0)
    for a in range(stock.f.shape[1]):
        early_f = stock.f[y, a] * load(summaries.f_before_spawning[y, a], start)
        part = load(summaries.unfished_weight[y, a], start) * exp(stock.log_n[y, a] - early_f)
        columns = layout.columns[y, a, : layout.counts[y, a]]
        add_multiple(derivatives.work, derivatives.log_n[row_of(derivatives, y, a)], columns, part)
        add_log_f_derivatives(derivatives.work, layout, stock, y, a, -early_f * part)
        ssb += part
    _divide(derivatives.work, ssb)


@step
def _log_fbar_derivatives(
    layout: ModelLayout, stock: StockState, derivatives: Derivatives, summaries: Summaries, y: int
) -> None:
    total = full(0.0)
    for a in range(summaries.first_fbar_age, summaries.end_fbar_age):
        add_log_f_derivatives(derivatives.work, layout, stock, y, a, stock.f[y, a])
        total += stock.f[y, a]
    _divide(derivatives.work, total)


@step
def store_standard_errors(
    search: Search,
    layout: ModelLayout,
    stock: StockState,
    derivatives: Derivatives,
    summaries: Summaries,
    residual_variance: Lanes,
    start: int,
    results: Results,
) -> None:
    """`residual_variance` is S/(n - p), and the covariance has been prepared."""
    (years, ages), row, yearly = stock.f.shape, derivatives.work, results.yearly_se
    clear(row)
    for y in range(years):
        enter_year(layout, stock, derivatives, y)
        _log_ssb_derivatives(layout, stock, derivatives, summaries, start, y)
        first = layout.columns[y, ages - 1, 0]
        store(yearly[0, y], start, _standard_error(search, row, first, residual_variance))
        _log_fbar_derivatives(layout, stock, derivatives, summaries, y)
        store(
            yearly[1, y], start, _standard_error(search, row, layout.first_f + y, residual_variance)
        )
        row[y + ages - 1] = full(1.0)
        store(yearly[2, y], start, _standard_error(search, row, y + ages - 1, residual_variance))
    for a in range(ages):
        columns = layout.columns[years - 1, a, : layout.counts[years - 1, a]]
        add_multiple(row, derivatives.log_n[row_of(derivatives, years - 1, a)], columns, full(1.0))
        add_log_f_derivatives(row, layout, stock, years - 1, a, -stock.f[-1, a])
        store(
            results.survivors_se[a],
            start,
            _standard_error(search, row, columns[0], residual_variance),
        )
