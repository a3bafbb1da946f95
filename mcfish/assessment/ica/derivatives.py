"""ICA's derivatives and normal equations."""

from mcfish.assessment.ica.model import (
    AT_AGE,
    CATCH,
    EMPTY,
    LINKED,
    NONE,
    RECRUITS,
    STARTED,
    Derivatives,
    JacobianRow,
    ModelLayout,
    ResidualState,
    Series,
    StockState,
    alive,
    catch_elasticity,
    decay,
    from_survivors,
    recruits_column,
    spawners,
    spawning_biomass,
    survivors,
)
from mcfish.numerics.jit import inline, runtime_int, step
from mcfish.numerics.lanes import Lanes, Packs, any_lane, fma, full, where
from mcfish.numerics.least_squares import Search, add_residual, clear_normal
from mcfish.numerics.linear import clear

# Derivatives of ln N and F in every cell, with nothing held, as `stock` finds them.


@step
def add(target: Packs, source: Packs, weight: Lanes) -> None:
    """target += weight source. A weight of zero shuts out whatever the source holds, even NaN."""
    skipped = weight == 0.0
    if any_lane(~skipped):
        for j in range(source.size):
            target[j] = where(skipped, target[j], fma(weight, source[j], target[j]))


@inline
def add_cell(
    row: Packs, derivatives: Derivatives, y: int, a: int, weight: Lanes, by_f: Lanes
) -> None:
    """row += weight (d ln N + by_f dF)"""
    add(row, derivatives.log_n[y, a], weight)
    add(row, derivatives.f[y, a], weight * by_f)


@step
def add_log_ssb(
    row: Packs, stock: StockState, derivatives: Derivatives, y: int, weight: Lanes
) -> None:
    weight /= spawning_biomass(stock, y)
    for a in range(stock.n.shape[1]):
        add_cell(
            row, derivatives, y, a, weight * spawners(stock, y, a), -stock.f_before_spawning[y, a]
        )


@inline
def per_f(stock: StockState, y: int, a: int) -> Lanes:
    """d ln(C/h) / dF in a cell that starts from its own catch, and zero in others."""
    f = stock.f[y, a]
    started = (stock.role[y, a] == STARTED) & (f > 0.0)
    return where(started, -catch_elasticity(f, stock.m[y, a]) / f, 0.0)


@step
def _separable_years(layout: ModelLayout, stock: StockState, derivatives: Derivatives) -> None:
    for y in range(derivatives.f.shape[0] - 1, layout.first_separable - 1, -1):
        for a in range(layout.last_age + 1):
            f, log_n = derivatives.f[y, a], derivatives.log_n[y, a]
            f[y - layout.first_separable] = stock.f[y, a]
            if layout.s_column[a] != NONE:
                f[layout.s_column[a]] = stock.f[y, a]
            if layout.n_column[y, a] == NONE:
                for j in range(f.size):
                    log_n[j] = derivatives.log_n[y + 1, a + 1, j] + f[j]
            else:
                log_n[layout.n_column[y, a]] = full(1.0)


@step
def _linked_cells(layout: ModelLayout, stock: StockState, derivatives: Derivatives, y: int) -> None:
    """With the catch held, d ln N' + (d ln h / dF + 1) dF = 0."""
    for a in range(layout.last_age):
        f, linked = stock.f[y, a], stock.role[y, a] == LINKED
        response = where(linked, -f / (catch_elasticity(f, stock.m[y, a]) + f), 0.0)
        add(derivatives.f[y, a], derivatives.log_n[y + 1, a + 1], response)
        add(
            derivatives.log_n[y, a],
            derivatives.log_n[y + 1, a + 1],
            where(linked, 1.0 + response, 0.0),
        )


