"""The truth and its estimates through the years."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcfish.analysis.formatting import capitalised, quantity_in_words
from mcfish.analysis.results import check_quantity, check_series
from mcfish.analysis.statistics import quantiles
from mcfish.plotting.canvas import (
    BLACK,
    BLUE,
    OWN_SCALES,
    Canvas,
    by_scale,
    from_zero,
    say,
    whole_ticks,
)
from mcfish.plotting.cases import MOST_PANELS, Cases, check_any_fits, check_one_value, used_text
from mcfish.plotting.text import with_units

_BAND = (0.05, 0.5, 0.95)


def trajectories(ds: xr.Dataset, quantity: str = "ssb") -> Figure:
    """The median and the middle 90% of a quantity's truth and estimates, by year.

    There is a panel for each scenario and stock, up to 12.
    """
    check_quantity(ds, quantity)
    check_series(ds, f"{quantity}_true", "a trajectory")
    check_one_value(ds, f"{quantity}_true")
    cases, name = Cases.of(ds).at_most(MOST_PANELS), quantity_in_words(quantity)
    true, est = (bands(cases.ds, f"{quantity}_{side}") for side in ("true", "est"))
    check_any_fits(true if true["n"].any() else est, f"a value of {name}")
    canvas, legend = Canvas(len(cases), cases.columns, 2.3 if len(cases) > 2 else 3.4), {}
    both = zip(canvas.panels, cases.each(true), cases.each(est), strict=True)
    for panel, (label, truth), (_, estimate) in both:
        legend = _draw(panel, truth, estimate)
        canvas.title(panel, label, used_text(estimate))
        if not estimate["n"].any():
            say(panel, f"No estimates of {name}")
    # Stocks differ in size, but a stock's scenarios are to be compared.
    stocks = len(cases.stocks)
    groups = [each for at in range(stocks) for each in by_scale(canvas.panels[at::stocks])]
    for first, *others in groups:
        for panel in others:
            panel.sharey(first)
        first.autoscale(axis="y")
        from_zero(max((first, *others), key=lambda each: each.dataLim.y1))
    canvas.label("Year", with_units(name, ds[f"{quantity}_true"]))
    note = f"{cases.note}Lines are medians over the replicates, and bands run from 5% to 95%."
    note += OWN_SCALES * (len(groups) > stocks)
    return canvas.finish(cases.heading(f"{capitalised(name)}, true and estimated"), note, legend)


def bands(ds: xr.Dataset, name: str, probabilities: Sequence[float] = _BAND) -> xr.Dataset:
    return quantiles(ds, name, probabilities).drop_vars("quantiles_se").compute()


def _draw(panel: Axes, truth: xr.Dataset, estimate: xr.Dataset) -> dict[str, Artist]:
    years, legend = truth["year"].values, {}
    sides = (("Truth", truth, BLACK, "-", 0.13), ("Estimate", estimate, BLUE, "--", 0.25))
    for label, found, colour, dashes, alpha in sides:
        low, median, high = found["quantiles"].transpose("probability", "year").values
        panel.fill_between(years, low, high, color=colour, alpha=alpha, linewidth=0)
        # A line cannot show a year whose neighbours have no value, as between assessments.
        known = np.pad(np.isfinite(median), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]
        panel.vlines(years[alone], low[alone], high[alone], color=colour, alpha=2 * alpha)
        (line,) = panel.plot(years, median, color=colour, linestyle=dashes, label=label)
        if alone.any():
            line.set(marker="o", markersize=3, markevery=alone.tolist())
        legend[label] = line
    if len(years) > 1:
        panel.set_xlim(years.min(), years.max())
    whole_ticks(panel.xaxis)
    return dict(legend)
