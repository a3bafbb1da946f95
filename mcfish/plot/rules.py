"""Plots of a search for a harvest rule."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mcfish.core.records import Array, Status
from mcfish.errors import InputError
from mcfish.plot.canvas import (
    BLACK,
    BLUE,
    GREY,
    SMALL,
    VERMILION,
    Canvas,
    Ticks,
    draw_cells,
    from_zero,
    number_text,
    reference_lines,
    whole_ticks,
)
from mcfish.stats.reading import check_results, is_closed_loop
from mcfish.stats.rules import rule_table

_MAPS = {
    "risk3": ("Risk 3, %", "Reds", 100),
    "catch": ("Median catch", "Blues", 1),
    "variability": ("Median yearly change in catch, %", "Purples", 100),
}
_FANS = {"ssb_true": "SSB", "fbar_true": "Mean F", "realised_catch": "Catch"}
_YEARS_BEFORE, _SINGLE_RUNS = 15, 3


def rule_map(ds: xr.Dataset) -> Figure:
    """Plot the risk, catch and variability of the rules that a search has tried.

    Parameters
    ----------
    ds : xarray.Dataset
        All the results of a study with a `[search]`, such as those from `mcfish.mse`.

    Returns
    -------
    matplotlib.figure.Figure
        It has a heat map for each, with the limit on risk as a line and the best rule as a star.
        Show it as the last line of a notebook's cell, or write it with `savefig`.

    Examples
    --------
    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=1, progress=False)
    >>> stock = mcfish.replay("quickstart.zarr").data  # in place of read_stock("cod/index.txt")
    >>> rules = {"f": [0.2, 0.9], "trigger": [5e4], "changes": {"reference_points.b_lim": 3e4}}
    >>> results = mcfish.mse(stock, "cod", shortcut=True, replicates=16, progress=False, **rules)
    >>> figure = mcfish.plot.rule_map(results)
    >>> figure.texts[0].get_text()
    'Harvest rules in 2032 to 2041'
    """
    return map_of(rule_table(ds))


def map_of(table: xr.Dataset) -> Figure:
    along, across = (*map(str, table["n"].dims), "")[:2]
    table = table.transpose(..., along) if across else table.expand_dims("rule")
    if not table["n"].any():
        raise InputError("no rule has been run yet")
    limit, rows = table.attrs["risk"], table["n"].shape[0]
    canvas = Canvas(len(_MAPS), 1, float(np.clip(1.0 + 0.17 * rows, 1.6, 3.4)))
    safe = np.where(table["n"] > 0, table["risk3"] <= limit + 1e-9, np.nan)
    for panel, (name, (heading, colours, scale)) in zip(canvas.panels, _MAPS.items(), strict=True):
        values = scale * table[name].values
        low, high = (
            np.percentile(values[np.isfinite(values)], [10, 100])
            if np.isfinite(values).any()
            else (0, 1)
        )
        norm = (
            Normalize(0, 400 * limit) if name == "risk3" else Normalize(low, max(high, low + 1e-9))
        )
        mesh = draw_cells(panel, values, colours, norm, lambda *_: "")
        bar = canvas.figure.colorbar(
            mesh, ax=[panel], pad=0.02, extend="max" if name == "risk3" else "min"
        )
        bar.ax.tick_params(labelsize=SMALL)
        bar.ax.yaxis.set_major_formatter(Ticks())
        panel.invert_yaxis()
        _limit_line(panel, safe)
        for mark, marker, size in ("as_good", "o", 4), ("best", "*", 13):
            row, column = np.nonzero(table[mark].values)
            panel.plot(column, row, marker, markersize=size, color="white", markeredgecolor=BLACK)
        for axis, factor in (panel.xaxis, along), (panel.yaxis, across):
            levels = table[factor].values.tolist() if factor else []
            shown = range(0, len(levels), -(-len(levels) // 11) or 1)
            axis.set_ticks(
                shown, [x if isinstance(x := levels[at], str) else number_text(x) for at in shown]
            )
            axis.set_label_text(factor)
        canvas.title(panel, heading)
    marks = {"color": "white", "markeredgecolor": BLACK, "linestyle": "none"}
    legend: dict[str, Artist] = {
        f"Risk 3 passes {100 * limit:g}%": Line2D([], [], color=BLACK),
        "Best rule": Line2D([], [], marker="*", markersize=13, **marks),  # type: ignore[arg-type]
        "As good": Line2D([], [], marker="o", markersize=4, **marks),  # type: ignore[arg-type]
    }
    fewest, most = table["n"].where(table["n"] > 0).min().item(), table["n"].max().item()
    note = "Hatched rules were not tried. " * bool((table["n"] == 0).any())
    if fewest < most:
        note += (
            f"Rules have from {fewest:,.0f} to {most:,} replicates, and with few, risk 3 is too "
            "high."
        )
    return canvas.finish("Harvest rules in {} to {}".format(*table.attrs["period"]), note, legend)


def _limit_line(panel: Axes, safe: Array) -> None:
    """Between neighbours that were both tried, of which one is within the limit."""
    for row, column in np.argwhere(abs(np.diff(safe, axis=1)) == 1):
        panel.plot([column + 0.5] * 2, [row - 0.5, row + 0.5], color=BLACK)
    for row, column in np.argwhere(abs(np.diff(safe, axis=0)) == 1):
        panel.plot([column - 0.5, column + 0.5], [row + 0.5] * 2, color=BLACK)


def fans(ds: xr.Dataset) -> Figure:
    """Plot the true SSB, F and catch of one scenario of a closed loop, with a few single runs.

    Parameters
    ----------
    ds : xarray.Dataset
        Results of one scenario and stock, as from `mcfish.stats.select`.

    Returns
    -------
    matplotlib.figure.Figure
        It has the median and the middle 50% and 90% by year, with Blim where the study has one.
        Show it as the last line of a notebook's cell, or write it with `savefig`.

    Examples
    --------
    >>> import mcfish
    >>> loop = {"loop.first_year": 2011, "advice": {"f": 0.2}, "grid": {}}
    >>> results = mcfish.run("quickstart", replicates=16, changes=loop, progress=False)
    >>> [panel.get_ylabel() for panel in mcfish.plot.fans(results).axes]
    ['SSB', 'Mean F', 'Catch']
    """
    check_results(ds)
    if not is_closed_loop(ds) or ds["status"].size != ds.sizes.get("replicate"):
        raise InputError("fans are of one scenario and stock of a closed loop; select one first")
    own = ds.squeeze([dim for dim in ("scenario", "stock") if dim in ds.dims])
    own = own.isel(replicate=np.flatnonzero(own["status"].values != Status.NOT_RUN))
    if not own.sizes["replicate"]:
        raise InputError("this scenario has not been run")
    first = int(own["year"][own["advised_catch"].notnull().any("replicate").values][0])
    own, canvas = own.sel(year=slice(first - _YEARS_BEFORE, None)), Canvas(len(_FANS), 1, 2.2)
    legend: dict[str, Artist] = {}
    for panel, (name, heading) in zip(canvas.panels, _FANS.items(), strict=True):
        values, years = own[name].transpose("replicate", "year").values, own["year"].values
        lowest, low, median, high, highest = np.percentile(values, [5, 25, 50, 75, 95], axis=0)
        for label, ends, alpha in (
            ("Middle 90%", (lowest, highest), 0.18),
            ("Middle 50%", (low, high), 0.35),
        ):
            legend[label] = panel.fill_between(years, *ends, color=BLUE, alpha=alpha, linewidth=0)
        legend["Single runs"], *_ = panel.plot(
            years, values[:_SINGLE_RUNS].T, color=GREY, linewidth=0.7
        )
        (legend["Median"],) = panel.plot(years, median, color=BLUE, linewidth=1.8)
        legend["First year of the rule"] = panel.axvline(first, color=VERMILION, linestyle=":")
        if name == "ssb_true" and "b_lim_true" in own and np.isfinite(own["b_lim_true"]).all():
            reference_lines(panel, {"Blim": float(np.median(own["b_lim_true"].values))})
        from_zero(panel)
        whole_ticks(panel.xaxis, 10)
        panel.set(xlabel="Year", ylabel=heading)
    return canvas.finish(
        "The true stock under the rule", f"Over {len(values):,} replicates.", legend
    )