@step
def _unlinked_cells(
    layout: ModelLayout, stock: StockState, derivatives: Derivatives, y: int, terminal: Packs
) -> None:
    """`terminal` is room for the derivatives of the terminal F, and is zero before and after."""
    gain, reference = stock.terminal_gain[y], derivatives.f[y, layout.reference_age]
    for a in range(1, layout.last_age):
        empty, part = stock.role[y, a] == EMPTY, gain / stock.s[a]
        add(terminal, derivatives.f[y, a], part)
        add(terminal, reference, where(empty, gain, 0.0))
        if layout.s_column[a] != NONE:
            terminal[layout.s_column[a]] -= where(empty, 0.0, part * stock.f[y, a])
    for a in range(layout.last_age + 1):
        if any_lane(stock.role[y, a] == STARTED):
            add(derivatives.f[y, a], terminal, where(stock.role[y, a] == STARTED, 1.0, 0.0))
            add(derivatives.log_n[y, a], terminal, per_f(stock, y, a))
    for a in range(layout.last_age + 1):
        empty = stock.role[y, a] == EMPTY
        add(derivatives.f[y, a], reference, where(empty, stock.s[a], 0.0))
        if layout.s_column[a] != NONE:
            derivatives.f[y, a, layout.s_column[a]] += where(empty, stock.f[y, a], 0.0)
    clear(terminal)


@step
def _fill_forwards(
    layout: ModelLayout, stock: StockState, derivatives: Derivatives, y: int, first: int
) -> None:
    last = layout.last_age
    for a in range(1, stock.n.shape[1]):
        if a > last:
            add(derivatives.f[y, a], derivatives.f[y, last], full(1.0))
            add(derivatives.log_n[y, a], derivatives.f[y, a], per_f(stock, y, a))
        empty = from_survivors(layout, stock, y, a) & (stock.n[y, a] > 0.0)
        if y > first and any_lane(empty):
            for source in range(a - 1, a + (a > last)):
                share = where(empty, survivors(stock, y - 1, source) / stock.n[y, a], 0.0)
                add_cell(derivatives.log_n[y, a], derivatives, y - 1, source, share, full(-1.0))


@step
def differentiate(
    layout: ModelLayout, stock: StockState, derivatives: Derivatives, first: int, spare: Packs
) -> None:
    """The derivatives from year `first` on, which is not after the first separable year."""
    years, ages, size = derivatives.f.shape
    for y in range(first, years):
        for a in range(ages):
            clear(derivatives.log_n[y, a])
            clear(derivatives.f[y, a])
    _separable_years(layout, stock, derivatives)
    for y in range(layout.first_separable - 1, first - 1, -1):
        _linked_cells(layout, stock, derivatives, y)
        _unlinked_cells(layout, stock, derivatives, y, spare[:size])
    for y in range(first, years):
        _fill_forwards(layout, stock, derivatives, y, first)


# The normal equations, in which the years before the separable ones are constants.
#
# A residual depends on few parameters, so its derivatives are gathered along its own cohort.


@inline
def _add(row: JacobianRow, column: int, amount: Lanes) -> None:
    if column != NONE:
        row.values[column] += amount
        row.touched[column] = 1


@inline
def _add_f(
    row: JacobianRow, layout: ModelLayout, stock: StockState, y: int, a: int, weight: Lanes
) -> None:
    """row += weight dF, with dF = F (d ln f + d ln S). The year after the last has the last's F."""
    amount = weight * stock.f[y, a]
    _add(row, min(y, stock.f.shape[0] - 2) - layout.first_separable, amount)
    _add(row, layout.s_column[a], amount)


@step
def _add_cohort(
    row: JacobianRow, layout: ModelLayout, stock: StockState, y: int, a: int, weight: Lanes
) -> None:
    """row += weight d ln N at a true age: ln N is the cohort's parameter plus each Z on the way."""
    while layout.n_column[y, a] == NONE:
        _add_f(row, layout, stock, y, a, weight)
        y, a = y + 1, a + 1
    _add(row, layout.n_column[y, a], weight)


@step
def _add_log_n(
    row: JacobianRow, layout: ModelLayout, stock: StockState, y: int, a: int, weight: Lanes
) -> None:
    """row += weight d ln N, for any cell from the first separable year on."""
    after_last, plus_group = y == stock.n.shape[0] - 1, a > layout.last_age
    if not (after_last or plus_group):
        _add_cohort(row, layout, stock, y, a, weight)
        return
    if a == 0:
        _add(row, recruits_column(layout), weight)
        return
    # A plus group can be the survivors of the one before, year after year.
    while True:
        _add_f(row, layout, stock, y, a, weight * per_f(stock, y, a))
        empty = from_survivors(layout, stock, y, a) & (stock.n[y, a] > 0.0)
        if y == layout.first_separable or not any_lane(empty):
            return
        per_fish, y = weight / stock.n[y, a], y - 1
        weight = where(empty, per_fish * survivors(stock, y, a - 1), 0.0)
        _add_cohort(row, layout, stock, y, a - 1, weight)
        _add_f(row, layout, stock, y, a - 1, -weight)
        if not plus_group:
            return
        weight = where(empty, per_fish * survivors(stock, y, a), 0.0)
        _add_f(row, layout, stock, y, a, -weight)


