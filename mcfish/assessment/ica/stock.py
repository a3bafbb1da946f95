"""From parameters to N and F: the separable years, the VPA before them, and the plus group."""

import numpy as np

from mcfish.assessment.ica.state import (
    EMPTY,
    FIRST_F,
    LINKED,
    NONE,
    STARTED,
    Layout,
    Stock,
    Tables,
)
from mcfish.core.records import Array
from mcfish.numerics.jit import inline, kernel, step
from mcfish.numerics.lane_math import exp, exprel, log_of_normal, maximum
from mcfish.numerics.lanes import WIDTH, Lanes, Packs, any_lane, full, load, store, where

# Newton's method squares the error, so a step this short leaves only rounding error.
_LAST_STEP, _MOST_STEPS = 1e-8, 30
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
def survivors(stock: Stock, y: int, a: int) -> Lanes:
    return stock.n[y, a] * decay(stock.f[y, a] + stock.m[y, a])


@step
def load_stock(tables: Tables, start: int, layout: Layout, stock: Stock) -> None:
    """One pack of the data, and the role of each cell, which depends on the catches alone."""
    end, last = stock.n.shape[0] - 1, layout.last_age
    for y in range(end, -1, -1):
        row = min(y, end - 1)
        for a in range(stock.n.shape[1]):
            catch, m = load(tables.catch[row, a], start), load(tables.m[row, a], start)
            stock.catch[y, a], stock.m[y, a], stock.half_survival[y, a] = catch, m, decay(0.5 * m)
            stock.unfished_weight[y, a] = load(tables.unfished_weight[row, a], start)
            stock.f_before_spawning[y, a] = load(tables.f_before_spawning[row, a], start)
            if y == end:
                role = full(EMPTY if a > 0 else LINKED)
            elif a > last:
                role = where(catch > layout.negligible_catch, STARTED, EMPTY)
            elif y >= layout.first_separable:
                role = full(LINKED)
            else:
                role = where(catch <= layout.negligible_catch, EMPTY, STARTED)
                if a < last:
                    role = where(stock.role[y + 1, a + 1] == EMPTY, role, LINKED)
            stock.role[y, a] = role


@step
def _separable_years(x: Packs, layout: Layout, stock: Stock) -> None:
    """F = f S, and N = N' exp(Z) back along each cohort from its parameter."""
    end = stock.n.shape[0] - 1
    for a in range(layout.last_age):
        stock.s[a] = full(1.0) if layout.s_column[a] == NONE else decay(-x[layout.s_column[a]])
    stock.s[layout.last_age] = full(layout.last_selection)
    for y in range(end - 1, layout.first_separable - 1, -1):
        level = decay(-x[y - layout.first_separable])
        for a in range(layout.last_age + 1):
            stock.f[y, a] = level * stock.s[a]
            if layout.n_column[y, a] == NONE:
                stock.n[y, a] = stock.n[y + 1, a + 1] * exp(stock.f[y, a] + stock.m[y, a])
            else:
                stock.n[y, a] = decay(-x[layout.n_column[y, a]])
    for a in range(layout.last_age + 1):
        stock.f[end, a] = stock.f[end - 1, a]
    recruits = layout.n_column[end, 0]
    stock.n[end, 0] = stock.n[end - 1, 0] if recruits == NONE else decay(-x[recruits])


@inline
def _solve_f(ratio: Lanes, m: Lanes, half_survival: Lanes) -> Lanes:
    """The F at which catch / survivors = F/Z (exp(Z) - 1), by Newton from Pope's approximation."""
    pope = ratio * half_survival
    f = where(pope < 1e-6, pope, log_of_normal(1.0 + pope))
    going = ratio > 0.0
    for _ in range(_MOST_STEPS):
        z = maximum(f + m, full(_TINY))
        growth = exprel(z)
        change = z * (f * growth - ratio) / (z * growth + f * (1.0 + (z - 1.0) * growth))
        f = where(going, f - change, f)
        going &= abs(change) > _LAST_STEP * f
        if not any_lane(going):
            break
    return where(ratio >= 0.0, f, ratio)


