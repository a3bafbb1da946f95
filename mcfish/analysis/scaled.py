"""Errors where the truth can be zero or negative, so that dividing by it would mislead."""

import numpy as np
import xarray as xr

from mcfish.analysis.formatting import quantity_in_words
from mcfish.analysis.moments import moments_and_infinities, over_replicates, tally
from mcfish.analysis.outputs import Variables, as_result, labelled, quietly, used, with_se
from mcfish.analysis.results import check_quantity
from mcfish.analysis.samples import ratio_to_truth, relative_error, sample, with_status_of
from mcfish.core.records import Array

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
    """Bias that divides by no single truth, for a quantity that can be zero or negative.

    Gives `mean_error`, of estimate - truth in the quantity's own units, and `scaled_bias`, which
    is that over the mean size of the truth, each with its `_se`; `scaled_sd`; and `n`.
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


def needs_scaling(ds: xr.Dataset, quantity: str, converged_only: bool = False) -> bool:
    """Whether any truth is zero or less. All scenarios are then scaled, to stay comparable."""
    return bool(sum(truth_counts(ds, quantity, converged_only).values(), xr.DataArray(0)).any())


def scaled_errors(errors: xr.DataArray, sizes: xr.DataArray) -> xr.DataArray:
    """By replicate, values whose mean and standard error are those of `scaled_bias`."""
    mean, size = (over_replicates(each)[1].compute() for each in (errors, sizes))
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
