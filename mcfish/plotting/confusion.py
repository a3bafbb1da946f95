"""Status classes as estimated, against what they are."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from mcfish.analysis import classes
from mcfish.analysis.pairing import Control
from mcfish.core.records import Array
from mcfish.plotting.canvas import Canvas, say
from mcfish.plotting.cases import MOST_PANELS, Cases, check_any_fits, used_text
from mcfish.plotting.cells import colour_bar, draw_cells

_MEANINGS = {
    "ssb_class": ("SSB", "0 is above Bpa, 1 below it, 2 below Blim and 3 below the extreme point"),
    "f_class": ("F", "0 is below Fpa, 1 above it, 2 above Flim and 3 above the extreme point"),
}


def confusion(ds: xr.Dataset, by: str = "ssb_class", control: Control | None = None) -> Figure:
    """Shares of replicates by true and estimated "ssb_class" or "f_class".

    With `control`, as in `stats.confusion`, that scenario's estimates stand for the truth. There
    is a panel for each scenario and stock, up to 12.
    """
    every = Cases.of(ds)
    # A control need not be among the scenarios shown, so they are chosen from the result.
    found = classes.confusion(every.ds, by, control)
    cases = every.at_most(MOST_PANELS)
    found = found.sel(scenario=cases.ds["scenario"].values).compute()
    name, meaning = _MEANINGS[by]
    check_any_fits(found, f"a class of {name}")
    canvas = Canvas(len(cases), cases.columns, 2.5 if len(cases) > 2 else 3.6)
    for panel, (label, own) in zip(canvas.panels, cases.each(found), strict=True):
        percent = 100 * own["share"].transpose("reference_class", "estimated_class").values
        mesh = draw_cells(panel, percent, "Blues", Normalize(0, 100), partial(_text, percent))
        _frame(panel)
        if own["n"]:
            wrong = max(0, 100 - np.trace(percent))
            canvas.title(panel, label, f"{wrong:.1f}% wrong; {used_text(own)}")
        else:
            canvas.title(panel, label, used_text(own))
            say(panel, "No classes")
    reference = "True" if control is None else "Control's"
    canvas.label(f"Estimated {name} class", f"{reference} {name} class")
    colour_bar(canvas, mesh, "Share of replicates (%)")
    note = f"{cases.note}Class {meaning}. Framed cells agree; those to their left are optimistic."
    return canvas.finish(cases.heading(f"Classes of {name}"), note)


def _text(percent: Array, row: int, column: int) -> str:
    value = percent[row, column]
    return "" if not value else "<0.1" if value < 0.05 else f"{value:.1f}"


def _frame(panel: Axes) -> None:
    panel.set(xticks=classes.LEVELS, yticks=classes.LEVELS)
    for level in classes.LEVELS:
        corner = (level - 0.5, level - 0.5)
        panel.add_patch(Rectangle(corner, 1, 1, fill=False, linewidth=0.9, clip_on=False))
