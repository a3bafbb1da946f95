"""The values that a statistic is taken over: one for each usable fit, and NaN for the rest."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from mcfish.analysis.blocks import in_blocks
from mcfish.analysis.results import check_quantity, check_results, quantity_names
from mcfish.core.records import Array, Status

_WITH_ESTIMATES = (Status.CONVERGED, Status.ITERATION_LIMIT, Status.ON_BOUND)


def variables(ds: xr.Dataset, *names: str) -> list[xr.DataArray]:
    """Without coordinates, which xarray would compute in order to compare them."""
    arrays = [xr.DataArray(ds[name].variable) for name in names]
    whole = [each if "replicate" in each.dims else _repeat(each, ds) for each in arrays]
    return in_blocks(*whole)


def _repeat(values: xr.DataArray, ds: xr.Dataset) -> xr.DataArray:
    return values.expand_dims({"replicate": ds.sizes.get("replicate", 1)})


def sample(
    ds: xr.Dataset, function: Callable[..., Array], *names: str, converged_only: bool
) -> xr.DataArray:
    """`function` of the named variables, where the fit is usable and the result is finite."""
    usable = (Status.CONVERGED,) if converged_only else _WITH_ESTIMATES

    def masked(status: Any, *arrays: Any) -> Array:
        with np.errstate(all="ignore"):
            values = function(*(np.asarray(each, dtype=float) for each in arrays))
        return np.where(np.isin(status, usable) & np.isfinite(values), values, np.nan)

    return xr.apply_ufunc(
        masked, *variables(ds, "status", *names), dask="parallelized", output_dtypes=[float]
    )


def relative_error(ds: xr.Dataset, quantity: str, converged_only: bool) -> xr.DataArray:
    check_quantity(ds, quantity)
    pair = f"{quantity}_est", f"{quantity}_true"
    return sample(ds, lambda est, true: est / true - 1, *pair, converged_only=converged_only)


def error_or_variable(
    ds: xr.Dataset, name: str, converged_only: bool
) -> tuple[xr.DataArray, str, str]:
    """The relative error of a quantity, or a variable as it is; then its description and units."""
    check_results(ds)
    quantities = quantity_names(ds)
    others = [str(each) for each in ds.data_vars if ds[each].dtype.kind in "biuf"]
    check_quantity(ds, name, others, "quantity or variable")
    if name in quantities:
        return relative_error(ds, name, converged_only), f"relative error of {name}", "1"
    values = sample(ds, lambda values: values, name, converged_only=converged_only)
    return values, name, ds[name].attrs.get("units", "1")
