"""Statistics over replicates, each with its Monte Carlo standard error and the counts by status.

docs/statistics.md gives the formulas.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from mcfish.analysis.moments import moments
from mcfish.analysis.order import quantiles_with_se
from mcfish.analysis.pairing import NO_CONTROL, Control, control_positions
from mcfish.analysis.results import check_name, check_results, labels_for, quantity_names
from mcfish.analysis.samples import error_or_variable, relative_error, sample, variables
from mcfish.core.records import Status
from mcfish.errors import InputError, suggest

STATUS_COUNTS = {status: f"n_{status.name.lower()}" for status in Status}

Variables = dict[str, xr.DataArray]
Estimated = tuple[xr.DataArray, xr.DataArray]
"""A statistic and its standard error."""


def counts(ds: xr.Dataset) -> xr.Dataset:
    """Count the replicates by status.

    Gives `n_converged`, `n_iteration_limit`, `n_on_bound`, `n_failed` and `n_not_run`, which
    every other statistic carries too.
    """
    check_results(ds)
    return _result(ds, {})


def bias(ds: xr.Dataset, quantity: str, *, converged_only: bool = False) -> xr.Dataset:
    """Mean and median of the relative error, estimate / truth - 1, of a quantity such as "ssb".

    Gives `mean_bias` and `median_bias`, each with its `_se`; `error_sd`, the spread between
    replicates; `t_statistic` and `p_value`, a two-sided test of no mean bias; and `n`, the fits
    used. Those are all that have estimates, unless `converged_only`.
    """
    error = relative_error(ds, quantity, converged_only)
    n, mean, sd = _moments(error)
    se = sd / np.sqrt(n)
    return _result(
        ds,
        {
            **_with_se("mean_bias", mean, se, f"mean relative error of {quantity}"),
            **_with_se("median_bias", *_median(error), f"median relative error of {quantity}"),
            "error_sd": _labelled(sd, f"standard deviation of the relative error of {quantity}"),
            **_t_test(mean, se, n),
            "n": _used(n),
        },
    )


def rmse(ds: xr.Dataset, quantity: str, *, converged_only: bool = False) -> xr.Dataset:
    """Root mean square of the relative error. Gives `rmse`, `rmse_se` and `n`."""
    error = relative_error(ds, quantity, converged_only)
    n, mean, sd = _moments(_quietly(np.square, error))
    root = mean**0.5
    se = _quietly(np.divide, sd / np.sqrt(n), 2 * root.where(root != 0, 1))
    about = f"root mean square relative error of {quantity}"
    return _result(ds, {**_with_se("rmse", root, se, about), "n": _used(n)})


def median_abs_error(ds: xr.Dataset, quantity: str, *, converged_only: bool = False) -> xr.Dataset:
    """Median size of the relative error. Gives `median_abs_error`, its `_se` and `n`."""
    error = relative_error(ds, quantity, converged_only)
    about = f"median absolute relative error of {quantity}"
    found = _with_se("median_abs_error", *_median(abs(error)), about)
    return _result(ds, {**found, "n": _used(_moments(error)[0])})


def quantiles(
    ds: xr.Dataset,
    quantity: str,
    probabilities: float | Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95),
    *,
    converged_only: bool = False,
) -> xr.Dataset:
    """Exact quantiles of a quantity's relative error ("ssb"), or of a variable ("ssb_est").

    Gives `quantiles` and `quantiles_se` along a new dimension `probability`, and `n`.
    """
    values, about, units = error_or_variable(ds, quantity, converged_only)
    listed = np.atleast_1d(np.asarray(probabilities, dtype=object))
    if not listed.size:
        raise InputError("probabilities should hold at least one number")
    chosen = [_probability(each, "each probability") for each in listed]
    found = _with_se("quantiles", *_quantiles(values, chosen), f"quantile of {about}", units)
    return _result(ds, {**found, "n": _used(_moments(values)[0])}, probability=chosen)


def coverage(
    ds: xr.Dataset, quantity: str, level: float = 0.95, *, converged_only: bool = False
) -> xr.Dataset:
    """How often the method's own lognormal interval, from `<quantity>_log_se`, holds the truth.

    Gives `interval_coverage`, `interval_coverage_se` and `n`.
    """
    check_results(ds)
    check_name(quantity, quantity_names(ds), "quantity")
    if f"{quantity}_log_se" not in ds:
        others = [name for name in quantity_names(ds) if f"{name}_log_se" in ds]
        raise InputError(f"'{quantity}' has no standard errors; {suggest(quantity, others)}")
    z = special.ndtri((1 + _probability(level, "level")) / 2)

    def covered(est: Any, true: Any, log_se: Any) -> Any:
        margin = z * log_se - np.abs(np.log(est / true))
        return np.where(np.isnan(margin) | (true == 0), np.nan, margin >= 0)

    names = (f"{quantity}_{each}" for each in ("est", "true", "log_se"))
    n, share, _ = _moments(sample(ds, covered, *names, converged_only=converged_only))
    se = (share * (1 - share) / n.where(n > 1)) ** 0.5
    about = f"share of {100 * level:g}% intervals for {quantity} that hold the truth"
    return _result(ds, {**_with_se("interval_coverage", share, se, about), "n": _used(n)})


def difference(
    ds: xr.Dataset, quantity: str, control: Control, *, converged_only: bool = False
) -> xr.Dataset:
    """Each scenario minus its control, replicate by replicate.

    What is compared is a quantity's relative error ("ssb"), or a variable ("tac_est").
    `control` is a scenario's number, or levels such as `{"reporting": "full"}`, which pair each
    scenario with the one that has those levels and shares its other factors.

    Gives `mean_difference`, its `_se`, the paired `t_statistic` and `p_value`, `n`, the pairs in
    which both fits are usable, and `control_scenario`, which is -1 where there is none.
    """
    values, about, units = error_or_variable(ds, quantity, converged_only)
    at = control_positions(ds, control)
    paired = xr.DataArray(at != NO_CONTROL, dims="scenario")
    controls = values.isel(scenario=np.maximum(at, 0))
    if values.chunks:
        controls = controls.chunk(values.chunksizes)
    n, mean, sd = _moments((values - controls).where(paired), in_step="scenario")
    se = sd / np.sqrt(n)
    numbers = paired.copy(data=np.where(paired, ds["scenario"].values[at], NO_CONTROL))
    about = f"mean difference from the control in {about}"
    return _result(
        ds,
        {
            **_with_se("mean_difference", mean, se, about, units),
            **_t_test(mean, se, n),
            "n": _labelled(n, "pairs of fits used"),
            "control_scenario": _labelled(numbers, "scenario compared with"),
        },
    )


def _probability(value: object, what: str) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{what} should be above 0 and below 1, such as 0.95, not {value!r}")
    return float(value)


def _moments(values: xr.DataArray, in_step: str | None = None) -> tuple[xr.DataArray, ...]:
    last = values.transpose(..., "replicate")
    found = moments(last.data, None if in_step is None else last.dims.index(in_step))
    return tuple(xr.DataArray(each, dims=last.dims[:-1]) for each in found)


def _quantiles(values: xr.DataArray, probabilities: list[float]) -> Estimated:
    last = values.transpose(..., "replicate")
    found = quantiles_with_se(last.data, np.array(probabilities))
    dims = (*last.dims[:-1], "probability")
    return xr.DataArray(found[0], dims=dims), xr.DataArray(found[1], dims=dims)


def _median(values: xr.DataArray) -> Estimated:
    median, se = (each.isel(probability=0) for each in _quantiles(values, [0.5]))
    return median, se


def _quietly(function: Any, *arrays: xr.DataArray) -> xr.DataArray:
    """NumPy's warnings must be turned off where a block is computed, not where it is asked for."""

    def quiet(*blocks: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*blocks)

    return xr.apply_ufunc(quiet, *arrays, dask="parallelized", output_dtypes=[float])


