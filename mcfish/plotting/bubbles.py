"""Residuals and influence, as bubbles by year and age or as stems by year."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mcfish.analysis.formatting import capitalised
from mcfish.errors import InputError
from mcfish.plotting.canvas import BLUE, GREY, VERMILION, Canvas, named_ticks, whole_ticks
from mcfish.plotting.fitted import (
    by_fleet,
    check_fit,
    check_from,
    output_in_words,
    residual_series,
    title_of,
)
from mcfish.plotting.text import NORMAL, number_text, wrapped

_MOST_PANELS = 16
_LARGEST = 18
"""The diameter of the largest bubble, in points."""
_SIGNS: dict[int, dict[str, Any]] = {
    1: {"facecolors": BLUE, "edgecolors": BLUE, "alpha": 0.65},
    -1: {"facecolors": "none", "edgecolors": VERMILION},
}
_INPUTS = {"catch": "the catch", "m": "M", "index": "the indices", "weight": "case weights"}

Tables = Sequence[tuple[str, xr.DataArray]]


def residuals(fit: xr.Dataset) -> Figure:
    """The residuals of a fit from `mcfish.assess`: a panel for each index, and for the catch."""
    check_fit(fit)
    if not (found := residual_series(fit)):
        raise InputError("this fit has no residuals to plot")
    tables = [(each.label, each.values) for each in found]
    unit = "Standardised error" if found[0].standardised else "Log residual"
    note = f"{unit}s: a positive one is an observation above what the model expects."
    return _figure(tables, title_of("Residuals", fit), unit, note)


def influence(result: xr.Dataset) -> Figure:
    """The slope of an output on each cell of an input, from `diagnostics.influence`."""
    check_from("diagnostics.influence", result, slope=("year",))
    slope, of = result["slope"], output_in_words(result)
    on = _INPUTS.get(result.attrs.get("on", ""), "the input")
    tables = list(by_fleet(slope)) if "fleet" in slope.coords else [(capitalised(on), slope)]
    if not (tables := [each for each in tables if np.isfinite(each[1]).any()]):
        raise InputError("no cell has a slope, so there is nothing to plot")
    note = f"A slope is 100 times the change in {of}, in its own units, when a cell rises by 1%."
    return _figure(tables, title_of(f"Influence of {on} on {of}", result), "Slope", note)


def _figure(tables: Tables, heading: str, unit: str, note: str) -> Figure:
    if len(tables) > _MOST_PANELS:
        note = f"The first {_MOST_PANELS} of {len(tables)} series; select fleets for others. {note}"
    tables = [(label, _trimmed(values)) for label, values in tables[:_MOST_PANELS]]
    by_age = [values for _, values in tables if values.ndim > 1]
    rows = max((values.shape[1] for values in by_age), default=0)
    height = float(np.clip(0.9 + 0.22 * rows, 2.1, 5))
    canvas = Canvas(len(tables), 1 if len(tables) <= 3 else 2, height)
    largest = max((float(abs(values).max()) for values in by_age), default=0) or 1
    years = np.concatenate([values["year"].values for _, values in tables])
    for panel, (label, values) in zip(canvas.panels, tables, strict=True):
        if values.ndim > 1:
            _bubbles(panel, values, largest)
        else:
            _stems(panel, values, unit)
        canvas.title(panel, label)
        panel.set(xlabel="Year", xlim=(years.min() - 1, years.max() + 1))
        whole_ticks(panel.xaxis, 14 // canvas.columns)
    if not by_age:
        return canvas.finish(heading, note)
    note += " A bubble's area shows its size; filled is positive and open is negative."
    return canvas.finish(heading, note, _key(largest))


def _trimmed(values: xr.DataArray) -> xr.DataArray:
    """With years first, and only the span of ages and years that has values."""
    values = values.where(np.isfinite(values)).transpose("year", ...)
    for dim in values.dims:
        held = np.flatnonzero(values.notnull().any([each for each in values.dims if each != dim]))
        values = values.isel({dim: slice(held[0], held[-1] + 1)})
    return values


def _bubbles(panel: Axes, values: xr.DataArray, largest: float) -> None:
    dim = str(values.dims[1])
    for sign, look in _SIGNS.items():
        years, rows = np.nonzero(values.values >= 0 if sign > 0 else values.values < 0)
        areas = _LARGEST**2 * np.abs(values.values[years, rows]) / largest
        panel.scatter(values["year"].values[years], rows, s=areas, linewidths=0.9, **look)
    named_ticks(panel.yaxis, [str(each) for each in values[dim].values], 20, 1.2)
    panel.set(ylabel=capitalised(dim), ylim=(-0.8, values.shape[1] - 0.2))


def _stems(panel: Axes, values: xr.DataArray, unit: str) -> None:
    years, heights = values["year"].values, values.values
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.vlines(years, 0, heights, color=GREY, linewidth=0.8)
    for sign, look in _SIGNS.items():
        own = heights >= 0 if sign > 0 else heights < 0
        panel.scatter(years[own], heights[own], s=25, **look)
    panel.set_ylabel(wrapped(unit, 1.5, NORMAL))


def _key(largest: float) -> dict[str, Artist]:
    """Bubbles of round sizes, the greater no larger than the largest that is drawn."""
    power = 10 ** np.floor(np.log10(largest))
    size = max(step for step in (0.5, 1, 2, 5) if step * power <= largest) * power
    key: dict[str, Artist] = {}
    for value in (-size, -size / 5, size / 5, size):
        look = _SIGNS[int(np.sign(value))]
        mark = Line2D([], [], linestyle="none", marker="o", alpha=look.get("alpha"))
        diameter = _LARGEST * (abs(value) / largest) ** 0.5
        mark.set(ms=diameter, mfc=look["facecolors"], mec=look["edgecolors"])
        key[("+" if value > 0 else "") + number_text(value, size)] = mark
    return key
