"""What there is to show of a fit to a real stock, whichever method made it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from mcfish.analysis.formatting import HEADINGS, in_a_sentence
from mcfish.analysis.results import check_probability
from mcfish.core.records import Array
from mcfish.core.settings import describe
from mcfish.errors import InputError

_OF_CATCHES = {"catch": "Catch", "landings": "Landings", "discards": "Discards"}


class Limits(NamedTuple):
    lower: Array
    upper: Array
    level: float
    source: str


class Residuals(NamedTuple):
    label: str
    values: xr.DataArray
    """By year, and by age or stage if the data have them."""
    is_index: bool

    @property
    def standardised(self) -> bool:
        return str(self.values.attrs.get("long_name")).startswith("standardised")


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
    size, f = HEADINGS[ds.attrs.get("size", "ssb")], "F" if "structure" in ds.attrs else "Mean F"
    return {"ssb": size, "fbar": f, "recruits": "Recruits"}


def output_in_words(result: xr.Dataset) -> str:
    """What a diagnostic is `of`, such as "SSB in 2020" or "the rho of biomass"."""
    headings = common_headings(result)
    words = str(result.attrs.get("of", "the output")).replace("rho_", "the rho of ").split()
    return " ".join(in_a_sentence(headings.get(word, word)) for word in words)


def limits_of(
    fit: xr.Dataset, name: str, level: float, bootstrap: xr.Dataset | None = None
) -> Limits | None:
    """A bootstrap's percentile limits if it has this series, or else the method's own, if any."""
    check_probability(level, "level")
    # A method without ages gives some series under two names, and a bootstrap under one.
    twins = [name, *(each for each in ("ssb", "fbar") if _is_twin(fit, each, name))]
    for twin in twins:
        if bootstrap is not None and f"{twin}_limits" in bootstrap:
            held = bootstrap[f"{twin}_limits"].sel(interval="percentile").reindex(year=fit["year"])
            lower, upper = held.transpose("limit", "year").values
            return Limits(lower, upper, bootstrap.attrs["level"], "a percentile bootstrap")
    if f"{name}_log_se" not in fit or not np.isfinite(fit[f"{name}_log_se"]).any():
        return None
    with np.errstate(all="ignore"):
        factor = np.exp(special.ndtri((1 + level) / 2) * fit[f"{name}_log_se"].values)
        factor = np.where(np.isfinite(factor), factor, np.nan)
    values = fit[name].values
    return Limits(values / factor, values * factor, level, "the method's standard errors")


def _is_twin(fit: xr.Dataset, name: str, other: str) -> bool:
    return "structure" in fit.attrs and name in fit and fit[name].equals(fit[other])


def residual_series(fit: xr.Dataset) -> list[Residuals]:
    """Each index, then the catch and recruitment where the method fits them."""
    found = [Residuals(label, values, True) for label, values in _of_indices(fit)]
    others = _OF_CATCHES | {"stock_recruit": "Stock-recruit curve"}
    found += [
        Residuals(label, fit[f"{name}_residuals"], False)
        for name, label in others.items()
        if f"{name}_residuals" in fit
    ]
    return [each for each in found if np.isfinite(each.values).any()]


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
