"""The time series of a fit to a real stock, and of its retrospective peels."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcfish.core.records import Array, Status
from mcfish.plotting.canvas import BLACK, BLUE, GREY, MARKERS, Canvas, from_zero, say, whole_ticks
from mcfish.plotting.fitted import (
    Limits,
    check_fit,
    check_from,
    limits_of,
    title_of,
    yearly_headings,
)
from mcfish.plotting.text import NORMAL, with_units, wrapped

_TALLEST_BAND = 3
"""As a multiple of the greatest estimate, which one unknown year would otherwise flatten."""
_MOST_NAMED_PEELS = 15
_ENDINGS = {
    Status.ITERATION_LIMIT: "not converged",
    Status.ON_BOUND: "on a bound",
    Status.FAILED: "failed",
}
# Peels record no units, and with stages `ssb` is in numbers unless the data have weights.
_IN_BIOMASS = {"ssb": "Biomass (weight)", "fbar": "F (per year)", "recruits": "Recruits (numbers)"}
_IN_STAGES = _IN_BIOMASS | {"ssb": "SSB or abundance (input units)"}
_WITH_AGES = _IN_BIOMASS | {
    "ssb": "SSB (numbers \N{MULTIPLICATION SIGN} weight)",
    "fbar": "Mean F (per year)",
}


def assessment(
    fit: xr.Dataset, bootstrap: xr.Dataset | None = None, *, level: float = 0.9
) -> Figure:
    """The main series of a fit from `mcfish.assess`, with intervals where there are any.

    Those are the limits in `bootstrap`, from `diagnostics.bootstrap`, or else lognormal ones at
    `level` from the method's standard errors.
    """
    check_fit(fit)
    if bootstrap is not None:
        check_from("diagnostics.bootstrap", bootstrap, ssb_limits=("interval", "year", "limit"))
    headings = {name: each for name, each in yearly_headings(fit).items() if name in fit}
    canvas, legend = Canvas(len(headings), 2, 2.5), dict[str, Artist]()
    for panel, (name, heading) in zip(canvas.panels, headings.items(), strict=True):
        values = fit[name].values
        (legend["Estimate"],) = panel.plot(fit["year"], values, color=BLUE, marker="o", ms=2.5)
        if limits := limits_of(fit, name, level, bootstrap):
            label = f"{100 * limits.level:g}% interval, from {limits.source}"
            legend[label] = _band(panel, fit["year"].values, limits)
        if name in ("b_bmsy", "f_fmsy"):
            panel.axhline(1, color=GREY, linestyle=":", linewidth=1)
        _frame(panel, with_units(heading, fit[name]), values)
    notes = ["Units are those of the input files."]
    if len(legend) == 1:
        notes.append("The fit gives no intervals.")
    if ending := _ENDINGS.get(Status(int(fit["status"]))):
        notes.insert(0, f"This fit is {ending}.")
    return canvas.finish(title_of("Assessment", fit), " ".join(notes), legend)


def _band(panel: Axes, years: Array, limits: Limits) -> Artist:
    colour = BLUE if "bootstrap" in limits.source else GREY
    edge = ":" if colour == BLUE else "none"
    for limit in limits[:2]:
        panel.plot(years, limit, color=colour, linestyle=edge, linewidth=0.8)
    return panel.fill_between(years, *limits[:2], color=colour, alpha=0.2, linewidth=0)


def _frame(panel: Axes, label: str, values: Array) -> None:
    panel.set(xlabel="Year", ylabel=wrapped(label, 1.9, NORMAL))
    whole_ticks(panel.xaxis, 7)
    if not np.isfinite(values).any():
        say(panel, "No estimates")
        return
    from_zero(panel)
    if 0 < (ceiling := _TALLEST_BAND * values[np.isfinite(values)].max()) < panel.get_ylim()[1]:
        panel.set_ylim(min(0, 1.1 * np.nanmin(values)), ceiling)


def retrospective(result: xr.Dataset) -> Figure:
    """The series of each peel from `diagnostics.retrospective`, and Mohn's rho.

    Beside each is its departure from the full fit, over the years in which the peels end.
    """
    check_from("diagnostics.retrospective", result, ssb=("peel", "year"), rho_ssb=())
    with_ages = "recruits" in result and "stage" not in result.dims
    labels = _WITH_AGES if with_ages else _IN_STAGES if "recruits" in result else _IN_BIOMASS
    headings = {name: label for name, label in labels.items() if name in result}
    canvas = Canvas(2 * len(headings), 2, 2.3)
    recent = slice(-max(10, int(result["peel"].max()) + 3), None)
    for at, (name, heading) in enumerate(headings.items()):
        series, departures = canvas.panels[2 * at : 2 * at + 2]
        values = result[name].transpose("peel", "year")
        legend = _peels(series, values, result["status"].values)
        _frame(series, heading, values.values)
        full = values.reindex(peel=[0]).isel(peel=0, drop=True)
        percent = 100 * (values / full.where(full != 0) - 1)
        _peels(departures, percent.isel(year=recent), result["status"].values)
        departures.set(xlabel="Year", ylabel="From the full fit (%)")
        whole_ticks(departures.xaxis, 7)
        rho = result[f"rho_{name}"].item()
        canvas.title(departures, f"Mohn's rho = {rho:+.3f}" if np.isfinite(rho) else "No rho")
    note = "Each peel is a fit without the last years. Rho is the mean departure at the marks."
    shown = dict(list(legend.items())[:: -(-len(legend) // (_MOST_NAMED_PEELS + 1))])
    return canvas.finish(title_of("Retrospective", result), note, shown)


def _peels(panel: Axes, values: xr.DataArray, status: Array) -> dict[str, Artist]:
    legend: dict[str, Artist] = {}
    for at, (peel, series) in enumerate(zip(values["peel"].values, values.values, strict=True)):
        # The palest end of the map is lost on white.
        colour = colormaps["viridis"](0.15 + 0.7 * at / len(values)) if peel else BLACK
        ends = np.flatnonzero(np.isfinite(series))[-1:].tolist() if peel else []
        marker = MARKERS[at % len(MARKERS)] if peel else "none"
        (line,) = panel.plot(values["year"], series, color=colour, marker=marker, markevery=ends)
        line.set(markersize=5, linewidth=1.1 if peel else 1.6, zorder=2 if peel else 2.5)
        ending = _ENDINGS.get(Status(int(status[at])))
        legend[(f"Peel {peel}" if peel else "Full fit") + (f" ({ending})" if ending else "")] = line
    return legend
