"""Derivatives of ln N and F in every cell, with nothing held, as `stock` finds them."""

from mcfish.assessment.ica.misfit import spawners, spawning_biomass
from mcfish.assessment.ica.state import EMPTY, LINKED, NONE, STARTED, Layout, Slopes, Stock
from mcfish.assessment.ica.stock import catch_elasticity, from_survivors, survivors
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lanes import Lanes, Packs, any_lane, fma, full, where
from mcfish.numerics.linear import clear


@step
def add(target: Packs, source: Packs, weight: Lanes) -> None:
    """target += weight source. A weight of zero shuts out whatever the source holds, even NaN."""
    skipped = weight == 0.0
    if any_lane(~skipped):
        for j in range(source.size):
            target[j] = where(skipped, target[j], fma(weight, source[j], target[j]))


@inline
def add_cell(row: Packs, slopes: Slopes, y: int, a: int, weight: Lanes, by_f: Lanes) -> None:
    """row += weight (d ln N + by_f dF)"""
    add(row, slopes.log_n[y, a], weight)
    add(row, slopes.f[y, a], weight * by_f)


@step
def add_log_ssb(row: Packs, stock: Stock, slopes: Slopes, y: int, weight: Lanes) -> None:
    weight /= spawning_biomass(stock, y)
    for a in range(stock.n.shape[1]):
        add_cell(row, slopes, y, a, weight * spawners(stock, y, a), -stock.f_before_spawning[y, a])


@inline
def per_f(stock: Stock, y: int, a: int) -> Lanes:
    """d ln(C/h) / dF in a cell that starts from its own catch, and zero in others."""
    f = stock.f[y, a]
    started = (stock.role[y, a] == STARTED) & (f > 0.0)
    return where(started, -catch_elasticity(f, stock.m[y, a]) / f, 0.0)


@step
def _separable_years(layout: Layout, stock: Stock, slopes: Slopes) -> None:
    for y in range(slopes.f.shape[0] - 1, layout.first_separable - 1, -1):
        for a in range(layout.last_age + 1):
            f, log_n = slopes.f[y, a], slopes.log_n[y, a]
            f[y - layout.first_separable] = stock.f[y, a]
            if layout.s_column[a] != NONE:
                f[layout.s_column[a]] = stock.f[y, a]
            if layout.n_column[y, a] == NONE:
                for j in range(f.size):
                    log_n[j] = slopes.log_n[y + 1, a + 1, j] + f[j]
            else:
                log_n[layout.n_column[y, a]] = full(1.0)


@step
def _linked_cells(layout: Layout, stock: Stock, slopes: Slopes, y: int) -> None:
    """With the catch held, d ln N' + (d ln h / dF + 1) dF = 0."""
    for a in range(layout.last_age):
        f, linked = stock.f[y, a], stock.role[y, a] == LINKED
        response = where(linked, -f / (catch_elasticity(f, stock.m[y, a]) + f), 0.0)
        add(slopes.f[y, a], slopes.log_n[y + 1, a + 1], response)
        add(slopes.log_n[y, a], slopes.log_n[y + 1, a + 1], where(linked, 1.0 + response, 0.0))


@step
def _unlinked_cells(layout: Layout, stock: Stock, slopes: Slopes, y: int, terminal: Packs) -> None:
    """`terminal` is room for the slopes of the terminal F, and is zero before and after."""
    gain, reference = stock.terminal_gain[y], slopes.f[y, layout.reference_age]
    for a in range(1, layout.last_age):
        empty, part = stock.role[y, a] == EMPTY, gain / stock.s[a]
        add(terminal, slopes.f[y, a], part)
        add(terminal, reference, where(empty, gain, 0.0))
        if layout.s_column[a] != NONE:
            terminal[layout.s_column[a]] -= where(empty, 0.0, part * stock.f[y, a])
    for a in range(layout.last_age + 1):
        if any_lane(stock.role[y, a] == STARTED):
            add(slopes.f[y, a], terminal, where(stock.role[y, a] == STARTED, 1.0, 0.0))
            add(slopes.log_n[y, a], terminal, per_f(stock, y, a))
    for a in range(layout.last_age + 1):
        empty = stock.role[y, a] == EMPTY
        add(slopes.f[y, a], reference, where(empty, stock.s[a], 0.0))
        if layout.s_column[a] != NONE:
            slopes.f[y, a, layout.s_column[a]] += where(empty, stock.f[y, a], 0.0)
    clear(terminal)


@step
def _fill_forwards(layout: Layout, stock: Stock, slopes: Slopes, y: int, first: int) -> None:
    last = layout.last_age
    for a in range(1, stock.n.shape[1]):
        if a > last:
            add(slopes.f[y, a], slopes.f[y, last], full(1.0))
            add(slopes.log_n[y, a], slopes.f[y, a], per_f(stock, y, a))
        empty = from_survivors(layout, stock, y, a) & (stock.n[y, a] > 0.0)
        if y > first and any_lane(empty):
            for source in range(a - 1, a + (a > last)):
                share = where(empty, survivors(stock, y - 1, source) / stock.n[y, a], 0.0)
                add_cell(slopes.log_n[y, a], slopes, y - 1, source, share, full(-1.0))


@step
def differentiate(layout: Layout, stock: Stock, slopes: Slopes, first: int, spare: Packs) -> None:
    """The slopes from year `first` on, which is not after the first separable year."""
    years, ages, size = slopes.f.shape
    for y in range(first, years):
        for a in range(ages):
            clear(slopes.log_n[y, a])
            clear(slopes.f[y, a])
    _separable_years(layout, stock, slopes)
    for y in range(layout.first_separable - 1, first - 1, -1):
        _linked_cells(layout, stock, slopes, y)
        _unlinked_cells(layout, stock, slopes, y, spare[:size])
    for y in range(first, years):
        _fill_forwards(layout, stock, slopes, y, first)
