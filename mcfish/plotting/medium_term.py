"""The chance that SSB is below its limit, by year and level of fishing."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from mcfish.core.records import Array
from mcfish.errors import InputError
from mcfish.plotting.canvas import Canvas, say, style, whole_ticks
from mcfish.plotting.cells import colour_bar
from mcfish.plotting.fitted import check_from, title_of
from mcfish.plotting.text import SMALL, number_text

_LEVELS = (0, 5, 10, 25, 50, 75, 90, 100)
_CHANCE = "Chance of SSB below the limit (%)"
_MULTIPLIER = "F as a multiple of current F"


def medium_term(forecast: xr.Dataset) -> Figure:
    """Contours of the chance that SSB is below its limit, from `mcfish.forecast`.

    With one multiplier or one year there are no contours, so the chance is drawn as a line.
    """
    check_from("mcfish.forecast", forecast, ssb_risk=("multiplier", "year"))
    risk = forecast["ssb_risk"].drop_duplicates("multiplier").sortby("multiplier")
    percent = 100 * risk.transpose("multiplier", "year").values
    if not np.isfinite(percent).any():
        raise InputError("no replicate of the forecast has an SSB, so there is nothing to plot")
    years, multipliers = risk["year"].values, risk["multiplier"].values
    canvas = Canvas(height=4)
    panel, note = canvas.panels[0], _note(forecast)
    if min(percent.shape) > 1:
        _contours(canvas, panel, years, multipliers, percent)
        canvas.label("Year", _MULTIPLIER)
        note += " Contours are interpolated between the years and the multipliers marked."
    else:
        panel.plot(years if len(years) > 1 else multipliers, percent.ravel(), **style(0))
        panel.set_ylim(-2, 102)
        canvas.label("Year" if len(years) > 1 else _MULTIPLIER, _CHANCE)
        canvas.title(panel, f"{multipliers[0]:g} times current F" if len(years) > 1 else years[0])
    if len(years) > 1:
        whole_ticks(panel.xaxis, 12)
    return canvas.finish(title_of("Medium-term risk", forecast), note)


def _note(forecast: xr.Dataset) -> str:
    parts = []
    if "b_lim" in forecast.attrs:
        rounded = float(f"{forecast.attrs['b_lim']:.3g}")
        parts.append(f"The limit is an SSB of {number_text(rounded)}.")
    if "replicates" in forecast:
        parts.append(f"From {int(forecast['replicates']):,} replicates.")
    return " ".join(parts)


def _contours(canvas: Canvas, panel: Axes, years: Array, multipliers: Array, z: Array) -> None:
    norm = BoundaryNorm(_LEVELS, 256)
    filled = panel.contourf(years, multipliers, z, _LEVELS, cmap="Blues", norm=norm)
    if crossed := [level for level in _LEVELS[1:-1] if np.nanmin(z) < level < np.nanmax(z)]:
        inks = ["black" if level < 75 else "white" for level in crossed]
        lines = panel.contour(years, multipliers, z, crossed, colors=inks, linewidths=0.8)
        panel.clabel(lines, fmt="%g%%", fontsize=SMALL)
    else:
        ends = dict.fromkeys(f"{each:.1f}%" for each in (np.nanmin(z), np.nanmax(z)))
        say(panel, f"The chance is {' to '.join(ends)} throughout")
    panel.set_yticks(multipliers, minor=True)
    colour_bar(canvas, filled, _CHANCE)
