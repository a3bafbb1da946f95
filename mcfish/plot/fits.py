"""Plots of a fit to a real stock, and of its diagnostics and forecasts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import special

from mcfish.core.records import Array, Status
from mcfish.core.settings import describe
from mcfish.core.variables import heading_of
from mcfish.errors import InputError
from mcfish.plot.canvas import (
    BLACK,
    BLUE,
    GREY,
    MARKERS,
    NORMAL,
    SMALL,
    VERMILION,
    Canvas,
    colour_bar,
    from_zero,
    named_ticks,
    number_text,
    reference_lines,
    say,
    style,
    whole_ticks,
    with_units,
    wrapped,
)
from mcfish.stats.formatting import capitalised, in_a_sentence
from mcfish.stats.reading import check_name, check_probability

_OF_CATCHES = {"catch": "Catch", "landings": "Landings", "discards": "Discards"}


class Band(NamedTuple):
    lower: Array
    upper: Array
    level: float
    source: str


class ResidualSeries(NamedTuple):
    label: str
    values: xr.DataArray
    """By year, and by age or stage if the data have them."""
    is_index: bool


def has_standardised_residuals(fit: xr.Dataset) -> bool:
    """A fit that release 0.1 saved does not give their kind, and only TSA's were so."""
    usual = "standardised" if fit.attrs.get("method") == "tsa" else "log"
    return bool(fit.attrs.get("residual_kind", usual) == "standardised")


def check_from(source: str, ds: object, **dims: tuple[str, ...]) -> None:
    """That `ds` has these variables, along at least these dimensions."""
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"expected the Dataset that {source} gives, not a {type(ds).__name__}")
    for name, needed in dims.items():
        if name not in ds:
            raise InputError(f"expected the Dataset that {source} gives; this one has no {name}")
        if lacking := [dim for dim in needed if not ds[name].sizes.get(dim)]:
            raise InputError(
                f"expected the Dataset that {source} gives; this {name} is not by {lacking[0]}"
            )


def check_fit(fit: xr.Dataset) -> None:
    check_from("mcfish.assess", fit, ssb=("year",), biomass=("year",), iterations=())


def title_of(what: str, ds: xr.Dataset) -> str:
    stock, method = ds.attrs.get("stock"), str(ds.attrs.get("method", ""))
    method = method.upper() if len(method) <= 3 else method
    return what + (f": {stock}" if stock else "") + (f" ({method})" if method else "")


def yearly_headings(fit: xr.Dataset) -> dict[str, str]:
    """The main series, by variable."""
    if fit.attrs.get("structure") == "biomass":
        return {"biomass": "Biomass", "f": "F", "b_bmsy": "B/BMSY", "f_fmsy": "F/FMSY"}
    if fit.attrs.get("structure") == "stage":
        weighed = fit["biomass"].attrs["units"] != fit["recruits"].attrs["units"]
        in_weight = {"biomass": "Biomass", "ssb": "SSB"} if weighed else {}
        return {"recruits": "Recruits", "abundance": "Abundance", **in_weight, "f": "F"}
    ages = fit.attrs.get("fbar_ages")
    return {
        "recruits": f"Recruits (age {int(fit['age'][0])})" if "age" in fit.dims else "Recruits",
        "biomass": "Biomass",
        "ssb": "SSB",
        "fbar": "Mean F" if ages is None else f"Mean F ({describe(range(ages[0], ages[-1] + 1))})",
    }


def common_headings(ds: xr.Dataset) -> dict[str, str]:
    """Of the series that a fit and its diagnostics give under the same names for every method."""
    size, f = heading_of(ds.attrs.get("size", "ssb")), "F" if "structure" in ds.attrs else "Mean F"
    return {"ssb": size, "fbar": f, "recruits": "Recruits"}


def output_in_words(result: xr.Dataset) -> str:
    """What a diagnostic is `of`, such as "SSB in 2020" or "the rho of biomass"."""
    headings = common_headings(result)
    words = str(result.attrs.get("of", "the output")).replace("rho_", "the rho of ").split()
    return " ".join(in_a_sentence(headings.get(word, word)) for word in words)


