"""Statistics over replicates, each with its Monte Carlo standard error and the counts by status.

docs/statistics.md gives the formulas.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from mcfish.analysis.moments import over_replicates
from mcfish.analysis.order import quantiles_with_se
from mcfish.analysis.outputs import (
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
from mcfish.analysis.pairing import NO_CONTROL, Control, control_positions, of_control
from mcfish.analysis.results import (
    check_name,
    check_probability,
    check_quantity,
    check_results,
    quantity_names,
)
from mcfish.analysis.samples import error_or_variable, relative_error, sample, with_status_of
from mcfish.analysis.scaled import error_moments, truth_counts, unless_truth_crosses_zero
from mcfish.diagnosis.settings import INTERVALS, level_name
from mcfish.errors import InputError, suggest


def counts(ds: xr.Dataset) -> xr.Dataset:
    """Count the replicates by status.

    Gives `n_converged`, `n_iteration_limit`, `n_on_bound`, `n_failed` and `n_not_run`, which
    every other statistic carries too.
    """
    check_results(ds)
    return as_result(ds, {})


def bias(ds: xr.Dataset, quantity: str, *, converged_only: bool = False) -> xr.Dataset:
    """Mean and median of the relative error, estimate / truth - 1, of a quantity such as "ssb".

    Gives `mean_bias` and `median_bias`, each with its `_se`; `error_sd`, the spread between
    replicates; `t_statistic` and `p_value`, a two-sided test of no mean bias; and `n`, the fits
    used. Those are all that have estimates, unless `converged_only`.

    A truth of zero is left out and counted in `n_zero_truth`. Where `n_negative_truth` is not
    zero, the statistics are NaN. `scaled_bias` serves in both cases.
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
    """Root mean square of the relative error. Gives `rmse`, `rmse_se` and `n`."""
    error = relative_error(ds, quantity, converged_only)
    n, mean, sd = over_replicates(quietly(np.square, error))
    root = mean**0.5
    se = quietly(np.divide, sd / np.sqrt(n), 2 * root.where(root != 0, 1))
    about = f"root mean square relative error of {quantity}"
    return _of_errors(
        ds, quantity, converged_only, {**with_se("rmse", root, se, about), "n": used(n)}
    )


def median_abs_error(ds: xr.Dataset, quantity: str, *, converged_only: bool = False) -> xr.Dataset:
    """Median size of the relative error. Gives `median_abs_error`, its `_se` and `n`."""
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
    """Exact quantiles of a quantity's relative error ("ssb"), or of a variable ("ssb_est").

    Gives `quantiles` and `quantiles_se` along a new dimension `probability`, and `n`.
    """
    values, about, units = error_or_variable(ds, quantity, converged_only)
    listed = np.atleast_1d(np.asarray(probabilities, dtype=object))
    if not listed.size:
        raise InputError("probabilities should hold at least one number")
    chosen = [check_probability(each, "each probability") for each in listed]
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
    """How often the method's own lognormal interval, from `<quantity>_log_se`, holds the truth.

    `interval` names another from a study's `[diagnostics]`, such as "residual_percentile" or
    "profile", which is of the last assessed year. Gives `interval_coverage`, its `_se` and `n`.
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

    def covered(est: Any, true: Any, log_se: Any) -> Any:
        margin = z * log_se - np.abs(np.log(est / true))
        # An estimate of zero or less has no lognormal interval to hold the truth.
        unknown = np.isnan(est) | (np.isnan(log_se) & (est > 0)) | ~(true > 0)
        return np.where(unknown, np.nan, margin >= 0)

    names = (f"{quantity}_{each}" for each in ("est", "true", "log_se"))
    return sample(ds, covered, *names, converged_only=converged_only)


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
    ds: xr.Dataset, name: str, converged_only: bool, found: Variables, **coords: Any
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
    median, se = (each.isel(probability=0) for each in _quantiles(values, [0.5]))
    return median, se