@step
def _linked_cells(layout: Layout, stock: Stock, y: int) -> None:
    """The exact VPA. Of the fish that die in a year, the share F/Z is the catch."""
    for a in range(layout.last_age):
        catch, m, left = stock.catch[y, a], stock.m[y, a], stock.n[y + 1, a + 1]
        half = stock.half_survival[y, a]
        f = _solve_f(where(stock.role[y, a] == LINKED, catch / left, 0.0), m, half)
        stock.f[y, a] = f
        stock.n[y, a] = where(f == 0.0, left / (half * half), left + catch * (f + m) / f)


@step
def _terminal_f(layout: Layout, stock: Stock, y: int) -> Lanes:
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


@step
def _unlinked_cells(layout: Layout, stock: Stock, y: int) -> None:
    """A cohort starts at the terminal F with N = C/h. An empty cell has F = F(reference) S."""
    terminal, reference = _terminal_f(layout, stock, y), layout.reference_age
    level = where(stock.role[y, reference] == STARTED, terminal, stock.f[y, reference])
    for a in range(layout.last_age + 1):
        started, empty = stock.role[y, a] == STARTED, stock.role[y, a] == EMPTY
        if any_lane(started | empty):
            n = stock.catch[y, a] / caught_share(terminal, stock.m[y, a])
            stock.n[y, a] = where(started, n, stock.n[y, a])
            f = where(empty, level * stock.s[a], stock.f[y, a])
            stock.f[y, a] = where(started, terminal, f)


@step
def _fill_forwards(layout: Layout, stock: Stock, y: int) -> None:
    """The plus group from its own catch, and empty cells from the survivors of the year before."""
    last = layout.last_age
    for a in range(stock.n.shape[1]):
        if a > last:
            stock.f[y, a] = stock.f[y, last]
            stock.n[y, a] = stock.catch[y, a] / caught_share(stock.f[y, a], stock.m[y, a])
        empty = stock.role[y, a] == EMPTY
        if a > last:
            empty |= stock.f[y, a] == 0.0
        if any_lane(empty):
            n = full(0.0)
            if y > 0 and a > 0:
                for source in range(a - 1, a + (a > last)):
                    n += survivors(stock, y - 1, source)
            stock.n[y, a] = where(empty, n, stock.n[y, a])


@step
def reconstruct(x: Packs, layout: Layout, stock: Stock, first: int) -> None:
    """N and F from year `first` on. Earlier years keep the values that they have."""
    _separable_years(x, layout, stock)
    for y in range(layout.first_separable - 1, first - 1, -1):
        _linked_cells(layout, stock, y)
        _unlinked_cells(layout, stock, y)
    for y in range(first, stock.n.shape[0]):
        _fill_forwards(layout, stock, y)


@step
def first_needed(layout: Layout, stock: Stock) -> int:
    """How far back the VPA must go for the tuned years to be right: empty cells look earlier."""
    for y in range(layout.first_tuned, 0, -1):
        empty = stock.role[y, 0] == EMPTY
        for a in range(1, stock.n.shape[1]):
            empty |= stock.role[y, a] == EMPTY
        if not any_lane(empty):
            return y
    return 0


@step
def store_stock(stock: Stock, start: int, n: Array, f: Array) -> None:
    for y in range(n.shape[0]):
        for a in range(n.shape[1]):
            store(n[y, a], start, stock.n[y, a])
            store(f[y, a], start, stock.f[y, a])


@kernel
def reconstruct_packs(
    layout: Layout, tables: Tables, given: Array, x: Packs, stock: Stock, n: Array, f: Array
) -> None:
    """Fill `n` and `f`, (year, age, replicate), from `given`, (parameter, replicate)."""
    for start in range(0, given.shape[1], WIDTH):
        load_stock(tables, start, layout, stock)
        for i in range(x.size):
            x[i] = load(given[i], start)
        reconstruct(x, layout, stock, np.int64(0))
        store_stock(stock, start, n, f)
