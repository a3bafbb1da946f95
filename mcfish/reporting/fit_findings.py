"""What a fit to a real stock shows, in tables and plain sentences."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcfish.core.records import Status
from mcfish.core.variables import SIZES
from mcfish.plot.fits import (
    ResidualSeries,
    common_headings,
    has_standardised_residuals,
    limits_of,
    output_in_words,
    residual_series,
    yearly_headings,
)
from mcfish.reporting.page import Table
from mcfish.reporting.points import Line
from mcfish.reporting.wording import count_of, listed
from mcfish.stats.formatting import column, figure, in_a_sentence
from mcfish.stats.warning_signs import RHO_LIMIT

_PARAMETERS = {
    "msy": "MSY",
    "fmsy": "FMSY",
    "bmsy": "BMSY",
    "k": "K",
    "b1_over_k": "B1/K",
    "exponent": "Exponent",
    "objective": "Objective",
}


class Misfit(NamedTuple):
    """The size of one series of residuals."""

    label: str
    n: int
    rms: float
    largest: float
    where: str

    @classmethod
    def of(cls, series: ResidualSeries) -> "Misfit":
        values = series.values.where(np.isfinite(series.values))
        largest, where = largest_cell(values)
        rms = float(np.sqrt((values**2).mean()))
        return cls(series.label, int(values.count()), rms, largest, where)


def largest_cell(values: xr.DataArray) -> tuple[float, str]:
    """The value furthest from zero, and its place, such as "2011, age 3"."""
    at = np.unravel_index(np.nanargmax(np.abs(values.values)), values.shape)
    labels = {str(dim): values[dim].values[each] for dim, each in zip(values.dims, at, strict=True)}
    words = (f"age {label}" if dim == "age" else str(label) for dim, label in labels.items())
    return float(values.values[at]), ", ".join(words)


def parameter_table(fit: xr.Dataset) -> Table:
    """Of a method that names its parameters, or one without ages, which has few."""
    if "parameter" in fit.coords and "parameters_se" in fit:
        values, errors = fit["parameters"].to_series().dropna(), fit["parameters_se"].to_series()
        words = {0.0: "fixed", np.inf: "none"}
        named = [
            (str(k), f"{x:.4f}", words.get(errors[k], f"{errors[k]:.4f}"))
            for k, x in values.items()
        ]
        return Table(("Parameter", "Estimate", "Standard error"), named, left=(0,))
    if "structure" not in fit.attrs:
        return Table((), ())
    found = {label: fit[name].item() for name, label in _PARAMETERS.items() if name in fit}
    by_fleet = fit["q"].to_series().dropna() if "q" in fit else {}
    found |= {f"q ({fleet})": q for fleet, q in by_fleet.items()}
    rows = [(label, f"{value:,.6g}") for label, value in found.items()]
    return Table(("Parameter", "Estimate"), rows, left=(0,))


def forecast_table(fit: xr.Dataset) -> Table:
    """Of a method that makes its own."""
    if "forecast_year" not in fit.coords:
        return Table((), ())
    columns = {"Year": [str(year) for year in fit["forecast_year"].values]}
    for name, heading in (
        ("fbar", "Mean F"),
        ("recruits", "Recruits"),
        ("ssb", "SSB"),
        ("catch", "Catch"),
    ):
        columns[heading] = column(fit[f"forecast_{name}"].values)
        if f"forecast_{name}_low" in fit:
            ends = (column(fit[f"forecast_{name}_{end}"].values) for end in ("low", "high"))
            columns[f"{heading}, 95% limits"] = [f"{a} to {b}" for a, b in zip(*ends, strict=True)]
    caption = "Medians of the draws." if len(columns) > 5 else "Without any noise."
    return Table([*columns], list(zip(*columns.values(), strict=True)), caption)


def yearly_table(fit: xr.Dataset, level: float, bootstrap: xr.Dataset | None) -> Table:
    columns = {"Year": [str(year) for year in fit["year"].values]}
    headings = ["Year"]
    for name, heading in yearly_headings(fit).items():
        columns[name] = column(fit[name].values)
        headings.append(heading)
        if limits := limits_of(fit, name, level, bootstrap):
            ends = zip(column(limits.lower), column(limits.upper), strict=True)
            columns[f"{name} limits"] = ["-" if "-" in end else " to ".join(end) for end in ends]
            headings.append(f"{100 * limits.level:g}% interval")
    rows = list(zip(*columns.values(), strict=True))
    return Table(headings, rows[::-1], "Estimates, latest first, in the units of the input files.")


def age_table(fit: xr.Dataset, name: str) -> Table:
    ages = [str(age) for age in fit["age"].values]
    ages[-1] += "+" if fit.attrs.get("plus_group") else ""
    columns = map(column, fit[name].transpose("age", "year").values)
    rows = list(zip(map(str, fit["year"].values), *columns, strict=True))
    return Table(["Year", *(f"Age {age}" for age in ages)], rows[::-1])


def misfit_table(series: list[ResidualSeries]) -> Table:
    rows = [
        (each.label, f"{each.n:,}", f"{each.rms:.3f}", f"{each.largest:+.2f}", each.where)
        for each in map(Misfit.of, series)
    ]
    return Table(("Series", "Values", "Root mean square", "Largest", "In"), rows, left=(0, 4))


def rho_by_heading(peels: xr.Dataset) -> dict[str, float]:
    headings = common_headings(peels).items()
    return {heading: peels[f"rho_{name}"].item() for name, heading in headings if name in peels}


def rho_table(peels: xr.Dataset) -> Table:
    rho = rho_by_heading(peels)
    rows = [(label, "unknown" if math.isnan(x) else f"{x:+z.3f}") for label, x in rho.items()]
    return Table(("Series", "Mohn's rho"), rows, left=(0,))


_TREND_YEARS = 5
_MOST_INDICES = 4
_INPUTS = {"catch": "catch", "m": "natural mortality", "index": "index", "weight": "case weight"}


class Ending(NamedTuple):
    short: str
    in_a_sentence: str
    consequence: str = ""

    @staticmethod
    def of(fit: xr.Dataset) -> "Ending":
        return _ENDINGS[Status(int(fit["status"]))]


_ENDINGS = {
    Status.CONVERGED: Ending("converged", "converged"),
    Status.ITERATION_LIMIT: Ending(
        "NOT converged", "had not converged", ", so these figures may still change"
    ),
    Status.ON_BOUND: Ending(
        "ended on a bound", "ended on a bound", ", so these figures are not reliable"
    ),
}


def findings(
    fit: xr.Dataset, diagnosed: Mapping[str, xr.Dataset], level: float, lines: Sequence[Line] = ()
) -> list[str]:
    """`diagnosed` holds the results of those diagnostics that were asked for, by option."""
    bootstrap = diagnosed.get("bootstrap")
    found = [*_stock(fit, level, bootstrap), *_against_msy(fit), *_against_points(fit, lines)]
    found += [_ending(fit), *_misfit(fit), *_intervals(fit, level, bootstrap)]
    if "retro" not in diagnosed:
        found.append("No retrospective was run; --retro 5 adds one.")
    return found + [
        write(diagnosed[option]) for option, write in _OF_DIAGNOSTICS.items() if option in diagnosed
    ]


def judged_series(fit: xr.Dataset) -> tuple[str, str]:
    """The names of the stock's size and of its F, to which reference points apply."""
    headings = yearly_headings(fit)
    return next(name for name in SIZES if name in headings), "fbar" if "fbar" in headings else "f"


