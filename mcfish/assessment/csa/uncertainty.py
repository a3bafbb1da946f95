"""Standard errors by the delta method: S/(n - p) g'(J'WJ)^-1 g."""

from mcfish.assessment.csa.model import (
    NO_PARAMETER,
    RECRUITED,
    Derivatives,
    Model,
    Problems,
    Results,
    State,
    StockState,
    add_stage_derivatives,
    enter_year,
)
from mcfish.assessment.fitting import standard_error
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lane_math import exp
from mcfish.numerics.lanes import Lanes, full, load, store
from mcfish.numerics.least_squares import Search
from mcfish.numerics.linear import add_multiple


@step
def _add_f_derivatives(
    model: Model, stock: StockState, derivatives: Derivatives, y: int, weight: Lanes
) -> None:
    """F = ln(N + R) - ln(next N) - M"""
    columns, place = model.columns[y, : model.counts[y]], model.place[y + 1, RECRUITED]
    by_total = -stock.odds[y] if place == NO_PARAMETER else full(1.0)
    add_multiple(derivatives.row, derivatives.log_total, columns, weight * by_total)
    if place != NO_PARAMETER:
        derivatives.row[place] -= weight


@inline
def _add_ssb_derivatives(
    model: Model,
    stock: StockState,
    derivatives: Derivatives,
    problems: Problems,
    start: int,
    y: int,
) -> Lanes:
    """Gives the SSB itself."""
    f = stock.catch_f[y] + stock.log_left[y] - stock.log_n[y + 1, RECRUITED]
    ssb = full(0.0)
    for stage in range(2):
        early = load(problems.f_before_spawning[y, stage], start)
        fish = exp(stock.log_n[y, stage] - early * f)
        part = load(problems.spawning_weight[y, stage], start) * fish
        add_stage_derivatives(model, derivatives, y, stage, part)
        _add_f_derivatives(model, stock, derivatives, y, -early * part)
        ssb += part
    return ssb


@step
def store_standard_errors(
    search: Search, problems: Problems, state: State, variance: Lanes, start: int, results: Results
) -> None:
    model, stock, _, derivatives = state
    years, row = stock.m.size, derivatives.row
    for y in range(years):
        enter_year(model, stock, derivatives, y)
        for stage in range(2):
            add_stage_derivatives(model, derivatives, y, stage, full(1.0))
            store(results.stage_se[y, stage], start, standard_error(search, row, variance))
        _add_f_derivatives(model, stock, derivatives, y, full(1.0))
        store(results.f_se[y], start, standard_error(search, row, variance))
        ssb = _add_ssb_derivatives(model, stock, derivatives, problems, start, y)
        store(results.ssb_se[y], start, standard_error(search, row, variance) / ssb)
    # Both stages survive at one rate: ln survivors = ln numbers - M - F.
    for stage in range(2):
        add_stage_derivatives(model, derivatives, years - 1, stage, full(1.0))
        _add_f_derivatives(model, stock, derivatives, years - 1, full(-1.0))
        store(results.stage_se[years, stage], start, standard_error(search, row, variance))
