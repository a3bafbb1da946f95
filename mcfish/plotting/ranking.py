"""Scenarios in order of harm, with what each does to every measure."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcfish.analysis import ranking as analysis
from mcfish.analysis.formatting import level_text
from mcfish.analysis.order import Z95
from mcfish.analysis.pairing import Control
from mcfish.errors import InputError
from mcfish.plotting.canvas import BLACK, BLUE, GREY, Canvas, named_ticks, say
from mcfish.plotting.cases import Cases

_MOST_ROWS = 30
_PANELS = {
    "added_ssb_bias": "Added bias in SSB (%)",
    "added_fbar_bias": "Added bias in mean F (%)",
    "added_tac_bias": "Added bias in advised catch (%)",
    "misclassified": "Fits with the wrong status (%)",
    "rho_warning": "Fits in which rho warns (%)",
}
# One runaway would otherwise flatten every other bar.
_LONGEST_BAR = 150


def ranking(ds: xr.Dataset, control: Control | None = None) -> Figure:
    """`stats.ranking` as bars, with the control first and then the most harmful, up to 30."""
    cases = Cases.of(ds)
    if len(cases.stocks) > 1:
        raise InputError("a ranking is of one stock; choose it with ds.sel(stock=...)")
    found = analysis.ranking(cases.ds.isel(stock=0), control)
    order = analysis.in_order(found)[:_MOST_ROWS]
    found = found.isel(scenario=order)
    # As in the table, a measure that the control lacks is left out.
    unknown = analysis.MEASURES.keys() - analysis.known_measures(found)
    shown = [name for name in _PANELS if name in found.keys() - unknown and found[name].count()]
    if not shown:
        raise InputError("no scenario has a fit to compare with its control's")
    (levels, *others) = cases.levels.values() or [[]]
    alone = levels and not others
    names = [level_text(levels[at]) if alone else cases.scenario_label(at) for at in order]
    canvas = Canvas(len(shown), 3, 0.6 + 0.23 * len(order))
    for at, (panel, name) in enumerate(zip(canvas.panels, shown, strict=True)):
        _bars(panel, 100 * found[name].values, 100 * found[f"{name}_se"].values)
        panel.set_xlabel(_PANELS[name])
        if not name.startswith("added"):
            panel.set_xlim(0, 100)
        named_ticks(panel.yaxis, names, _MOST_ROWS, 2.0)
        panel.tick_params(labelleft=at % canvas.columns == 0)
        panel.set_ylim(len(names) - 0.5, -0.5)
    note = (
        "The control is first, and then the most harmful. Added bias is beyond the control's, in "
        "the last assessment. Lines are 95% Monte Carlo intervals, and an arrow marks a cut bar."
    )
    return canvas.finish(cases.heading("Scenarios ranked by harm"), note)


def _bars(panel: Axes, values: np.ndarray, se: np.ndarray) -> None:
    rows, cut = np.arange(len(values)), np.abs(values) > _LONGEST_BAR
    ends = np.clip(values, -_LONGEST_BAR, _LONGEST_BAR)
    lines = np.where(cut, 0, np.minimum(Z95 * np.nan_to_num(se), _LONGEST_BAR))
    panel.barh(rows, ends, 0.7, color=BLUE, xerr=lines, error_kw={"elinewidth": 0.9})
    for row in rows[cut]:
        panel.plot(ends[row], row, marker=">" if ends[row] > 0 else "<", color=BLACK)
    if (values == 0).all():
        say(panel, "Zero in every scenario")
    panel.axvline(0, color=GREY, linewidth=0.8)
    panel.grid(False, axis="y")
