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
    catch = performance(own, periods)[
        ["mean_catch", "mean_catch_se", "from_year", "to_year"]
    ].compute()
    of_catch, of_risk = _years(catch), _years(found)
    years = of_catch if of_catch == of_risk else f"{of_catch}, and for risk {of_risk}"
    found = found.assign({name: catch[name].variable for name in catch}).isel(period=0)
    check_any_fits(found, "a true SSB and a limit in the period")
    canvas, legend = Canvas(len(cases.stocks), 3, 3.6), {}
    for at, panel in enumerate(canvas.panels):
        legend = _draw(panel, found.isel(stock=at, missing_dims="ignore"), _series(cases))
        canvas.title(panel, cases.stocks[at])
    below = "Blim" if limit == "b_lim_true" else "the limit"
    catch_label = with_units("mean catch", ds["realised_catch"])
    canvas.label(catch_label, f"Greatest yearly risk of SSB below {below} (%)")
    note = (
        f"{cases.note}Over {years}. Bars are Monte Carlo intervals, 95% for "
        "catch and an exact 90% for risk, and the dotted line is a risk of "
        f"{PRECAUTIONARY_RISK:.0%}. {used_range(found)}"
    )
    return canvas.finish(cases.heading("Risk and yield"), note, legend)


def _years(found: xr.Dataset) -> str:
    first, last = (np.unique(found[name].values) for name in ("from_year", "to_year"))
    first, last = first[np.isfinite(first)], last[np.isfinite(last)]
    if len(first) == len(last) == 1:
        return f"{first[0]:.0f} to {last[0]:.0f}"
    return "the years that each rule can change"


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
    y, lower, upper = (100 * found[f"risk3{end}"].values for end in ("", "_lower", "_upper"))
    y_bars = np.where(found["n"].values > 1, np.maximum([y - lower, upper - y], 0), np.nan)
    legend = {}
    for at, (label, own) in enumerate(series.items()):
        bars = {"xerr": Z95 * x_se[own], "yerr": y_bars[:, own], "elinewidth": 0.6}
        legend[label] = panel.errorbar(x[own], y[own], ls="none", ms=6, **bars, **style(at))
    top = max(2 * _PRECAUTIONARY_PERCENT, panel.dataLim.y1)
    panel.set_ylim(-0.04 * top, 1.04 * top)
    if not found["n"].any():
        say(panel, "No loop, or no limit")
    return legend
