"""Narrowing results to the one year that a summary, plot or report shows of each scenario."""

from typing import Any

import numpy as np
import xarray as xr

from mcfish.analysis.results import by_scenario
from mcfish.analysis.samples import LOOP_STATUS
from mcfish.errors import InputError


def shown_years(ds: xr.Dataset, year: int | None = None) -> Any:
    """The year to show for each scenario, or None where no quantity has years."""
    if "year" not in ds.coords:
        return None
    held = np.atleast_1d(ds["year"].values)
    if not held.size:
        raise InputError("the selection has no years")
    if year is None:
        last = by_scenario(ds, "last_year") if "last_year" in ds.coords else held.max()
        # A selection of years may stop short of the last assessed one.
        earlier = np.searchsorted(np.sort(held), last, side="right") - 1
        return np.broadcast_to(np.sort(held)[np.maximum(earlier, 0)], ds.sizes["scenario"])
    if year not in held.tolist():
        raise InputError(f"there is no year {year!r}; choose from {held.min()} to {held.max()}")
    return np.full(ds.sizes["scenario"], year)


def in_last_year(ds: xr.Dataset, quantity: str, *others: str) -> xr.Dataset:
    """What the statistics of a quantity need, in the year that a summary shows by default."""
    return in_years(ds, shown_years(ds), f"{quantity}_true", f"{quantity}_est", *others)


def in_years(ds: xr.Dataset, years: Any, *names: str) -> xr.Dataset:
    """These variables and the statuses that judge them, in each scenario's one of `years`."""
    statuses = (each for each in LOOP_STATUS if each in ds)
    ds = ds[["status", *names, *statuses]].reset_coords(drop=True)
    if "year" not in ds.dims:
        return ds
    at = ds.indexes["year"].get_indexer(years)
    if len(set(at)) == 1:
        return ds.isel(year=at[0], drop=True)

    # Pointwise indexing would gather replicates from every chunk into one.
    def take(values: Any, at: Any) -> Any:
        at = np.broadcast_to(at, values.shape[:-1])[..., None]
        return np.take_along_axis(values, at, axis=-1)[..., 0]

    picked = {
        name: xr.apply_ufunc(
            take,
            values,
            xr.DataArray(at, dims="scenario"),
            input_core_dims=[["year"], []],
            dask="parallelized",
            output_dtypes=[values.dtype],
            dask_gufunc_kwargs={"allow_rechunk": True},
        )
        for name, values in ds.data_vars.items()
        if "year" in values.dims
    }
    return ds.drop_dims("year").assign(picked)


def at_last_year(ds: xr.Dataset, error: xr.DataArray) -> xr.DataArray:
    if "year" not in error.dims:
        return error
    if "last_year" not in ds.coords:
        raise InputError("the Dataset has no last_year; select the year whose error is meant")
    year, last = (xr.DataArray(ds[name].variable) for name in ("year", "last_year"))
    return error.where(year == last.compute()).sum("year", min_count=1)
