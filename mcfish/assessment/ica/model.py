"""ICA's equations: from parameters to N and F, and from those to residuals."""

import math
from typing import Annotated, NamedTuple

from mcfish.assessment.fitting import Minimum
from mcfish.assessment.packs import Integers, load_table, store_table
from mcfish.core.records import Array
from mcfish.numerics.jit import inline, kernel, runtime_int, step
from mcfish.numerics.lane_math import exp, exprel, log, log_of_normal, maximum
from mcfish.numerics.lanes import WIDTH, Lanes, Mask, Packs, any_lane, full, load, where

# The arrays that ICA's kernels share.
#
# Years and ages are counted from zero, and tables by year end with the year after the last catch.
# The parameters are, in order: ln f of each separable year; ln S; ln N of each cohort in its last
# separable cell; ln recruits of the year after, if an index sees them; each series' own. A *series*
# is the catch or one index at one age, an SSB index, or the stock-recruit term.


CATCH, AT_AGE, SSB, RECRUITS = range(4)
"""The kinds of series."""
LINKED, STARTED, EMPTY = 0.0, 1.0, 2.0
"""N comes from the cohort's next cell, from the cell's own catch, or from last year's survivors."""
NONE = -1
"""The column of what is not a parameter."""
FIRST_F = 0.3


class ModelLayout(NamedTuple):
    first_separable: int
    first_tuned: int
    """The first year that any series looks at."""
    last_age: int
    """The last true age. Any age after it is the plus group."""
    reference_age: int
    last_selection: float
    lag: int
    """From spawning to recruitment."""
    stock_parameters: int
    """How many parameters come before those of the series."""
    s_column: Integers
    """(age,)"""
    n_column: Integers
    """(year, age)"""


class Series(NamedTuple):
    """Fields are (series,) unless noted."""

    kind: Integers
    first_year: Integers
    end_year: Integers
    first_age: Integers
    end_age: Integers
    """The series sees the sum over these ages."""
    first_column: Integers
    second_column: Integers
    """Of K and ln q, or of ln alpha and ln beta."""
    timing: Array
    weight: Array
    """(year, series)"""


class Tables(NamedTuple):
    """The data, as (year, age, replicate) over the years of the catch."""

    catch: Array
    m: Array
    stock_wt: Array
    maturity: Array
    f_before_spawning: Array
    m_before_spawning: Array
    negligible_catch: Array
    """(replicate,)"""


class Earlier(NamedTuple):
    """A fit to start from."""

    first_year: int
    n: Array
    """(year, age, replicate) from `first_year` on, as is `f`."""
    f: Array
    converged: Array
    """(replicate,): 1 or 0."""


class StockState(NamedTuple):
    catch: Annotated[Packs, "year+1", "age"]
    m: Annotated[Packs, "year+1", "age"]
    unfished_weight: Annotated[Packs, "year+1", "age"]
    """What one fish on 1 January would add to the SSB if F were zero."""
    f_before_spawning: Annotated[Packs, "year+1", "age"]
    half_survival: Annotated[Packs, "year+1", "age"]
    """exp(-M/2)"""
    role: Annotated[Packs, "year+1", "age"]
    """LINKED, STARTED or EMPTY."""
    n: Annotated[Packs, "year+1", "age"]
    log_n: Annotated[Packs, "year+1", "age"]
    """Kept beside N, since along a cohort it is a sum and needs no logarithm."""
    f: Annotated[Packs, "year+1", "age"]
    s: Annotated[Packs, "age"]
    terminal_gain: Annotated[Packs, "year+1"]
    """d terminal F / d (sum of F/S), and zero where that sum does not give it."""
    catch_ratio: Annotated[Packs, "age"]
    """Catch over survivors, in the year that the VPA is solving."""
    unsolved: Annotated[Packs, "age"]
    """1 where the search for that year's F goes on."""


class ResidualState(NamedTuple):
    log_observed: Annotated[Packs, "series", "year+1"]
    """NaN where there is no observation."""
    log_seen: Annotated[Packs, "series", "year+1"]
    """ln of the catch, numbers or SSB that the series sees, before catchability."""
    weight: Annotated[Packs, "series", "year+1"]
    """Zero where there is no residual, as is `residual`."""
    residual: Annotated[Packs, "series", "year+1"]
    ssq: Annotated[Packs, "series"]
    """Weighted."""