@inline
def _add_log_seen(
    row: JacobianRow,
    layout: ModelLayout,
    series: Series,
    stock: StockState,
    y: int,
    s: int,
    log_seen: Lanes,
    weight: Lanes,
) -> None:
    """row += weight d ln X, which is the sum over X's cells of their share of d ln N + by_f dF."""
    kind, timing = series.kind[s], series.timing[s]
    summed = series.end_age[s] > series.first_age[s] + 1
    if summed:
        weight *= decay(log_seen)
    for a in range(series.first_age[s], series.end_age[s]):
        f = stock.f[y, a]
        if kind == CATCH:
            part, by_f = weight, catch_elasticity(f, stock.m[y, a]) / f
        elif kind == AT_AGE:
            part, by_f = weight * alive(stock, y, a, timing) if summed else weight, full(-timing)
        else:
            part, by_f = weight * spawners(stock, y, a), -stock.f_before_spawning[y, a]
        _add_log_n(row, layout, stock, y, a, part)
        _add_f(row, layout, stock, y, a, part * by_f)


@inline
def _use_row(search: Search, row: JacobianRow, weight: Lanes, residual: Lanes) -> None:
    """Add one residual with these derivatives, and empty the row."""
    count = 0
    for j in range(row.touched.size):
        row.columns[count] = j
        count += row.touched[j]
    columns = row.columns[:count]
    for j in columns:
        row.values[j] = where(weight > 0.0, row.values[j], 0.0)
    add_residual(search, row.values, columns, weight, residual)
    for j in columns:
        row.values[j], row.touched[j] = full(0.0), 0


@inline
def _add_held_years(
    search: Search, series: Series, residuals: ResidualState, s: int, end: int
) -> None:
    """Before year `end` an index informs only its K and ln q, with derivatives ln X and 1."""
    power, log_q = series.first_column[s], series.second_column[s]
    count, seen, squares, residual, product = full(0.0), full(0.0), full(0.0), full(0.0), full(0.0)
    for y in range(series.first_year[s], end):
        weight = residuals.weight[s, y]
        x, part = (
            where(weight > 0.0, residuals.log_seen[s, y], 0.0),
            weight * residuals.residual[s, y],
        )
        count, seen, squares = count + weight, seen + weight * x, squares + weight * x * x
        residual, product = residual + part, product + part * x
    if log_q != NONE:
        search.normal[log_q, log_q] += count
        search.gradient[log_q] += residual
    if power != NONE:
        search.normal[power, power] += squares
        search.normal[log_q, power] += seen
        search.gradient[power] += product


@step
def accumulate(
    search: Search,
    layout: ModelLayout,
    series: Series,
    stock: StockState,
    residuals: ResidualState,
    row: JacobianRow,
) -> None:
    """J'WJ and J'Wr at `search.x`, for which `stock` and `residuals` have been filled."""
    clear_normal(search)
    for s in range(series.kind.size):
        first, second = series.first_column[s], series.second_column[s]
        recruits, begin, end = series.kind[s] == RECRUITS, series.first_year[s], series.end_year[s]
        if not recruits:
            _add_held_years(search, series, residuals, s, min(end, layout.first_separable))
            begin = max(begin, layout.first_separable)
        for y in range(begin, end):
            seen = residuals.log_seen[s, y]
            if recruits:
                by_seen = 1.0 / (1.0 + decay(search.x[second] - seen))
                by_first, by_second = full(1.0), -by_seen
                if y + layout.lag >= layout.first_separable:
                    _add_cohort(row, layout, stock, y + layout.lag, runtime_int(0), full(-1.0))
            else:
                by_seen = full(1.0) if first == NONE else search.x[first]
                by_first, by_second = seen, full(1.0)
            if y >= layout.first_separable:
                _add_log_seen(row, layout, series, stock, y, s, seen, by_seen)
            _add(row, first, by_first)
            _add(row, second, by_second)
            _use_row(search, row, residuals.weight[s, y], residuals.residual[s, y])
