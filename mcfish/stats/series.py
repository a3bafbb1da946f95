"""The error of each replicate's whole series of estimates, and how it goes with contrast."""

from functools import partial
from numbers import Integral

import numpy as np
import xarray as xr

from mcfish.core.records import Array
from mcfish.errors import InputError
from mcfish.stats.errors import median_with_se, truth_counts, unless_truth_crosses_zero
from mcfish.stats.outputs import Variables, as_result, fit_counts, labelled, quietly, with_se
from mcfish.stats.periods import mean_with_se, over_years
from mcfish.stats.reading import check_name, check_quantity
from mcfish.stats.samples import of_every_run, sample, source_of, with_status_of

_MEASURES = {
    "re": "root mean square error over the mean truth",
    "mare": "mean absolute relative error",
    "bias": "relative error of the mean",
    "correlation": "correlation of estimate and truth",
}
_FEWEST_TO_CORRELATE = 3
"""Any two points lie on a line."""


def series_error(
    ds: xr.Dataset, quantity: str, *, by_replicate: bool = False, converged_only: bool = False
) -> xr.Dataset:
    """Measure each replicate's error over its whole series, and summarise it over replicates.

    The four measures use the years that have an estimate:

    - `re`: the root mean square error, over the mean truth.
    - `mare`: the mean size of estimate / truth - 1.
    - `bias`: mean estimate / mean truth - 1.
    - `correlation`: that of the estimates with the truth.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    quantity : str
        The stem of a pair of variables, such as "ssb" for `ssb_true` and `ssb_est`.
    by_replicate : bool, default False
        Give the four measures themselves, along `replicate`, in place of their means and
        medians.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along the dimensions of the quantity, without `year` and `replicate`. It is lazy if `ds`
        is.

        - `mean_re`, `median_re`, and the same for the other measures, each with its `_se`.
        - `n`: the replicates used; and `n_correlation`, those in which both series vary.

        A name that ends in `_se` is a Monte Carlo standard error. The fits are also counted by
        status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> found = mcfish.stats.series_error(ds, "ssb")
    >>> found["median_re"].values.round(2).tolist()
    [0.01, 0.02, 0.02, 0.11, 0.1, 0.1]
    """
    measures = _measures(ds, quantity, converged_only)
    found: Variables = {}
    for name, values in measures.items():
        about = f"{_MEASURES[name]}, of {quantity}"
        if by_replicate:
            found[name] = labelled(values, about)
        else:
            found |= with_se(f"mean_{name}", *mean_with_se(values), f"mean {about}")
            found |= with_se(f"median_{name}", *median_with_se(values), f"median {about}")
    if not by_replicate:
        every_year = xr.DataArray(True) if "year" in ds[f"{quantity}_est"].dims else None
        relative = {name: each for name, each in found.items() if "_mare" in name}
        counts = truth_counts(ds, quantity, converged_only, every_year)
        found |= unless_truth_crosses_zero(relative, counts)
    found["n"] = labelled(measures["re"].count("replicate"), "replicates used")
    correlated = measures["correlation"].count("replicate")
    found["n_correlation"] = labelled(correlated, "replicates in which both series vary")
    result = _result(ds, quantity, found)
    if by_replicate and "replicate" in ds.coords:
        return result.assign_coords(replicate=np.atleast_1d(ds["replicate"].values))
    return result