class Derivatives(NamedTuple):
    """Derivatives with respect to the stock's parameters, for standard errors."""

    log_n: Annotated[Packs, "year", "age", "stock_parameter"]
    f: Annotated[Packs, "year", "age", "stock_parameter"]


class JacobianRow(NamedTuple):
    """The derivatives of one quantity, few of which are not zero."""

    values: Annotated[Packs, "parameter"]
    """All zero between uses, as is `touched`."""
    touched: Annotated[Integers, "parameter"]
    columns: Annotated[Integers, "parameter"]
    """Room to list those that were touched."""


class Results(NamedTuple):
    """A diagnosed axis has no length without diagnostics."""

    minimum: Minimum
    n: Annotated[Array, "year", "age"]
    f: Annotated[Array, "year", "age"]
    n_se: Annotated[Array, "diagnosed_year", "age"]
    f_se: Annotated[Array, "diagnosed_year", "age"]
    yearly_se: Annotated[Array, "summary", "reported_year"]
    """Of ln SSB, ln mean F and ln recruits, in the last year or in all."""
    survivors_se: Annotated[Array, "age"]
    x_se: Annotated[Array, "diagnosed_parameter"]
    covariance: Annotated[Array, "diagnosed_parameter", "parameter"]
    ssq: Annotated[Array, "series"]
    residuals: Annotated[Array, "diagnosed_series", "year+1"]


# From parameters to N and F: the separable years, the VPA before them, and the plus group.


# Halley's method cubes the error, so a step whose cube is this share of F leaves only rounding.
_LAST_STEP_CUBED, _MOST_STEPS = 1e-14, 30
_TINY = 1e-300


@step
def caught_share(f: Lanes, m: Lanes) -> Lanes:
    """h = F/Z (1 - exp(-Z))"""
    return f * exprel(-f - m)


@step
def catch_elasticity(f: Lanes, m: Lanes) -> Lanes:
    """d ln h / d ln F"""
    fished = f / maximum(f + m, full(_TINY))
    return 1.0 - fished + fished / exprel(f + m)


@step
def decay(z: Lanes) -> Lanes:
    """exp(-z), compiled once for all the places that are not worth a copy of their own."""
    return exp(-z)


@inline
def antilog(x: Lanes) -> Lanes:
    """exp(x), by that one copy."""
    return decay(-x)


@step
def ln(x: Lanes) -> Lanes:
    """The logarithm, compiled once."""
    return log(x)


@inline
def survivors(stock: StockState, y: int, a: int) -> Lanes:
    return stock.n[y, a] * decay(stock.f[y, a] + stock.m[y, a])


@step
def load_stock(tables: Tables, start: int, layout: ModelLayout, stock: StockState) -> None:
    """One pack of the data, and the role of each cell, which depends on the catches alone."""
    end, last = stock.n.shape[0] - 1, layout.last_age
    negligible = load(tables.negligible_catch, start)
    for y in range(end, -1, -1):
        row = min(y, end - 1)
        for a in range(stock.n.shape[1]):
            catch, m = load(tables.catch[row, a], start), load(tables.m[row, a], start)
            catch = where(catch < 0.0, math.nan, catch)
            stock.catch[y, a], stock.m[y, a], stock.half_survival[y, a] = catch, m, decay(0.5 * m)
            weight = load(tables.maturity[row, a], start) * load(tables.stock_wt[row, a], start)
            early_m = m * load(tables.m_before_spawning[row, a], start)
            stock.unfished_weight[y, a] = weight * decay(early_m)
            stock.f_before_spawning[y, a] = load(tables.f_before_spawning[row, a], start)
            if y == end:
                role = full(EMPTY if a > 0 else LINKED)
            elif a > last:
                role = where(catch > negligible, STARTED, EMPTY)
            elif y >= layout.first_separable:
                role = full(LINKED)
            else:
                role = where(catch <= negligible, EMPTY, STARTED)
                if a < last:
                    role = where(stock.role[y + 1, a + 1] == EMPTY, role, LINKED)
            stock.role[y, a] = role


