"""Plots of bias: by scenario, by factor and by the number of replicates."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mcfish.core.records import Array
from mcfish.errors import InputError
from mcfish.plot.canvas import (
    COLOURS,
    DASHES,
    GREY,
    NORMAL,
    SMALL,
    WIDTH,
    Canvas,
    Legend,
    colour_bar,
    draw_cells,
    inches,
    level_name,
    named_ticks,
    number_text,
    say,
    style,
    wrapped,
)
from mcfish.plot.cases import (
    BIAS_AXIS,
    Cases,
    Errors,
    Groups,
    average,
    check_any_fits,
    check_one_value,
    dated,
    groups,
    is_numeric,
    levels_of,
)
from mcfish.stats.errors import counts, needs_scaling, scaling_note, shown_errors
from mcfish.stats.order import Z95
from mcfish.stats.reading import check_quantity
from mcfish.stats.samples import in_years, shown_years

_MOST_ROWS = 40
_MOST_FACTORS = 6
_LINEAR, _RUNAWAY = 100, 1000
"""In %. A bias beyond the second would leave those within the first looking like zero."""
_BARS = "Bars are 95% Monte Carlo intervals."
_AVERAGED = (
    "Grey dots are scenarios, and large marks their mean at each level. "
    "Bars bound the 95% Monte Carlo interval of that mean."
)

Series = dict[str, tuple[Array, Array]]
"""By label, the bias and its standard error at each level."""


def bias(
    ds: xr.Dataset, quantity: str = "ssb", by: str | None = None, *, year: int | None = None
) -> Figure:
    """Plot the mean relative error, with 95% Monte Carlo intervals.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    quantity : str, default "ssb"
        The stem of a pair of variables, such as "ssb" for `ssb_true` and `ssb_est`.
    by : str, optional
        A factor to put along the axis, with a series for each setting of the others or, if they
        are many, their mean. By default each scenario has a row or, past 40, each factor a
        panel.
    year : int, optional
        The year to show. By default the last assessed year of each scenario.

    Returns
    -------
    matplotlib.figure.Figure
        The bias is in percent of the truth. Show it as the last line of a notebook's cell, or
        write it with `savefig`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> figure = mcfish.plot.bias(ds, "ssb", by="cv")
    >>> figure.texts[0].get_text()
    'Bias in SSB in 2020: Does hidden catch bias XSA?'
    >>> figure.savefig("bias.png")
    """
    errors = Errors.of(ds, quantity, year)
    cases = errors.cases
    if by is not None:
        canvas, note, legend = _by_factor(errors, by)
    elif cases.scenarios > _MOST_ROWS and cases.levels:
        canvas, note, legend = _by_every_factor(errors)
    else:
        canvas, note, legend = _by_scenario(errors)
    if not np.isfinite(errors.se).any():
        note = "One replicate gives no Monte Carlo error."
    if (abs(errors.mean) > _RUNAWAY).any() and (abs(errors.mean) < _LINEAR).any():
        _compress(canvas)
        note += f" The scale is logarithmic beyond \N{PLUS-MINUS SIGN}{_LINEAR}%."
    heading = cases.heading(f"Bias in {errors.what}")
    return canvas.finish(heading, f"{cases.note}{note} {errors.used}", legend)


def _compress(canvas: Canvas) -> None:
    for panel in canvas.panels:
        upright = panel.get_ylabel() == BIAS_AXIS
        (panel.set_yscale if upright else panel.set_xscale)("symlog", linthresh=_LINEAR, linscale=2)
        axis = panel.yaxis if upright else panel.xaxis
        axis.set_major_formatter(FuncFormatter(lambda value, _: number_text(value)))
        panel.autoscale(axis="y" if upright else "x")


def _by_scenario(errors: Errors) -> tuple[Canvas, str, Legend]:
    cases = errors.cases
    series = {name: (errors.mean[:, at], errors.se[:, at]) for at, name in enumerate(cases.stocks)}
    names = [cases.scenario_label(at) for at in range(cases.scenarios)]
    canvas = Canvas(height=_height(len(names), len(series)))
    legend = _rows(canvas.panels[0], names, series, 4.2)
    canvas.label(BIAS_AXIS, "Scenario")
    return canvas, _BARS, legend


def _by_factor(errors: Errors, by: str) -> tuple[Canvas, str, Legend]:
    cases, legend = errors.cases, Legend()
    at_level = groups(levels_of(cases, by))
    others = [name for name in cases.levels if name != by]
    settings = [cases.levels_label(at, others) for at in range(cases.scenarios)]
    apart = len(set(settings)) <= len(COLOURS)
    height = _height(len(at_level), len(set(settings)) if apart else 1)
    canvas = Canvas(len(cases.stocks), 3, 3.4 if is_numeric(list(at_level)) else height, share=True)
    for stock, panel in enumerate(canvas.panels):
        series = _series(errors, stock, at_level, settings if apart else [""] * len(settings))
        legend = _levels(canvas, panel, by, list(at_level), series)
        if not apart:
            _scenario_dots(panel, at_level, errors.mean[:, stock])
        canvas.title(panel, cases.stocks[stock])
    return canvas, _BARS if apart else _AVERAGED, legend


def _by_every_factor(errors: Errors) -> tuple[Canvas, str, Legend]:
    cases = errors.cases
    factors = list(cases.levels)[:_MOST_FACTORS]
    named = [len(set(levels)) for levels in cases.levels.values() if not is_numeric(levels)]
    height = max(2.6, _height(max(named, default=0), 1))
    columns = cases.columns if len(cases.stocks) > 1 else 2
    canvas = Canvas(len(factors) * len(cases.stocks), columns, height)
    for at, panel in enumerate(canvas.panels):
        factor, stock = factors[at // len(cases.stocks)], at % len(cases.stocks)
        at_level = groups(cases.levels[factor])
        series = _series(errors, stock, at_level, [""] * cases.scenarios)
        _levels(canvas, panel, factor, list(at_level), series)
        _scenario_dots(panel, at_level, errors.mean[:, stock])
        canvas.title(panel, cases.stocks[stock])
    left_out = len(cases.levels) > len(factors)
    first = f"The first {len(factors)} of {len(cases.levels)} factors. " if left_out else ""
    return canvas, first + (_AVERAGED if len(factors) > 1 else _BARS), {}


def _series(errors: Errors, stock: int, at_level: Groups, settings: list[str]) -> Series:
    """Scenarios share their draws, so the error of their mean is only known not to exceed the
    mean of their errors.
    """

    def by_level(values: Array, setting: str) -> Array:
        chosen = (
            [at for at in scenarios if settings[at] == setting] for scenarios in at_level.values()
        )
        return np.array([average(values[scenarios, stock]) for scenarios in chosen])

    return {
        setting: (by_level(errors.mean, setting), by_level(errors.se, setting))
        for setting in dict.fromkeys(settings)
    }


def _levels(
    canvas: Canvas, panel: Axes, factor: str, levels: list[object], series: Series
) -> Legend:
    room = WIDTH / canvas.columns
    if is_numeric(levels):
        panel.set(xlabel=wrapped(factor, room - 1.2, NORMAL), ylabel=BIAS_AXIS)
        return _curves(panel, np.array(levels), series)
    panel.set(xlabel=BIAS_AXIS, ylabel=wrapped(factor, 1.3, NORMAL))
    return _rows(panel, [level_name(level) for level in levels], series, room / 3.3)


def _curves(panel: Axes, levels: Array, series: Series) -> Legend:
    panel.axhline(0, color=GREY, linewidth=0.8)
    legend: Legend = {}
    for at, (label, (mean, se)) in enumerate(series.items()):
        known = np.isfinite(mean)
        size = 5 if len(levels) <= _MOST_ROWS else 2
        legend[label] = panel.errorbar(
            levels[known], mean[known], yerr=Z95 * se[known], ms=size, lw=1.2, **style(at)
        )
    return legend if len(series) > 1 else {}


def _rows(panel: Axes, names: list[str], series: Series, room: float) -> Legend:
    panel.axvline(0, color=GREY, linewidth=0.8)
    legend: Legend = {}
    for at, (label, (mean, se)) in enumerate(series.items()):
        rows = np.arange(len(names)) + 0.7 * ((at + 0.5) / len(series) - 0.5)
        legend[label] = panel.errorbar(mean, rows, xerr=Z95 * se, ls="none", ms=5, **style(at))
    named_ticks(panel.yaxis, names, _MOST_ROWS, room)
    panel.set_ylim(len(names) - 0.5, -0.5)
    panel.grid(False, axis="y")
    if len(names) <= _MOST_ROWS:
        _mark_rows(panel, np.array([mean for mean, _ in series.values()]))
    return legend if len(series) > 1 else {}


def _mark_rows(panel: Axes, means: Array) -> None:
    for row in range(1, means.shape[1], 2):
        panel.axhspan(row - 0.5, row + 0.5, color="#f4f4f4", linewidth=0, zorder=0)
    place: dict[str, Any] = {"transform": panel.get_yaxis_transform(), "va": "center"}
    for row in np.flatnonzero(~np.isfinite(means).any(axis=0)).tolist():
        panel.text(0.01, row, "No estimates", size=SMALL, color=GREY, **place)


def _scenario_dots(panel: Axes, at_level: Groups, mean: Array) -> None:
    numeric = is_numeric(list(at_level))
    places = np.array(list(at_level)) if numeric else np.arange(len(at_level))
    along = np.repeat(places, [len(scenarios) for scenarios in at_level.values()])
    values = mean[np.concatenate(list(at_level.values()))]
    x, y = (along, values) if numeric else (values, along)
    panel.scatter(x, y, s=7, color="#999999", alpha=0.6, linewidths=0, zorder=1.5)


def _height(rows: int, series: int) -> float:
    """Room for two lines of each row's name, and for its series side by side."""
    return float(np.clip(0.5 + min(rows, _MOST_ROWS) * max(0.3, 0.1 * series + 0.1), 1.8, 12.5))


