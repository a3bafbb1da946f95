"""A table of numbers as coloured cells, each with its value written in it where there is room."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from mcfish.core.records import Array
from mcfish.plotting.canvas import Canvas
from mcfish.plotting.text import NORMAL, SMALL, Ticks

_LUMINANCE = np.array([0.299, 0.587, 0.114, 0.0])


def draw_cells(
    panel: Axes, values: Array, colours: str, norm: Normalize, text: Callable[[int, int], str]
) -> ScalarMappable:
    """Row 0 is at the top. A cell with no value shows the hatching behind it."""
    rows, columns = values.shape
    edges = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
    mesh = panel.pcolormesh(*edges, np.ma.masked_invalid(values), cmap=colours, norm=norm)
    panel.patch.set(hatch="///", edgecolor="#cccccc")
    panel.set_ylim(rows - 0.5, -0.5)
    panel.grid(False)
    panel.tick_params(length=0)
    panel.spines[:].set_visible(False)
    for row, column in np.argwhere(np.isfinite(values)):
        if words := text(row, column):
            light = np.dot(mesh.cmap(norm(values[row, column])), _LUMINANCE) > 0.5
            ink = "black" if light else "white"
            panel.text(column, row, words, ha="center", va="center", size=SMALL, color=ink)
    return mesh


def colour_bar(canvas: Canvas, colours: ScalarMappable, label: str) -> None:
    rows = -(-len(canvas.panels) // canvas.columns)
    bar = canvas.figure.colorbar(colours, ax=canvas.panels, shrink=min(1, 1.6 / rows), pad=0.02)
    bar.set_label(label, size=NORMAL)
    bar.ax.tick_params(labelsize=SMALL)
    bar.ax.yaxis.set_major_formatter(Ticks())
