"""Bias by scenario or by factor, with its Monte Carlo error."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from mcfish.analysis.order import Z95
from mcfish.core.records import Array
from mcfish.plotting.canvas import COLOURS, GREY, WIDTH, Canvas, named_ticks, style
from mcfish.plotting.errors import BIAS_AXIS, Errors, average, groups, is_numeric, levels_of
from mcfish.plotting.text import NORMAL, SMALL, level_name, number_text, wrapped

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
    """Mean relative error in `year`, by default the last assessed, with 95% Monte Carlo intervals.

    `by` names a factor to put along the axis, with a series for each setting of the others or, if
    they are many, their mean. Otherwise each scenario has a row or, past 40, each factor a panel.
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


def _by_scenario(errors: Errors) -> tuple[Canvas, str, dict[str, Any]]:
    cases = errors.cases
    series = {name: (errors.mean[:, at], errors.se[:, at]) for at, name in enumerate(cases.stocks)}
    names = [cases.scenario_label(at) for at in range(cases.scenarios)]
    canvas = Canvas(height=_height(len(names), len(series)))
    legend = _rows(canvas.panels[0], names, series, 4.2)
    canvas.label(BIAS_AXIS, "Scenario")
    return canvas, _BARS, legend


def _by_factor(errors: Errors, by: str) -> tuple[Canvas, str, dict[str, Any]]:
    cases, legend = errors.cases, {}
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


def _by_every_factor(errors: Errors) -> tuple[Canvas, str, dict[str, Any]]:
    cases = errors.cases
    factors = list(cases.levels)[:_MOST_FACTORS]
    named = [len(set(each)) for each in cases.levels.values() if not is_numeric(each)]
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


def _series(
    errors: Errors, stock: int, at_level: dict[Any, list[int]], settings: list[str]
) -> Series:
    """Scenarios share their draws, so the error of their mean is only known not to exceed the
    mean of their errors.
    """

    def by_level(values: Array, setting: str) -> Array:
        chosen = ([at for at in each if settings[at] == setting] for each in at_level.values())
        return np.array([average(values[each, stock]) for each in chosen])

    return {
        setting: (by_level(errors.mean, setting), by_level(errors.se, setting))
        for setting in dict.fromkeys(settings)
    }


def _levels(
    canvas: Canvas, panel: Axes, factor: str, levels: list[Any], series: Series
) -> dict[str, Any]:
    room = WIDTH / canvas.columns
    if is_numeric(levels):
        panel.set(xlabel=wrapped(factor, room - 1.2, NORMAL), ylabel=BIAS_AXIS)
        return _curves(panel, np.array(levels), series)
    panel.set(xlabel=BIAS_AXIS, ylabel=wrapped(factor, 1.3, NORMAL))
    return _rows(panel, [level_name(level) for level in levels], series, room / 3.3)


def _curves(panel: Axes, levels: Array, series: Series) -> dict[str, Any]:
    panel.axhline(0, color=GREY, linewidth=0.8)
    legend = {}
    for at, (label, (mean, se)) in enumerate(series.items()):
        known = np.isfinite(mean)
        size = 5 if len(levels) <= _MOST_ROWS else 2
        legend[label] = panel.errorbar(
            levels[known], mean[known], yerr=Z95 * se[known], ms=size, lw=1.2, **style(at)
        )
    return legend if len(series) > 1 else {}


def _rows(panel: Axes, names: list[str], series: Series, room: float) -> dict[str, Any]:
    panel.axvline(0, color=GREY, linewidth=0.8)
    legend = {}
    for at, (label, (mean, se)) in enumerate(series.items()):
        rows = np.arange(len(names)) + 0.7 * ((at + 0.5) / len(series) - 0.5)
        legend[label] = panel.errorbar(mean, rows, xerr=Z95 * se, ls="none", ms=5, **style(at))
    named_ticks(panel.yaxis, names, _MOST_ROWS, room)
    panel.set_ylim(len(names) - 0.5, -0.5)
    panel.grid(False, axis="y")
    if len(names) <= _MOST_ROWS:
        _mark_rows(panel, np.isfinite([mean for mean, _ in series.values()]).any(axis=0))
    return legend if len(series) > 1 else {}


def _mark_rows(panel: Axes, known: Any) -> None:
    for row in range(1, len(known), 2):
        panel.axhspan(row - 0.5, row + 0.5, color="#f4f4f4", linewidth=0, zorder=0)
    place: dict[str, Any] = {"transform": panel.get_yaxis_transform(), "va": "center"}
    for row in np.flatnonzero(~known).tolist():
        panel.text(0.01, row, "No estimates", size=SMALL, color=GREY, **place)


def _scenario_dots(panel: Axes, at_level: dict[Any, list[int]], mean: Array) -> None:
    numeric = is_numeric(list(at_level))
    places = list(at_level) if numeric else range(len(at_level))
    along = np.repeat(places, [len(each) for each in at_level.values()])
    values = mean[np.concatenate(list(at_level.values()))]
    x, y = (along, values) if numeric else (values, along)
    panel.scatter(x, y, s=7, color="#999999", alpha=0.6, linewidths=0, zorder=1.5)


def _height(rows: int, series: int) -> float:
    """Room for two lines of each row's name, and for its series side by side."""
    return float(np.clip(0.5 + min(rows, _MOST_ROWS) * max(0.3, 0.1 * series + 0.1), 1.8, 12.5))
