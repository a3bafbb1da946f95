"""Plots of the stock through the years, as it is and as it is assessed."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from mcfish.core.records import Array
from mcfish.errors import InputError
from mcfish.plot.canvas import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    OWN_SCALES,
    VERMILION,
    Canvas,
    by_scale,
    colour_bar,
    draw_cells,
    from_zero,
    say,
    whole_ticks,
    with_units,
)
from mcfish.plot.cases import MOST_PANELS, Cases, check_any_fits, check_one_value, used_text
from mcfish.stats import classes
from mcfish.stats.errors import quantiles
from mcfish.stats.formatting import capitalised, quantity_in_words
from mcfish.stats.outputs import quietly
from mcfish.stats.reading import check_quantity, check_series
from mcfish.stats.samples import Control, variables

_BAND = (0.05, 0.5, 0.95)


def trajectories(ds: xr.Dataset, quantity: str = "ssb") -> Figure:
    """Plot the median and the middle 90% of the truth and of its estimates, by year.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    quantity : str, default "ssb"
        The stem of a pair of variables, such as "ssb" for `ssb_true` and `ssb_est`. It must be
        by year; if it is by age too, select one age first.

    Returns
    -------
    matplotlib.figure.Figure
        It has a panel for each scenario and stock, up to 12. Show it as the last line of a
        notebook's cell, or write it with `savefig`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> figure = mcfish.plot.trajectories(ds.sel(scenario=[0, 3]), "ssb")
    >>> figure.texts[0].get_text()
    'SSB, true and estimated: Does hidden catch bias XSA?'
    >>> figure.savefig("trajectories.png")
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
    groups = [group for at in range(stocks) for group in by_scale(canvas.panels[at::stocks])]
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


_SIDES = {"true": ("Truth", BLACK, "-", "o"), "est": ("Estimate", BLUE, "--", "s")}
_RATIOS = ("b_bmsy", "f_fmsy")
# Ratios have long tails, and wider bars would squeeze the paths into a corner.
_QUARTILES = (0.25, 0.5, 0.75)
_LEAST_RATIO = 2
_NOTE = (
    "Lines join the yearly medians, and end at the last year's mark, whose bars run from 25% to "
    "75%. Estimates are over their own reference points. The safe corner is the lower right."
)


class _Basis(NamedTuple):
    series: tuple[str, str]
    points: tuple[str, ...]
    labels: tuple[str, str]


_BASES = (
    _Basis(("ssb", "fbar"), ("b_pa", "f_pa"), ("SSB / Bpa", "Mean F / Fpa")),
    _Basis(_RATIOS, (), ("B / BMSY", "F / FMSY")),
    _Basis(("ssb", "fbar"), ("bmsy", "fmsy"), ("SSB / BMSY", "Mean F / FMSY")),
)


def kobe(ds: xr.Dataset) -> Figure:
    """Plot F against biomass, each over its reference point, as true and as estimated.

    The points are the precautionary ones if the study has them, and otherwise those of MSY.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`. The study needs `[reference_points]` or a production model.

    Returns
    -------
    matplotlib.figure.Figure
        It has a panel for each scenario and stock, up to 12, with lines through the yearly
        medians. Show it as the last line of a notebook's cell, or write it with `savefig`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("ageing-error", replicates=20, progress=False)
    >>> figure = mcfish.plot.kobe(ds.sel(scenario=[0, 3]))
    >>> figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()
    ('SSB / Bpa', 'Mean F / Fpa')
    >>> figure.savefig("kobe.png")
    """
    basis, cases = _with_points(Cases.of(ds))
    cases = cases.at_most(MOST_PANELS)
    sides = [xr.concat([_ratio(cases.ds, basis, at, s) for at in (0, 1)], "axis") for s in _SIDES]
    found = xr.concat(sides, "side").assign_coords(side=list(_SIDES))
    check_any_fits(found, "reference points")
    canvas = Canvas(len(cases), cases.columns, 2.6 if len(cases) > 2 else 4)
    legend = {}
    for panel, (label, own) in zip(canvas.panels, cases.each(found), strict=True):
        for side, (name, *_) in _SIDES.items():
            if (path := _path(panel, own.sel(side=side), side)) is not None:
                legend[name] = path
        canvas.title(panel, label, used_text(own.sel(side="est")))
        if not own["n"].sel(side="est").any():
            say(panel, "No estimates of these ratios")
    groups = by_scale(canvas.panels, _LEAST_RATIO)
    for group in groups:
        limits = [max(_LEAST_RATIO, 1.05 * max(p.dataLim.p1[at] for p in group)) for at in (0, 1)]
        for panel in group:
            _quadrants(panel, *limits)
    canvas.label(*basis.labels)
    note = cases.note + _NOTE + OWN_SCALES * (len(groups) > 1)
    return canvas.finish(cases.heading("Kobe plot"), note, legend)


