"""How the estimate of a bias settles as replicates are added."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mcfish.analysis.order import Z95
from mcfish.analysis.results import check_quantity
from mcfish.analysis.scaled import needs_scaling, scaling_note, shown_errors
from mcfish.analysis.statistics import counts
from mcfish.analysis.years import in_years, shown_years
from mcfish.core.records import Array
from mcfish.errors import InputError
from mcfish.plotting.canvas import COLOURS, DASHES, GREY, Canvas, say
from mcfish.plotting.cases import Cases, check_any_fits, check_one_value
from mcfish.plotting.errors import BIAS_AXIS, dated
from mcfish.plotting.text import number_text

_MOST_LINES = 6
_POINTS = 200
_AT_A_TIME = 2**17
_FIRST_SHOWN = 10
"""Where there are plenty, as the wild means of fewer would set the scale."""


def convergence(ds: xr.Dataset, quantity: str = "ssb", *, year: int | None = None) -> Figure:
    """The running mean of the relative error in `year`, with its 95% Monte Carlo interval.

    `year` defaults to the last assessed. There is a line for each scenario, up to 6, and a panel
    for each stock.
    """
    check_quantity(ds, quantity)
    check_one_value(ds, f"{quantity}_est")
    cases = Cases.of(ds).with_scenarios(_MOST_LINES)
    if cases.ds.sizes["replicate"] < 2:
        raise InputError("a plot of convergence needs at least two replicates")
    years = _years(cases.ds, quantity, year)
    pair = f"{quantity}_true", f"{quantity}_est"
    scaled = needs_scaling(in_years(cases.ds, shown_years(cases.ds, year), *pair), quantity)
    canvas, legend, most = Canvas(len(cases.stocks), 3, 3.6), {}, 0
    for stock, panel in enumerate(canvas.panels):
        for at in range(cases.scenarios):
            own = cases.ds.isel(scenario=at, stock=stock)
            own = own.sel(year=years[at]) if years and "year" in own.dims else own
            n, mean, se = _running(shown_errors(own, quantity, scaled))
            legend[cases.scenario_label(at)] = _line(panel, n, 100 * mean, 100 * se, at)
            most = max(most, n.max(initial=0))
        _frame(panel)
        canvas.title(panel, cases.stocks[stock])
    what = dated(quantity, years)
    if not most:
        check_any_fits(counts(cases.ds).assign(n=0).compute(), f"an estimate of {what}")
    canvas.label("Replicates used", BIAS_AXIS)
    note = f"{cases.note}The mean over the replicates so far, with its 95% Monte Carlo interval."
    note += f" {scaling_note(quantity)}" * scaled
    return canvas.finish(cases.heading(f"Convergence of the bias in {what}"), note, legend)


def _years(ds: xr.Dataset, quantity: str, year: int | None) -> list[int]:
    """By scenario, or none for a quantity that has no years."""
    if "year" not in ds.coords or ("year" in ds.dims and "year" not in ds[f"{quantity}_est"].dims):
        return []
    return list(shown_years(ds, year).tolist())


def _running(errors: xr.DataArray) -> Array:
    """The count, mean and standard error so far, at counts spread evenly on a log scale."""
    size = errors.sizes["replicate"]
    wanted = np.geomspace(1, size, _POINTS).round()
    kept, totals, origin = [np.empty((3, 0))], np.zeros((3, 1)), None
    for start in range(0, size, _AT_A_TIME):
        values = errors.isel(replicate=slice(start, start + _AT_A_TIME)).values
        if (values := values[np.isfinite(values)]).size:
            # Sums about the first value keep their digits when the spread is small.
            origin = values[0] if origin is None else origin
            with np.errstate(over="ignore"):
                sums = totals + np.cumsum((values - origin) ** np.arange(3)[:, None], axis=1)
            totals = sums[:, -1:]
            kept.append(sums[:, np.isin(sums[0], wanted) | (sums[0] == totals[0])])
    n, first, second = np.concatenate(kept, axis=1)
    with np.errstate(all="ignore"):
        se = np.sqrt(np.maximum(second - first**2 / n, 0) / (n - 1) / n)
    return np.array([n, (origin or 0) + first / n, se])


def _line(panel: Axes, n: Array, mean: Array, se: Array, at: int) -> Any:
    shown = n >= (_FIRST_SHOWN if n.max(initial=0) >= 4 * _FIRST_SHOWN else 1)
    n, mean, half = n[shown], mean[shown], Z95 * se[shown]
    panel.fill_between(n, mean - half, mean + half, color=COLOURS[at], alpha=0.15, linewidth=0)
    look: dict[str, Any] = {"color": COLOURS[at], "linestyle": DASHES[at % len(DASHES)]}
    ends = [-1] if n.size else []
    return panel.plot(n, mean, marker="os"[at // len(DASHES)], ms=4, markevery=ends, **look)[0]


def _frame(panel: Axes) -> None:
    if not np.isfinite(panel.dataLim.x1):
        say(panel, "No estimates")
        return
    decades = np.log10(panel.dataLim.x1 / panel.dataLim.x0)
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.set_xscale("log")
    panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,)))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda count, _: number_text(count)))
    panel.xaxis.set_minor_formatter(NullFormatter())