def _against_points(fit: xr.Dataset, lines: Sequence[Line]) -> Iterator[str]:
    """The points of a production curve have a sentence of their own."""
    others = [line for line in lines if "b_bmsy" not in fit or not line.name.endswith("MSY")]
    for of_f, name in enumerate(judged_series(fit)):
        series = fit[name].dropna("year")
        ratios = [
            f"{series.values[-1] / line.value:,.2f} times {line.name} ({figure(line.value)})"
            for line in others
            if line.of_f == of_f and series.size
        ]
        if ratios:
            year = series["year"].values[-1]
            yield f"{yearly_headings(fit)[name]} in {year} is {listed(ratios)}."


def _stock(fit: xr.Dataset, level: float, bootstrap: xr.Dataset | None) -> Iterator[str]:
    headings = yearly_headings(fit)
    for name in (name for name in (*judged_series(fit), "recruits") if name in headings):
        values, years = fit[name].values, fit["year"].values
        if not (known := np.flatnonzero(np.isfinite(values))).size:
            yield f"{headings[name]} could not be estimated in any year."
            continue
        last, interval = known[-1], ""
        limits = limits_of(fit, name, level, bootstrap)
        if limits and np.isfinite(limits.upper[last]):
            ends = f"{figure(limits.lower[last])} to {figure(limits.upper[last])}"
            interval = f" ({100 * limits.level:g}% interval {ends})"
        verb = "are" if name == "recruits" else "is"
        first = f"{headings[name]} in {years[last]} {verb} {figure(values[last])}{interval}"
        yield f"{first}{_trend(fit[name][known])}."


def _trend(series: xr.DataArray) -> str:
    values, years = series.values, series["year"].values
    if len(values) < 2:
        return ""
    earlier = max(0, len(values) - 1 - _TREND_YEARS)
    span = f"{years[0]}-{years[-1]}"
    comparisons = [
        _compared(values[-1], values[earlier], f"the level of {years[earlier]}"),
        _compared(values[-1], values.mean(), f"the mean of {span}"),
    ]
    text = " and ".join(filter(None, comparisons))
    for word, beyond in (("highest", np.greater), ("lowest", np.less)):
        if beyond(values[-1], values[:-1]).all():
            text = f"the {word} of the series" + (f", {text}" if text else "")
    return f": {text}" if text else ""


def _compared(value: float, base: float, what: str) -> str:
    if base <= 0 or value < 0:
        return ""
    if (ratio := value / base) >= 2:
        return f"{ratio:,.{1 if ratio < 10 else 0}f} times {what}"
    percent = round(100 * abs(ratio - 1))
    return f"{percent}% {'above' if ratio > 1 else 'below'} {what}" if percent else f"at {what}"


