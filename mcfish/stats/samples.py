"""The values that a statistic is taken over: their replicates, their partners and their year."""

import json
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcfish.core.records import Array, Status
from mcfish.core.variables import VARIABLES
from mcfish.errors import InputError, suggest
from mcfish.stats.reading import (
    UNCONVERGED,
    by_scenario,
    check_name,
    check_quantity,
    check_results,
    check_stacked,
    factor_names,
    in_blocks,
    quantity_names,
)

_WITH_ESTIMATES = (Status.CONVERGED, *UNCONVERGED)
_RUN = (*_WITH_ESTIMATES, Status.FAILED)

LOOP_STATUS = ("fit_status", "realised_catch")
"""What a selection must keep for the fits of a closed loop to be judged year by year."""


def variables(ds: xr.Dataset, *names: str) -> list[xr.DataArray]:
    """Without coordinates, which xarray would compute in order to compare them."""
    arrays = [xr.DataArray(ds[name].variable) for name in names]
    whole = [array if "replicate" in array.dims else _repeat(array, ds) for array in arrays]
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


def source_of(name: str) -> str:
    """As the catalogue says. A variable that the user has made may be named as one of a pair."""
    if name in VARIABLES:
        return VARIABLES[name].source
    return {"est": "fit", "true": "truth"}.get(name.rpartition("_")[2], "run")


def _is_estimate(name: str) -> bool:
    return source_of(name) == "fit"


def _by_year(ds: xr.Dataset, name: str) -> bool:
    """Selecting one year drops the dimension, so the store's layout has the first word."""
    return "year" in (VARIABLES[name] if name in VARIABLES else ds[name]).dims


def _outlives_the_last_fit(ds: xr.Dataset, name: str) -> bool:
    if source_of(name) == "truth":
        return True
    return _by_year(ds, name) and not _is_estimate(name)


def _where(
    ds: xr.Dataset,
    usable: tuple[Status, ...],
    function: Callable[..., Array],
    *names: str,
    finite: bool = True,
) -> xr.DataArray:
    def masked(status: NDArray[np.uint8], *arrays: Array) -> Array:
        with np.errstate(all="ignore"):
            values = function(*(np.asarray(array, dtype=float) for array in arrays))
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
    others = [str(variable) for variable in ds.data_vars if ds[variable].dtype.kind in "biuf"]
    check_quantity(ds, name, others, "quantity or variable")
    if name in quantities:
        return relative_error(ds, name, converged_only), f"relative error of {name}", "1"
    values = sample(ds, lambda values: values, name, converged_only=converged_only)
    return values, name, ds[name].attrs.get("units", "1")


Control = int | Mapping[str, object]
Positions = NDArray[np.intp]

NO_CONTROL = -1


def control_positions(ds: xr.Dataset, control: Control) -> Positions:
    """The position of each scenario's control, or NO_CONTROL where the grid leaves that out."""
    check_stacked(ds, "a control")
    if "scenario" not in ds.dims:
        raise InputError("a control needs several scenarios, and this selection has only one")
    if isinstance(control, Mapping) and control:
        return _by_levels(ds, control)
    if isinstance(control, bool) or not isinstance(control, Integral):
        raise InputError(
            "control should be a scenario's number, or levels of factors such as "
            f"{{'reporting': 'full'}}, not {control!r}"
        )
    numbers = ds["scenario"].values
    if control not in numbers:
        nearest = (
            f"; the nearest is {min(numbers, key=lambda each: abs(each - control), default=0)}"
        )
        raise InputError(f"there is no scenario {control} to be the control{nearest}")
    return np.full(len(numbers), np.argmax(numbers == control))


def study_control(ds: xr.Dataset) -> dict[str, object] | None:
    """The levels that the study names as its control, if it names one."""
    return json.loads(ds.attrs.get("control", "{}")) or None


def of_control(values: xr.DataArray, at: Positions) -> xr.DataArray:
    """For each scenario, the values of its control, or NaN if it has none."""
    controls = values.isel(scenario=np.maximum(at, 0))
    if values.chunks:
        controls = controls.chunk(values.chunksizes)
    return controls.where(xr.DataArray(at != NO_CONTROL, dims="scenario"))


def _by_levels(ds: xr.Dataset, control: Mapping[str, Any]) -> Positions:
    levels = {name: ds[name].values.tolist() for name in factor_names(ds)}
    for name, level in control.items():
        check_name(name, levels, "factor")
        if np.ndim(level) or level not in levels[name]:
            hint = suggest(str(level), map(str, levels[name]))
            if str(level) in map(str, levels[name]):
                hint = f"give it as {type(levels[name][0]).__name__}"
            raise InputError(f"the factor '{name}' has no level {level!r}; {hint}")
    scenarios = list(zip(*levels.values(), strict=True))
    positions = {scenario: at for at, scenario in enumerate(scenarios)}
    wanted = (
        tuple(control.get(name, own) for name, own in zip(levels, scenario, strict=True))
        for scenario in scenarios
    )
    found = np.array([positions.get(combination, NO_CONTROL) for combination in wanted])
    if (found == NO_CONTROL).all():
        raise InputError(f"no scenario has the levels {dict(control)!r}")
    return found


Years = NDArray[np.int64]
"""One for each scenario."""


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


def in_years(ds: xr.Dataset, years: Years | None, *names: str) -> xr.Dataset:
    """These variables and the statuses that judge them, in each scenario's one of `years`."""
    statuses = (name for name in LOOP_STATUS if name in ds)
    ds = ds[["status", *names, *statuses]].reset_coords(drop=True)
    if "year" not in ds.dims:
        return ds
    at = ds.indexes["year"].get_indexer(years)
    if len(set(at)) == 1:
        return ds.isel(year=at[0], drop=True)

    # Pointwise indexing would gather replicates from every chunk into one.
    def take(values: Array, at: Positions) -> Array:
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