@inline
def recruits_column(layout: ModelLayout) -> int:
    """The recruits of the year after the last repeat the last year's, unless an index sees them."""
    own: int = layout.n_column[-1, 0]
    return layout.n_column[-2, 0] if own == NONE else own


@step
def separable_years(x: Packs, layout: ModelLayout, stock: StockState) -> None:
    """F = f S, and ln N = ln N' + Z back along each cohort from its parameter."""
    end = stock.n.shape[0] - 1
    for a in range(layout.last_age):
        stock.s[a] = full(1.0) if layout.s_column[a] == NONE else antilog(x[layout.s_column[a]])
    stock.s[layout.last_age] = full(layout.last_selection)
    for y in range(end - 1, layout.first_separable - 1, -1):
        level = antilog(x[y - layout.first_separable])
        for a in range(layout.last_age + 1):
            f, column = level * stock.s[a], layout.n_column[y, a]
            log_n = stock.log_n[y + 1, a + 1] + f + stock.m[y, a] if column == NONE else x[column]
            stock.f[y, a], stock.log_n[y, a], stock.n[y, a] = f, log_n, exp(log_n)
    for a in range(layout.last_age + 1):
        stock.f[end, a] = stock.f[end - 1, a]
    log_recruits = x[recruits_column(layout)]
    stock.log_n[end, 0], stock.n[end, 0] = log_recruits, antilog(log_recruits)


@inline
def _approximate_f(ratio: Lanes, m: Lanes, half_survival: Lanes) -> Lanes:
    """Pope's e^F - 1 = ratio e^(-M/2), over 1 + (Z^2 - F^2)/24, the next term of the series."""
    pope = ratio * half_survival
    # The F in that term is 2 pope / (2 + pope).
    pope *= 24.0 * (2.0 + pope) / ((24.0 + m * m) * (2.0 + pope) + 4.0 * m * pope)
    return where(pope < 1e-6, pope, log_of_normal(1.0 + pope))


@inline
def _halley_step(f: Lanes, ratio: Lanes, m: Lanes) -> Lanes:
    """What to take from F, towards the root of F g - ratio with g = (exp(Z) - 1)/Z."""
    z = maximum(f + m, full(_TINY))
    g, fished = exprel(z), f / z
    rise = 1.0 + (z - 1.0) * g  # Z dg/dZ
    excess, slope = f * g - ratio, g + fished * rise
    # dg/dZ is 1/2 at Z = 0, where its formula fails.
    bend = fished * (1.0 + z * g) + (1.0 - fished) * 2.0 * where(z < 1e-4, 0.5, rise / z)
    return excess * slope / (slope * slope - 0.5 * excess * bend)


@step
def _linked_cells(layout: ModelLayout, stock: StockState, y: int) -> None:
    """The exact VPA: catch / survivors = F/Z (exp(Z) - 1), and F/Z of the deaths are the catch.

    Each loop is over the ages, whose sums the processor can then overlap.
    """
    f, m, ratio, going = stock.f[y], stock.m[y], stock.catch_ratio, stock.unsolved
    for a in range(layout.last_age):
        ratio[a] = where(stock.role[y, a] == LINKED, stock.catch[y, a] / stock.n[y + 1, a + 1], 0.0)
        f[a] = _approximate_f(ratio[a], m[a], stock.half_survival[y, a])
        going[a] = where(ratio[a] > 0.0, 1.0, 0.0)
    for _ in range(_MOST_STEPS):
        any_going = False
        for a in range(layout.last_age):
            if any_lane(going[a] > 0.0):
                change = where(going[a] > 0.0, _halley_step(f[a], ratio[a], m[a]), 0.0)
                f[a] -= change
                far = abs(change * change * change) > _LAST_STEP_CUBED * f[a]
                going[a] = where(far, 1.0, 0.0)
                any_going |= any_lane(far)
        if not any_going:
            break
    for a in range(layout.last_age):
        f[a] = where(ratio[a] >= 0.0, f[a], ratio[a])
        left, half, z = stock.n[y + 1, a + 1], stock.half_survival[y, a], f[a] + m[a]
        unfished = f[a] == 0.0
        n = where(unfished, left, left * f[a] + stock.catch[y, a] * z)
        stock.n[y, a] = n / where(unfished, half * half, f[a])
        stock.log_n[y, a] = stock.log_n[y + 1, a + 1] + z