def _t_test(mean: xr.DataArray, se: xr.DataArray, n: xr.DataArray) -> Variables:
    t = _quietly(np.divide, mean, se)
    p = _quietly(lambda t, n: 2 * special.stdtr(n - 1, -np.abs(t)), t, n)
    return {
        "t_statistic": _labelled(t, "mean over its standard error"),
        "p_value": _labelled(p, "two-sided p-value for a mean of zero"),
    }


def _labelled(values: xr.DataArray, long_name: str, units: str = "1") -> xr.DataArray:
    # `dask.compute` on a Dataset loses a variable that another is computed from, by fusing the
    # two. A last step of its own leaves nothing computed from this one.
    data = values.data.map_blocks(np.asarray) if values.chunks is not None else values.data
    return xr.DataArray(data, dims=values.dims, attrs={"long_name": long_name, "units": units})


def _used(n: xr.DataArray) -> xr.DataArray:
    return _labelled(n, "fits used")


def _with_se(
    name: str, value: xr.DataArray, se: xr.DataArray, long_name: str, units: str = "1"
) -> Variables:
    return {
        name: _labelled(value, long_name, units),
        f"{name}_se": _labelled(se, f"Monte Carlo standard error of the {long_name}", units),
    }


def _result(ds: xr.Dataset, found: Variables, **coords: list[float]) -> xr.Dataset:
    """Add the counts by status, and the coordinates of `ds` that still apply."""
    (status,) = variables(ds, "status")
    for code, name in STATUS_COUNTS.items():
        about = f"replicates with the status {code.name.lower()}"
        found[name] = _labelled((status == int(code)).sum("replicate"), about)
    result = xr.Dataset(found, coords)
    kept = [
        str(name)
        for name, each in ds.coords.items()
        if name != "replicate" and set(each.dims) <= set(result.dims)
    ]
    labels = labels_for(kept, result.variables)
    return result.assign_coords({labels[name]: ds[name].variable for name in kept})