_MOST_CELL_ROWS = 24
_CELL_WIDTH, _SIGN_WIDTH = 0.5, 0.12
"""Inches that a cell needs for its value, and for its sign alone."""


def heat_map(
    ds: xr.Dataset,
    quantity: str = "ssb",
    x: str | None = None,
    y: str | None = None,
    *,
    year: int | None = None,
) -> Figure:
    """Plot the mean relative error over two factors, averaged over any others.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    quantity : str, default "ssb"
        The stem of a pair of variables, such as "ssb" for `ssb_true` and `ssb_est`.
    x, y : str, optional
        The factors across and down. By default the two with most levels.
    year : int, optional
        The year to show. By default the last assessed year of each scenario.

    Returns
    -------
    matplotlib.figure.Figure
        It has a panel for each stock, with the bias in percent of the truth. Show it as the
        last line of a notebook's cell, or write it with `savefig`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> figure = mcfish.plot.heat_map(ds, "fbar", x="cv", y="reporting")
    >>> figure.texts[0].get_text()
    'Bias in mean F in 2020: Does hidden catch bias XSA?'
    >>> figure.savefig("heat_map.png")
    """
    x, y = _factors(Cases.of(ds), x, y)
    errors = Errors.of(ds, quantity, year)
    cases = errors.cases
    columns, rows = groups(levels_of(cases, x)), groups(levels_of(cases, y))
    mean, se = (_table(values, rows, columns) for values in (errors.mean, errors.se))
    canvas = Canvas(len(cases.stocks), 3, max(2.6, 0.8 + 0.4 * min(len(rows), _MOST_CELL_ROWS)))
    names = [[level_name(level) for level in levels] for levels in (columns, rows)]
    beside = min(1.6 / canvas.columns**0.5, max(inches(name, SMALL) for name in names[1]) + 0.01)
    width = (WIDTH - 1.6) / canvas.columns - beside - 0.2
    written = width / len(columns) >= _CELL_WIDTH and len(rows) <= _MOST_CELL_ROWS
    signed = (
        not written and width / len(columns) >= _SIGN_WIDTH and len(rows) <= 2 * _MOST_CELL_ROWS
    )
    most = max(1, int(width / min(_CELL_WIDTH, max(inches(n, SMALL) for n in names[0]) + 0.1)))
    reach = np.abs(mean[np.isfinite(mean)]).max(initial=0) or 1
    for at, panel in enumerate(canvas.panels):
        text = partial(_text, mean[at], se[at]) if written else partial(_sign, mean[at], signed)
        mesh = draw_cells(panel, mean[at], "RdBu_r", Normalize(-reach, reach), text)
        named_ticks(panel.xaxis, names[0], most, width / min(most, len(columns)) - 0.06, 3)
        named_ticks(panel.yaxis, names[1], _MOST_CELL_ROWS, beside)
        canvas.title(panel, cases.stocks[at])
    canvas.label(x, y)
    colour_bar(canvas, mesh, BIAS_AXIS)
    note = _note(errors, [name for name in cases.levels if name not in (x, y)], mean, written)
    note += " A dash marks a negative bias." if signed else ""
    return canvas.finish(cases.heading(f"Bias in {errors.what}"), note)


