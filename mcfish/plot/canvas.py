"""What every plot shares: its frame, its text, and tables of coloured cells."""

import io
import logging
import math
import unicodedata
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Formatter, MaxNLocator

from mcfish.core.records import Array
from mcfish.stats.formatting import capitalised, level_text

SMALL, NORMAL, LARGE = 8.5, 9.5, 12.0
"""Font sizes in points."""

_ELLIPSIS = "\N{HORIZONTAL ELLIPSIS}"
_MOST_CHARACTERS = 1000
_MOST_UNUSED = 22
"""Characters that a line may leave over so as to end at a good place."""
# Hinting widens small text by a few percent over its outlines.
_SLACK = 1.06
_WIDE_FONTS = (
    "Noto Sans CJK JP",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Hiragino Sans",
    "Arial Unicode MS",
    "WenQuanYi Zen Hei",
    "Droid Sans Fallback",
)
_UNITS = {
    "year-1": "per year",
    "numbers x weight": "numbers \N{MULTIPLICATION SIGN} weight",
    "as catch numbers": "numbers",
    "as catch weight": "weight",
    "as catch numbers times stock weights": "numbers \N{MULTIPLICATION SIGN} weight",
}


def _worth_logging(record: logging.LogRecord) -> bool:
    """Few of the fallback fonts have every weight, and the nearest serves as well."""
    message = record.getMessage()
    return not ("font weight" in message and any(name in message for name in _WIDE_FONTS))


logging.getLogger("matplotlib.font_manager").addFilter(_worth_logging)


@cache
def font_families() -> list[str]:
    """Matplotlib's own font, then whichever are installed for the scripts that it lacks."""
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)]


@cache
def _advance(character: str) -> float:
    """In units of the font size."""
    font = FontProperties(family=font_families(), size=1)
    with warnings.catch_warnings():
        # Drawing reports a missing glyph; measuring need not do so as well.
        warnings.simplefilter("ignore")
        widths = [
            text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
            for text in (f"|{character}|", "||")
        ]
    return float(widths[0] - widths[1])


def inches(text: str, size: float) -> float:
    """The width of the longest line."""
    return max(sum(map(_advance, line)) for line in text.split("\n")) * size / 72 * _SLACK


def wrapped(text: object, width: float, size: float = SMALL, lines: int = 2) -> str:
    """`text` within `width` inches. What is too long loses its middle, as names often end apart."""
    shown = "".join(" " if unicodedata.category(c) in ("Cc", "Cs") else c for c in str(text))
    rest = " ".join(shown.split())
    found: list[str] = []
    while inches(rest[:_MOST_CHARACTERS], size) > width and len(found) < lines - 1:
        at = _break(rest, _fitting(rest, width, size))
        found.append(rest[:at])
        rest = rest[at:].lstrip()
    if inches(rest[:_MOST_CHARACTERS], size) > width:
        half = (width - inches(_ELLIPSIS, size)) / 2
        start, end = _fitting(rest, half, size), _fitting(rest[::-1], half, size)
        rest = rest[:start] + _ELLIPSIS + rest[-end:]
    return "\n".join([*found, rest])


def _break(text: str, room: int) -> int:
    """Between the items of a list or before units, failing that between words, or else anywhere."""
    for mark, before in ((", ", 1), (" (", 0), (" ", 0)):
        if (at := text.rfind(mark, max(2, room - _MOST_UNUSED), room + 1)) > 0:
            return at + before
    return room


def _fitting(text: str, width: float, size: float) -> int:
    """How many of the first characters fit, and at least one."""
    for count, character in enumerate(text[:_MOST_CHARACTERS]):
        if (width := width - inches(character, size)) < 0:
            return max(count, 1)
    return min(len(text), _MOST_CHARACTERS)


def with_units(name: str, values: xr.DataArray) -> str:
    units = str(values.attrs.get("units", "1"))
    return (
        capitalised(name) if units == "1" else f"{capitalised(name)} ({_UNITS.get(units, units)})"
    )


def level_name(level: object) -> str:
    """Levels that a program worked out can have seventeen digits."""
    return level_text(float(f"{level:.6g}") if isinstance(level, float) else level)