def _with_points(cases: Cases) -> tuple[_Basis, Cases]:
    """The first kind of reference point that any scenario has, and the scenarios that have it."""
    ds = cases.ds
    for basis in _BASES:
        if not all(f"{n}_{side}" in ds for n in basis.series + basis.points for side in _SIDES):
            continue
        check_series(ds, f"{basis.series[0]}_true", "a Kobe plot")
        pair = variables(ds, *(f"{(basis.points or basis.series)[0]}_{side}" for side in _SIDES))
        known = pair[0].notnull() | pair[1].notnull()
        at = np.flatnonzero(known.any([dim for dim in known.dims if dim != "scenario"]).values)
        if len(at) == cases.scenarios:
            return basis, cases
        if len(at):
            return basis, cases.only(at, "Scenarios with no reference points are left out. ")
    raise InputError(
        "a Kobe plot needs reference points, from [reference_points] in the study or from a "
        "production model, and no replicate here has any"
    )


def _ratio(ds: xr.Dataset, basis: _Basis, at: int, side: str) -> xr.Dataset:
    """Under the store's name for such a ratio, which says whose fits it depends on."""
    name = f"{_RATIOS[at]}_{side}"
    if basis.points:
        pair = variables(ds, f"{basis.series[at]}_{side}", f"{basis.points[at]}_{side}")
        ds = ds.assign({name: quietly(np.divide, *pair)})
    return bands(ds, name, _QUARTILES).reset_coords(drop=True)


def _path(panel: Axes, found: xr.Dataset, side: str) -> Line2D | None:
    name, colour, dashes, marker = _SIDES[side]
    values = found["quantiles"].transpose("axis", "probability", "year").values
    x, y = values[..., np.isfinite(values).all(axis=(0, 1))]
    if not x.size:
        return None
    line: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": 1.1, "label": name}
    (path,) = panel.plot(x[1], y[1], marker=marker, markevery=[-1], markersize=6, **line)
    bars = [np.abs(quartiles[[0, 2], -1:] - quartiles[1, -1]) for quartiles in (x, y)]
    panel.errorbar(x[1, -1], y[1, -1], xerr=bars[0], yerr=bars[1], color=colour, linewidth=1.6)
    return path


def _quadrants(panel: Axes, right: float, top: float) -> None:
    corners = ((0, 1, 1, top, VERMILION), (1, right, 0, 1, GREEN))
    for x0, x1, y0, y1, colour in (*corners, (0, 1, 0, 1, ORANGE), (1, right, 1, top, ORANGE)):
        alpha = 0.08 if colour == ORANGE else 0.16
        panel.fill_between([x0, x1], y0, y1, color=colour, alpha=alpha, linewidth=0, zorder=0)
    panel.axhline(1, color=GREY, linewidth=0.7)
    panel.axvline(1, color=GREY, linewidth=0.7)
    panel.grid(False)
    panel.set(xlim=(0, right), ylim=(0, top))


_MEANINGS = {
    "ssb_class": ("SSB", "0 is above Bpa, 1 below it, 2 below Blim and 3 below the extreme point"),
    "f_class": ("F", "0 is below Fpa, 1 above it, 2 above Flim and 3 above the extreme point"),
}


def confusion(ds: xr.Dataset, by: str = "ssb_class", control: Control | None = None) -> Figure:
    """Plot the shares of replicates by their true status class and their estimated one.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`. The study needs `[reference_points]`.
    by : {"ssb_class", "f_class"}, default "ssb_class"
        Whether to class the stock by its SSB or by its F.
    control : int or mapping, optional
        Compare with this scenario's estimates in place of the truth: a scenario's number, or
        levels such as ``{"reporting": "full"}``, which pair each scenario with the one that has
        those levels and shares its other factors.

    Returns
    -------
    matplotlib.figure.Figure
        It has a table of `mcfish.stats.confusion` for each scenario and stock, up to 12. Show
        it as the last line of a notebook's cell, or write it with `savefig`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("ageing-error", replicates=20, progress=False)
    >>> figure = mcfish.plot.confusion(ds.sel(scenario=[0, 3]), "f_class")
    >>> figure.axes[0].get_ylabel()
    'True F class'
    >>> figure.savefig("confusion.png")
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