def _factors(cases: Cases, x: str | None, y: str | None) -> tuple[str, str]:
    for name in (x, y):
        if name is not None:
            levels_of(cases, name)
    if x is not None and x == y:
        raise InputError(f"x and y should be different factors, not both {x!r}")
    counts = {name: len(set(each)) for name, each in cases.levels.items() if name not in (x, y)}
    spare = sorted((name for name in counts if counts[name] > 1), key=lambda name: -counts[name])
    if len(spare) < (x, y).count(None):
        raise InputError("a heat map needs two factors that vary; plot.bias shows one or none")
    return spare.pop(0) if x is None else x, spare.pop(0) if y is None else y


def _table(values: Array, rows: Groups, columns: Groups) -> Array:
    """By stock, row and column."""
    cells = [[sorted({*row} & {*column}) for column in columns.values()] for row in rows.values()]
    return np.array([[[average(own[at]) for at in row] for row in cells] for own in values.T])


def _text(mean: Array, se: Array, row: int, column: int) -> str:
    value, error = mean[row, column], se[row, column]
    form = ".1f" if abs(value) < 100 else ".0f" if abs(value) < 1e4 else ".0e"
    return f"{value:+z{form}}" + (f"\n({error:{form}})" if np.isfinite(error) else "")


def _sign(mean: Array, shown: bool, row: int, column: int) -> str:
    """In grey print, the two ends of the colour map look alike."""
    return "\N{MINUS SIGN}" if shown and mean[row, column] < 0 else ""