def limits_of(
    fit: xr.Dataset, name: str, level: float, bootstrap: xr.Dataset | None = None
) -> Band | None:
    """A bootstrap's percentile limits if it has this series, or else the method's own, if any."""
    check_probability(level, "level")
    # A method without ages gives some series under two names, and a bootstrap under one.
    twins = [name, *(common for common in ("ssb", "fbar") if _is_twin(fit, common, name))]
    for twin in twins:
        if bootstrap is not None and f"{twin}_limits" in bootstrap:
            held = bootstrap[f"{twin}_limits"].sel(interval="percentile").reindex(year=fit["year"])
            lower, upper = held.transpose("limit", "year").values
            return Band(lower, upper, bootstrap.attrs["level"], "a percentile bootstrap")
    if f"{name}_log_se" not in fit or not np.isfinite(fit[f"{name}_log_se"]).any():
        return None
    with np.errstate(all="ignore"):
        factor = np.exp(special.ndtri((1 + level) / 2) * fit[f"{name}_log_se"].values)
        factor = np.where(np.isfinite(factor), factor, np.nan)
    values = fit[name].values
    return Band(values / factor, values * factor, level, "the method's standard errors")


def _is_twin(fit: xr.Dataset, name: str, other: str) -> bool:
    return "structure" in fit.attrs and name in fit and fit[name].equals(fit[other])


def one_step_ahead(fit: xr.Dataset) -> xr.Dataset | None:
    """The fit with its one-step-ahead residuals in place of the others, if it has any."""
    names = {str(name): str(name)[4:] for name in fit if str(name).startswith("osa_")}
    return fit[[*names]].rename(names).assign_attrs(residual_kind="standardised") if names else None


def residual_series(fit: xr.Dataset) -> list[ResidualSeries]:
    """Each index, then the catch and recruitment where the method fits them."""
    found = [ResidualSeries(label, values, True) for label, values in _of_indices(fit)]
    others = _OF_CATCHES | {"stock_recruit": "Stock-recruit curve"}
    found += [
        ResidualSeries(label, fit[f"{name}_residuals"], False)
        for name, label in others.items()
        if f"{name}_residuals" in fit
    ]
    return [series for series in found if np.isfinite(series.values).any()]


def _of_indices(fit: xr.Dataset) -> Iterator[tuple[str, xr.DataArray]]:
    for name in ("residuals", "ssb_residuals"):
        if name not in fit:
            continue
        table = fit[name]
        if name == "residuals" and "next_year_residuals" in fit:
            after = fit["next_year_residuals"].expand_dims(year=[int(fit["year"].max()) + 1])
            table = xr.concat([table, after], "year", coords="minimal", compat="override")
        yield from by_fleet(table)


def by_fleet(table: xr.DataArray) -> Iterator[tuple[str, xr.DataArray]]:
    table = table if "fleet" in table.dims else table.expand_dims("fleet")
    for at, name in enumerate(table["fleet"].values):
        yield str(name), table.isel(fleet=at, drop=True)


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
    fit: xr.Dataset,
    bootstrap: xr.Dataset | None = None,
    *,
    level: float = 0.9,
    lines: Mapping[str, Mapping[str, float]] | None = None,
) -> Figure:
    """Plot the main series of a fit to a real stock, with intervals where there are any.

    Parameters
    ----------
    fit : xarray.Dataset
        A fit from `mcfish.assess`.
    bootstrap : xarray.Dataset, optional
        From `mcfish.diagnostics.bootstrap`. Its percentile limits are drawn, at its own level,
        for the series that it has.
    level : float, default 0.9
        The level of the other intervals, which are lognormal ones from the method's standard
        errors.
    lines : mapping, optional
        Reference lines by series and name, such as ``{"ssb": {"Blim": 6000}}``.

    Returns
    -------
    matplotlib.figure.Figure
        It has a panel for each series: with ages, recruits, biomass, SSB and mean F. Show it as
        the last line of a notebook's cell, or write it with `savefig`.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> figure = mcfish.plot.assessment(mcfish.assess(cod, "sca"))
    >>> figure.texts[0].get_text()
    'Assessment: stock (SCA)'
    >>> figure.savefig("assessment.png")
    """
    check_fit(fit)
    if bootstrap is not None:
        check_from("diagnostics.bootstrap", bootstrap, ssb_limits=("interval", "year", "limit"))
    headings = {name: each for name, each in yearly_headings(fit).items() if name in fit}
    for name in lines or ():
        check_name(name, headings, "series")
    canvas, legend = Canvas(len(headings), 2, 2.5), dict[str, Artist]()
    for panel, (name, heading) in zip(canvas.panels, headings.items(), strict=True):
        values = fit[name].values
        (legend["Estimate"],) = panel.plot(fit["year"], values, color=BLUE, marker="o", ms=2.5)
        if limits := limits_of(fit, name, level, bootstrap):
            label = f"{100 * limits.level:g}% interval, from {limits.source}"
            legend[label] = _band(panel, fit["year"].values, limits)
        if name in ("b_bmsy", "f_fmsy"):
            panel.axhline(1, color=GREY, linestyle=":", linewidth=1)
        reference_lines(panel, own := (lines or {}).get(name, {}))
        _frame(panel, with_units(heading, fit[name]), np.append(values, [*own.values()]))
    notes = ["Units are those of the input files."]
    if len(legend) == 1:
        notes.append("The fit gives no intervals.")
    if ending := _ENDINGS.get(Status(int(fit["status"]))):
        notes.insert(0, f"This fit is {ending}.")
    return canvas.finish(title_of("Assessment", fit), " ".join(notes), legend)


