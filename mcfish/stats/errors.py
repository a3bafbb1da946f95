"""The errors of estimates over replicates, each with its Monte Carlo standard error."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from mcfish.core.records import Array
from mcfish.core.variables import INTERVALS, level_name
from mcfish.errors import InputError, suggest
from mcfish.stats.formatting import quantity_in_words
from mcfish.stats.moments import moments_and_infinities, over_replicates, tally
from mcfish.stats.order import quantiles_with_se
from mcfish.stats.outputs import (
    Estimated,
    Variables,
    as_result,
    compared_with,
    labelled,
    quietly,
    share_with_se,
    t_test,
    used,
    with_se,
)
from mcfish.stats.reading import (
    check_name,
    check_probability,
    check_quantity,
    check_results,
    quantity_names,
)
from mcfish.stats.samples import (
    NO_CONTROL,
    Control,
    control_positions,
    error_or_variable,
    of_control,
    ratio_to_truth,
    relative_error,
    sample,
    with_status_of,
)

# Errors where the truth can be zero or negative, so that dividing by it would mislead.


TRUTH_COUNTS = ("n_zero_truth", "n_negative_truth")


def truth_counts(
    ds: xr.Dataset, quantity: str, converged_only: bool, within: xr.DataArray | None = None
) -> Variables:
    """How many usable fits have a truth that gives no relative error.

    With `within`, they are summed over those years.
    """

    def sign(est: Array, true: Array) -> Array:
        return np.where(np.isfinite(est) & (true <= 0), true < 0, np.nan)

    signs = sample(ds, sign, f"{quantity}_est", f"{quantity}_true", converged_only=converged_only)
    if within is None:
        table = tally(signs, sign=len(TRUTH_COUNTS))
    else:
        table = tally(signs.where(within), sign=len(TRUTH_COUNTS)).sum("year")
    return {name: table.isel(sign=at) for at, name in enumerate(TRUTH_COUNTS)}


def error_moments(
    ds: xr.Dataset, quantity: str, converged_only: bool
) -> tuple[tuple[xr.DataArray, ...], Variables]:
    """`over_replicates` of the relative errors, and `truth_counts`, for the cost of one."""

    def marked(est: Array, true: Array) -> Array:
        error = ratio_to_truth(est, true) - 1
        error = np.where(np.isfinite(error), error, np.nan)
        return np.where(np.isfinite(est) & (true <= 0), np.where(true < 0, -np.inf, np.inf), error)

    pair = f"{quantity}_est", f"{quantity}_true"
    values = sample(ds, marked, *pair, converged_only=converged_only, finite=False)
    found = moments_and_infinities(values)
    return found[:3], dict(zip(TRUTH_COUNTS, found[3:], strict=True))


def unless_truth_crosses_zero(found: Variables, counts: Variables) -> Variables:
    """Add the counts, and withhold the statistics wherever a truth is negative.

    The truths beside zero would set them, however many replicates there were.
    """
    zero, negative = (counts[name] for name in TRUTH_COUNTS)
    kept = {
        name: labelled(each.where(negative == 0), **each.attrs) if each.dtype.kind == "f" else each
        for name, each in found.items()
    }
    return kept | {
        TRUTH_COUNTS[0]: labelled(zero, "values left out because the truth is zero"),
        TRUTH_COUNTS[1]: labelled(negative, "values whose truth is negative"),
    }


def errors_and_sizes(
    ds: xr.Dataset, quantity: str, converged_only: bool
) -> tuple[xr.DataArray, xr.DataArray]:
    """Estimate minus truth, and the size of the truth, in the same fits."""
    check_quantity(ds, quantity)
    pair = f"{quantity}_est", f"{quantity}_true"
    errors = sample(ds, np.subtract, *pair, converged_only=converged_only)
    sizes = sample(ds, lambda est, true: abs(true) + 0 * est, *pair, converged_only=converged_only)
    return errors, sizes


def scaled_bias(ds: xr.Dataset, quantity: str, *, converged_only: bool = False) -> xr.Dataset:
    """Give a bias that divides by no single truth, for a quantity that can be zero or negative.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    quantity : str
        The stem of a pair of variables, such as "ssb" for `ssb_true` and `ssb_est`.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along the dimensions of the quantity, such as `scenario` and `year`, without
        `replicate`. It is lazy if `ds` is.

        - `mean_error`, `mean_error_se`: the mean of estimate - truth, in the quantity's units.
        - `scaled_bias`, `scaled_bias_se`: that over the mean size of the truth.
        - `scaled_sd`: the errors' standard deviation, on the same scale.
        - `n`: the fits used.

        A name that ends in `_se` is a Monte Carlo standard error. The fits are also counted by
        status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> found = mcfish.stats.scaled_bias(ds.sel(year=2020), "ssb")
    >>> found["scaled_bias"].values.round(2).tolist()
    [0.02, 0.06, 0.12, -0.22, -0.19, -0.15]
    """
    errors, sizes = errors_and_sizes(ds, quantity, converged_only)
    n, mean, sd = over_replicates(errors)
    _, size, size_sd = over_replicates(sizes)
    size = size.where(size > 0)
    ratio = mean / size
    # The spread of the sum gives the covariance in the same pass.
    covariance = (over_replicates(errors + sizes)[2] ** 2 - sd**2 - size_sd**2) / 2
    variance = (sd**2 - 2 * ratio * covariance + (ratio * size_sd) ** 2).clip(min=0)
    units = str(ds[f"{quantity}_true"].attrs.get("units", "1"))
    about = f"error of {quantity} over the mean size of the truth"
    found = {
        **with_se("mean_error", mean, sd / np.sqrt(n), f"mean error of {quantity}", units),
        **with_se("scaled_bias", ratio, (variance / n) ** 0.5 / size, f"mean {about}"),
        "scaled_sd": labelled(sd / size, f"standard deviation of the {about}"),
    }
    return as_result(with_status_of(ds, quantity), {**found, "n": used(n)})


def needs_scaling(ds: xr.Dataset, quantity: str) -> bool:
    """Whether any truth is zero or less. All scenarios are then scaled, to stay comparable."""
    return bool(sum(truth_counts(ds, quantity, False).values(), xr.DataArray(0)).any())


def scaled_errors(errors: xr.DataArray, sizes: xr.DataArray) -> xr.DataArray:
    """By replicate, values whose mean and standard error are those of `scaled_bias`."""
    mean, size = (over_replicates(values)[1].compute() for values in (errors, sizes))
    size = size.where(size > 0)
    ratio = mean / size
    return ratio + quietly(np.divide, errors - ratio * sizes, size)


def shown_errors(ds: xr.Dataset, quantity: str, scaled: bool) -> xr.DataArray:
    if scaled:
        return scaled_errors(*errors_and_sizes(ds, quantity, converged_only=False))
    return relative_error(ds, quantity, converged_only=False)


def scaling_note(quantity: str) -> str:
    return (
        f"The true {quantity_in_words(quantity)} is zero or less in some replicates, so it has no "
        "relative error. Its bias is scaled instead: the mean of estimate - truth, over the mean "
        "size of the truth."
    )


# Statistics over replicates, each with its Monte Carlo standard error and the counts by status.
#
# docs/statistics.md gives the formulas.


def counts(ds: xr.Dataset) -> xr.Dataset:
    """Count the replicates by how their fits ended.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.

    Returns
    -------
    xarray.Dataset
        `n_converged`, `n_iteration_limit`, `n_on_bound`, `n_failed` and `n_not_run`, along
        `scenario`, and `stock` if there are several. Every other statistic carries them too. In
        a closed loop they are of the last assessment.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> mcfish.stats.counts(ds)["n_converged"].values.tolist()
    [20, 20, 20, 20, 20, 20]
    """
    check_results(ds)
    return as_result(ds, {})


def bias(ds: xr.Dataset, quantity: str, *, converged_only: bool = False) -> xr.Dataset:
    """Give the mean and median of the relative error, estimate / truth - 1.

    A bias of 0.1 means that the estimates are 10% too high.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    quantity : str
        The stem of a pair of variables, such as "ssb" for `ssb_true` and `ssb_est`.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along the dimensions of the quantity, such as `scenario` and `year`, without
        `replicate`. It is lazy if `ds` is.

        - `mean_bias`, `mean_bias_se`, `median_bias`, `median_bias_se`.
        - `error_sd`: the spread of the errors between replicates.
        - `t_statistic`, `p_value`: a two-sided test of no mean bias.
        - `n`: the fits used.
        - `n_zero_truth`, `n_negative_truth`: a truth of zero is left out, and if any is
          negative the statistics of relative errors are NaN. `scaled_bias` serves then.

        A name that ends in `_se` is a Monte Carlo standard error. The fits are also counted by
        status, as by `counts`.

    Examples
    --------
    The last three scenarios hide 30% of the catch.

    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> found = mcfish.stats.bias(ds.sel(year=2020), "ssb")
    >>> found["mean_bias"].values.round(2).tolist()
    [0.03, 0.06, 0.12, -0.21, -0.18, -0.15]
    >>> found["mean_bias_se"].values.round(2).tolist()
    [0.01, 0.02, 0.03, 0.01, 0.02, 0.03]
    """
    error = relative_error(ds, quantity, converged_only)
    (n, mean, sd), truths = error_moments(ds, quantity, converged_only)
    se = sd / np.sqrt(n)
    found = {
        **with_se("mean_bias", mean, se, f"mean relative error of {quantity}"),
        **with_se("median_bias", *median_with_se(error), f"median relative error of {quantity}"),
        "error_sd": labelled(sd, f"standard deviation of the relative error of {quantity}"),
        **t_test(mean, se, n),
        "n": used(n),
    }
    return as_result(with_status_of(ds, quantity), unless_truth_crosses_zero(found, truths))


def rmse(ds: xr.Dataset, quantity: str, *, converged_only: bool = False) -> xr.Dataset:
    """Give the root mean square of the relative error, estimate / truth - 1.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    quantity : str
        The stem of a pair of variables, such as "ssb" for `ssb_true` and `ssb_est`.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along the dimensions of the quantity, such as `scenario` and `year`, without
        `replicate`. It is lazy if `ds` is.

        - `rmse`, `rmse_se`.
        - `n`: the fits used.
        - `n_zero_truth`, `n_negative_truth`: a truth of zero is left out, and if any is
          negative the statistics of relative errors are NaN. `scaled_bias` serves then.

        A name that ends in `_se` is a Monte Carlo standard error. The fits are also counted by
        status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> found = mcfish.stats.rmse(ds.sel(year=2020), "ssb")
    >>> found["rmse"].values.round(2).tolist()
    [0.04, 0.11, 0.19, 0.22, 0.2, 0.2]
    """
    error = relative_error(ds, quantity, converged_only)
    n, mean, sd = over_replicates(quietly(np.square, error))
    root = mean**0.5
    se = quietly(np.divide, sd / np.sqrt(n), 2 * root.where(root != 0, 1))
    about = f"root mean square relative error of {quantity}"
    return _of_errors(
        ds, quantity, converged_only, {**with_se("rmse", root, se, about), "n": used(n)}
    )


def median_abs_error(ds: xr.Dataset, quantity: str, *, converged_only: bool = False) -> xr.Dataset:
    """Give the median size of the relative error, estimate / truth - 1.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    quantity : str
        The stem of a pair of variables, such as "ssb" for `ssb_true` and `ssb_est`.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along the dimensions of the quantity, such as `scenario` and `year`, without
        `replicate`. It is lazy if `ds` is.

        - `median_abs_error`, `median_abs_error_se`.
        - `n`: the fits used.
        - `n_zero_truth`, `n_negative_truth`: a truth of zero is left out, and if any is
          negative the statistics of relative errors are NaN. `scaled_bias` serves then.

        A name that ends in `_se` is a Monte Carlo standard error. The fits are also counted by
        status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> found = mcfish.stats.median_abs_error(ds.sel(year=2020), "ssb")
    >>> found["median_abs_error"].values.round(2).tolist()
    [0.02, 0.06, 0.07, 0.22, 0.21, 0.19]
    """
    error = relative_error(ds, quantity, converged_only)
    about = f"median absolute relative error of {quantity}"
    found = with_se("median_abs_error", *median_with_se(abs(error)), about)
    return _of_errors(ds, quantity, converged_only, {**found, "n": used(over_replicates(error)[0])})


def quantiles(
    ds: xr.Dataset,
    quantity: str,
    probabilities: float | Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95),
    *,
    converged_only: bool = False,
) -> xr.Dataset:
    """Give exact quantiles over the replicates, of a relative error or of a variable.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    quantity : str
        A quantity such as "ssb", for its relative error, estimate / truth - 1; or a variable
        such as "ssb_est", for its own values.
    probabilities : float or sequence of float, default (0.05, 0.25, 0.5, 0.75, 0.95)
        Each between 0 and 1.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along the dimensions of the quantity, such as `scenario` and `year`, without
        `replicate`. It is lazy if `ds` is.

        - `quantiles`, `quantiles_se`: along `probability` too.
        - `n`: the fits used.
        - `n_zero_truth`, `n_negative_truth`: a truth of zero is left out, and if any is
          negative the statistics of relative errors are NaN. `scaled_bias` serves then.

        A name that ends in `_se` is a Monte Carlo standard error. The fits are also counted by
        status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> found = mcfish.stats.quantiles(ds.sel(scenario=0, year=2020), "ssb", [0.1, 0.5, 0.9])
    >>> found["quantiles"].values.round(2).tolist()
    [-0.01, 0.02, 0.06]
    """
    values, about, units = error_or_variable(ds, quantity, converged_only)
    listed = np.atleast_1d(np.asarray(probabilities, dtype=object))
    if not listed.size:
        raise InputError("probabilities should hold at least one number")
    chosen = [check_probability(probability, "each probability") for probability in listed]
    found = with_se("quantiles", *_quantiles(values, chosen), f"quantile of {about}", units)
    found["n"] = used(over_replicates(values)[0])
    return _of_errors(ds, quantity, converged_only, found, probability=chosen)


def coverage(
    ds: xr.Dataset,
    quantity: str,
    level: float = 0.9,
    *,
    interval: str | None = None,
    converged_only: bool = False,
) -> xr.Dataset:
    """Give the share of confidence intervals that hold the truth.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    quantity : str
        The stem of a pair of variables, such as "ssb" for `ssb_true` and `ssb_est`.
    level : float, default 0.9
        The confidence level, between 0 and 1.
    interval : str, optional
        By default the method's own lognormal interval, from `<quantity>_log_se`. A study's
        `[diagnostics]` can add "profile", "residual_percentile", "residual_bias_corrected",
        "parametric_percentile" and "parametric_bias_corrected", which are of the last assessed
        year alone.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along the dimensions of the quantity, such as `scenario` and `year`, without
        `replicate`. It is lazy if `ds` is.

        - `interval_coverage`, `interval_coverage_se`.
        - `n`: the fits used.

        A name that ends in `_se` is a Monte Carlo standard error. The fits are also counted by
        status, as by `counts`.

    Examples
    --------
    XSA gives standard errors for its survivors.

    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> found = mcfish.stats.coverage(ds.sel(age=3), "survivors", 0.9)
    >>> found["interval_coverage"].values.round(2).tolist()
    [1.0, 0.65, 0.75, 0.8, 0.55, 0.65]
    """
    check_quantity(ds, quantity)
    level = check_probability(level, "level")
    if interval is None:
        held = _held_by_own(ds, quantity, level, converged_only)
    else:
        check_name(interval, INTERVALS, "interval")
        if (name := level_name(quantity, interval)) not in ds:
            raise InputError(f"there is no {name}; it needs [diagnostics] in the study")
        lowest = sample(ds, np.asarray, name, converged_only=converged_only)
        held = (lowest <= level).where(lowest.notnull())
    n, share, _ = over_replicates(held)
    about = f"share of {100 * level:g}% intervals for {quantity} that hold the truth"
    found = {**share_with_se("interval_coverage", share, n, about), "n": used(n)}
    return as_result(ds, found) if interval else _of_errors(ds, quantity, converged_only, found)


def _held_by_own(ds: xr.Dataset, quantity: str, level: float, converged_only: bool) -> xr.DataArray:
    if f"{quantity}_log_se" not in ds:
        others = [name for name in quantity_names(ds) if f"{name}_log_se" in ds]
        raise InputError(f"'{quantity}' has no standard errors; {suggest(quantity, others)}")
    z = special.ndtri((1 + level) / 2)

    def covered(est: Array, true: Array, log_se: Array) -> Array:
        margin = z * log_se - np.abs(np.log(est / true))
        # An estimate of zero or less has no lognormal interval to hold the truth.
        unknown = np.isnan(est) | (np.isnan(log_se) & (est > 0)) | ~(true > 0)
        return np.where(unknown, np.nan, margin >= 0)

    names = (f"{quantity}_{suffix}" for suffix in ("est", "true", "log_se"))
    return sample(ds, covered, *names, converged_only=converged_only)


def difference(
    ds: xr.Dataset, quantity: str, control: Control, *, converged_only: bool = False
) -> xr.Dataset:
    """Subtract a control from each scenario, replicate by replicate.

    A replicate has the same random draws in every scenario, so much of the noise cancels.

    Parameters
    ----------
    ds : xarray.Dataset
        Results from `mcfish.run` or `mcfish.open_results`, or a selection of them that keeps
        `status`.
    quantity : str
        A quantity such as "ssb", for its relative error, estimate / truth - 1; or a variable
        such as "ssb_est", for its own values.
    control : int or mapping
        Either a scenario's number, or levels such as ``{"reporting": "full"}``, which pair each
        scenario with the one that has those levels and shares its other factors.
    converged_only : bool, default False
        Leave out the fits that stopped at the iteration limit or on a bound. Failed fits are
        always left out.

    Returns
    -------
    xarray.Dataset
        Along the dimensions of the quantity, such as `scenario` and `year`, without
        `replicate`. It is lazy if `ds` is.

        - `mean_difference`, `mean_difference_se`.
        - `t_statistic`, `p_value`: a paired, two-sided test of no difference.
        - `n`: the pairs in which both fits are usable.
        - `control_scenario`: the control's number, or -1 where there is none.
        - `n_zero_truth`, `n_negative_truth`: a truth of zero is left out, and if any is
          negative the statistics of relative errors are NaN. `scaled_bias` serves then.

        A name that ends in `_se` is a Monte Carlo standard error. The fits are also counted by
        status, as by `counts`.

    Examples
    --------
    >>> import mcfish
    >>> ds = mcfish.run("quickstart", replicates=20, progress=False)
    >>> found = mcfish.stats.difference(ds.sel(year=2020), "ssb", {"reporting": "full"})
    >>> found["mean_difference"].values.round(2).tolist()
    [0.0, 0.0, 0.0, -0.24, -0.25, -0.26]
    >>> found["control_scenario"].values.tolist()
    [0, 1, 2, 0, 1, 2]
    """
    values, about, units = error_or_variable(ds, quantity, converged_only)
    at = control_positions(ds, control)
    n, mean, sd = over_replicates(values - of_control(values, at), in_step="scenario")
    se = sd / np.sqrt(n)
    about = f"mean difference from the control in {about}"
    found = {
        **with_se("mean_difference", mean, se, about, units),
        **t_test(mean, se, n),
        "n": labelled(n, "pairs of fits used"),
        **compared_with(ds, at),
    }
    if quantity in quantity_names(ds):
        own = truth_counts(ds, quantity, converged_only)
        others = xr.DataArray((at != np.arange(len(at))) & (at != NO_CONTROL), dims="scenario")
        both = {k: v + others * v.isel(scenario=np.maximum(at, 0)) for k, v in own.items()}
        found = unless_truth_crosses_zero(found, both)
    return as_result(with_status_of(ds, quantity), found)


def _of_errors(
    ds: xr.Dataset, name: str, converged_only: bool, found: Variables, **coords: ArrayLike
) -> xr.Dataset:
    """The result for a quantity's relative errors, or for a variable."""
    if name in quantity_names(ds):
        found = unless_truth_crosses_zero(found, truth_counts(ds, name, converged_only))
    return as_result(with_status_of(ds, name), found, **coords)


def _quantiles(values: xr.DataArray, probabilities: list[float]) -> Estimated:
    last = values.transpose(..., "replicate")
    found = quantiles_with_se(last.data, np.array(probabilities))
    dims = (*last.dims[:-1], "probability")
    return xr.DataArray(found[0], dims=dims), xr.DataArray(found[1], dims=dims)


def median_with_se(values: xr.DataArray) -> Estimated:
    median, se = (part.isel(probability=0) for part in _quantiles(values, [0.5]))
    return median, se


LEVEL = 0.9


def diagnosed_coverage(ds: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """For each interval of the last SSB that the study has, a short heading and its coverage."""
    for interval in (name for name in INTERVALS if level_name("ssb", name) in ds):
        heading = interval.replace("bias_corrected", "BC").removesuffix("_percentile")
        yield heading.replace("_", " "), coverage(ds, "ssb", LEVEL, interval=interval)
