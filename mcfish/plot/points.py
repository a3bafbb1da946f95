"""Plots of a real stock's stochastic reference points."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcfish.fit_points import POINTS
from mcfish.plot.canvas import (
    BLACK,
    BLUE,
    DASHES,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SMALL,
    Canvas,
    Legend,
    reference_lines,
)
from mcfish.plot.fits import check_from, title_of
from mcfish.stats.formatting import capitalised

CURVE_NAMES = {
    "ricker": "Ricker",
    "segmented": "Segmented",
    "beverton_holt": "Beverton-Holt",
    "segmented_at_b_lim": "Segmented at Blim",
}
_RUN_NAMES = {
    "no_error": "No advice error, curves that break at Blim",
    "no_trigger": "Advice error, constant F",
    "trigger": "Advice error, F lowered below MSY Btrigger",
}
_SOURCE = "mcfish.reference_points"


def _lines(points: xr.Dataset, *names: str) -> dict[str, float]:
    """Points that coincide share a line."""
    by_value: dict[float, list[str]] = {}
    for name in names:
        if np.isfinite(value := points[name].item()):
            by_value.setdefault(value, []).append(POINTS[name][0])
    return {" = ".join(labels): value for value, labels in by_value.items()}


def _band(panel: Axes, values: xr.DataArray, along: str, legend: Legend) -> None:
    low, median, high = values.sel(percentile=[5, 50, 95]).transpose("percentile", along).values
    x = values[along].values
    (legend["Median of the simulations"],) = panel.plot(x, median, color=BLUE, linewidth=2)
    legend["Middle 90%"] = panel.fill_between(x, low, high, color=BLUE, alpha=0.15, linewidth=0)


def stock_recruit(points: xr.Dataset) -> Figure:
    """Draw the stock-recruit pairs, each candidate curve, and the recruitment that was simulated.

    Parameters
    ----------
    points : xarray.Dataset
        From `mcfish.reference_points`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> options = {"b_lim": "bloss", "ssb_log_se": 0.2, "replicates": 100}
    >>> points = mcfish.reference_points(cod, "xsa", options, maxit=300)
    >>> mcfish.plot.stock_recruit(points).axes[0].get_ylabel()
    'Recruits'
    """
    check_from(_SOURCE, points, pair_ssb=("ssb_year",), curve_recruits=("curve", "spawners"))
    canvas, legend = Canvas(height=4.4), Legend()
    (panel,) = canvas.panels
    _band(panel, points["simulated_recruits"], "spawners", legend)
    for at, model in enumerate(points["curve"].values):
        curve = points.sel(curve=model)
        label = f"{CURVE_NAMES[model]}, in {curve['curve_share'].item():.0%} of replicates"
        look: dict[str, Any] = {
            "color": (GREEN, ORANGE, PURPLE, GREY)[at],
            "linestyle": DASHES[1 + at % 3],
        }
        (legend[label],) = panel.plot(curve["spawners"], curve["curve_recruits"], **look)
    ssb, recruits, fitted = (
        points[f"pair_{name}"].values for name in ("ssb", "recruits", "fitted")
    )
    for label, shown, fill in (("Year classes", fitted, BLACK), ("Not fitted", ~fitted, "white")):
        if shown.any():
            legend[label] = panel.scatter(
                ssb[shown], recruits[shown], 14, fill, edgecolors=BLACK, zorder=3
            )
    for at in sorted({0, ssb.size - 1, int(recruits.argmax())}):
        year = str(points["ssb_year"].values[at])
        panel.annotate(
            year,
            (ssb[at], recruits[at]),
            (3, 3),
            textcoords="offset points",
            size=SMALL,
            color=GREY,
        )
    reference_lines(panel, _lines(points, "b_lim", "b_pa", "msy_btrigger"), upright=True)
    panel.set_xlim(0, points["spawners"].values[-1])
    panel.set_ylim(
        0, 1.15 * max(recruits.max(), points["simulated_recruits"].sel(percentile=75).values.max())
    )
    canvas.label("SSB", "Recruits")
    note = (
        "Each replicate has the curve that best fits its resample of the year classes. "
        "Years are those of spawning."
    )
    return canvas.finish(title_of("Stock and recruitment", points), note, legend)


def yield_curve(points: xr.Dataset) -> Figure:
    """Draw the long-run yield, SSB and risk against the target F, with the reference points.

    Parameters
    ----------
    points : xarray.Dataset
        From `mcfish.reference_points`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> options = {"b_lim": "bloss", "ssb_log_se": 0.2, "replicates": 100}
    >>> points = mcfish.reference_points(cod, "xsa", options, maxit=300)
    >>> [panel.get_ylabel() for panel in mcfish.plot.yield_curve(points).axes]
    ['Landings', 'SSB', 'Years below Blim (%)']
    """
    check_from(_SOURCE, points, landings=("run", "f", "percentile"), fit_ssb=("year",))
    canvas, legend = Canvas(3, 1, 2.6), Legend()
    (yields, ssb, risk), what = canvas.panels, points.attrs["maximised"]
    plain = points.sel(run="no_trigger")
    _band(yields, plain[what], "f", legend)
    ends = points["fmsy_lower"].item(), points["fmsy_upper"].item()
    if np.isfinite(ends).all():
        legend["Range of FMSY"] = yields.axvspan(*ends, color=ORANGE, alpha=0.2, linewidth=0)
    reference_lines(yields, _lines(points, "fmsy", "fp05"), upright=True)
    _band(ssb, plain["ssb"], "f", legend)
    legend["Years of the fit"] = ssb.scatter(
        points["fit_fbar"], points["fit_ssb"], 10, BLACK, zorder=3
    )
    reference_lines(ssb, _lines(points, "b_lim", "msy_btrigger"))
    for at, (run, label) in enumerate(_RUN_NAMES.items()):
        look: dict[str, Any] = {"color": (GREY, PURPLE, GREEN)[at], "linestyle": DASHES[2 - at]}
        (legend[label],) = risk.plot(points["f"], 100 * points["risk"].sel(run=run), **look)
    for level in (5, 50):
        risk.axhline(level, color=GREY, linestyle=":", linewidth=0.8)
    reference_lines(risk, _lines(points, "fp05", "f_lim"), upright=True)
    # Without fishing, SSB can be so high that it would flatten the part that matters.
    fished = (
        plain["ssb"]
        .sel(percentile=75)
        .interp(f=np.nan_to_num(points["fmsy_lower_unconstrained"].item()))
    )
    tops: tuple[Any, ...] = (
        1.5 * plain[what].sel(percentile=75).max(),
        1.3 * max(fished, points["fit_ssb"].max(), points["msy_btrigger"]),
        102,
    )
    labels = capitalised(what), "SSB", "Years below Blim (%)"
    canvas.label("Target F, as the mean over ages {}-{}".format(*points.attrs["fbar_ages"]), "")
    for panel, top, label in zip(canvas.panels, tops, labels, strict=True):
        panel.set(xlim=(0, points["f"].values[-1]), ylim=(0, float(top) or 1), ylabel=label)
    note = (
        "The last 50 years of all replicates are pooled. "
        "Yield and SSB are with advice error and no trigger."
    )
    return canvas.finish(title_of("The long run at each F", points), note, legend)