def _band(panel: Axes, years: Array, limits: Band) -> Artist:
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
    """Plot the series of each peel, with Mohn's rho.

    Parameters
    ----------
    result : xarray.Dataset
        From `mcfish.diagnostics.retrospective`.

    Returns
    -------
    matplotlib.figure.Figure
        It has a row for each quantity: the series, and beside them their departures from the
        full fit. Show it as the last line of a notebook's cell, or write it with `savefig`.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> peels = mcfish.diagnostics.retrospective(cod, peels=3, maxit=300)
    >>> figure = mcfish.plot.retrospective(peels)
    >>> figure.texts[0].get_text()
    'Retrospective: stock (XSA)'
    >>> figure.savefig("retrospective.png")
    """
    check_from("diagnostics.retrospective", result, ssb=("peel", "year"), rho_ssb=())
    headings = _headings_of(result)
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


def leave_out(result: xr.Dataset) -> Figure:
    """Plot the series of a fit beside those without each of its indices.

    Parameters
    ----------
    result : xarray.Dataset
        From `mcfish.diagnostics.leave_out`.

    Returns
    -------
    matplotlib.figure.Figure
        It has a panel for each quantity. Show it as the last line of a notebook's cell, or write
        it with `savefig`.

    Examples
    --------
    A simulated stock with four surveys stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("benchmark", replicates=20, progress=False)
    >>> cod = mcfish.replay("benchmark.zarr").data
    >>> figure = mcfish.plot.leave_out(mcfish.diagnostics.leave_out(cod, maxit=300))
    >>> len(figure.axes)
    3
    >>> figure.savefig("leave_out.png")
    """
    check_from("diagnostics.leave_out", result, ssb=("without", "year"), full_ssb=("year",))
    headings, legend = _headings_of(result), dict[str, Artist]()
    canvas = Canvas(len(headings), 1, 2.3)
    for panel, (name, heading) in zip(canvas.panels, headings.items(), strict=True):
        values = result[name].transpose("without", "year")
        (legend["All indices"],) = panel.plot(values["year"], result[f"full_{name}"], color=BLACK)
        for at, (index, series) in enumerate(zip(values["without"].values, values, strict=True)):
            look: dict[str, Any] = style(at) | {"marker": "none", "linewidth": 1.1}
            (legend[f"Without {index}"],) = panel.plot(values["year"], series, **look)
        _frame(panel, heading, np.vstack([values, result[f"full_{name}"]]))
    return canvas.finish(title_of("One index left out", result), "", legend)


def _headings_of(result: xr.Dataset) -> dict[str, str]:
    with_ages = "recruits" in result and "stage" not in result.dims
    labels = _WITH_AGES if with_ages else _IN_STAGES if "recruits" in result else _IN_BIOMASS
    return {name: label for name, label in labels.items() if name in result}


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


_MOST_PANELS = 16
_LARGEST = 18
"""The diameter of the largest bubble, in points."""
_SIGNS: dict[int, dict[str, Any]] = {
    1: {"facecolors": BLUE, "edgecolors": BLUE, "alpha": 0.65},
    -1: {"facecolors": "none", "edgecolors": VERMILION},
}
_INPUTS = {"catch": "the catch", "m": "M", "index": "the indices", "weight": "case weights"}

Tables = Sequence[tuple[str, xr.DataArray]]


