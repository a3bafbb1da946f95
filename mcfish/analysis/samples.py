"""The values that a statistic is taken over: one for each usable fit, and NaN for the rest."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from mcfish.analysis.blocks import in_blocks
from mcfish.analysis.results import UNCONVERGED, check_quantity, check_results, quantity_names
from mcfish.core.records import Array, Status
from mcfish.store.variables import VARIABLES

_WITH_ESTIMATES = (Status.CONVERGED, *UNCONVERGED)
_RUN = (*_WITH_ESTIMATES, Status.FAILED)

LOOP_STATUS = ("fit_status", "realised_catch")
"""What a selection must keep for the fits of a closed loop to be judged year by year."""


def variables(ds: xr.Dataset, *names: str) -> list[xr.DataArray]:
    """Without coordinates, which xarray would compute in order to compare them."""
    arrays = [xr.DataArray(ds[name].variable) for name in names]
    whole = [each if "replicate" in each.dims else _repeat(each, ds) for each in arrays]
    return in_blocks(*whole)


def _repeat(values: xr.DataArray, ds: xr.Dataset) -> xr.DataArray:
    return values.expand_dims({"replicate": ds.sizes.get("replicate", 1)})


def sample(
    ds: xr.Dataset,
    function: Callable[..., Array],
    *names: str,
    converged_only: bool,
    finite: bool = True,
) -> xr.DataArray:
    """`function` of the named variables, where the fit is usable and the result is `finite`."""
    if "fit_status" in ds and all(_outlives_the_last_fit(ds, name) for name in names):
        return _where(ds, _RUN, function, *names, finite=finite)
    usable = (Status.CONVERGED,) if converged_only else _WITH_ESTIMATES
    return _where(with_status_of(ds, *names), usable, function, *names, finite=finite)


def of_every_run(ds: xr.Dataset, name: str) -> xr.DataArray:
    """A variable in every replicate that has run, however its fits ended."""
    return _where(ds, _RUN, np.asarray, name)


def with_status_of(ds: xr.Dataset, *names: str) -> xr.Dataset:
    """`ds` with the `status` of the fits that these quantities or variables come from.

    In a closed loop each year's estimates have a fit of their own, and `status` is the last one's.
    """
    estimates = [f"{name}_est" if f"{name}_est" in ds else name for name in names]
    yearly = (_is_estimate(name) and _by_year(ds, name) for name in estimates)
    if "fit_status" not in ds or not any(yearly):
        return ds
    last, each = ds["status"].variable, ds["fit_status"].variable
    own = last != int(Status.NOT_RUN)
    if "realised_catch" in ds:
        # A scenario or stock with no loop, beside those that have one, has one fit for all years.
        own = own & ds["realised_catch"].variable.notnull()
    return ds.assign(status=each.where(own, last)).drop_vars("fit_status")


def _is_estimate(name: str) -> bool:
    return name.endswith(("_est", "_log_se"))


def _by_year(ds: xr.Dataset, name: str) -> bool:
    """Selecting one year drops the dimension, so the store's layout has the first word."""
    return "year" in (VARIABLES[name] if name in VARIABLES else ds[name]).dims


def _outlives_the_last_fit(ds: xr.Dataset, name: str) -> bool:
    if name.endswith("_true") or name == "start_index_ssq":
        return True
    return _by_year(ds, name) and not _is_estimate(name)


def _where(
    ds: xr.Dataset,
    usable: tuple[Status, ...],
    function: Callable[..., Array],
    *names: str,
    finite: bool = True,
) -> xr.DataArray:
    def masked(status: Any, *arrays: Any) -> Array:
        with np.errstate(all="ignore"):
            values = function(*(np.asarray(each, dtype=float) for each in arrays))
        return np.where(
            np.isin(status, usable) & (np.isfinite(values) | (not finite)), values, np.nan
        )

    return xr.apply_ufunc(
        masked, *variables(ds, "status", *names), dask="parallelized", output_dtypes=[float]
    )


def ratio_to_truth(est: Array, true: Array) -> Array:
    return np.where(true > 0, est / true, np.nan)


def relative_error(ds: xr.Dataset, quantity: str, converged_only: bool) -> xr.DataArray:
    check_quantity(ds, quantity)
    pair = f"{quantity}_est", f"{quantity}_true"
    return sample(ds, lambda *both: ratio_to_truth(*both) - 1, *pair, converged_only=converged_only)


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
