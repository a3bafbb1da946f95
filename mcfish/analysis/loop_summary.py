"""The headline statistics of a closed loop over periods of years, as a tidy table."""

import numpy as np
import xarray as xr

from mcfish.analysis.memory import read_if_small
from mcfish.analysis.outputs import STATUS_COUNTS
from mcfish.analysis.performance import median_ratio, performance, risk
from mcfish.analysis.periods import Periods, in_periods
from mcfish.analysis.results import (
    SIZES,
    by_scenario,
    factor_names,
    labels_for,
    quantity_names,
    with_dims,
)
from mcfish.analysis.summary import Summary

_SPAN = ("first_year", "last_year")
_READ = (
    *("status", "fit_status", "advised_catch", "realised_catch", "capped", "fallback"),
    *("b_lim_true", "fbar_true"),
    *(f"{name}_{side}" for name in SIZES for side in ("true", "est")),
)
"""All that a loop's summary reads."""


def summarise_loop(ds: xr.Dataset, periods: Periods | None = None) -> Summary:
    """A row for each scenario, stock and period. Risks need the study's reference points."""
    factors = factor_names(ds)
    ds = with_dims(ds, "scenario")
    levels = {name: by_scenario(ds, name) for name in factors}
    title, ds = str(ds.attrs.get("title", "")), ds.reset_coords(drop=True)
    ds = read_if_small(ds[[name for name in _READ if name in ds]])

    done = performance(ds, periods).compute()
    counts = ["n", *STATUS_COUNTS.values()]
    result = _spans(ds, periods)
    if "b_lim_true" in ds and "ssb_true" in ds:
        result.update(risk(ds, periods).drop_vars(counts).compute())
    result.update(done.drop_vars(counts))
    result.update(_ratios(ds, periods))
    result.update(done[counts])

    axes = tuple(dim for dim in ("stock", "period") if dim in result.dims)
    result["_position"] = "scenario", np.arange(ds.sizes["scenario"])
    table = result.to_dataframe(dim_order=["scenario", *axes]).reset_index()
    positions = table.pop("_position")
    labels = labels_for(factors, table.columns)
    for at, (name, label) in enumerate(labels.items(), start=1):
        table.insert(at, label, levels[name][positions])
    return Summary(title, labels, axes, table.astype(dict.fromkeys(_SPAN, "Int64")), None)


def _spans(ds: xr.Dataset, periods: Periods | None) -> xr.Dataset:
    within = in_periods(ds, periods)[1]
    if "replicate" in within.dims:
        within = within.any("replicate").compute()
    years = xr.DataArray(ds["year"].values, dims="year").where(within)
    ends = years.fillna(np.inf).min("year"), years.fillna(-np.inf).max("year")
    return xr.Dataset(dict(zip(_SPAN, ends, strict=True))).where(within.any("year"))


def _ratios(ds: xr.Dataset, periods: Periods | None) -> xr.Dataset:
    """The method can be a factor, so each row has its own measure of size, named in `ratio_of`."""
    found = xr.Dataset()
    for name in (each for each in SIZES if each in quantity_names(ds)):
        ratio = median_ratio(ds, name, periods)[["median_ratio", "median_ratio_se", "n_ratios"]]
        ratio = ratio.compute()
        ratio["ratio_of"] = xr.full_like(ratio["n_ratios"], name, dtype=object)
        if found:
            ratio = ratio.where((found["n_ratios"] == 0) & (ratio["n_ratios"] > 0), found)
        found = ratio
        if found["n_ratios"].all():
            break
    return found