def number_text(value: float, greatest: float = 0) -> str:
    """Short, and in the same unit as the `greatest` beside it. Years are never shortened."""
    size, scaled, suffix = max(abs(value), greatest), value, ""
    for scale, letter in ((1e3, "k"), (1e6, "M"), (1e9, "G")):
        if value and 1e4 <= size < 1e12 and size >= scale:
            scaled, suffix = value / scale, letter
    return f"{scaled:z.6g}{suffix}".replace("-", "\N{MINUS SIGN}")


class Ticks(Formatter):
    """With no offset or power of ten in a corner for the reader to miss."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return number_text(x)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        greatest = max(map(abs, values), default=0)
        # A tick at zero can be off by the rounding of its neighbours.
        return [number_text(x if abs(x) > 1e-12 * greatest else 0, greatest) for x in values]


# Okabe and Ito's colours, without the yellow that is lost on white.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
)
GREY = "#555555"
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", "-.", ":")

WIDTH = 9.0
_EDGE = 0.12
_LINE = 1.3 / 72
"""Inches of height for each point of font size."""

OWN_SCALES = " Panels that differ over tenfold in size have their own scales."

Legend = dict[str, Artist | Container]
"""What was drawn, by its label."""


class Plot(Figure):
    """A Figure that a notebook shows even though pyplot has not set one up to."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


