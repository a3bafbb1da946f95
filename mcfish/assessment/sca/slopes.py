"""Analytic derivatives, carried forward along cohorts a year at a time.

Whatever is predicted for a cell depends on the parameters through that cell's ln N and ln F
alone. Its slopes are therefore g + c h, where g = d ln N, h = d ln F and c is a number.
"""

from mcfish.assessment.sca.model import observed
from mcfish.assessment.sca.state import CATCH, Layout, Misfit, Series, Slopes, Stock
from mcfish.numerics.jit import inline, step
from mcfish.numerics.lanes import Lanes, Packs, fma, full, where
from mcfish.numerics.least_squares import Search, clear_normal
from mcfish.numerics.linear import add_multiple, add_outer, add_outers, clear


@inline
def row_of(slopes: Slopes, y: int, a: int) -> int:
    """Where a cell's g is in `slopes.log_n`, once `enter_year` has reached its year."""
    ages = slopes.log_n.shape[0]
    return int((y - a + ages - 1) % ages)


@inline
def add_log_f_slopes(row: Packs, layout: Layout, stock: Stock, y: int, a: int, c: Lanes) -> None:
    """row += c h"""
    row[layout.first_f + y] += c
    for k in range(stock.s_slopes.shape[1]):
        row[layout.first_shape + k] = fma(c, stock.s_slopes[a, k], row[layout.first_shape + k])


@step
def enter_year(layout: Layout, stock: Stock, slopes: Slopes, y: int) -> None:
    """Take g from 1 January of the year before to that of year y: g' = g - F h."""
    ages = slopes.log_n.shape[0]
    if y > 0:
        for a in range(ages):
            row = slopes.log_n[row_of(slopes, y - 1, a)]
            add_log_f_slopes(row, layout, stock, y - 1, a, -stock.f[y - 1, a])
        if layout.plus_group:
            stay = slopes.log_n[row_of(slopes, y - 1, ages - 1)]
            join = slopes.log_n[row_of(slopes, y, ages - 1)]
            for j in layout.columns[y, ages - 1, : layout.counts[y, ages - 1]]:
                join[j] = fma(stock.stayers[y], stay[j] - join[j], join[j])
    for a in range(ages if y == 0 else 1):
        row = slopes.log_n[row_of(slopes, y, a)]
        clear(row)
        row[y - a + ages - 1] = full(1.0)


@inline
def _cell_sums(
    series: Series, misfit: Misfit, y: int, a: int
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """The sums of w, wc, wc^2, wr and wrc over the observations of a cell."""
    w_sum = wc = wcc = wr = wrc = full(0.0)
    for s in range(series.first_of_age[a], series.first_of_age[a + 1]):
        if series.first_year[s] <= y < series.end_year[s]:
            w = where(observed(misfit, y, s), series.weight[s], 0.0)
            c, r = misfit.f_slope[y, s], misfit.residual[y, s]
            w_sum, wc, wcc = w_sum + w, wc + w * c, wcc + w * c * c
            wr, wrc = wr + w * r, wrc + w * r * c
    return w_sum, wc, wcc, wr, wrc


@step
def _add_cell(
    search: Search,
    layout: Layout,
    series: Series,
    stock: Stock,
    misfit: Misfit,
    slopes: Slopes,
    y: int,
    a: int,
) -> None:
    """With m the weighted mean of c, sum w (g + ch)^2 = (g + mh)^2 sum w + h^2 sum w (c - m)^2."""
    w, wc, wcc, wr, wrc = _cell_sums(series, misfit, y, a)
    mean = where(w > 0.0, wc / w, 0.0)
    g, h, row = slopes.log_n[row_of(slopes, y, a)], slopes.log_f, slopes.work
    columns = layout.columns[y, a, : layout.counts[y, a]]
    # This year's f and selectivity come last among the cell's parameters.
    f_columns = columns[columns.size - stock.s_slopes.shape[1] - 1 :]
    for j in columns:
        row[j], h[j] = g[j], full(0.0)
    add_log_f_slopes(row, layout, stock, y, a, mean)
    add_log_f_slopes(h, layout, stock, y, a, full(1.0))
    add_outer(search.normal, row, columns, w)
    add_outer(search.normal, h, f_columns, wcc - mean * wc)
    add_multiple(search.descent, g, columns, wr)
    add_multiple(search.descent, h, f_columns, wrc)
    for s in range(series.first_of_age[a], series.first_of_age[a + 1]):
        if series.group[s] != CATCH and series.first_year[s] <= y < series.end_year[s]:
            sums = slopes.group_sums[series.group[s]]
            seen = where(observed(misfit, y, s), 1.0, 0.0)
            add_multiple(sums, g, columns, seen)
            add_multiple(sums, h, f_columns, seen * misfit.f_slope[y, s])


@step
def accumulate(
    search: Search, layout: Layout, series: Series, stock: Stock, misfit: Misfit, slopes: Slopes
) -> None:
    """The normal equations at the parameters that `predict` last had.

    ln q follows the other parameters, which takes each group's mean from the slopes in it.
    """
    clear_normal(search)
    for s in range(series.group.size):
        group = series.group[s]
        if group != CATCH:
            count = misfit.count[group]
            slopes.group_weights[group] = where(count > 0.0, -series.weight[s] / count, 0.0)
            clear(slopes.group_sums[group])
    for y in range(stock.f.shape[0]):
        enter_year(layout, stock, slopes, y)
        for a in range(stock.f.shape[1]):
            _add_cell(search, layout, series, stock, misfit, slopes, y, a)
    add_outers(search.normal, slopes.group_sums, slopes.group_weights)