def _note(errors: Errors, others: list[str], mean: Array, written: bool) -> str:
    parts = [f"Each cell is the mean over {', '.join(others)}."] if others else []
    if written and np.isfinite(errors.se).any():
        bound = "an upper bound on " if others else ""
        parts.append(f"In brackets is {bound}the Monte Carlo standard error.")
    if not np.isfinite(mean).all():
        parts.append("Hatched cells have no scenario or no estimates.")
    return errors.cases.note + " ".join([*parts, errors.used])


_MOST_LINES = 6
_POINTS = 200
_AT_A_TIME = 2**17
_FIRST_SHOWN = 10
"""Where there are plenty, as the wild means of fewer would set the scale."""


def convergence(ds: xr.Dataset, quantity: str = "ssb", *, year: int | None = None) -> Figure:
    """Plot how the mean relative error settles as replicates are added.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    quantity : str, default "ssb"
        The stem of a pair of variables, such as "ssb" for `ssb_true` and `ssb_est`.
    year : int, optional
        The year to show. By default the last assessed year of each scenario.

    Returns
    -------
    matplotlib.figure.Figure
        It has a panel for each stock, and for up to 6 scenarios a running mean with its 95%
        Monte Carlo interval. Show it as the last line of a notebook's cell, or write it with
        `savefig`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> figure = mcfish.plot.convergence(ds, "ssb")
    >>> figure.axes[0].get_xlabel()
    'Replicates used'
    >>> figure.savefig("convergence.png")
    """
    check_quantity(ds, quantity)
    check_one_value(ds, f"{quantity}_est")
    cases = Cases.of(ds).with_scenarios(_MOST_LINES)
    if cases.ds.sizes["replicate"] < 2:
        raise InputError("a plot of convergence needs at least two replicates")
    years = _years(cases.ds, quantity, year)
    pair = f"{quantity}_true", f"{quantity}_est"
    scaled = needs_scaling(in_years(cases.ds, shown_years(cases.ds, year), *pair), quantity)
    canvas, legend, most = Canvas(len(cases.stocks), 3, 3.6), {}, 0
    for stock, panel in enumerate(canvas.panels):
        for at in range(cases.scenarios):
            own = cases.ds.isel(scenario=at, stock=stock)
            own = own.sel(year=years[at]) if years and "year" in own.dims else own
            n, mean, se = _running(shown_errors(own, quantity, scaled))
            legend[cases.scenario_label(at)] = _line(panel, n, 100 * mean, 100 * se, at)
            most = max(most, n.max(initial=0))
        _frame(panel)
        canvas.title(panel, cases.stocks[stock])
    what = dated(quantity, years)
    if not most:
        check_any_fits(counts(cases.ds).assign(n=0).compute(), f"an estimate of {what}")
    canvas.label("Replicates used", BIAS_AXIS)
    note = f"{cases.note}The mean over the replicates so far, with its 95% Monte Carlo interval."
    note += f" {scaling_note(quantity)}" * scaled
    return canvas.finish(cases.heading(f"Convergence of the bias in {what}"), note, legend)


