"""What the results of all statistics share: labels, standard errors, tests and counts."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from mcfish.core.records import Array, Status
from mcfish.stats.reading import labels_for
from mcfish.stats.samples import NO_CONTROL, Positions, variables

STATUS_COUNTS = {status: f"n_{status.name.lower()}" for status in Status}

Variables = dict[str, xr.DataArray]
Estimated = tuple[xr.DataArray, xr.DataArray]
"""A statistic and its standard error."""


def quietly(function: Callable[..., ArrayLike], *arrays: xr.DataArray) -> xr.DataArray:
    """NumPy's warnings must be turned off where a block is computed, not where it is asked for."""

    def quiet(*blocks: Array) -> ArrayLike:
        with np.errstate(all="ignore"):
            return function(*blocks)

    return xr.apply_ufunc(quiet, *arrays, dask="parallelized", output_dtypes=[float])


def t_test(mean: xr.DataArray, se: xr.DataArray, n: xr.DataArray) -> Variables:
    t = quietly(np.divide, mean, se)
    p = quietly(lambda t, n: 2 * special.stdtr(n - 1, -np.abs(t)), t, n)
    return {
        "t_statistic": labelled(t, "mean over its standard error"),
        "p_value": labelled(p, "two-sided p-value for a mean of zero"),
    }


def labelled(values: xr.DataArray, long_name: str, units: str = "1") -> xr.DataArray:
    # `dask.compute` on a Dataset loses a variable that another is computed from, by fusing the
    # two. A last step of its own leaves nothing computed from this one.
    data = values.data.map_blocks(np.asarray) if values.chunks is not None else values.data
    return xr.DataArray(data, dims=values.dims, attrs={"long_name": long_name, "units": units})


def used(n: xr.DataArray) -> xr.DataArray:
    return labelled(n, "fits used")


def with_se(
    name: str, value: xr.DataArray, se: xr.DataArray, long_name: str, units: str = "1"
) -> Variables:
    return {
        name: labelled(value, long_name, units),
        f"{name}_se": labelled(se, f"Monte Carlo standard error of the {long_name}", units),
    }


def share_with_se(name: str, share: xr.DataArray, n: xr.DataArray, long_name: str) -> Variables:
    return with_se(name, share, (share * (1 - share) / n.where(n > 1)) ** 0.5, long_name)


def compared_with(ds: xr.Dataset, at: Positions | None) -> Variables:
    """Each scenario's control by number, or nothing where the reference is the truth."""
    if at is None:
        return {}
    numbers = np.where(at == NO_CONTROL, NO_CONTROL, ds["scenario"].values[at])
    controls = xr.DataArray(numbers, dims="scenario")
    return {"control_scenario": labelled(controls, "scenario compared with")}


def fit_counts(ds: xr.Dataset, within: xr.DataArray | bool = True) -> Variables:
    """The fits of a closed loop by status, in the years that are `within`; else nothing."""
    if "fit_status" not in ds or "year" not in ds["fit_status"].dims:
        return {}
    last, each = variables(ds, "status", "fit_status")
    looped = (each != int(Status.NOT_RUN)).any("year")
    if "realised_catch" in ds:
        looped = variables(ds, "realised_catch")[0].notnull().any("year")
    looped = looped & (last != int(Status.NOT_RUN))
    found = {}
    for code, name in STATUS_COUNTS.items():
        if code != Status.NOT_RUN:
            fits = ((each == int(code)) & within).sum("year").where(looped, last == int(code))
            about = f"fits with the status {code.name.lower()}"
            found[name] = labelled(fits.sum("replicate"), about)
    return found


def as_result(ds: xr.Dataset, found: Variables, **coords: ArrayLike) -> xr.Dataset:
    """Add the counts by status, if not `found`, and the coordinates of `ds` that still apply."""
    (status,) = variables(ds, "status")
    for code, name in STATUS_COUNTS.items():
        about = f"replicates with the status {code.name.lower()}"
        found.setdefault(name, labelled((status == int(code)).sum("replicate"), about))
    result = xr.Dataset(found, coords)
    kept = [
        str(name)
        for name, each in ds.coords.items()
        if name != "replicate" and set(each.dims) <= set(result.dims)
    ]
    labels = labels_for(kept, result.variables)
    return result.assign_coords({labels[name]: ds[name].variable for name in kept})