class Canvas:
    """Panels to draw on, until `finish` gives the figure."""

    def __init__(
        self, count: int = 1, columns: int = 3, height: float = 3.8, *, share: bool = False
    ) -> None:
        """`height` is that of a row of panels, in inches."""
        self.columns = 2 if count == 4 and columns == 3 else min(count, columns)
        rows = math.ceil(count / self.columns)
        self.figure = Plot(figsize=(WIDTH, rows * height + 0.5), facecolor="white")
        self.panels: list[Axes] = []
        for at in range(count):
            first = self.panels[0] if share and at else None
            panel = self.figure.add_subplot(rows, self.columns, at + 1, sharex=first, sharey=first)
            self.panels.append(_styled(panel))

    def title(self, panel: Axes, text: str, note: str = "") -> None:
        room = (WIDTH - 1.3) / self.columns - 0.4
        lines = [wrapped(each, room, SMALL, most) for each, most in ((text, 3), (note, 1)) if each]
        panel.set_title("\n".join(lines), fontsize=SMALL, loc="left")

    def label(self, x: str, y: str) -> None:
        """Name the axes that all the panels have in common, at the edges of the grid."""
        height = self.figure.get_figheight() / math.ceil(len(self.panels) / self.columns)
        for at, panel in enumerate(self.panels):
            if at + self.columns >= len(self.panels):
                panel.set_xlabel(wrapped(x, (WIDTH - 1.3) / self.columns - 0.4, NORMAL))
            if at % self.columns == 0:
                panel.set_ylabel(wrapped(y, height - 0.9, NORMAL))

    def finish(
        self, heading: str, note: str, legend: Mapping[str, Artist | Container] | None = None
    ) -> Figure:
        room = WIDTH - 2 * _EDGE
        # Bold letters are about an eighth wider.
        heading, note = wrapped(heading, room / 1.15, LARGE), wrapped(note, room, SMALL, 5)
        above = _EDGE + _height(heading, LARGE) + 0.04
        header = above + _height(note, SMALL) + 0.04
        height = self.figure.get_figheight() + header + self._legend(legend or {})
        self.figure.set_figheight(height)
        left = _EDGE / WIDTH
        self.figure.text(left, 1 - _EDGE / height, heading, size=LARGE, weight="bold", va="top")
        self.figure.text(left, 1 - above / height, note, size=SMALL, color=GREY, va="top")
        rect = (0, 0, 1, 1 - header / height)
        self.figure.set_layout_engine(ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.06, rect=rect))
        for text in self.figure.findobj(Text):
            # A dollar sign in a user's name for something must not start a formula.
            text.set(parse_math=False, usetex=False, fontfamily=font_families())
        return self.figure

    def _legend(self, entries: Mapping[str, Artist | Container]) -> float:
        """Add it below the panels, and give its height."""
        if not entries:
            return 0.0
        labels = [wrapped(label, WIDTH / 2 - 0.78) for label in entries]
        widest = max(inches(label, SMALL) for label in labels) + 0.65
        columns = max(1, min(len(labels), int((WIDTH - 2 * _EDGE) / widest)))
        # Matplotlib takes the container of an error bar too, though its types do not say so.
        handles: list[Any] = list(entries.values())
        legend = self.figure.legend(
            handles,
            # Matplotlib would drop a label that starts with an underscore.
            ["label"] * len(labels),
            loc="outside lower center",
            ncols=columns,
            fontsize=SMALL,
            frameon=False,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        tallest = max(_height(label, SMALL) for label in labels)
        return math.ceil(len(labels) / columns) * (tallest + 0.04) + 0.1


def _height(text: str, size: float) -> float:
    return (text.count("\n") + 1) * size * _LINE


def _styled(panel: Axes) -> Axes:
    panel.spines[["top", "right"]].set_visible(False)
    panel.tick_params(labelsize=SMALL)
    panel.grid(color="#e8e8e8", linewidth=0.6)
    panel.set_axisbelow(True)
    for axis in (panel.xaxis, panel.yaxis):
        axis.label.set_fontsize(NORMAL)
        axis.set_major_formatter(Ticks())
    return panel


def style(at: int) -> dict[str, Any]:
    """Colours and markers differ in number, so 56 series pass before a pair comes again."""
    return {"color": COLOURS[at % len(COLOURS)], "marker": MARKERS[at % len(MARKERS)]}


def whole_ticks(axis: Axis, most: int = 5) -> None:
    axis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def named_ticks(axis: Axis, names: Sequence[str], most: int, width: float, lines: int = 2) -> None:
    """Name positions 0, 1, ..., or evenly spaced ones if there are more than `most`."""
    at = range(0, len(names), math.ceil(len(names) / most))
    axis.set_ticks(at, [wrapped(names[position], width, lines=lines) for position in at])


def by_scale(panels: Sequence[Axes], least: float = 0) -> list[list[Axes]]:
    """Groups of drawn panels that can have the same axes without one flattening another.

    `least` is how far each axis will reach in any case.
    """

    def apart(one: Axes, other: Axes) -> bool:
        ends = np.array([one.dataLim.p1, other.dataLim.p1])
        low, high = np.sort(np.maximum(ends, least), axis=0)
        return bool(np.isfinite(ends).all() and ((high > 10 * low) & (low > 0)).any())

    groups: list[list[Axes]] = []
    for panel in panels:
        fitting = (
            members for members in groups if not any(apart(panel, other) for other in members)
        )
        if (group := next(fitting, None)) is None:
            groups.append([panel])
        else:
            group.append(panel)
    return groups


def from_zero(panel: Axes) -> None:
    """Call it after drawing, as it fixes the limits."""
    if np.isfinite(panel.dataLim.y0) and panel.dataLim.y0 >= 0:
        panel.set_ylim(0, 1.05 * panel.dataLim.y1 or 1)


def reference_lines(panel: Axes, lines: Mapping[str, float], *, upright: bool = False) -> None:
    """Each is named where it is drawn."""
    for at, (name, value) in enumerate(sorted(lines.items(), key=lambda line: line[1])):
        draw = panel.axvline if upright else panel.axhline
        draw(value, color=VERMILION, linestyle="--", linewidth=0.9)
        panel.update_datalim([(value, value)], updatex=upright, updatey=not upright)
        # Staggered, as two points can be close.
        along = 0.01 + 0.17 * at
        place = (value, 0.93 - along / 2) if upright else (along, value)
        axes = panel.get_xaxis_transform() if upright else panel.get_yaxis_transform()
        panel.annotate(name, place, (2, 2), axes, "offset points", size=SMALL, color=VERMILION)


def say(panel: Axes, text: str) -> None:
    """Why a panel has nothing, or less than the others."""
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
    place: dict[str, Any] = {"ha": "center", "va": "center", "transform": panel.transAxes}
    panel.text(0.5, 0.5, text, size=SMALL, color=GREY, bbox=box, **place)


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
