"""The tables in the report of a fit to a real stock."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcfish.plot.fits import ResidualSeries, common_headings, limits_of, yearly_headings
from mcfish.reporting.page import Table
from mcfish.stats.formatting import column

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


def parameters(fit: xr.Dataset) -> dict[str, float]:
    """Of the methods without ages, whose few parameters are their main result."""
    if "structure" not in fit.attrs:
        return {}
    values = {label: fit[name].item() for name, label in _PARAMETERS.items() if name in fit}
    by_fleet = fit["q"].to_series().dropna() if "q" in fit else {}
    return values | {f"q ({fleet})": q for fleet, q in by_fleet.items()}


def parameter_table(fit: xr.Dataset) -> Table:
    rows = [(label, f"{value:,.6g}") for label, value in parameters(fit).items()]
    return Table(("Parameter", "Estimate"), rows, left=(0,))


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