def _against_msy(fit: xr.Dataset) -> Iterator[str]:
    if "b_bmsy" in fit:
        last = fit.isel(year=-1)
        yield (
            f"In {int(last['year'])} biomass is {last['b_bmsy'].item():.2f} times BMSY, and F is "
            f"{last['f_fmsy'].item():.2f} times FMSY. MSY is {figure(fit['msy'].item())}."
        )


def _ending(fit: xr.Dataset) -> str:
    if fit.attrs.get("method") == "given":
        return "N and F are the stock's own tables, and nothing was fitted."
    ending, iterations = Ending.of(fit), count_of(int(fit["iterations"]), "iteration")
    nll = f" Its negative log likelihood is {fit['nll'].item():.4f}." if "nll" in fit else ""
    return f"The fit {ending.in_a_sentence} after {iterations}{ending.consequence}.{nll}"


def _misfit(fit: xr.Dataset) -> Iterator[str]:
    series = [each for each in residual_series(fit) if each.is_index]
    if not series:
        return
    sizes = sorted(map(Misfit.of, series), key=lambda each: each.rms)
    named = [f"{size.rms:.2f} for '{size.label}'" for size in sizes]
    if len(named) > _MOST_INDICES:
        text = f"runs from {named[0]} to {named[-1]}, over {len(named)} indices"
    else:
        text = f"is {listed(named)}"
    if has_standardised_residuals(fit):
        what = "standardised prediction error, which is near 1 if the model is right,"
    else:
        what = "log residual"
    worst = max(sizes, key=lambda each: abs(each.largest))
    whose = f"'{worst.label}', " if sizes[1:] else ""
    yield (
        f"The root mean square {what} {text}. "
        f"The largest single one is {worst.largest:+.2f} ({whose}{worst.where})."
    )


def _intervals(fit: xr.Dataset, level: float, bootstrap: xr.Dataset | None) -> Iterator[str]:
    every = (limits_of(fit, name, level, bootstrap) for name in yearly_headings(fit))
    if sources := dict.fromkeys(limits.source for limits in every if limits):
        text = f"Intervals are from {listed(sources)}, and take the model to be right."
        if bootstrap is not None:
            samples = f"{bootstrap.sizes['sample']:,} samples"
            text += f" The bootstrap drew {samples} with {bootstrap.attrs['errors']} errors."
        yield text
    else:
        yield "The fit gives no intervals of its own; --bootstrap 1000 adds them."


def _rho(peels: xr.Dataset) -> str:
    rho = {in_a_sentence(heading): value for heading, value in rho_by_heading(peels).items()}
    if not (rho := {name: value for name, value in rho.items() if math.isfinite(value)}):
        return "Mohn's rho is unknown, as no peel gave estimates to compare."
    values = listed(f"{value:+z.2f} for {name}" for name, value in rho.items())
    large = [
        f"{name} {'down' if value > 0 else 'up'}"
        for name, value in rho.items()
        if abs(value) > RHO_LIMIT
    ]
    verdict = (
        f"Beyond ±{RHO_LIMIT}, that is a pattern: later data have revised {listed(large)}."
        if large
        else f"None is beyond ±{RHO_LIMIT}, though a consistent fit can still be biased."
    )
    return f"Mohn's rho over {count_of(peels.sizes['peel'] - 1, 'peel')} is {values}. {verdict}"


def _profile(result: xr.Dataset) -> str:
    lower, upper = map(figure, result["limits"].values)
    what = f"{output_in_words(result)} in {result.attrs['year']}"
    level = f"{100 * result.attrs['level']:g}%"
    return f"By profile likelihood, the {level} interval of {what} is {lower} to {upper}."


def _influence(result: xr.Dataset) -> str:
    what, on = output_in_words(result), _INPUTS[result.attrs["on"]]
    if not np.isfinite(result["slope"]).any():
        return f"The influence of each {on} on {what} is unknown."
    slope, where = largest_cell(result["slope"])
    return (
        f"The {on} with most influence on {what} is that of {where}: 1% more would "
        f"{'raise' if slope > 0 else 'lower'} it by {figure(abs(slope) / 100)}, from "
        f"{figure(result['estimate'].item())}."
    )


def _bounding(result: xr.Dataset) -> str:
    first, last = result.attrs["period"]
    what = f"{_INPUTS.get(result.attrs['on'], result.attrs['on'])} in {first}-{last}"
    pattern = f"the retrospective pattern in {output_in_words(result)}"
    if math.isnan(multiplier := result["multiplier"].item()):
        tried = f"{result['trial'].min().item():g} to {result['trial'].max().item():g}"
        return f"No multiplier from {tried} on {what} removes {pattern}."
    return (
        f"Multiplying {what} by {figure(multiplier)} would remove {pattern}. "
        "Other faults could explain it as well."
    )


_OF_DIAGNOSTICS = {
    "retro": _rho,
    "profile": _profile,
    "influence": _influence,
    "bounding": _bounding,
}
