"""Bias over two factors."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from mcfish.core.records import Array
from mcfish.errors import InputError
from mcfish.plotting.canvas import WIDTH, Canvas, named_ticks
from mcfish.plotting.cases import Cases
from mcfish.plotting.cells import colour_bar, draw_cells
from mcfish.plotting.errors import BIAS_AXIS, Errors, average, groups, levels_of
from mcfish.plotting.text import SMALL, inches, level_name

_MOST_ROWS = 24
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
    """Mean relative error over the factors `x` and `y`, averaged over any others.

    They default to the two with most levels, and `year` to the last assessed.
    """
    x, y = _factors(Cases.of(ds), x, y)
    errors = Errors.of(ds, quantity, year)
    cases = errors.cases
    columns, rows = groups(levels_of(cases, x)), groups(levels_of(cases, y))
    mean, se = (_table(values, rows, columns) for values in (errors.mean, errors.se))
    canvas = Canvas(len(cases.stocks), 3, max(2.6, 0.8 + 0.4 * min(len(rows), _MOST_ROWS)))
    names = [[level_name(level) for level in each] for each in (columns, rows)]
    beside = min(1.6 / canvas.columns**0.5, max(inches(name, SMALL) for name in names[1]) + 0.01)
    width = (WIDTH - 1.6) / canvas.columns - beside - 0.2
    written = width / len(columns) >= _CELL_WIDTH and len(rows) <= _MOST_ROWS
    signed = not written and width / len(columns) >= _SIGN_WIDTH and len(rows) <= 2 * _MOST_ROWS
    most = max(1, int(width / min(_CELL_WIDTH, max(inches(n, SMALL) for n in names[0]) + 0.1)))
    reach = np.abs(mean[np.isfinite(mean)]).max(initial=0) or 1
    for at, panel in enumerate(canvas.panels):
        text = partial(_text, mean[at], se[at]) if written else partial(_sign, mean[at], signed)
        mesh = draw_cells(panel, mean[at], "RdBu_r", Normalize(-reach, reach), text)
        named_ticks(panel.xaxis, names[0], most, width / min(most, len(columns)) - 0.06, 3)
        named_ticks(panel.yaxis, names[1], _MOST_ROWS, beside)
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


def _table(values: Array, rows: dict[Any, list[int]], columns: dict[Any, list[int]]) -> Array:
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