def residuals(fit: xr.Dataset, osa: bool = False) -> Figure:
    """Plot the residuals of a fit to a real stock.

    A positive residual is an observation above what the model expects.

    Parameters
    ----------
    fit : xarray.Dataset
        A fit from `mcfish.assess`.
    osa : bool, default False
        Show the one-step-ahead residuals of a fit by "sam".

    Returns
    -------
    matplotlib.figure.Figure
        It has a panel for each index, and for the catch and recruitment where the method fits
        them. Residuals by age are bubbles, and the others stems. Show it as the last line of a
        notebook's cell, or write it with `savefig`.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> figure = mcfish.plot.residuals(mcfish.assess(cod, "sca"))
    >>> [panel.get_title("left") for panel in figure.axes]
    ['autumn', 'Catch']
    >>> figure.savefig("residuals.png")
    """
    check_fit(fit)
    if osa and (fit := one_step_ahead(fit) or xr.Dataset()).sizes == {}:
        raise InputError("this fit has no one-step-ahead residuals")
    if not (found := residual_series(fit)):
        raise InputError("this fit has no residuals to plot")
    tables = [(series.label, series.values) for series in found]
    unit = "Standardised error" if has_standardised_residuals(fit) else "Log residual"
    note = f"{unit}s: a positive one is an observation above what the model expects."
    return _figure(
        tables, title_of("One-step-ahead residuals" if osa else "Residuals", fit), unit, note
    )


def influence(result: xr.Dataset) -> Figure:
    """Plot the slope of an output on each cell of an input.

    Parameters
    ----------
    result : xarray.Dataset
        From `mcfish.diagnostics.influence`.

    Returns
    -------
    matplotlib.figure.Figure
        It has a panel for the input, or for each index. Slopes by age are bubbles, and the
        others stems. Show it as the last line of a notebook's cell, or write it with `savefig`.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> slopes = mcfish.diagnostics.influence(cod, on="index", maxit=300)
    >>> figure = mcfish.plot.influence(slopes)
    >>> figure.texts[0].get_text()
    'Influence of the indices on SSB in 2020: stock (XSA)'
    >>> figure.savefig("influence.png")
    """
    check_from("diagnostics.influence", result, slope=("year",))
    slope, of = result["slope"], output_in_words(result)
    on = _INPUTS.get(result.attrs.get("on", ""), "the input")
    tables = list(by_fleet(slope)) if "fleet" in slope.coords else [(capitalised(on), slope)]
    if not (tables := [table for table in tables if np.isfinite(table[1]).any()]):
        raise InputError("no cell has a slope, so there is nothing to plot")
    note = f"A slope is 100 times the change in {of}, in its own units, when a cell rises by 1%."
    return _figure(tables, title_of(f"Influence of {on} on {of}", result), "Slope", note)