@step
def _terminal_f(layout: ModelLayout, stock: StockState, y: int) -> Lanes:
    """S(L) times the mean of F/S over the true ages but the first and last.

    Cells that are not linked take their F from it or from the reference age, so it solves a
    linear equation. If that has no positive root, the year's catches say nothing of its F.
    """
    reference = layout.reference_age
    through_reference = where(stock.role[y, reference] == STARTED, 1.0, 0.0)
    known, multiple = full(0.0), full((layout.last_age - 1) / layout.last_selection)
    for a in range(1, layout.last_age):
        role, inverse = stock.role[y, a], 1.0 / stock.s[a]
        known += where(role == EMPTY, stock.f[y, reference], stock.f[y, a] * inverse)
        multiple -= where(role == STARTED, inverse, where(role == EMPTY, through_reference, 0.0))
    solved = (known > 0.0) & (multiple > 0.0)
    stock.terminal_gain[y] = where(solved, 1.0 / multiple, 0.0)
    return where(solved, known / multiple, FIRST_F * layout.last_selection)


@inline
def _set_n(stock: StockState, y: int, a: int, chosen: Mask, n: Lanes) -> None:
    stock.n[y, a] = where(chosen, n, stock.n[y, a])
    stock.log_n[y, a] = where(chosen, ln(n), stock.log_n[y, a])


@step
def _unlinked_cells(layout: ModelLayout, stock: StockState, y: int) -> None:
    """A cohort starts at the terminal F with N = C/h. An empty cell has F = F(reference) S."""
    terminal, reference = _terminal_f(layout, stock, y), layout.reference_age
    level = where(stock.role[y, reference] == STARTED, terminal, stock.f[y, reference])
    for a in range(layout.last_age + 1):
        started, empty = stock.role[y, a] == STARTED, stock.role[y, a] == EMPTY
        if any_lane(started | empty):
            n = stock.catch[y, a] / caught_share(terminal, stock.m[y, a])
            _set_n(stock, y, a, started, n)
            f = where(empty, level * stock.s[a], stock.f[y, a])
            stock.f[y, a] = where(started, terminal, f)


@inline
def from_survivors(layout: ModelLayout, stock: StockState, y: int, a: int) -> Mask:
    """The empty cells, and a plus group that is not fished."""
    empty = stock.role[y, a] == EMPTY
    return empty | (stock.f[y, a] == 0.0) if a > layout.last_age else empty


@step
def _fill_forwards(layout: ModelLayout, stock: StockState, y: int) -> None:
    """The plus group from its own catch, and empty cells from the survivors of the year before."""
    last = layout.last_age
    for a in range(stock.n.shape[1]):
        if a > last:
            stock.f[y, a] = stock.f[y, last]
            n = stock.catch[y, a] / caught_share(stock.f[y, a], stock.m[y, a])
            stock.n[y, a], stock.log_n[y, a] = n, ln(n)
        empty = from_survivors(layout, stock, y, a)
        if any_lane(empty):
            n = full(0.0)
            if y > 0 and a > 0:
                for source in range(a - 1, a + (a > last)):
                    n += survivors(stock, y - 1, source)
            _set_n(stock, y, a, empty, n)


@step
def complete(layout: ModelLayout, stock: StockState, first: int, end: int) -> None:
    """All else of N and F in the years `first` to `end`, given `separable_years` and later ones."""
    for y in range(min(end, layout.first_separable) - 1, first - 1, -1):
        _linked_cells(layout, stock, y)
        _unlinked_cells(layout, stock, y)
    for y in range(first, end):
        _fill_forwards(layout, stock, y)


@step
def first_needed(layout: ModelLayout, stock: StockState) -> int:
    """How far back the VPA must go for the tuned years to be right: empty cells look earlier."""
    for y in range(layout.first_tuned, 0, -1):
        empty = stock.role[y, 0] == EMPTY
        for a in range(1, stock.n.shape[1]):
            empty |= stock.role[y, a] == EMPTY
        if not any_lane(empty):
            return y
    return 0


