"""What each scenario of a closed loop catches, against the risk that it runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcfish.analysis.order import Z95
from mcfish.analysis.performance import PRECAUTIONARY_RISK, Limit, performance, risk
from mcfish.analysis.results import is_closed_loop
from mcfish.errors import InputError
from mcfish.plotting.canvas import COLOURS, GREY, Canvas, say, style
from mcfish.plotting.cases import Cases, check_any_fits, used_range
from mcfish.plotting.errors import groups
from mcfish.plotting.text import with_units

_MOST_NAMED = 16
_PRECAUTIONARY_PERCENT = 100 * PRECAUTIONARY_RISK


def risk_yield(
    ds: xr.Dataset, period: Sequence[int] | None = None, *, limit: Limit = "b_lim_true"
) -> Figure:
    """A closed loop's mean catch against the greatest yearly risk of SSB below `limit`.

    `period` is a first and a last year, by default the loop's. `limit` is as in `stats.risk`.
    There is a mark for each scenario and a panel for each stock.
    """
    cases = Cases.of(ds)
    if not is_closed_loop(ds):
        raise InputError("there is no advised_catch; a risk-yield plot needs [loop] in the study")
    periods = None if period is None else {"period": period}
    # The limits of stocks are looked up by name, which a study of one stock does not have.
    own = cases.ds if cases.stocks != [""] else cases.ds.isel(stock=0, drop=True)
    found = risk(own, periods, limit=limit).compute()
    catch = performance(own, periods)[["mean_catch", "mean_catch_se"]].compute()
    found = found.assign({name: catch[name].variable for name in catch}).isel(period=0)
    check_any_fits(found, "a true SSB and a limit in the period")
    canvas, legend = Canvas(len(cases.stocks), 3, 3.6), {}
    for at, panel in enumerate(canvas.panels):
        legend = _draw(panel, found.isel(stock=at, missing_dims="ignore"), _series(cases))
        canvas.title(panel, cases.stocks[at])
    below = "Blim" if limit == "b_lim_true" else "the limit"
    catch_label = with_units("mean catch", ds["realised_catch"])
    canvas.label(catch_label, f"Greatest yearly risk of SSB below {below} (%)")
    years = "the years of the loop" if period is None else f"{period[0]} to {period[1]}"
    note = (
        f"{cases.note}Over {years}. Bars are 95% Monte Carlo intervals, and the dotted line is a "
        f"risk of {PRECAUTIONARY_RISK:.0%}. {used_range(found)}"
    )
    return canvas.finish(cases.heading("Risk and yield"), note, legend)


def _series(cases: Cases) -> dict[str, list[int]]:
    """The scenarios that share a mark: none if they are few, or else those at a factor's level."""
    if cases.scenarios <= _MOST_NAMED:
        return {cases.scenario_label(at): [at] for at in range(cases.scenarios)}
    for name, levels in cases.levels.items():
        if len(found := groups(levels)) <= len(COLOURS):
            return {cases.levels_label(each[0], [name]): each for each in found.values()}
    return {"Scenarios": list(range(cases.scenarios))}


def _draw(panel: Axes, found: xr.Dataset, series: dict[str, list[int]]) -> dict[str, Any]:
    panel.axhline(_PRECAUTIONARY_PERCENT, color=GREY, linestyle=":", linewidth=1)
    x, x_se = found["mean_catch"].values, found["mean_catch_se"].values
    y, y_se = 100 * found["risk3"].values, 100 * found["risk3_se"].values
    # A share's interval stops at the ends of its range.
    y_bars = np.minimum(Z95 * y_se, [y, 100 - y])
    legend = {}
    for at, (label, own) in enumerate(series.items()):
        bars = {"xerr": Z95 * x_se[own], "yerr": y_bars[:, own], "elinewidth": 0.6}
        legend[label] = panel.errorbar(x[own], y[own], ls="none", ms=6, **bars, **style(at))
    top = max(2 * _PRECAUTIONARY_PERCENT, panel.dataLim.y1)
    panel.set_ylim(-0.04 * top, 1.04 * top)
    if not found["n"].any():
        say(panel, "No loop, or no limit")
    return legend