def _years(ds: xr.Dataset, quantity: str, year: int | None) -> list[int]:
    """By scenario, or none for a quantity that has no years."""
    if "year" not in ds.coords or ("year" in ds.dims and "year" not in ds[f"{quantity}_est"].dims):
        return []
    return list(shown_years(ds, year).tolist())


def _running(errors: xr.DataArray) -> Array:
    """The count, mean and standard error so far, at counts spread evenly on a log scale."""
    size = errors.sizes["replicate"]
    wanted = np.geomspace(1, size, _POINTS).round()
    kept, totals, origin = [np.empty((3, 0))], np.zeros((3, 1)), None
    for start in range(0, size, _AT_A_TIME):
        values = errors.isel(replicate=slice(start, start + _AT_A_TIME)).values
        if (values := values[np.isfinite(values)]).size:
            # Sums about the first value keep their digits when the spread is small.
            origin = values[0] if origin is None else origin
            with np.errstate(over="ignore"):
                sums = totals + np.cumsum((values - origin) ** np.arange(3)[:, None], axis=1)
            totals = sums[:, -1:]
            kept.append(sums[:, np.isin(sums[0], wanted) | (sums[0] == totals[0])])
    n, first, second = np.concatenate(kept, axis=1)
    with np.errstate(all="ignore"):
        se = np.sqrt(np.maximum(second - first**2 / n, 0) / (n - 1) / n)
    return np.array([n, (origin or 0) + first / n, se])


def _line(panel: Axes, n: Array, mean: Array, se: Array, at: int) -> Line2D:
    shown = n >= (_FIRST_SHOWN if n.max(initial=0) >= 4 * _FIRST_SHOWN else 1)
    n, mean, half = n[shown], mean[shown], Z95 * se[shown]
    panel.fill_between(n, mean - half, mean + half, color=COLOURS[at], alpha=0.15, linewidth=0)
    look: dict[str, Any] = {"color": COLOURS[at], "linestyle": DASHES[at % len(DASHES)]}
    ends = [-1] if n.size else []
    return panel.plot(n, mean, marker="os"[at // len(DASHES)], ms=4, markevery=ends, **look)[0]


def _frame(panel: Axes) -> None:
    if not np.isfinite(panel.dataLim.x1):
        say(panel, "No estimates")
        return
    decades = np.log10(panel.dataLim.x1 / panel.dataLim.x0)
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.set_xscale("log")
    panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,)))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda count, _: number_text(count)))
    panel.xaxis.set_minor_formatter(NullFormatter())