@kernel
def reconstruct_packs(
    layout: ModelLayout,
    tables: Tables,
    given: Array,
    x: Packs,
    stock: StockState,
    n: Array,
    f: Array,
) -> None:
    """Fill `n` and `f`, (year, age, replicate), from `given`, (parameter, replicate)."""
    for start in range(0, given.shape[1], WIDTH):
        load_stock(tables, start, layout, stock)
        load_table(given, start, x)
        separable_years(x, layout, stock)
        complete(layout, stock, runtime_int(0), n.shape[0])
        store_table(n, start, stock.n)
        store_table(f, start, stock.f)


# From N and F to residuals.


@inline
def spawners(stock: StockState, y: int, a: int) -> Lanes:
    """One age's part of the SSB."""
    early_f = stock.f[y, a] * stock.f_before_spawning[y, a]
    return stock.n[y, a] * stock.unfished_weight[y, a] * decay(early_f)


@inline
def alive(stock: StockState, y: int, a: int, timing: float) -> Lanes:
    """N exp(-t Z)"""
    return stock.n[y, a] * decay(timing * (stock.f[y, a] + stock.m[y, a]))


@step
def spawning_biomass(stock: StockState, y: int) -> Lanes:
    total = full(0.0)
    for a in range(stock.n.shape[1]):
        total += spawners(stock, y, a)
    return total


@step
def load_observations(values: Array, start: int, series: Series, residuals: ResidualState) -> None:
    """`values` is (observation, replicate): the years of one series after another."""
    row = 0
    for s in range(series.kind.size):
        for y in range(series.first_year[s], series.end_year[s]):
            value = load(values[row], start) if series.weight[y, s] else full(0.0)
            residuals.log_observed[s, y] = where(value > 0.0, ln(value), math.nan)
            row += 1


@step
def see_catches(series: Series, stock: StockState, residuals: ResidualState) -> None:
    """ln(N h), for which the separable years are enough."""
    for s in range(series.kind.size):
        a = series.first_age[s]
        if series.kind[s] == CATCH:
            for y in range(series.first_year[s], series.end_year[s]):
                share = caught_share(stock.f[y, a], stock.m[y, a])
                residuals.log_seen[s, y] = stock.log_n[y, a] + ln(share)


@step
def see_indices(series: Series, stock: StockState, residuals: ResidualState, first: int) -> None:
    """What each other series sees of the stock, from year `first` on."""
    for s in range(series.kind.size):
        kind, a, timing = series.kind[s], series.first_age[s], series.timing[s]
        if kind == CATCH:
            continue
        for y in range(max(series.first_year[s], first), series.end_year[s]):
            if kind != AT_AGE:
                seen = ln(spawning_biomass(stock, y))
            elif series.end_age[s] == a + 1:
                seen = stock.log_n[y, a] - timing * (stock.f[y, a] + stock.m[y, a])
            else:
                total = full(0.0)
                for older in range(a, series.end_age[s]):
                    total += alive(stock, y, older, timing)
                seen = ln(total)
            residuals.log_seen[s, y] = seen


@step
def compare(
    x: Packs, layout: ModelLayout, series: Series, stock: StockState, residuals: ResidualState
) -> Lanes:
    """ln I - K ln X - ln q, or ln R - ln(alpha SSB / (beta + SSB)). Gives the weighted total.

    A cell that the model leaves with no fish at all has no residual.
    """
    ssq = full(0.0)
    for s in range(series.kind.size):
        first = full(1.0) if series.first_column[s] == NONE else x[series.first_column[s]]
        second = full(0.0) if series.second_column[s] == NONE else x[series.second_column[s]]
        squares = full(0.0)
        for y in range(series.first_year[s], series.end_year[s]):
            observed, seen = residuals.log_observed[s, y], residuals.log_seen[s, y]
            if series.kind[s] == RECRUITS:
                observed += stock.log_n[y + layout.lag, 0]
                predicted = first - ln(1.0 + decay(seen - second))
            else:
                predicted = first * seen + second
            used = (observed > -math.inf) & ~(seen == -math.inf)
            residual = where(used, observed - predicted, 0.0)
            residuals.residual[s, y] = residual
            residuals.weight[s, y] = where(used, series.weight[y, s], 0.0)
            squares += series.weight[y, s] * residual * residual
        residuals.ssq[s] = squares
        ssq += squares
    return ssq