def error_by_contrast(
    ds: xr.Dataset,
    quantity: str,
    contrast: str,
    *,
    measure: str = "re",
    bins: int = 5,
    converged_only: bool = False,
) -> xr.Dataset:
    """Show how the error of a series goes with the contrast in each replicate.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    quantity : str
        The stem of a pair of variables, such as "ssb" for `ssb_true` and `ssb_est`.
    contrast : str
        A variable, such as "ssb_true". The contrast is its CV over the years or, if it has no
        years, its value.
    measure : {"re", "mare", "bias", "correlation"}, default "re"
        The measure of error, as in `series_error`.
    bins : int, default 5
        The number of groups, of equal size and in order of contrast.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along the dimensions of the quantity, without `year` and `replicate`. It is lazy if `ds`
        is.

        - `rank_correlation`, `rank_correlation_se`: Spearman's, of contrast and error.
        - `mean_contrast`, `mean_error`, each with its `_se`, and `n_bin`: along `bin` too.
        - `n`: the replicates used.

        A name that ends in `_se` is a Monte Carlo standard error. The fits are also counted by
        status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> found = mcfish.stats.error_by_contrast(ds.sel(scenario=0), "ssb", "ssb_true", bins=2)
    >>> found["mean_contrast"].values.round(2).tolist()
    [0.25, 0.36]
    >>> found["mean_error"].values.round(3).tolist()
    [0.015, 0.013]
    """
    check_name(measure, _MEASURES, "measure")
    if isinstance(bins, bool) or not isinstance(bins, Integral) or bins < 1:
        raise InputError(f"bins should be a whole number of 1 or more, not {bins!r}")
    error = _measures(ds, quantity, converged_only)[measure]
    level = _contrast(ds, contrast, converged_only)
    error, level = error.where(level.notnull()), level.where(error.notnull())
    n = error.count("replicate")
    ranks = _ranks(level)
    r = _correlation(_ranks(error), ranks, "replicate")
    # Bonett and Wright's approximation, carried back from Fisher's z.
    se = (1 - r**2) * ((1 + r**2 / 2) / (n - 3).where(n > 3)) ** 0.5
    about = f"{_MEASURES[measure]}, of {quantity}"
    found = with_se("rank_correlation", r, se, f"rank correlation of contrast with the {about}")

    place = quietly(lambda rank, n: np.floor((rank - 0.5) * bins / n), ranks, n)
    in_bin = place == xr.DataArray(np.arange(bins), dims="bin")
    units = "1" if "year" in ds[contrast].dims else ds[contrast].attrs.get("units", "1")
    means = mean_with_se(level.where(in_bin))
    found |= with_se("mean_contrast", *means, f"mean contrast in {contrast}", units)
    found |= with_se("mean_error", *mean_with_se(error.where(in_bin)), f"mean {about}")
    found["n_bin"] = labelled(in_bin.sum("replicate"), "replicates in the bin")
    found["n"] = labelled(n, "replicates used")
    return _result(ds, quantity, found).assign_coords(bin=np.arange(bins))


def _result(ds: xr.Dataset, quantity: str, found: Variables) -> xr.Dataset:
    if "year" in ds[f"{quantity}_est"].dims:
        return as_result(ds, found | fit_counts(ds))
    return as_result(with_status_of(ds, quantity), found)


def _measures(ds: xr.Dataset, quantity: str, converged_only: bool) -> Variables:
    check_quantity(ds, quantity)

    def side(at: int) -> xr.DataArray:
        def where_both(*pair: Array) -> Array:
            return np.where(np.isfinite(pair[0] - pair[1]), pair[at], np.nan)

        names = f"{quantity}_est", f"{quantity}_true"
        values = sample(ds, where_both, *names, converged_only=converged_only)
        return values if "year" in values.dims else values.expand_dims("year")

    est, true = side(0), side(1)
    squares = over_years(quietly(np.square, est - true))
    size = over_years(abs(true))
    return {
        "re": _ratio(squares**0.5, size),
        "mare": over_years(abs(_ratio(est, true) - 1)).where(~(true < 0).any("year")),
        "bias": _ratio(over_years(est - true), size),
        "correlation": _correlation(est, true, "year"),
    }


def _ratio(top: xr.DataArray, bottom: xr.DataArray) -> xr.DataArray:
    ratio = quietly(np.divide, top, bottom)
    return ratio.where(np.isfinite(ratio))


def _contrast(ds: xr.Dataset, name: str, converged_only: bool) -> xr.DataArray:
    numeric = [str(variable) for variable in ds.data_vars if ds[variable].dtype.kind in "biuf"]
    check_name(name, numeric, "variable")
    if source_of(name) == "fit":
        values = sample(ds, np.asarray, name, converged_only=converged_only)
    else:
        values = of_every_run(ds, name)
    if "year" not in values.dims:
        return values
    mean, years = over_years(values), values.count("year")
    variance = _ratio(quietly(np.square, values - mean).sum("year"), (years - 1).where(years > 1))
    return _ratio(variance**0.5, mean)


def _correlation(x: xr.DataArray, y: xr.DataArray, dim: str) -> xr.DataArray:
    """Pearson's, of two arrays that are NaN in the same places."""
    n = x.count(dim)

    def centred(values: xr.DataArray) -> xr.DataArray:
        # The mean of a constant series is rounded, which would pass for variation.
        values = values - values.fillna(-np.inf).max(dim)
        return values - _ratio(values.sum(dim), n)

    x, y = centred(x), centred(y)
    xy, xx, yy = (quietly(np.multiply, *pair).sum(dim) for pair in ((x, y), (x, x), (y, y)))
    return _ratio(xy, xx**0.5 * yy**0.5).clip(-1, 1).where(n >= _FEWEST_TO_CORRELATE)


def _ranks(values: xr.DataArray) -> xr.DataArray:
    """From 1, with ties at their mean. A rank needs all of a scenario's replicates at once."""
    # scipy.stats takes longer to import than most statistics take to compute.
    from scipy.stats import rankdata

    return xr.apply_ufunc(
        partial(rankdata, axis=-1, nan_policy="omit"),
        values.chunk(replicate=-1) if values.chunks else values,
        input_core_dims=[["replicate"]],
        output_core_dims=[["replicate"]],
        dask="parallelized",
        output_dtypes=[float],
    )