def _figure(tables: Tables, heading: str, unit: str, note: str) -> Figure:
    if len(tables) > _MOST_PANELS:
        note = f"The first {_MOST_PANELS} of {len(tables)} series; select fleets for others. {note}"
    tables = [(label, _trimmed(values)) for label, values in tables[:_MOST_PANELS]]
    by_age = [values for _, values in tables if values.ndim > 1]
    rows = max((values.shape[1] for values in by_age), default=0)
    height = float(np.clip(0.9 + 0.22 * rows, 2.1, 5))
    canvas = Canvas(len(tables), 1 if len(tables) <= 3 else 2, height)
    largest = max((float(abs(values).max()) for values in by_age), default=0) or 1
    years = np.concatenate([values["year"].values for _, values in tables])
    for panel, (label, values) in zip(canvas.panels, tables, strict=True):
        if values.ndim > 1:
            _bubbles(panel, values, largest)
        else:
            _stems(panel, values, unit)
        canvas.title(panel, label)
        panel.set(xlabel="Year", xlim=(years.min() - 1, years.max() + 1))
        whole_ticks(panel.xaxis, 14 // canvas.columns)
    if not by_age:
        return canvas.finish(heading, note)
    note += " A bubble's area shows its size; filled is positive and open is negative."
    return canvas.finish(heading, note, _key(largest))


def _trimmed(values: xr.DataArray) -> xr.DataArray:
    """With years first, and only the span of ages and years that has values."""
    values = values.where(np.isfinite(values)).transpose("year", ...)
    for dim in values.dims:
        held = np.flatnonzero(
            values.notnull().any([other for other in values.dims if other != dim])
        )
        values = values.isel({dim: slice(held[0], held[-1] + 1)})
    return values


def _bubbles(panel: Axes, values: xr.DataArray, largest: float) -> None:
    dim = str(values.dims[1])
    for sign, look in _SIGNS.items():
        years, rows = np.nonzero(values.values >= 0 if sign > 0 else values.values < 0)
        areas = _LARGEST**2 * np.abs(values.values[years, rows]) / largest
        panel.scatter(values["year"].values[years], rows, s=areas, linewidths=0.9, **look)
    named_ticks(panel.yaxis, [str(label) for label in values[dim].values], 20, 1.2)
    panel.set(ylabel=capitalised(dim), ylim=(-0.8, values.shape[1] - 0.2))


def _stems(panel: Axes, values: xr.DataArray, unit: str) -> None:
    years, heights = values["year"].values, values.values
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.vlines(years, 0, heights, color=GREY, linewidth=0.8)
    for sign, look in _SIGNS.items():
        own = heights >= 0 if sign > 0 else heights < 0
        panel.scatter(years[own], heights[own], s=25, **look)
    panel.set_ylabel(wrapped(unit, 1.5, NORMAL))


def _key(largest: float) -> dict[str, Artist]:
    """Bubbles of round sizes, the greater no larger than the largest that is drawn."""
    power = 10 ** np.floor(np.log10(largest))
    size = max(step for step in (0.5, 1, 2, 5) if step * power <= largest) * power
    key: dict[str, Artist] = {}
    for value in (-size, -size / 5, size / 5, size):
        look = _SIGNS[int(np.sign(value))]
        mark = Line2D([], [], linestyle="none", marker="o", alpha=look.get("alpha"))
        diameter = _LARGEST * (abs(value) / largest) ** 0.5
        mark.set(ms=diameter, mfc=look["facecolors"], mec=look["edgecolors"])
        key[("+" if value > 0 else "") + number_text(value, size)] = mark
    return key


_LEVELS = (0, 5, 10, 25, 50, 75, 90, 100)
_CHANCE = "Chance of SSB below the limit (%)"
_MULTIPLIER = "F as a multiple of current F"


def medium_term(forecast: xr.Dataset) -> Figure:
    """Plot the chance that SSB is below its limit, by year and level of fishing.

    Parameters
    ----------
    forecast : xarray.Dataset
        From `mcfish.forecast`.

    Returns
    -------
    matplotlib.figure.Figure
        It has contours or, with one multiplier or one year, a line. Show it as the last line of
        a notebook's cell, or write it with `savefig`.

    Examples
    --------
    A simulated stock stands in for one from `mcfish.read_stock`.

    >>> import mcfish
    >>> _ = mcfish.run("quickstart", replicates=20, progress=False)
    >>> cod = mcfish.replay("quickstart.zarr").data
    >>> ahead = mcfish.forecast(cod, options={"replicates": 100}, maxit=300)
    >>> figure = mcfish.plot.medium_term(ahead)
    >>> figure.axes[0].get_ylabel()
    'F as a multiple of current F'
    >>> figure.savefig("medium_term.png")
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
        ends = dict.fromkeys(f"{chance:.1f}%" for chance in (np.nanmin(z), np.nanmax(z)))
        say(panel, f"The chance is {' to '.join(ends)} throughout")
    panel.set_yticks(multipliers, minor=True)
    colour_bar(canvas, filled, _CHANCE)


def truth_and_fit(years: range, fitted: Array, true: Array) -> Figure:
    """SSB by year. `true` has rows for its 5th, 50th and 95th percentiles."""
    canvas = Canvas(height=2.8)
    (panel,), (low, median, high) = canvas.panels, true
    legend: dict[str, Any] = {"Truth": panel.plot(years, median, color=BLUE)[0]}
    if (high > low).any():
        band = panel.fill_between(years, low, high, color=BLUE, alpha=0.2, linewidth=0)
        legend = {"Median truth": legend["Truth"], "90% of replicates": band}
    (legend["Fit to the real data"],) = panel.plot(years, fitted, "o", color=BLACK, markersize=3)
    from_zero(panel)
    whole_ticks(panel.xaxis)
    canvas.label("Year", "SSB")
    return canvas.finish("True and fitted SSB", "", legend)
