"""The frame that every plot shares: a heading, a note, a grid of panels and a legend."""

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from mcfish.plotting.text import LARGE, NORMAL, SMALL, Ticks, font_families, inches, wrapped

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

    def finish(self, heading: str, note: str, legend: Mapping[str, Artist] | None = None) -> Figure:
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

    def _legend(self, entries: Mapping[str, Artist]) -> float:
        """Add it below the panels, and give its height."""
        if not entries:
            return 0.0
        labels = [wrapped(label, WIDTH / 2 - 0.78) for label in entries]
        widest = max(inches(label, SMALL) for label in labels) + 0.65
        columns = max(1, min(len(labels), int((WIDTH - 2 * _EDGE) / widest)))
        legend = self.figure.legend(
            list(entries.values()),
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
    axis.set_ticks(at, [wrapped(names[each], width, lines=lines) for each in at])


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
        fitting = (each for each in groups if not any(apart(panel, other) for other in each))
        if (group := next(fitting, None)) is None:
            groups.append([panel])
        else:
            group.append(panel)
    return groups


def from_zero(panel: Axes) -> None:
    """Call it after drawing, as it fixes the limits."""
    if np.isfinite(panel.dataLim.y0) and panel.dataLim.y0 >= 0:
        panel.set_ylim(0, 1.05 * panel.dataLim.y1 or 1)


def say(panel: Axes, text: str) -> None:
    """Why a panel has nothing, or less than the others."""
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
    place: dict[str, Any] = {"ha": "center", "va": "center", "transform": panel.transAxes}
    panel.text(0.5, 0.5, text, size=SMALL, color=GREY, bbox=box, **place)
